"""Positions and trades on their way into the daemon. Its day is 12 January 2026."""

import json
import threading

import numpy as np
import pandas as pd
import pytest

import hubdispatch
from hubdispatch.adapters.feeds import feed as feed_module
from hubdispatch.adapters.feeds.feed import feeds_of, without_polled_contracts
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.state.store import Store
from hubdispatch.models.series import Series
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.events import NewForecast, NewSeries
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.process_image import ProcessImage
from tests.runtime.bench import Bench, at
from tests.runtime.trading import quarters, rows, whole_day, write_plant, write_rows

YESTERDAY, TODAY, TOMORROW = "2026-01-11", "2026-01-12", "2026-01-13"
NOON = parse_time(at("12:00:00"))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    return Bench(write_plant(tmp_path_factory.mktemp("trading")), forecast=False)


@pytest.fixture
def bench(compiled):
    compiled.anew(forecast=False).post("forecast/traded", True, **whole_day(TODAY, -600))
    assert engine(compiled.turn("12:00:00")) == 600
    return compiled


def engine(sent):
    return round(sent["setpoint/engine"]["power"], 6)


def agreed(image, day, name="traded"):
    times = quarters(day)
    return image.forecasts.agreed(name, times[0]).sample(times[0], 900, len(times))


def with_null(message, index):
    return message | {"values": [*message["values"][:index], None, *message["values"][index + 1 :]]}


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (with_null(whole_day(TODAY, -1), 60), "hole from 2026-01-12T14:00:00Z to 2026-01-12T14:15"),
        (with_null(whole_day(TODAY, -1), 0), "hole from 2026-01-11T23:00:00Z"),
        (with_null(whole_day(TOMORROW, -1), 95), "hole from 2026-01-13T22:45:00Z"),
        (whole_day(TODAY, 0) | {"values": [1, np.nan, 1]}, "hole from 2026-01-11T23:15:00Z"),
        (whole_day(TODAY, None), "holds no value"),
        (whole_day(TODAY, -0.5, unit="MW"), "convert the values, or write `scale: 1000`"),
        (whole_day(TODAY, -125, unit="kWh"), "kWh per 15min, which is an energy"),
        (whole_day(TODAY, -125, unit="EUR/MWh"), "no unit of a power"),
        (whole_day(TODAY, -125, unit="PS"), "'PS' is unknown; write one like kW"),
        (whole_day(TODAY, -500_000), "beyond the connection of grid, -800 to 800 kW"),
        (whole_day(YESTERDAY, -500), "2026-01-11, a past day, and today is 2026-01-12"),
    ],
)
def test_a_flawed_position_is_refused_whole_and_the_stored_one_is_kept(bench, message, words):
    bench.post("forecast/traded", **message)
    bench.turn("12:01:00")
    assert words in bench.alarms() and "what was stored before stays" in bench.alarms()
    assert [a.code for a in bench.daemon.view.status.alarm_details] == ["input_refused"]
    assert engine(bench.turn("12:15:00")) == 600
    assert set(agreed(bench.dispatcher.image, TODAY)) == {-600}
    assert np.isnan(agreed(bench.dispatcher.image, TOMORROW)).all()


def test_only_a_change_to_the_running_step_makes_a_plan_at_once(bench):
    bench.post("forecast/traded", **whole_day(TOMORROW, 0))
    bench.post("forecast/traded", **whole_day(TODAY, -600))
    assert "plan" not in bench.turn("12:01:00")
    for second in ("10", "20"):  # the net of all trades, so twice is once
        bench.post("forecast/later", start=at("12:00:00"), step="15min", values=[200, None, 50])
        bench.turn(f"12:01:{second}")
    assert [round(r.setpoints["engine"].power) for r in bench.records] == [600, 400]
    assert [engine(bench.turn(f"12:{m}:00")) for m in (15, 30, 45)] == [600, 550, 600]
    assert not bench.alarms()


def test_a_trade_for_a_part_of_a_step_counts_for_that_part(bench):
    bench.post("forecast/later", start=at("12:15:00"), step="5min", values=[300])
    assert engine(bench.turn("12:15:00")) == 500


def test_a_position_is_neither_repeated_nor_forgotten(bench):
    bench.post("forecast/traded", **whole_day("2026-01-16", -300))
    bench.post("forecast/traded", **whole_day("2026-01-20", -700))
    bench.turn("12:01:00")
    assert [engine(bench.turn("12:00:00", day=day)) for day in (13, 16, 17, 20)] == [0, 300, 0, 700]


