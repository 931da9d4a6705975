import pytest

from hubdispatch.controller.estimation.reading_checks import Limits, PlausibilityCheck, SignalLimits
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.series import Series
from tests.support import START, make_plant

PLANT = make_plant(
    """
    step: 15min
    nodes: {power: {}}
    components:
      grid: {type: grid, node: power, buy_price: 1}
      site: {type: load, node: power, demand: demand}
      engine: {type: converter, outputs: {power: [100, 500]}}
      battery: {type: storage, node: power, capacity: 100, min_level: 15, max_charge: 50,
                max_discharge: 50}
    """,
    demand=[200] * 4,
)


def new_screen(**limits):
    stated = {signal: Limits(**fields) for signal, fields in limits.items()}
    plausibility = PlausibilityCheck(PLANT, SignalLimits(PLANT.step, stated))
    plausibility.outlook = take_snapshot(PLANT, START, PLANT.initial_states())
    return plausibility


def levels(plausibility, *timeline):
    readings = (Reading(START + seconds, level=level) for seconds, level in timeline)
    return [plausibility.reading("battery", reading, reading.time)[0].level for reading in readings]


@pytest.mark.parametrize(
    ("read", "used"), [(0, 0), (14, 14), (104, 104), (-1, 0), (-40, None), (40_000, None)]
)
def test_a_first_level_needs_only_to_be_in_range(read, used):
    assert levels(new_screen(), (0, read)) == [used]


def test_a_spike_is_dropped_and_a_jump_that_persists_is_believed():
    assert levels(new_screen(), (0, 40), (10, 0), (20, 41), (30, 0)) == [40, None, 41, None]
    assert levels(new_screen(), (0, 40), (10, 0), (10, 0), (20, 1), (30, 1)) == [
        40,
        None,
        None,
        None,
        1,
    ]
    assert levels(new_screen(), (0, 40), (3600, 0)) == [40, 0]


@pytest.mark.parametrize(
    ("name", "power", "named"),
    [
        ("engine", 250_000, "unit"),
        ("engine", -250, "sign"),
        ("grid", 250_000, "unit"),
        ("engine", 520, None),
        ("engine", -3, None),
        ("grid", -900, None),
    ],
)
def test_a_wrong_unit_or_sign_is_refused(name, power, named):
    reading, problems = new_screen().reading(name, Reading(START, power=power), START)
    assert reading.power == (None if named else power)
    assert [f"check its {named}" in problem for problem in problems] == [True] * bool(named)


@pytest.mark.parametrize(("power", "warned"), [(40, True), (-40, False)])
def test_a_level_that_moves_against_its_power_is_flagged(power, warned):
    plausibility = new_screen()
    for minute in range(6):
        reading = Reading(START + 60 * minute, level=50 + minute * 2 / 3, power=power)
        _, problems = plausibility.reading("battery", reading, reading.time)
    assert ["against its power" in problem for problem in problems] == [True] * warned


def test_a_level_that_only_scatters_is_not_flagged():
    plausibility = new_screen()
    for second in range(20):
        reading = Reading(START + second, level=50 + 1.5 * (-1) ** second, power=1)
        assert plausibility.reading("battery", reading, reading.time)[1] == []


def test_stated_limits_replace_the_defaults():
    plausibility = new_screen(**{"telemetry/battery/level": {"max": 90, "max_rate": 6}})
    assert levels(plausibility, (0, 95), (0, 50), (600, 52), (1200, 52)) == [None, 50, None, 52]


def test_a_forecast_in_another_unit_is_doubted_or_refused():
    known, watts = PLANT.series["demand"], Series.regular(START, 900, [250_000])
    assert "check its unit" in new_screen().forecast("demand", watts, known)[0]
    assert "check its sign" in new_screen().forecast("demand", known.scaled(-1, 0), known)[0]
    assert new_screen().forecast("demand", known.scaled(3, 0), known) == []
    with pytest.raises(ValueError, match="250000 is outside"):
        new_screen(**{"forecast/demand": {"max": 500}}).forecast("demand", watts, known)


def test_a_machine_that_reports_only_its_power_is_taken_to_run_by_it():
    plausibility = new_screen()

    def running(name="engine", **fields):
        return plausibility.reading(name, Reading(START, **fields), START)[0].running

    assert [running(power=power) for power in (150, 3, 250_000)] == [True, False, None]
    assert running("battery", power=40) is None
    running(running=True)  # from now on its own word counts, as while it warms up
    assert running(power=0) is None


@pytest.mark.parametrize(
    ("machine", "most"),
    [
        ("converter, outputs: {heat: [20, 100]}, capacity_factor: 4", 400),
        ("converter, outputs: {heat: [20, 100]}, capacity_factor: 0.5", 100),
        (
            "boiler, fuel: gas, heat: heat, capacity: 100, efficiency: 0.9, "
            "capacity_factor: {series: air, table: {0: 0.8, 20: 1.5}}",
            150,
        ),
    ],
)
def test_a_capacity_factor_above_one_widens_the_range(machine, most):
    text = f"{{nodes: {{heat: {{}}, gas: {{}}}}, components: {{unit: {{type: {machine}}}}}}}"
    assert make_plant(text, air=[5]).components["unit"].power_range == (0, most)


def test_readings_above_a_limit_that_has_fallen_are_believed():
    plant = make_plant(
        """
        nodes: {power: {}}
        components:
          grid: {type: grid, node: power, buy_price: 1,
                 max_import: {series: x, table: {0: 0, 9: 9}}}
          battery: {type: storage, node: power, capacity: x}
        """,
        x=[2],
    )
    plausibility = PlausibilityCheck(plant, SignalLimits(plant.step, {}))
    plausibility.outlook = take_snapshot(plant, START, plant.initial_states())
    assert levels(plausibility, (0, 50), (10, 50.1), (20, 5)) == [50, 50.1, None]
    read = (plausibility.reading("grid", Reading(START, power=p), START)[0] for p in (9, 90))
    assert [reading.power for reading in read] == [9, None]
