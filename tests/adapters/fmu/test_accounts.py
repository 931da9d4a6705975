"""The workshop's tank starts at 50 kWh, its load takes 40 kW, and a step is 15 minutes."""

import pytest
from pytest import approx

from hubdispatch.adapters.fmu.process import FmuError
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Command
from tests.adapters.fmu.bench import OFF, WORKSHOP, level, power, run, true_plant, written
from tests.support import START

GAS = "    telemetry/boiler/flow/gas: {variable: gas, scale: -0.001}"
LACK = "unserved: {heat"
LOAD = ("  signals:", "  signals:\n    telemetry/house/power: {variable: served, scale: -0.001}")


@pytest.fixture
def workshop(tmp_path, workshop_fmu):
    def opened(*changes, parameters="", mismatch=None):
        path = written(tmp_path, WORKSHOP, *changes, parameters=parameters)
        return true_plant(path, workshop_fmu, mismatch).opened()

    return opened


def boiler(power):
    return {"boiler": Command(power) if power else OFF}


def test_the_accounts_rest_on_what_the_fmu_says(workshop):
    with workshop() as plant:
        assert plant.readings(START)["tank"].level == approx(50)  # not the plant file's 20
        result = run(plant, boiler(96), boiler(0), boiler(80))
        reading = plant.readings(START + 2700)["boiler"]
    # 96 kW is beyond the data sheet, and takes 120 kW of gas: 10 kW over the limit.
    assert power(result, "gas") == approx([120, 0, 100])
    assert power(result, "tank") == approx([-56, 40, -40])
    assert level(result, "tank") == approx([64, 54, 64])
    assert result.cost == approx(55 * 0.1 + 2)
    assert result.co2 == approx(55 * 0.2)
    assert result.starts == {"boiler": 2}
    assert result.breaches.grids["gas"].over_import == approx(2.5)
    assert (reading.power, reading.running, reading.available) == (approx(80), True, True)
    assert reading.flows == approx({"gas": -100})


def test_a_flow_that_is_not_mapped_follows_the_data_sheet_and_is_not_reported(workshop):
    fuel = ("start_cost: 1}", "start_cost: 1, start_fuel: {gas: 2}}")
    with workshop(GAS, fuel, "telemetry/boiler/running") as plant:
        result = run(plant, boiler(45), boiler(99), boiler(0), boiler(45))
        assert plant.readings(START + 3600)["boiler"].flows is None
    assert power(result, "gas") == approx([50 + 8, 110, 0, 50 + 8])
    assert result.starts == {"boiler": 2}


@pytest.mark.parametrize(
    "gas",
    [GAS, "    telemetry/boiler/flow/gas: {counter: {variable: gas_meter, scale: -2.77777778e-7}}"],
    ids=["power", "counter"],
)
def test_sampling_does_not_bias_a_ramp_that_ends_in_a_jump(workshop, gas):
    """It reaches 60 kW after 10 minutes: 5 + 5 kWh. Samples at the steps' ends would give 10.5."""
    with workshop((GAS, gas), parameters="ramp: 100") as plant:
        result = run(plant, boiler(60), boiler(0))
    assert power(result, "boiler") == approx([40, 0])
    assert power(result, "gas") == approx([50, 0])


@pytest.mark.parametrize(
    "changes", [(), (LACK, LOAD), (LOAD,), (LACK,)], ids=["variable", "load", "both", "neither"]
)
def test_unserved_energy_is_counted_once_however_it_is_told(workshop, changes):
    """14 kWh last for 21 minutes."""
    with workshop(*changes, parameters="E_start: 50400000") as plant:
        result = run(plant, boiler(0), boiler(0))
        house = plant.readings(START + 1800)["house"].power
    assert result.breaches.unserved == approx({"heat": 6, "gas": 0})
    assert power(result, "house") == approx([-40, -40])
    assert power(result, "tank") == approx([40, 16])
    assert house == approx(-16 if LOAD in changes else -40)