@pytest.mark.parametrize(
    ("message", "doubt"),
    [
        (whole_day(TOMORROW, -0.6), "at most 0.6 kW"),
        (whole_day(TOMORROW, -0.6, unit="kW"), None),
        (whole_day(TOMORROW, 0), None),
        ({"start": "2026-01-13T00:00", "step": "1h", "values": [-600] * 24, "unit": "kWh"}, None),
        (whole_day("2026-03-29", -600), None),
        (whole_day("2026-10-25", -600), None),
        (whole_day("2026-03-29", 0) | {"values": [-600] * 96}, "leaves 2026-03-30"),
        (whole_day("2026-10-25", 0) | {"values": [-600] * 96}, "a day of 25 hours"),
    ],
)
def test_what_only_looks_wrong_is_taken_and_doubted(bench, message, doubt):
    bench.post("forecast/traded", **message)
    bench.turn("12:01:00")
    codes = [a.code for a in bench.daemon.view.status.alarm_details]
    assert (codes == ["input_doubted"] and doubt in bench.alarms()) if doubt else not codes
    start = np.array([parse_time(message["start"], "Europe/Berlin")])
    assert bench.dispatcher.image.forecasts.live["traded"].at(start) == message["values"][0]


def test_retained_messages_change_nothing_after_a_restart(compiled, tmp_path):
    bench, store = compiled, Store(tmp_path)
    good, bad = whole_day(TODAY, -600), with_null(whole_day(TODAY, -100), 2)
    bench.anew(store, forecast=False).post("forecast/traded", **good)
    bench.post("forecast/traded", **bad)
    for power in range(500, 550):
        bench.post("forecast/traded", **whole_day(TODAY, -power))
    bench.turn("12:00:00")
    store.close()
    for day, message in ((12, good), (12, bad), (13, good), (13, bad)):
        bench.anew(store := Store(tmp_path), forecast=False)
        bench.post("forecast/traded", True, **message)
        assert engine(bench.turn("12:20:00", day=day)) == (549 if day == 12 else 0)
        assert not bench.alarms()
        store.close()


def images(folder, count, *changes):
    loaded = load_plant_file(write_plant(folder, *changes))
    return [ProcessImage(loaded, LockstepClock(), shadow=False) for _ in range(count)]


def send(image, message, now, retained=False):
    event = NewForecast.read(image.plant, "traded", json.dumps(message).encode(), retained)
    return image.receive(event, now)


def test_a_standby_keeps_only_what_the_commander_has_not_heard(tmp_path):
    commander, standby = images(tmp_path, 2)
    send(commander, whole_day(TODAY, -600), NOON)
    send(commander, whole_day(TODAY, -500), NOON + 60)
    send(standby, whole_day(TODAY, -600), NOON + 120, retained=True)
    send(standby, whole_day(TOMORROW, -400), NOON + 130)
    standby.restore_forecasts(commander.deliveries)
    assert [set(agreed(standby, day)) for day in (TODAY, TOMORROW)] == [{-500}, {-400}]
    send(commander, whole_day(TOMORROW, -300), NOON + 200)
    standby.restore_forecasts(commander.deliveries)
    assert set(agreed(standby, TOMORROW)) == {-300}


@pytest.mark.parametrize("sent", [-0.6, -600])
def test_a_new_scale_corrects_only_a_position_that_was_in_the_wrong_unit(tmp_path, sent):
    (old,), (new,) = images(tmp_path, 1), images(tmp_path, 1, "traded: {}", "traded: {scale: 1000}")
    send(old, whole_day(TODAY, sent), NOON)
    new.restore_forecasts(old.deliveries)
    assert set(agreed(new, TODAY)) == {-600}
    assert send(new, whole_day(TODAY, -0.5, unit="MW"), NOON) == []


def test_a_feed_that_says_nothing_new_undoes_no_correction(bench):
    def feed(*days):
        parts = Series.regular(quarters(YESTERDAY)[0], 900, np.repeat(days, 96))
        answer = bench.daemon.events.submit(NewSeries("traded", parts, is_fed=True))
        bench.turn("12:01:00")
        return answer.result()

    assert "a past day" in feed(-100)[0]
    assert feed(-9999, -500) == []
    bench.post("forecast/traded", **whole_day(TODAY, -450))
    bench.turn("12:01:00")
    assert feed(-9999, -500, -200) == []
    assert [set(agreed(bench.dispatcher.image, d)) for d in (TODAY, TOMORROW)] == [{-450}, {-200}]


def loaded_with(folder, lines, name="traded", keys="", title="position"):
    write_rows(folder / "rows.csv", lines, title)
    return load_plant_file(
        write_plant(folder, f"{name}: {{}}", f"{name}: {{file: rows.csv{keys}}}")
    )


