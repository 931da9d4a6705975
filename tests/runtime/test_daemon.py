"""The daemon's decisions on a clock that the test sets."""

import pytest

from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.models.series import Series
from hubdispatch.models.times import parse_time
from hubdispatch.runtime.events import NewSeries, SetAlarm
from tests.runtime.bench import Bench, at


@pytest.fixture
def bench(plant_path):
    return Bench(plant_path)


def test_a_cycle_has_one_now(bench):
    sent = bench.turn("12:14:59.9", "12:14:59.93", "12:14:59.95", "12:14:59.99", "12:15:00.1")
    assert sent["setpoint/boiler"]["time"] == sent["plan"]["time"][0] == at("12:00:00")
    assert sent["setpoint/boiler"]["valid_until"] == at("12:16:30")
    assert sent["status"]["time"] == at("12:14:59")


def test_setpoints_that_their_step_has_outrun_are_withheld(bench):
    sent = bench.turn("12:14:59.9", "12:15:00.1")
    assert sent.keys() == {"status"}
    assert bench.records[0].decision.plan.start == parse_time(at("12:00:00"))
    assert bench.turn("12:15:00.1")["setpoint/boiler"]["time"] == at("12:15:00")
    assert not bench.turn("12:15:01")


def test_only_setpoints_that_went_out_move_the_plant(bench):
    bench.turn("12:00:00")
    bench.ready = False
    bench.turn("12:15:00")
    bench.turn("12:30:00")
    bench.ready, bench.connections = True, 2
    assert bench.turn("12:31:00")["setpoint/tank"]["time"] == at("12:30:00")
    assert bench.records[-1].snapshot.states["tank"].level == pytest.approx(47.5)


def test_a_clock_set_back_does_not_stop_the_cycles(bench):
    bench.turn("13:00:00")
    assert bench.turn("12:20:00")["setpoint/tank"]["time"] == at("12:15:00")


def test_old_readings_are_refused_but_an_outage_holds_until_revoked(bench):
    bench.post("telemetry/tank", time=at("06:00:00"), level=3)
    bench.post("telemetry/boiler", time=at("06:00:00"), available=False)
    sent = bench.turn("12:00:00")
    assert bench.records[0].snapshot.states["tank"].level == 50
    assert any("telemetry/tank" in alarm for alarm in sent["status"]["alarms"])
    assert not bench.turn("15:00:00")["setpoint/boiler"]["running"]
    bench.post("telemetry/boiler", time=at("15:05:00"), available=True)
    sent = bench.turn("15:05:00")
    assert sent["setpoint/boiler"]["running"]
    assert "boiler" not in bench.alarms()


@pytest.mark.parametrize(
    ("topic", "payload"),
    [
        ("forecast/demand", '{"start": "2026-01-12T12:00:00Z", "step": "1h", "values": [NaN]}'),
        ("forecast/demand", '{"start": "2026-01-12T12:00:00Z", "step": "0s", "values": [1]}'),
        ("forecast/demand", '{"start": "0001-01-01T00:00:00", "step": "1h", "values": [1]}'),
        ("forecast/nothing", '{"start": "2026-01-12T12:00:00Z", "step": "1h", "values": [1]}'),
        ("telemetry/tank", '{"time": "2026-01-12T12:00:00Z", "level": "unavailable"}'),
        ("telemetry/tank", '{"time": "2026-01-12T12:00:00Z", "level": null}'),
        ("telemetry/tank", '{"time": "2027-01-12T12:00:00Z", "level": 1}'),
        ("telemetry/tank", '{"level": 1}'),
        pytest.param("telemetry/tank", "[" * 100_000, id="nested"),
        ("telemetry/nothing", '{"time": "2026-01-12T12:00:00Z"}'),
        ("clock", '{"time": "2026-01-12T13:00:00Z"}'),
    ],
)
def test_junk_is_named_and_changes_nothing(bench, topic, payload):
    bench.inbox.put(Message(topic, payload.encode()))
    sent = bench.turn("12:00:00")
    [alarm] = sent["status"]["alarms"]
    assert alarm.startswith(f"{topic} refused")
    assert sent["setpoint/boiler"]["power"] == pytest.approx(40)
    assert bench.records[0].snapshot.states["tank"].level == 50


