"""FMI 2 Model Exchange and FMI 3, on FMUs written in C."""

from pytest import approx

from hubdispatch.models.snapshot import Command
from tests.adapters.fmu.bench import BATTERY, HEATER, level, power, run, true_plant, written


def test_model_exchange_meets_each_kind_of_event(tmp_path, heater_fmu):
    """At 72 kW, the tank gains 0.02 kWh a second. From 1,000 s on, 36 kW are drawn."""
    path = written(tmp_path, HEATER, parameters="E: 60, limit: 86.5, draw_at: 1000")
    with true_plant(path, heater_fmu).opened() as plant:
        result = run(plant, *[{"heater": Command(72.0)}] * 3)
        counts = plant.variables(["events", "step_events"])
    # It has 80 kWh at 1,000 s, and reaches the thermostat's limit at 1,650 s.
    assert level(result, "tank") == approx([78, 85, 76], abs=1e-3)
    assert power(result, "grid")[0] == approx(36)
    assert counts == {"events": 4, "step_events": 1}  # the input, the time, a step, the limit


def test_fmi_3_runs_in_its_own_short_steps_with_arrays_and_small_types(tmp_path, battery_fmu):
    path = written(tmp_path, BATTERY, parameters='"racks[2]": 15')
    with true_plant(path, battery_fmu).opened() as plant:
        first = run(plant, {"battery": Command(59.7)})  # a whole number in the FMU
        plant.set_variables({"wiring": "single"})
        second = run(plant, {"battery": Command(60.0)})
        found = plant.variables(["racks[1]", "steps", "enabled"])
    assert power(first, "grid") + power(second, "grid") == approx([40, 70])
    assert level(first, "battery") + level(second, "battery") == approx([29, 29])
    assert found == {"racks[1]": approx(9), "steps": 240, "enabled": True}


def test_a_stores_power_follows_from_its_level_where_it_is_not_mapped(tmp_path, battery_fmu):
    lossy = ("capacity: 40}", "capacity: 40, discharge_efficiency: 0.9}")
    path = written(tmp_path, BATTERY, lossy, "telemetry/battery/power")
    with true_plant(path, battery_fmu).opened() as plant:
        assert power(run(plant, {"battery": Command(60.0)}), "grid") == approx([100 - 54])
