import pytest

from hubdispatch.controller.estimation.tracking import Reading
from tests.controller.estimation.rig import Rig

PLANT = """
step: 15min
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: 1, max_import: 150, max_export: 0}
  works: {type: load, node: power, demand: 100}
"""
REALTIME = PLANT + "realtime: {interval: 15s}"


def read(rig, powers, seconds=900):
    """Whether the alarm stands after each reading."""
    stands = []
    for power in powers:
        if rig.now % 900 == 0:
            rig.begin({})
        rig.read("grid", Reading(0, power=power), seconds)
        stands.append(bool(rig.alarms("limit_breached")))
    return stands


@pytest.mark.parametrize("is_first", [False, True])
@pytest.mark.parametrize(("power", "refused"), [(600, 0), (-200, 0), (120_000, 1), (-40_000, 1)])
def test_a_reading_beyond_a_limit_is_believed_unless_it_is_in_watts(power, refused, is_first):
    rig = Rig(text=PLANT)
    if not is_first:
        rig.begin({})
    rig.read("grid", Reading(0, power=power), 900)
    assert len(rig.problems) == refused


def test_a_breach_is_named_and_its_alarm_outlasts_it_by_two_steps():
    rig = Rig(text=PLANT)
    assert read(rig, [150, 210, 140, 200]) == [False, True, True, True]
    assert rig.alarms("limit_breached") == [
        "grid has breached its limit: an import of 210 kW, where max_import is 150 kW"
    ]
    assert read(rig, [140, 140, 140]) == [True, True, False]


def test_a_limit_of_zero_and_one_that_follows_a_series():
    rig = Rig(text=PLANT.replace("max_import: 150", "max_import: air"))
    rig.series["air"] = 150
    assert read(rig, [120, -0.5]) == [False, False]
    rig.series["air"] = 0
    read(rig, [120, -20])
    export, imported = rig.alarms("limit_breached")
    assert "an export of 20 kW, where max_export is 0 kW" in export
    assert "an import of 120 kW, where max_import is 0 kW" in imported


def test_a_small_breach_counts_once_it_lasts():
    # An exact meter is allowed 1 %, so 4 % adds 3 % in a step, and 5 % are needed.
    assert read(Rig(text=PLANT), [150] * 30 + [156] * 2)[-2:] == [False, True]


@pytest.mark.parametrize(("text", "seconds"), [(PLANT, 900), (REALTIME, 15)])
def test_noise_at_the_limit_is_no_breach(text, seconds):
    rig = Rig(text=text)
    assert not any(read(rig, rig.random.normal(150, 3, 300), seconds))


def test_a_correction_has_eight_intervals():
    rig = Rig(text=REALTIME)
    assert not any(read(rig, ([145] * 10 + [195] * 4) * 3 + [145] * 10, 15))
    assert read(rig, [195] * 8, 15) == [False] * 7 + [True]
