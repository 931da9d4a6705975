"""Orders, trips, peaks and forecasts, across lost files, reloads and wrong clocks."""

import json
import shutil
import sqlite3
from contextlib import closing, contextmanager

import pytest

from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.state import database
from hubdispatch.adapters.state.store import Store
from hubdispatch.controller.alarms import SEVERITIES
from hubdispatch.models.times import parse_time
from tests.runtime.bench import Bench, at
from tests.support import ROOT


@pytest.fixture
def bench(plant_path):
    return Bench(plant_path)


@contextmanager
def restarted(bench, folder):
    store = Store(folder)
    try:
        yield bench.anew(store)
    finally:
        store.flush(30)
        store.close()


def details(bench):
    return {(a.code, a.component): a for a in bench.daemon.view.status.alarm_details}


def garble(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE state SET value = '[' WHERE key = 'memory'")


LOSSES = {
    "emptied": lambda path: path.write_bytes(b""),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:5000]),
    "cut to a byte": lambda path: path.write_bytes(b"S"),
    "deleted": lambda path: path.unlink(),
    "garbled": garble,
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_lost_state_commands_nothing_until_the_operator_says_so(bench, tmp_path, loss):
    folder = tmp_path / "state"
    with restarted(bench, folder):
        assert "setpoint/boiler" in bench.turn("12:00:00")  # a first start
        bench.post("control", mode="paused")
        bench.turn("12:01:00")
    LOSSES[loss](folder / "state.sqlite")
    for clock in ("12:15:00", "12:30:00"):  # also after a further restart
        with restarted(bench, folder):
            assert bench.turn(clock).keys() == {"status"}
            assert details(bench)["orders_unknown", None].severity == "critical"
    with restarted(bench, folder):
        bench.post("override/heater", power=25, duration="2h")
        assert bench.turn("12:45:00").keys() == {"status"}
        bench.post("control", mode="live")
        assert bench.turn("12:46:00")["setpoint/heater"]["power"] == 25
    with restarted(bench, folder):
        assert bench.turn("13:00:00")["setpoint/heater"]["power"] == 25


def test_a_pause_outlasts_the_loss_of_the_log_beside_the_state(bench, tmp_path):
    folder, copy = tmp_path / "state", tmp_path / "copy"
    with restarted(bench, folder):
        bench.turn("12:00:00")
        bench.post("control", mode="paused")
        bench.turn("12:01:00")
        shutil.copytree(folder, copy, ignore=shutil.ignore_patterns("*-wal", "*-shm"))
    with restarted(bench, copy):
        assert bench.turn("12:15:00").keys() == {"status"}
        assert bench.daemon.view.status.mode == "paused"


def test_the_sequence_does_not_overtake_the_time_that_a_restart_begins_with(bench):
    noon = parse_time(at("12:00:00"))
    bench.dispatcher.continue_after(noon)
    for turn in range(240):
        bench.post("override/heater", power=turn % 20, duration="1h")
        bench.post("forecast/demand", start=at("11:52:00"), step="1d", values=[0.05 + turn / 1e4])
        bench.turn(f"12:00:{turn / 4:05.2f}")
    assert noon + 50 < bench.records[-1].figures.sequence <= noon + 61


def test_a_reload_names_the_signal_that_keeps_its_value(plant_path):
    signal = "signals: {setpoint/boiler/power: {topic: boiler/set}}\n"
    plant_path.write_text(plant_path.read_text() + signal)
    bench = Bench(plant_path)
    assert "boiler/set" in bench.turn("12:00:00")
    bench.reload(signal, "")
    bench.turn("12:01:00")
    bench.turn("12:02:00")
    assert "setpoint/boiler/power" in details(bench)["setpoint_left", None].text


def test_a_start_counts_for_a_second_cycle_in_the_same_second(plant_path):
    plant_path.write_text(plant_path.read_text().replace("[9, 90]}", "[9, 90]}, min_up: 1h"))
    bench = Bench(plant_path)
    assert bench.turn("12:00:00.1")["setpoint/boiler"]["running"]
    bench.post("override/heater", power=50, duration="1h")
    assert bench.turn("12:00:00.6")["setpoint/boiler"]["running"]


