from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller.estimation.received_forecasts import MOST_INTERVALS, Forecasts
from hubdispatch.controller.estimation.tracking import Reading, Tracker
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import DAY, HOUR, parse_time
from tests.support import START, make_plant

PLANT = make_plant(
    """
    horizon: 3h
    nodes: {power: {}}
    components:
      grid: {type: grid, node: power, buy_price: 1, demand_charge: 5, initial: {peak: 30}}
      engine: {type: converter, outputs: {power: [10, 50]}, min_up: 3h, ramp_up: 10}
      battery: {type: storage, node: power, capacity: 100, initial: {level: 20}}
    """,
    price=[1, 2, 3],
)
COMMANDS = {"grid": Command(40), "engine": Command(20, True), "battery": Command(-12)}


def cycle(tracker, hours, start=START):
    """The states that a cycle sees, after which it sends the commands."""
    now = start + round(hours * HOUR)
    step = now // HOUR * HOUR
    states = tracker.states_for(step, now)
    tracker.commanded(take_snapshot(PLANT, step, states), COMMANDS)
    return states


@pytest.fixture
def tracker():
    tracker = Tracker(PLANT)
    states, initial = cycle(tracker, 0), PLANT.initial_states()
    assert states == initial | {"grid": replace(initial["grid"], month=2026 * 12)}
    return tracker


def test_without_telemetry_states_follow_the_commands(tracker):
    cycle(tracker, 1)
    states = cycle(tracker, 2)
    assert states["battery"].level == 44
    assert (states["engine"].running, states["engine"].duration) == (True, 2 * HOUR)
    assert states["grid"].peak == 40


def test_a_step_entered_late_counts_only_in_part():
    tracker = Tracker(PLANT)
    cycle(tracker, 0.75)
    states = cycle(tracker, 1)
    assert (states["battery"].level, states["engine"].duration) == (23, HOUR / 4)


def test_a_second_cycle_in_a_step_does_not_ramp_twice(tracker):
    tracker.observe("engine", Reading(START + HOUR, power=10))
    cycle(tracker, 1)
    again = cycle(tracker, 1.5)
    assert (again["engine"].power, again["engine"].duration) == (10, HOUR)
    assert cycle(tracker, 2)["battery"].level == 44


@pytest.mark.parametrize(("hours", "level"), [(0, 72), (0.5, 66), (1, 60)])
def test_a_level_is_carried_on_from_its_stamp(tracker, hours, level):
    tracker.observe("battery", Reading(START + int(hours * HOUR), level=60))
    assert cycle(tracker, 1)["battery"].level == level


def test_repeats_and_older_readings_are_ignored(tracker):
    tracker.observe("battery", Reading(START + HOUR, level=60))
    tracker.observe("battery", Reading(START + 10, level=5))
    assert cycle(tracker, 1)["battery"].level == 60
    tracker.observe("battery", Reading(START + HOUR, level=60))
    cycle(tracker, 2)
    tracker.observe("battery", Reading(START + HOUR, level=60))
    assert cycle(tracker, 3)["battery"].level == 84


def test_a_trip_counts_from_when_it_was_first_seen(tracker):
    cycle(tracker, 1)
    for minutes in (100, 110):
        tracker.observe("engine", Reading(START + 60 * minutes, running=False))
    state = cycle(tracker, 2)["engine"]
    assert (state.running, state.duration) == (False, 20 * 60)


def test_the_peak_is_the_mean_of_the_meter_not_the_command(tracker):
    for seconds, power in ((900, 50), (2700, 20)):
        tracker.observe("grid", Reading(START + seconds, power=power))
    assert cycle(tracker, 1)["grid"].peak == 35


def test_the_peak_starts_afresh_each_month():
    tracker, start = Tracker(PLANT), parse_time("2026-01-31T23:00:00Z")
    cycle(tracker, 0, start)
    tracker.observe("grid", Reading(start + HOUR, power=90))
    assert cycle(tracker, 1, start)["grid"].peak == 0
    assert cycle(tracker, 2, start)["grid"].peak == 40


def test_only_the_mean_of_a_whole_step_is_a_peak(tracker):
    tracker.observe("grid", Reading(START + 60, power=400))
    assert cycle(tracker, 0.05)["grid"].peak == 30  # as after an order
    for minutes in (20, 40, 59):
        tracker.observe("grid", Reading(START + 60 * minutes, power=100))
    assert cycle(tracker, 1)["grid"].peak == 110  # 400 for two minutes of sixty
    tracker.observe("grid", Reading(START + HOUR, power=100))  # it was under way
    assert cycle(tracker, 1.1)["grid"].peak == 105


@pytest.mark.parametrize(
    ("readings", "peak"),
    [
        ([(60, 400)], 30),
        ([(60, 400), (120, 400)], 30),
        ([*((s, 400) for s in range(1, 13)), (1800, 100), (3600, 100)], 101),
        ([(-3000, 0), (600, 400)], 400),  # a meter that reports once a step
    ],
)
def test_readings_count_for_their_time_and_must_span_the_step(tracker, readings, peak):
    for seconds, power in readings:
        tracker.observe("grid", Reading(START + seconds, power=power))
    assert cycle(tracker, 1)["grid"].peak == peak


