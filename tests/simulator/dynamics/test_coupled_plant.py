"""The accounts around an external model, which here only repeats what it is given to say."""

from pytest import approx

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.snapshot import Command
from hubdispatch.simulator.dynamics.coupled_plant import CoupledPlant
from hubdispatch.simulator.dynamics.coverage import Coverage
from hubdispatch.simulator.dynamics.measured_balance import Measurement
from hubdispatch.simulator.dynamics.mismatch import Mismatch
from tests.adapters.fmu.bench import power, run
from tests.support import make_plant


class Steady:
    def __init__(self, commanded, readings):
        self.coverage = Coverage(
            frozenset(readings), frozenset(commanded), frozenset(), frozenset()
        )
        self.initial = Measurement({n: Reading(0, **r) for n, r in readings.items()}, {})

    def advance(self, outlook, time, series, commands):
        self.told = commands
        return self.initial


def coupled(text, commanded=(), **readings):
    model = Steady(commanded, readings)
    return CoupledPlant(make_plant(text), Mismatch(sub_step="15min"), model), model


def test_a_mapped_grid_is_billed_as_it_reads_and_its_loads_lack_nothing():
    plant, _ = coupled(
        """
        nodes: {power: {}}
        components:
          works: {type: load, node: power, demand: 100}
          grid: {type: grid, node: power, buy_price: 0.3}
        """,
        works={"power": -90.0},
        grid={"power": 93.0},
    )
    result = run(plant, {})
    assert result.cost == approx(27.9)
    assert result.breaches.unserved == {"power": 0}
    assert not result.warnings


def test_the_rules_see_a_load_that_the_model_computes_itself():
    plant, model = coupled(
        """
        nodes: {heat: {}, gas: {}}
        components:
          house: {type: load, node: heat, demand: 40}
          gas: {type: grid, node: gas, buy_price: 0.1}
          boiler: {type: converter, inputs: {gas: [0, 100]}, outputs: {heat: [0, 90]}}
        """,
        ["boiler"],
        house={"power": -55.0},
        boiler={"power": 54.0},
    )
    result = run(plant, {}, {})
    assert model.told["boiler"].power == approx(55)
    assert result.breaches.unserved["heat"] == 0


def test_a_mode_and_a_link_take_their_other_flows_from_the_data_sheet():
    plant, _ = coupled(
        """
        nodes: {far: {}, power: {}, heat: {dump: true}, cold: {dump: true}}
        components:
          grid: {type: grid, node: far, buy_price: 0.3}
          cable: {type: link, from: far, to: power, loss: 0.2}
          pump:
            type: multi_mode
            modes:
              heating: {inputs: {power: [5, 20]}, outputs: {heat: [20, 80]}}
              cooling: {inputs: {power: [5, 20]}, outputs: {cold: [15, 60]}}
        """,
        ["pump"],
        pump={"power": 48.0},
        cable={"power": 16.0},
    )
    result = run(plant, {"pump": Command(50.0, True, "cooling")})
    pump = result.schedule.components["pump"]
    assert {n: f[0] for n, f in pump.flows.items()} == approx({"power": -16, "heat": 0, "cold": 48})
    assert power(result, "grid") == approx([20])
    assert result.schedule.nodes["cold"].dumped == approx([48])


def test_a_unit_of_the_model_is_not_cut_back_when_its_input_lacks():
    plant, _ = coupled(
        """
        nodes: {power: {}, heat: {dump: true}}
        components:
          battery: {type: storage, node: power, capacity: 9, max_discharge: 4, initial: {level: 8}}
          rod: {type: converter, inputs: {power: [0, 20]}, outputs: {heat: [0, 20]}}
        """,
        ["rod"],
        rod={"power": 10.0},
    )
    result = run(plant, {"rod": Command(10.0), "battery": Command(4.0)})
    assert power(result, "rod") == approx([10])
    assert result.breaches.unserved["power"] == approx(6)