def test_a_repair_that_is_not_believed_is_named(bench):
    bench.post("telemetry/boiler", time=at("12:00:00"), available=False)
    bench.post("telemetry/boiler", retained=True, time=at("11:00:00"), available=True)
    bench.turn("12:00:00")
    assert "send it anew" in details(bench)["input_doubted", "boiler"].text


def refuse(*_):
    raise sqlite3.OperationalError("attempt to write a readonly database")


def test_a_state_that_cannot_be_opened_is_not_overwritten(bench, tmp_path, monkeypatch):
    folder = tmp_path / "state"
    with restarted(bench, folder):
        bench.post("override/heater", power=25, duration="2h")
        bench.turn("12:00:00")
    monkeypatch.setattr(database, "_open", refuse)  # permissions do not bind root
    with restarted(bench, folder):
        assert bench.turn("12:15:00").keys() == {"status"}
        monkeypatch.undo()
        assert bench.turn("12:30:00").keys() == {"status"}
    with restarted(bench, folder):
        assert bench.turn("12:45:00")["setpoint/heater"]["power"] == 25


def test_an_order_that_the_disk_did_not_take_is_not_forgotten(bench, tmp_path, monkeypatch):
    folder = tmp_path / "state"
    with restarted(bench, folder):
        bench.turn("12:00:00")
        monkeypatch.setattr(Store, "_write_state", refuse)
        assert "setpoint/boiler" in bench.turn("12:15:00")
        bench.store.flush(30)
        unordered = shutil.copytree(folder, tmp_path / "unordered")
        bench.post("control", mode="paused", id="a")
        assert "not stored" in bench.turn("12:16:00")["reply"]["warning"]
    monkeypatch.undo()
    with restarted(bench, folder):
        assert bench.turn("12:30:00").keys() == {"status"}
    with restarted(bench, unordered):
        assert "setpoint/boiler" in bench.turn("12:30:00")


def test_a_trip_counts_when_the_senders_clock_was_set_back(bench):
    bench.post("telemetry/boiler", time=at("12:00:00"), available=True)
    bench.turn("12:00:00")
    bench.post("telemetry/boiler", time=at("11:01:00"), available=False)
    assert not bench.turn("12:01:00")["setpoint/boiler"]["running"]
    bench.post("telemetry/boiler", time=at("11:05:00"), available=True)
    assert bench.turn("12:05:00")["setpoint/boiler"]["running"]


def test_a_trip_without_an_offset_counts_in_the_doubled_hour(plant_path):
    plant_path.write_text(plant_path.read_text() + "timezone: Europe/Berlin\n")
    bench = Bench(plant_path, forecast=False)
    bench.post("forecast/demand", start="2026-10-25T00:00:00Z", step="1d", values=[0.05])
    bench.post("telemetry/boiler", time="2026-10-25T02:50:00+02:00", available=True)
    assert bench.turn_at("2026-10-25T00:50:00Z")["setpoint/boiler"]["running"]
    bench.post("telemetry/boiler", time="2026-10-25T02:10:00", available=False)
    assert not bench.turn_at("2026-10-25T01:10:00Z")["setpoint/boiler"]["running"]


@pytest.mark.parametrize("stamp", [{}, {"time": "soon"}, {"time": None}])
@pytest.mark.parametrize("topic", ["telemetry/boiler", "boiler/state"])
def test_a_trip_counts_without_a_usable_time(plant_path, topic, stamp):
    signal = "telemetry/boiler/available: {topic: boiler/state, field: available, time_field: time}"
    plant_path.write_text(f"{plant_path.read_text()}signals:\n  {signal}\n")
    bench = Bench(plant_path)
    payload = json.dumps({"available": False, **stamp}).encode()
    bench.inbox.put(Message(topic, payload, foreign=topic == "boiler/state"))
    assert not bench.turn("12:00:00")["setpoint/boiler"]["running"]
    assert "time" in bench.alarms()


def test_one_reading_before_an_order_is_no_peak(bench):
    bench.turn("12:00:00")
    bench.post("telemetry/gas", time=at("12:01:00"), power=400)
    bench.post("override/heater", power=5, duration="1h")
    bench.turn("12:01:00")
    assert bench.state("gas").peak == 0
    for minute in range(2, 16):
        bench.post("telemetry/gas", time=at(f"12:{minute:02}:00"), power=100)
        bench.turn(f"12:{minute:02}:00")
    assert bench.state("gas").peak == pytest.approx(120)


