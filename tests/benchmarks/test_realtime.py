import pytest

from benchmarks.realtime.figures import SetpointLog
from benchmarks.realtime.sites import HELD_OUT_SEEDS, START, TUNING_SEEDS, write_site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch


@pytest.mark.parametrize("seed", TUNING_SEEDS + HELD_OUT_SEEDS)
def test_a_generated_site_needs_its_units_to_hold_the_limit_and_they_suffice(tmp_path, seed):
    site = write_site(tmp_path, seed, days=1)
    plant = load_plant_file(site.plant).plant
    true = load_mismatch(site.mismatch, plant).components

    def most(name):
        return plant.components[name].power_range[1] * (true[name].capacity if name in true else 1)

    load, heat = (plant.series[name].values.max() for name in ("load", "heat_demand"))
    assert most("grid") < load < most("grid") + most("chp")
    worst = load * (1 + 4 * true["works"].noise.size) + true["works"].jumps[0].size
    assert worst < most("grid") + most("chp") + most("battery")
    assert heat * (1 + true["heating"].bias) * 1.1 < most("boiler")


def test_setpoints_are_summed_over_time_and_reversals_counted_within_a_step():
    log = SetpointLog()
    for second, power in (0, 0), (300, 60), (600, 24), (750, 48), (900, 0), (1200, 12):
        log.add("battery", START + second, power)
    assert log.energy("battery", START, START + 1500) == pytest.approx(5 + 1 + 2 + 1)
    assert log.reversals("battery") == 2
