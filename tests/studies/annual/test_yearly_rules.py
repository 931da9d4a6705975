"""The rules' arithmetic, what they refuse, and the year that is expected."""

import numpy as np
import pytest
from pydantic import ValidationError

from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY
from hubdispatch.studies.annual.expected import expected_series
from tests.studies.annual.sites import END, ENGINE, START, run, site

CHP = "units: chp, power: power"
STORE = ENGINE + "  pit: {type: storage, node: heat, capacity: 100, end_level: 5}"


def test_the_figures_follow_from_what_the_plant_did_and_begin_afresh_each_year():
    rules = f"""
    rules:
      hours: {{type: running_hours, unit: chp, at_most: 100, initial: {{hours: 90}}}}
      full: {{type: full_load_hours, unit: boiler, at_least: 1}}
      overall: {{type: overall_efficiency, {CHP}, at_least: 0.75}}
      saving: {{type: primary_energy_saving, {CHP}, at_least: 0.1,
               electric_reference: 0.5, thermal_reference: 0.9}}
    """
    plant = site(rules, heat=[25, 200, 200], start=END - DAY)
    standings = run(plant, steering=False, start=END - DAY, end=END + DAY).standings
    old, new = ({s.rule: (s.figure, s.met) for s in standings if s.year == y} for y in (2025, 2026))
    assert old == {  # 100 of the 125 of heat are dumped
        "hours": (114, False),
        "full": (0, False),
        "overall": (pytest.approx(0.5), False),
        "saving": (pytest.approx(1 - 250 / (100 / 0.5 + 25 / 0.9)), False),
    }
    assert new == {
        "hours": (24, True),
        "full": (pytest.approx(24 * 75 / 300), True),
        "overall": (pytest.approx(0.9), True),
        "saving": (pytest.approx(1 - 250 / (100 / 0.5 + 125 / 0.9)), True),
    }
    assert [s.final for s in standings] == [True] * 4 + [False] * 4


def test_heat_that_is_dumped_beyond_a_link_is_not_useful_either():
    text = ENGINE.replace("heat: {dump: true}", "heat: {}, cooler: {dump: true}")
    text += "  pipe: {type: link, from: heat, to: cooler}"
    plant = site(f"rules: {{r: {{type: overall_efficiency, {CHP}, at_least: 0.75}}}}", text)
    (standing,) = run(plant, steering=False, end=START + DAY).standings
    assert standing.figure == pytest.approx(110 / 250)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ("type: running_hours, unit: chp", "needs a limit"),
        ("type: running_hours, unit: chp, at_most: 5, at_least: 1", "second rule"),
        ("type: full_load_hours, unit: homes, at_most: 5", "not on or off"),
        ("type: overall_efficiency, units: boiler, power: heat, at_least: 0.7", "name a CHP"),
        ("type: overall_efficiency, units: chp, power: gas, at_least: 0.7", "no output of chp"),
        (f"type: overall_efficiency, {CHP}, at_least: 75", "write 0.85 for 85 %"),
        (f"type: overall_efficiency, {CHP}, at_least: 0.95", "reaches only 0.9000"),
        (f"type: overall_efficiency, {CHP}, at_least: 0.7, initial: {{heat: 5}}", "without fuel"),
        ("type: seasonal_store, store: chp", "is no store"),
        ("type: seasonal_store, store: pit", "has an `end_level`"),
    ],
)
def test_a_rule_that_makes_no_sense_is_refused(rule, words):
    with pytest.raises(ValidationError, match=words):
        site(f"rules: {{r: {{{rule}}}}}", STORE)


def test_another_year_stands_in_on_the_same_weekdays():
    plant = site("{}", heat=np.arange(365), start=START)
    expected = expected_series(plant, START + 365 * DAY, 4 * 365)
    assert expected.series["heat"][::4].tolist() == [*range(1, 365), 1]
    assert "another year" in expected.notes[0] and not expected.warnings


def test_blind_steering_reads_no_future_or_says_so():
    two_years = site("{}", heat=[1] * 365 + [2] * 365, start=START - 365 * DAY)
    expected = expected_series(two_years, START, 4 * 360, blind=True)
    assert set(expected.series["heat"]) == {1} and not expected.notes
    (note,) = expected_series(site("{}"), START, 80, blind=True).notes
    assert "sees the true future of heat" in note


def test_a_few_weeks_are_repeated_with_a_warning_and_no_data_is_an_error():
    plant = site("{}", heat=range(9))
    expected = expected_series(plant, START, 4 * 70)
    assert expected.series["heat"][4 * 14 :: 4].tolist() == list(range(7)) * 8
    assert "give a whole year" in expected.warnings[0]
    with pytest.raises(InputError, match="heat has no year to expect"):
        expected_series(plant.model_copy(update={"series": {"heat": Series()}}), START, 4)
