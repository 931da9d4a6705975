"""`status`, `mode` and `override`, with the test in the daemon's place."""

import json
from concurrent.futures import ThreadPoolExecutor

import pytest

from hubdispatch.adapters.field.mqtt import daemon_client
from hubdispatch.cli.main import main
from hubdispatch.models.times import parse_time
from tests.waiting import PATIENCE, wait_for

NOON, ONE, TWO = (f"2026-01-12T{hour}:00:00Z" for hour in (12, 13, 14))
OLD_STATUS = {"time": NOON, "mode": "optimising", "alarms": ["tank is overridden"]}
ALARM = {"code": "overridden", "severity": "info", "component": "tank", "since": NOON}
STATUS = OLD_STATUS | {"alarm_details": [ALARM | {"text": "tank is overridden"}]}


@pytest.fixture
def peer(broker, connect):
    peer = connect(broker)
    peer.publish("availability", b"online", retain=True)
    peer.publish("status", STATUS, retain=True)
    return peer


@pytest.fixture
def begin(broker, plant_path):
    with ThreadPoolExecutor() as pool:
        yield lambda command, *rest: pool.submit(
            main, [command, str(plant_path), *rest, "--broker", broker.url]
        )


def answer(peer, topic, **reply):
    order = peer.expect(topic)
    peer.publish("reply", {"id": order["id"], **reply})
    return order


def test_an_override_expires_before_the_wait_ends_and_its_effect_is_shown(peer, begin, capsys):
    command = begin("override", "boiler", "--off", "--for", "2h")
    effect = {"asked": 0, "given": 9, "reason": "It must run.", "reason_until": ONE, "until": TWO}
    order = answer(peer, "override/boiler", override=effect, warning="it is not on the disk yet")
    assert command.result(PATIENCE) == 0
    lifetime = parse_time(order["expires"]) - parse_time(order["time"])
    assert 0 < lifetime < daemon_client.ANSWER_SECONDS
    assert capsys.readouterr().out.splitlines() == [
        "boiler is overridden",
        "asked: 0 kW until 2026-01-12 14:00 UTC",
        "given: 9 kW",
        "why: It must run. That lasts until 2026-01-12 13:00 UTC.",
        "warning: it is not on the disk yet",
    ]


def test_an_outage_is_booked_and_cancelled(peer, begin, capsys):
    command = begin("override", "boiler", "--outage", "--from", ONE, "--for", "1h")
    booking = {"component": "boiler", "start": ONE, "until": TWO, "available": False}
    order = answer(peer, "override/boiler", booking=booking)
    assert (command.result(PATIENCE), order["available"], order["start"]) == (0, False, ONE)
    command = begin("override", "heater", "--clear", "--from", ONE)
    order = answer(peer, "override/heater")
    assert (command.result(PATIENCE), order["clear"], order["start"]) == (0, True, ONE)
    assert capsys.readouterr().out.splitlines() == [
        "booked: boiler out of service from 2026-01-12 13:00 UTC until 2026-01-12 14:00 UTC",
        "the booking of heater is cancelled",
    ]


@pytest.mark.parametrize("status", [STATUS, OLD_STATUS])
def test_mode_and_status_work_with_this_daemon_and_an_older_one(peer, begin, capsys, status):
    peer.publish("status", status, retain=True)
    command = begin("mode", "paused")
    order = answer(peer, "control", warning="it is not on the disk yet")
    assert (command.result(PATIENCE), begin("status").result(PATIENCE)) == (0, 0)
    assert ("expires" in order) == (status is STATUS)
    lines, note = capsys.readouterr().out.splitlines(), " (info, since 2026-01-12 12:00 UTC)"
    assert "warning: it is not on the disk yet" in lines
    assert "alarm: tank is overridden" + note * (status is STATUS) in lines


def test_a_dropped_override_of_a_removed_component_can_be_cleared(peer, begin):
    assert begin("override", "gone", "--clear").result(PATIENCE) == 2
    alarm = ALARM | {"code": "override_dropped", "component": "gone", "text": "dropped"}
    peer.publish("status", STATUS | {"alarm_details": [alarm]}, retain=True)
    command = begin("override", "gone", "--clear")
    assert answer(peer, "override/gone")["clear"]
    assert command.result(PATIENCE) == 0


def test_a_command_waits_through_a_takeover_but_not_for_ever(peer, begin, capsys, monkeypatch):
    peer.publish("availability", b"offline", retain=True)
    monkeypatch.setattr(daemon_client, "TAKEOVER_SECONDS", 0.1)
    assert begin("status").result(PATIENCE) == 1
    assert "no daemon" in capsys.readouterr().err

    seen, availability = [], daemon_client._availability
    monkeypatch.setattr(daemon_client, "TAKEOVER_SECONDS", PATIENCE)
    monkeypatch.setattr(daemon_client, "_availability", lambda h: seen.append(1) or availability(h))
    command = begin("status", "--json")
    wait_for(lambda: seen)
    peer.publish("availability", b"online", retain=True)
    peer.publish("status", STATUS | {"time": ONE}, retain=True)
    assert command.result(PATIENCE) == 0
    assert json.loads(capsys.readouterr().out)["time"] == ONE


def test_what_was_learnt_is_shown_exported_and_reset(peer, begin, capsys):
    peer.publish("status", STATUS | {"learnt": {"boiler": {"efficiency": 0.8}}}, retain=True)
    command = begin("learning", "--reset", "boiler")
    assert answer(peer, "control")["reset_learning"] == ["boiler"]
    results = [each.result(PATIENCE) for each in (command, begin("status"), begin("learning"))]
    assert results == [0, 0, 0]
    out = capsys.readouterr().out
    assert "learnt of boiler: efficiency 80.0 % of the plant file's" in out
    assert "gas: [12.5, 125.0]" in out