@pytest.mark.parametrize(("is_confirmed", "hours"), [(True, 2), (False, 1)])
def test_a_start_that_may_not_have_left_counts_from_the_successors_setpoint(is_confirmed, hours):
    first, second, start = Tracker(PLANT), Tracker(PLANT), {"engine": Command(50, True)}
    first.commanded(take_snapshot(PLANT, START, first.states_for(START, START)), start)
    first.await_receipts()
    if is_confirmed:
        assert first.note_receipts(["engine"])
    second.resume(first.track(), PLANT.components)
    states = second.states_for(START + HOUR, START + HOUR)
    second.commanded(take_snapshot(PLANT, START + HOUR, states), start)
    second.note_receipts(["engine"])
    state = second.states_for(START + 2 * HOUR, START + 2 * HOUR)["engine"]
    assert (state.running, state.duration) == (True, hours * HOUR)


def test_a_step_that_was_seen_in_part_sets_no_peak():
    tracker = Tracker(PLANT)
    tracker.observe("grid", Reading(START + 2000, power=400))
    assert cycle(tracker, 0.75)["grid"].peak == 30
    tracker.observe("grid", Reading(START + 3000, power=400))
    assert cycle(tracker, 1)["grid"].peak == 30


@pytest.mark.parametrize("days", [40, -40])
@pytest.mark.parametrize("restart", [False, True])
def test_a_clock_that_jumps_and_comes_back_erases_no_peak_and_no_timer(tracker, days, restart):
    tracker.observe("grid", Reading(START + HOUR, power=90))
    cycle(tracker, 1)
    assert cycle(tracker, 24 * days)["grid"].peak == 0
    cycle(tracker, 24 * days + 1)
    if restart:
        track, tracker = tracker.track(), Tracker(PLANT)
        tracker.resume(track, PLANT.components)
    states = cycle(tracker, 2)
    assert states["grid"].peak == 90
    assert days < 0 or states["engine"].duration <= 2 * HOUR


@pytest.mark.parametrize(
    ("reports", "available"),
    [
        ("true@0r false@100 restart true@0r", False),
        ("true@100 false@100 restart true@100r", False),
        ("false@100 restart true@200r", True),
        ("false@0r true@100 restart false@0r", True),
        ("true@3000 false@0", False),  # the sender's clock was set back
        ("true@3000 false@0 true@3000r", False),
        ("true@3000 false@0 true@3000", False),
        ("true@3000 false@0 true@60", True),
        ("false@100 true@99", False),
        ("true@100 false@100 true@100", True),
    ],
)
def test_which_reports_of_availability_count(tracker, reports, available):
    for report in reports.split():
        if report == "restart":
            track, tracker = tracker.track(), Tracker(PLANT)
            tracker.resume(track, PLANT.components)
            continue
        value, stamp = report.rstrip("r").split("@")
        reading = Reading(START + int(stamp), available=value == "true", retained=report[-1] == "r")
        tracker.observe("engine", reading)
    assert cycle(tracker, 1)["engine"].available is available


def test_an_older_track_does_not_undo_a_trip(tracker):
    tracker.observe("engine", Reading(START + 3000, available=True))
    track = tracker.track()
    tracker.observe("engine", Reading(START, available=False))
    tracker.resume(track, PLANT.components)
    assert not tracker.states["engine"].available


def test_time_without_setpoints_only_passes(tracker):
    states = cycle(tracker, 5)
    assert (states["battery"].level, states["engine"].duration) == (32, 5 * HOUR)


def test_a_forecast_overrides_the_span_it_covers_even_off_the_grid():
    forecasts = Forecasts(PLANT)
    forecasts.add("price", Series.regular(START + HOUR // 2, HOUR, [10]))
    assert forecasts.series(START)["price"].sample(START, HOUR, 3).tolist() == [5.5, 6, 3]
    truth = forecasts.series(START, files_first=True)
    assert truth["price"].sample(START, HOUR, 3).tolist() == [1, 2, 3]


def test_forecast_memory_is_bounded():
    forecasts = Forecasts(PLANT)
    for day in range(4):
        forecasts.add("price", Series.regular(START + day * DAY, 1, np.full(DAY, day)))
    kept = forecasts.live["price"]
    assert (kept.values.size, kept.end) == (MOST_INTERVALS, START + 4 * DAY)
    forecasts.forget_before(START + 4 * DAY)
    assert forecasts.live["price"].values.size == DAY


def test_a_start_that_only_telemetry_shows_counts_for_the_day():
    engine = "{type: converter, outputs: {power: [1, 2]}, max_starts_per_day: 1}"
    tracker = Tracker(make_plant(f"{{nodes: {{power: {{}}}}, components: {{engine: {engine}}}}}"))
    tracker.states_for(START, START)
    tracker.observe("engine", Reading(START + 60, running=True))
    assert tracker.states_for(START + HOUR, START + HOUR)["engine"].memory["starts"] == 1