def test_a_repeated_tick_gets_the_same_answer(plant_path):
    bench = Bench(plant_path, lockstep=True)
    assert bench.turn("00:00:00")["status"]["mode"] == "waiting"
    answers = []
    for _ in range(2):
        bench.post("clock", time=at("12:07:00"))
        answers.append(bench.turn("00:00:00")["setpoint/tank"])
    assert answers[0] == answers[1]
    assert answers[0]["time"] == at("12:07:00")
    bench.post("clock", time=at("12:22:00"))
    bench.turn("00:00:00")
    levels = [record.snapshot.states["tank"].level for record in bench.records]
    assert levels == pytest.approx([50, 47.5])


def test_a_broken_field_does_not_hide_an_outage(bench):
    bench.post("telemetry/boiler", time=at("12:00:00"), power="unavailable", available=False)
    assert not bench.turn("12:00:00")["setpoint/boiler"]["running"]
    assert "telemetry/boiler refused: power" in bench.alarms()


def test_a_level_is_estimated_for_a_limited_time_and_then_the_store_idles(bench):
    bench.post("telemetry/tank", time=at("12:00:00"), level=80)
    bench.turn("12:00:00")
    assert bench.turn("12:45:00")["setpoint/tank"]["power"] == pytest.approx(10)
    assert "no usable level since 2026-01-12T12:00:00Z; its state is estimated" in bench.alarms()
    assert bench.turn("14:45:00")["setpoint/tank"]["power"] == 0
    assert bench.state("tank").level == pytest.approx(75)
    bench.post("telemetry/tank", time=at("15:00:00"), level=70)
    assert bench.turn("15:00:00")["setpoint/tank"]["power"] == pytest.approx(10)


def test_a_plant_without_telemetry_is_dispatched_for_good(bench):
    bench.turn("12:00:00")
    assert bench.turn("23:00:00")["setpoint/tank"]["power"] == pytest.approx(10)
    assert "telemetry" not in bench.alarms()


def test_a_silent_feed_is_kept_then_repeated_and_never_zero(bench):
    bench.post("forecast/demand", start=at("12:00:00"), step="1d", values=[0.05, 0.07])
    bench.turn("12:00:00")
    assert bench.turn("18:00:00", day=13)["status"]["ages"] == {"forecast/demand": 30 * 3600}
    assert bench.alarms().count("series demand") == 0
    for day in (14, 17):
        assert (
            bench.turn("18:00:00", day=day)["plan"]["components"]["house"]["flows"]["heat"][0]
            == -70
        )
        assert "series demand has no data" in bench.alarms()
    assert bench.turn("18:00:00", day=25)["status"]["mode"] == "waiting"


def test_a_retained_forecast_that_comes_again_undoes_nothing(bench):
    for retained, value in ((True, 0.03), (False, 0.06), (True, 0.03)):
        bench.post("forecast/demand", retained, start=at("12:00:00"), step="1d", values=[value])
    assert bench.turn("12:00:00")["setpoint/boiler"]["power"] == pytest.approx(50)


def test_an_override_acts_at_once_and_ends_on_time(bench):
    bench.turn("12:00:00")
    bench.post("override/heater", power=25, duration="20min", id="a")
    sent = bench.turn("12:01:00")
    assert (sent["reply"]["id"], sent["reply"].get("refused")) == ("a", None)
    assert (sent["setpoint/heater"]["power"], sent["setpoint/boiler"]["power"]) == pytest.approx(
        (25, 15)
    )
    assert bench.turn("12:15:00")["setpoint/heater"]["power"] == pytest.approx(25)
    assert bench.turn("12:21:00")["setpoint/heater"]["power"] == 0