@pytest.mark.parametrize(
    ("signal", "change"),
    [
        ("boiler/flow/gas", (GAS, GAS.replace("-0.001", "0.001"))),
        ("house/power", (LOAD[0], LOAD[1].replace("-0.001", "0.001"))),
        ("gas/power", (GAS, f"{GAS}\n{GAS.replace('boiler/flow/gas', 'gas/power')}")),
    ],
    ids=["fuel", "load", "grid"],
)
def test_a_wrong_sign_ends_the_run_rather_than_turn_the_cost(workshop, signal, change):
    named = rf"plant\.yaml:\d+: .* telemetry/{signal} the wrong sign"
    with workshop(change) as plant, pytest.raises(FmuError, match=named):
        run(plant, boiler(45))


def test_a_unit_that_cools_down_gives_no_fuel_back(workshop):
    loss = ("{variable: Q, scale: 0.001}", "{variable: Q, scale: 0.001, offset: -3}")
    with workshop(GAS, loss) as plant:
        result = run(plant, boiler(0), boiler(48))
    assert power(result, "boiler") == approx([-3, 45])
    assert power(result, "gas") == approx([0, 50])


def test_a_trip_forces_the_setpoints_off_and_a_stuck_unit_keeps_its_own(workshop):
    faults = ["trip:boiler@5min+5min", "stuck:boiler@15min+15min"]
    with workshop() as plant:
        result = run(plant, boiler(60), boiler(0), boiler(0), faults=faults)
    assert power(result, "boiler") == approx([40, 60, 0])


def test_the_rules_decide_on_the_fmus_level_and_on_its_outage(workshop):
    spare = "  spare: {type: converter, inputs: {gas: [0, 100]}, outputs: {heat: [0, 50]}}\n  tank:"
    with workshop(parameters="E_start: 0") as plant:
        result = run(plant, {})
    assert power(result, "boiler")[0] >= 40  # on the plant file's 20 kWh, it would wait
    assert result.breaches.unserved["heat"] == approx(0)
    with workshop(("  tank:", spare), "telemetry/tank", "  tank:", LACK) as plant:
        plant.set_variables({"fault": True})
        result = run(plant, {})
        assert plant.readings(START + 900)["boiler"].available is False
    assert (power(result, "boiler"), power(result, "spare")) == ([0], approx([40]))


def test_a_tank_that_is_not_mapped_takes_up_what_the_fmus_boiler_gives(workshop):
    with workshop("telemetry/tank", LACK) as plant:
        result = run(plant, boiler(80))
    assert level(result, "tank") == approx([30])


def test_a_mismatch_files_load_and_meter_reach_the_fmu(workshop):
    mismatch = "components: {house: {bias: 0.5}, boiler: {meter: {scale: 2}}}"
    with workshop(mismatch=mismatch) as plant:
        result = run(plant, boiler(20))
        assert plant.readings(START + 900)["boiler"].power == approx(40)
    assert level(result, "tank") == approx([40])


def test_variables_can_be_set_and_read_and_the_fmu_sees_no_password(workshop, monkeypatch):
    monkeypatch.setenv("HUBDISPATCH_PASSWORD", "secret")
    with workshop() as plant:
        plant.set_variables({"leak": 8000})
        run(plant, boiler(0))
        found = plant.variables(["E", "running", "note"])
        assert found == {"E": approx(38 * 3.6e6), "running": False, "note": "no password"}
        assert plant.problem_with("E", writing=False) is None
        assert "only an input" in plant.problem_with("E", writing=True)
        assert "setpoint/boiler/power is written" in plant.problem_with("Q_set", writing=True)
        with pytest.raises(InputError, match="write a number"):
            plant.set_variables({"leak": "much"})


def test_a_series_that_only_the_fmu_uses_is_written_too(workshop):
    series = "series:\n  draught: {start: 2026-01-12T00:00:00Z, values: [4, 8]}"
    signal = "  signals:\n    forecast/draught: {variable: leak, scale: 0.001}"
    with workshop(("series:", series), ("  signals:", signal)) as plant:
        assert level(run(plant, boiler(40), boiler(40)), "tank") == approx([49, 47])
