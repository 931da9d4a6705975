from pytest import approx

from hubdispatch.models.snapshot import Command
from hubdispatch.simulator.dynamics.results import GridBreaches
from tests.simulator.dynamics.rig import Rig, column

IDLE = Command(0.0)
SITE = """
nodes: {power: {}}
components:
  works: {type: load, node: power, demand: 100}
  grid: {type: grid, node: power, buy_price: 0.3, sell_price: 0.1, max_import: 110, max_export: 30,
         KEYS}
  battery: {type: storage, node: power, capacity: 1000, initial: {level: 500}}
"""
TANK = """
nodes: {heat: {}}
components:
  house: {type: load, node: heat, demand: 40}
  waste: {type: source, node: heat, available: 200}
  tank: {type: storage, node: heat, capacity: 50, min_level: 12, passive: true,
         initial: {level: 25}}
"""


def driven(battery, keys="", **options):
    rig = Rig(SITE.replace("KEYS", keys), **options)
    return rig, [rig.run(grid=IDLE, battery=Command(power))[0] for power in battery]


def test_the_grid_goes_beyond_its_limits_and_buying_does_not_net_with_selling():
    rig, readings = driven([-50, -50, 150, 150], "co2: 1")
    assert column(readings, "grid") == [150, 150, -50, -50]
    result = rig.result()
    assert result.schedule.components["grid"].power == approx([50])
    assert (result.cost, result.co2) == approx((75 * 0.3 - 25 * 0.1, 75))
    assert result.breaches.grids == {"grid": GridBreaches(20, 10, 0, 1)}


def test_a_billing_interval_is_over_by_its_mean_and_the_charge_is_on_that():
    battery = [-60, 0, 0, 0] + [0] * 4 + [-30] * 8  # hours of 115, 100, 130 and 130 kW
    rig, _ = driven(battery, "demand_charge: 2, billing_interval: 2h")
    assert rig.result().breaches.grids["grid"] == GridBreaches(12.5 + 40, 0, 1, 2)
    assert rig.result().costs["grid"]["demand charge"].sum() == approx(2 * 130)
    assert rig.simulated.states["grid"].peak == approx(130)


def test_local_control_holds_the_limit():
    rig, readings = driven([-50] * 4, local_control=True)
    assert column(readings, "grid") == approx([110] * 4)
    assert not list(rig.result().breaches.described("kWh"))


def test_readings_that_come_once_a_step_are_its_mean():
    _, readings = driven([-40, 0, 0, 0], interval=None)
    assert (readings[-1]["grid"].power, readings[-1]["battery"].level) == (110, 510)


def test_a_passive_store_takes_the_balance_until_it_is_empty_or_full():
    rig = Rig(TANK)
    readings = rig.run(4, waste=IDLE, tank=IDLE) + rig.run(4, waste=Command(140.0), tank=IDLE)
    assert column(readings, "tank", "level") == approx([15, 5, 0, 0, 25, 50, 50, 50])
    result = rig.result()
    assert result.schedule.nodes["heat"].dumped == approx([0, 50])
    assert list(result.breaches.described("kWh")) == [
        "heat: 15 kWh lacking",
        "tank: 45min outside its band",
    ]


def test_extra_losses_come_on_top():
    rig = Rig(TANK, "{tank: {extra_loss_per_hour: 0.2}}")
    assert rig.run(4, waste=Command(40.0), tank=IDLE)[-1]["tank"].level == approx(20)


def test_a_store_lags():
    rig = Rig(SITE.replace("KEYS", ""), "{battery: {lag: 15min}}")
    readings = rig.run(2, grid=IDLE, battery=Command(100.0))
    assert column(readings, "battery") == approx([63.212, 86.466], abs=1e-3)


def test_a_gap_crosses_a_link_as_far_as_that_carries_it():
    rig = Rig("""
nodes: {near: {}, far: {}}
components:
  grid: {type: grid, node: near, buy_price: 1, max_import: 10}
  cable: {type: link, from: near, to: far, loss: 0.2, max_flow: 50}
  house: {type: load, node: far, demand: 60}
""")
    assert rig.run(4, grid=IDLE, cable=IDLE)[-1]["grid"].power == approx(50)
    assert rig.result().breaches.unserved == approx({"near": 0, "far": 20})