@pytest.mark.parametrize("day", [12, 15])
def test_a_stray_forecast_for_next_year_costs_no_setpoints(bench, day):
    bench.turn("12:00:00")
    bench.post("forecast/demand", start="2027-01-12T12:00:00Z", step="1h", values=[0.09])
    bench.turn("12:15:00", day=day)
    plan = bench.turn("18:00:00", day=16)["plan"]
    assert plan["components"]["house"]["flows"]["heat"] == [-50] * 4


@pytest.mark.parametrize("restart", [False, True])
def test_a_clock_that_jumps_40_days_and_back_erases_nothing(bench, tmp_path, restart):
    with restarted(bench, tmp_path / "state"):
        bench.post("override/heater", power=25, duration="2h")
        bench.post("override/tank", power=1, duration="10min")
        bench.turn("12:00:00")
        bench.post("telemetry/gas", time=at("12:15:00"), power=300)
        bench.turn("12:15:00")
        bench.post("telemetry/gas", time="2026-02-21T12:15:00Z", power=10)
        bench.turn_at("2026-02-21T12:20:00Z")
        bench.turn_at("2026-02-21T12:30:00Z")
        if not restart:
            sent = bench.turn("12:45:00")
    if restart:
        with restarted(bench, tmp_path / "state"):
            sent = bench.turn("12:45:00")
    assert (sent["setpoint/heater"]["power"], bench.state("gas").peak) == (25, 300)
    assert bench.daemon.view.overrides.keys() == {"heater"}  # the other had ended in time


def test_a_reload_names_the_override_that_no_longer_fits(bench):
    bench.post("override/heater", power=80, duration="1h")
    bench.turn("12:00:00")
    bench.reload(
        "{gas: [0, 200]}, outputs: {heat: [0, 100]}", "{gas: [0, 100]}, outputs: {heat: [0, 50]}"
    )
    assert bench.turn("12:01:00")["setpoint/heater"]["power"] == 0
    assert "outside 0 to 50" in details(bench)["override_dropped", "heater"].text
    bench.post("override/heater", clear=True)
    bench.turn("12:02:00")
    assert not details(bench)


def test_a_reload_keeps_the_outage_of_a_unit_of_another_type(bench):
    bench.post("telemetry/heater", time=at("12:00:00"), available=False)
    bench.turn("12:00:00")
    old = "{type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 100]}}"
    bench.reload(old, "{type: source, node: heat, available: 100}")
    assert bench.turn("12:01:00")["setpoint/heater"]["power"] == 0
    assert ("out_of_service", "heater") in details(bench)


def test_a_reload_loses_no_reply(bench):
    plan = bench.planner.plan

    def interrupted(snapshot):
        bench.post("override/heater", power=25, duration="1h", id="a")
        return plan(snapshot)

    bench.planner.plan = interrupted
    assert "reply" not in bench.turn("12:00:00")
    bench.reload("max_discharge: 10", "max_discharge: 20")
    sent = bench.turn("12:00:01")
    assert (sent["reply"]["id"], sent["setpoint/heater"]["power"]) == ("a", 25)


def test_an_alarm_has_a_code_a_severity_a_component_and_its_beginning(bench):
    bench.post("override/heater", power=25, duration="2h")
    bench.turn("12:00:00")
    bench.post("telemetry/boiler", time=at("12:20:00"), available=False)
    bench.turn("12:20:00")
    bench.post("override/heater", power=25, duration="3h")
    status = bench.turn("12:30:00")["status"]
    assert [alarm["text"] for alarm in status["alarm_details"]] == status["alarms"]
    assert {tuple(alarm.values())[:4] for alarm in status["alarm_details"]} == {
        ("plan_warning", "warning", None, at("12:20:00")),
        ("out_of_service", "warning", "boiler", at("12:20:00")),
        ("overridden", "info", "heater", at("12:00:00")),
    }


def test_the_manual_lists_each_code_with_its_severity():
    rows = [line.split("|") for line in (ROOT / "docs/alarms.md").read_text().splitlines()]
    listed = {row[1].strip(" `"): row[2].strip() for row in rows if len(row) == 5}
    assert {code: listed.get(code) for code in SEVERITIES} == SEVERITIES