@pytest.mark.parametrize(
    ("topic", "order", "named"),
    [
        ("override/heater", {"power": 25}, "needs one end"),
        ("override/heater", {"power": 101, "duration": "1h"}, "outside 0 to 100"),
        ("override/heater", {"powr": 1, "duration": "1h"}, "powr"),
        ("override/heater", {"power": 1, "duration": "32d"}, "31 days"),
        ("override/heater", {"power": 1, "duration": "1h", "mode": "cool"}, "no mode"),
        ("override/house", {"power": 0, "duration": "1h"}, "takes no commands"),
        ("control", {"mode": "paused", "time": at("11:00:00")}, "s off"),
        ("control", {"mode": "paused", "retained": True}, "retained"),
    ],
)
def test_a_doubtful_order_is_refused(bench, topic, order, named):
    bench.post(topic, **order)
    assert bench.turn("12:00:00")["setpoint/heater"]["power"] == 0
    assert named in bench.alarms()


def test_shadow_only_plans_and_pause_does_neither(bench):
    bench.post("control", mode="shadow")
    assert bench.turn("12:00:00").keys() == {"plan", "status"}
    bench.post("control", mode="paused")
    sent = bench.turn("12:15:00")
    assert (sent.keys(), sent["status"]["mode"]) == ({"status"}, "paused")
    bench.post("control", mode="live")
    assert "setpoint/tank" in bench.turn("12:16:00")
    assert bench.state("tank").level == 50


def test_a_pause_that_comes_during_a_solve_holds_its_setpoints_back(bench):
    plan = bench.planner.plan
    bench.planner.plan = lambda snapshot: bench.post("control", mode="paused") or plan(snapshot)
    assert bench.turn("12:00:00").keys() == {"status"}


def test_a_unit_that_does_not_follow_is_planned_around_and_tried_again(bench):
    def step(minutes, running):
        clock = f"{12 + minutes // 60}:{minutes % 60:02}:00"
        bench.post("telemetry/boiler", time=at(clock), running=running)
        return bench.turn(clock)["setpoint/boiler"]["running"]

    told = [step(minutes, False) for minutes in range(0, 240, 15)]
    assert told == [True] * 3 + [False] * 12 + [True]
    assert bench.records[3].setpoints["heater"].power == pytest.approx(40)
    assert "boiler does not follow" in bench.alarms()
    assert step(240, True)
    assert "does not follow" not in bench.alarms()


def test_readings_that_come_just_after_their_step_count_against_a_unit(bench):
    for clock in ("12:00:00", "12:15:00", "12:30:00", "12:45:00"):
        assert bench.turn(clock)["setpoint/boiler"]["running"]
        bench.post("telemetry/boiler", time=at(clock), running=True, power=80)
        bench.turn(clock)
    assert bench.turn("13:00:00")["setpoint/boiler"]["power"] == pytest.approx(80)
    assert "boiler does not follow" in bench.alarms()


def test_inputs_from_other_threads_get_their_answer(bench):
    series = Series.regular(parse_time(at("13:00:00")), 3600, [80.0])
    bench.turn("12:00:00")
    good, bad = (
        bench.daemon.events.submit(NewSeries(name, series)) for name in ("demand", "demnad")
    )
    bench.daemon.events.submit(SetAlarm("feed_failed", "the feed", "is down"))
    assert bench.turn("13:00:00")["setpoint/boiler"]["power"] == pytest.approx(70)
    assert good.result(0) == []
    assert "did you mean 'demand'" in bad.result(0)[0]
    assert "the feed is down" in bench.alarms()


def test_a_first_level_replaces_the_setpoints_that_rested_on_the_plant_file(bench):
    bench.turn("12:00:00")
    bench.post("telemetry/tank", time=at("12:00:05"), level=0)
    assert bench.turn("12:00:05")["setpoint/tank"]["power"] <= 0
    assert bench.records[-1].snapshot.states["tank"].level == pytest.approx(0, abs=0.1)
