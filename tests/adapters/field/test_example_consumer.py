"""examples/rig/consumer.py keeps each of the rules for setpoints."""

import json
import runpy
import subprocess
import sys
import time

import pytest

from hubdispatch.models.times import format_time
from tests.support import ROOT, START
from tests.waiting import wait_for

SOURCE = ROOT / "examples/rig/consumer.py"


def setpoint(sequence, power, begin=0, end=60, origin=START):
    times = {"time": format_time(origin + begin), "valid_until": format_time(origin + end)}
    return {"sequence": sequence, "power": power, "source": "plan", **times}


class Equipment:
    def __init__(self):
        self._consumer = runpy.run_path(str(SOURCE))["Consumer"]()

    def hear(self, *messages, retained=False):
        for message in messages:
            payload = message if isinstance(message, bytes) else json.dumps(message).encode()
            self._consumer.take(payload, retained)

    def powers(self, *seconds):
        followed = (self._consumer.in_force(START + each) for each in seconds)
        return [each and each.power for each in followed]


@pytest.fixture
def equipment():
    return Equipment()


def test_the_highest_sequence_wins_in_whatever_order_it_comes(equipment):
    equipment.hear(setpoint(1, 10), setpoint(3, 30), setpoint(2, 20))
    assert equipment.powers(1) == [30]
    equipment.hear(setpoint(2, 20))
    assert equipment.powers(2) == [30]


def test_none_is_followed_before_its_time(equipment):
    equipment.hear(setpoint(1, 10, begin=10), setpoint(2, 20, begin=30))
    assert equipment.powers(9.9, 10, 29.9, 30) == [None, 10, 10, 20]


def test_expiry_leads_to_local_control_and_the_next_one_back(equipment):
    equipment.hear(setpoint(1, 10, end=600), setpoint(2, 20))
    assert equipment.powers(60, 60.1, 61) == [20, None, None]
    equipment.hear(setpoint(3, 30, 0, 61))
    assert equipment.powers(62) == [None]
    equipment.hear(setpoint(4, 40, 60, 120))
    assert equipment.powers(63) == [40]


def test_a_retained_one_is_ignored(equipment):
    equipment.hear(setpoint(1, 10), retained=True)
    assert equipment.powers(1) == [None]


def test_a_broken_payload_changes_nothing(equipment):
    good = setpoint(2, 20)
    changes = [{"power": bad} for bad in (None, "20", True, float("nan"), 10**400, [1])]
    changes += [{"sequence": "9"}, {"running": "no"}, {"time": 5}, {"valid_until": "soon"}]
    changes += [{"valid_until": "2030-01-01T00:00:00"}]
    broken = [b"", b"\xff", b"{", b"[]", b"null", b"7", b"[" * 100_000, b"{}"]
    equipment.hear(setpoint(1, 10) | {"new_key": 1})
    for message in (*broken, *(good | change for change in changes)):
        equipment.hear(message)
        assert equipment.powers(1) == [10], message


def test_through_mosquitto_it_follows_and_lets_go_when_the_broker_is_lost(
    broker, connect, tmp_path
):
    assert "import hubdispatch" not in SOURCE.read_text()
    peer, log, topic = connect(broker), tmp_path / "applied", "setpoint/boiler"
    peer.publish(topic, setpoint(10**9, 99, -60, 600, time.time()), retain=True)
    command = [sys.executable, SOURCE, "127.0.0.1", str(broker.port), "test", "boiler"]
    with log.open("w") as out, subprocess.Popen(command, stdout=out) as process:
        try:

            def is_followed():
                peer.publish(topic, b"junk")
                peer.publish(topic, setpoint(int(now := time.time()) - START, 40, 0, 2, now))
                return "power" in log.read_text()

            wait_for(is_followed)
            broker.stop()
            wait_for(lambda: log.read_text().endswith("local control\n"))
        finally:
            process.kill()
    assert set(log.read_text().splitlines()) == {"local control", "power 40"}
