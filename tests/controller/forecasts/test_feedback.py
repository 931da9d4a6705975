"""Meters of loads and sources correct their forecasts."""

import math

import numpy as np
import pytest

from hubdispatch.controller.forecasts.feedback import Feedback
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.series import Series
from hubdispatch.models.times import HOUR
from tests.support import START, make_plant

SITE = """
horizon: 24h
nodes: {heat: {}}
components:
  town: {type: load, node: heat, demand: %s}
  sun: {type: source, node: heat, available: sun}
  supply: {type: grid, node: heat, buy_price: price}
"""


def run(readings, demand="heat", heat=(2000,) * 99, name="town", revised=None, sun=None):
    """The last snapshot and the alarms, after one reading an hour."""
    sun = (sun or [0, 100, 200, 100]) + [0] * 99
    plant = make_plant(SITE % demand, heat=heat, sun=sun, price=[1000] * 99, extra=[10] * 99)
    feedback, series = Feedback(plant), dict(plant.series)
    for hour in range(len(readings) + 1):
        now = START + hour * HOUR
        feedback.count([(now - HOUR, name, readings[hour - 1])] if hour else [])
        if revised and hour == len(readings):
            series["heat"] = Series.regular(START, HOUR, [revised] * 99)
        snapshot = feedback.corrected(take_snapshot(plant, now, {}, series), {})
    return snapshot, {alarm.code: alarm.text for alarm in feedback.alarms()}


def test_one_error_is_half_bias_and_half_passing():
    # The bias is 50 % × 1 h / (1 h + 1 h), and the other 500 kW fade within the hour.
    leads = np.arange(1, 25)
    expected = 2000 + 500 * np.exp(-leads / 24) + 500 * np.exp(-leads)
    snapshot, alarms = run([-3000])
    assert (snapshot.series["heat"], alarms) == (pytest.approx(expected), {})


def test_a_lasting_error_is_taken_in_and_raises_an_alarm():
    snapshot, alarms = run([-3000] * 4)
    assert 2800 < snapshot.series["heat"][0] < 3000
    assert 2200 < snapshot.series["heat"][-1] < 2400
    assert alarms["forecast_biased"].startswith("town keeps above its forecast")


def test_a_meter_that_agrees_changes_nothing():
    snapshot, alarms = run([-2000] * 9)
    assert (set(snapshot.series["heat"]), alarms) == ({2000}, {})


def test_a_revision_that_knows_of_the_error_is_not_corrected_again():
    assert set(run([-3000] * 4, revised=3000)[0].series["heat"]) == {3000}


def test_a_sum_is_corrected_in_its_largest_term():
    snapshot, _ = run([-3 * 4010], "{sum: [extra, {series: heat, scale: 2}]}")
    added = 4010 * (math.exp(-1 / 24) + math.exp(-1))
    assert (snapshot.series["extra"][0], snapshot.series["heat"][0]) == (
        10,
        pytest.approx(2000 + added / 2),
    )


def test_a_series_that_something_else_reads_is_left_alone():
    snapshot, alarms = run([-3000] * 4, "price")
    assert set(snapshot.series["price"]) == {1000}
    assert "cannot allow for it" in alarms["forecast_biased"]


def test_a_cloud_leaves_the_night_dark():
    sun = run([0, 50], name="sun")[0].series["sun"]
    assert (100 < sun[0] < 160, 50 < sun[1] < 100, set(sun[2:])) == (True, True, {0})


@pytest.mark.parametrize(
    ("readings", "fault"),
    [([2000], "wrong sign"), ([-2e6], "unit"), ([0], "exactly 0"), ([-2500] * 12, "frozen")],
)
def test_a_broken_meter_is_named_and_corrects_nothing(readings, fault):
    heat = [2000, 3000, 1000] * 33
    snapshot, alarms = run(readings, heat=heat)
    assert snapshot.series["heat"].tolist() == heat[len(readings) :][:24]
    assert fault in alarms["meter_faulty"]


@pytest.mark.parametrize(("present", "expected"), [(500, 2000), (600, 2100)])
def test_a_change_that_was_foreseen_is_no_error(present, expected):
    plant = make_plant(SITE % "heat", heat=[500] + [2000] * 98, sun=[0] * 99, price=[1] * 99)
    feedback = Feedback(plant)
    feedback.corrected(take_snapshot(plant, START, {}), {})
    snapshot = take_snapshot(plant, START + HOUR, {})
    snapshot = feedback.corrected(snapshot, {"town": -present}, is_earlier=True)
    assert snapshot.series["heat"][0] == pytest.approx(expected)


def test_an_error_at_dawn_is_no_bias_of_the_day():
    snapshot, alarms = run([0] * 10 + [1], name="sun", sun=[0] * 10 + [2, 100, 200])
    assert (snapshot.series["sun"][0], alarms) == (pytest.approx(100, abs=3), {})


def test_an_inverter_that_draws_a_little_at_dusk_is_not_faulty():
    assert run([200, -0.5], name="sun", sun=[200, 1])[1] == {}