@pytest.mark.parametrize(("day", "count"), [("2026-03-29", 92), (TODAY, 96), ("2026-10-25", 100)])
def test_a_file_is_read_as_it_stands(tmp_path, day, count):
    lines, times = rows(day, -600), quarters(day)
    lines[20], lines[30] = lines[20].replace("-600", "0"), lines[30].replace("-600", "")
    loaded = loaded_with(tmp_path, lines[:10] + lines[12:])
    expected = np.array([np.nan, *[-600] * count, np.nan])
    expected[[11, 12, 21, 31]] = np.nan, np.nan, 0, np.nan
    read = loaded.plant.series["traded"].sample(times[0] - 900, 900, count + 2)
    np.testing.assert_array_equal(read, expected)
    (notice,) = loaded.notices
    assert f"a hole from {lines[10][:20]} to {lines[12][:20]}, and 1 more" in notice


@pytest.mark.parametrize(
    ("name", "hours", "steps"),
    [
        ("traded", [10], [40]),
        ("traded", [10, 11], range(40, 48)),
        ("traded", [2, 14], [8, 56]),
        ("traded", [0, 4, 8, 12, 16, 20], range(96)),
        ("later", [10, 11], [40, 44]),
        ("later", [10, 12, 14, 16], [40, 48, 56, 64]),
        ("later", [10, 11, 12, 13, 20], [*range(40, 56), *range(80, 84)]),
    ],
)
def test_a_row_does_not_reach_across_missing_ones(tmp_path, name, hours, steps):
    loaded = loaded_with(tmp_path, [f"{TODAY} {hour:02}:00,50" for hour in hours], name)
    read = loaded.plant.series[name].sample(quarters(TODAY)[0], 900, 200)
    assert np.flatnonzero(~np.isnan(read)).tolist() == list(steps)


def test_days_of_other_resolutions_and_missing_days_are_no_holes(tmp_path):
    loaded = loaded_with(tmp_path, rows("2026-01-10", -100)[::4] + rows(TODAY, -200))
    read = loaded.plant.series["traded"].sample(quarters("2026-01-10")[0], 900, 288)
    np.testing.assert_array_equal(read, np.repeat([-100, np.nan, -200], 96))
    assert not loaded.notices


@pytest.mark.parametrize(
    ("lines", "title", "keys", "words"),
    [
        (rows(YESTERDAY, -1)[:50] + rows(TODAY, -600), "kW", "", None),
        (rows(TODAY, -600) + rows(TOMORROW, ""), "kW", "", None),
        (rows(TODAY, -0.15), "MWh", ", kind: energy, scale: 1000", None),
        (rows(TODAY, -600) + rows(TOMORROW, -600)[1:], "kW", "", "hole from 2026-01-12T23:00"),
        (rows(TODAY, -600)[:-1] + rows(TODAY, "")[-1:], "kW", "", "hole from 2026-01-12T22:45"),
        (rows(TODAY, -0.6), "MW", "", "`scale: 1000`"),
        (rows(TODAY, -150), "kWh", "", "`kind: energy`"),
        (rows(TODAY, -900), "kW", "", "beyond the connection"),
    ],
)
def test_a_polled_file_is_checked_from_today_on(tmp_path, monkeypatch, lines, title, keys, words):
    monkeypatch.setattr(feed_module, "_SETTLING", 0)
    loaded = loaded_with(tmp_path, lines, keys=f", poll: 1s{keys}", title=f"position [{title}]")
    assert without_polled_contracts(loaded).plant.series["traded"].is_empty
    outcome = feeds_of(loaded)["traded"][0].poll(threading.Event(), NOON)["traded"]
    if words:
        assert words in outcome.text and "rows.csv" in outcome.text
    else:
        assert set(outcome.series.sample(quarters(TODAY)[0], 900, 96)) == {-600}


def test_the_python_controller_is_as_strict(tmp_path):
    controller = hubdispatch.Controller(hubdispatch.load_plant(write_plant(tmp_path)))

    def step(clock, **forecasts):
        plan = controller.step(at(clock), forecasts=forecasts)
        return np.round(plan.to_dict()["components"]["engine"]["flows"]["power"]).tolist(), plan

    trades = pd.Series([100, 200], pd.to_datetime([at("12:00:00"), at("12:30:00")]))
    assert step("12:00:00", traded=[-600] * 4, later=trades)[0] == [500, 600, 400, 600]
    powers, plan = step("12:15:00", traded=[-100, np.nan, -100])
    assert powers == [600, 400, 600, 0]
    assert "forecasts.traded refused: it has a hole from 2026-01-12T12:30" in plan.warnings[0]
