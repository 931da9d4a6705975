"""The soak's checks can fail."""

import json

import pytest

from benchmarks.soak import resource_failures
from benchmarks.soak.listener import MAPPED_TOPIC, Listener, instant

GOOD = {"time": "2026-01-12T00:00:00Z", "valid_until": "2026-01-12T00:15:01Z", "sequence": 1}


@pytest.mark.parametrize(
    ("name", "fields", "named"),
    [
        ("chp", {"power": 60, "running": True}, None),
        ("chp", {"power": 0, "running": False}, "switches after 1 steps"),
        ("chp", {"power": 80, "running": True}, "ramps too fast"),
        ("chp", {"power": 39, "running": True}, "minimum load"),
        ("tank", {"power": 50}, "overruns the tank"),
        ("boiler", {"power": 201}, "out of range"),
        ("boiler", {"power": 1, "valid_until": GOOD["time"]}, "has expired"),
        ("boiler", {"power": None}, "unreadable"),
    ],
)
def test_the_listener_finds_a_bad_setpoint(name, fields, named):
    listener = Listener(instant(GOOD["time"]))
    listener.level, listener.output, listener.lasted = 10, 50, 1
    listener.hear(f"setpoint/{name}", json.dumps(GOOD | fields).encode(), False)
    assert [named in failure for failure in listener.failures] == ([True] if named else [])


@pytest.mark.parametrize(
    ("is_mapped", "payload", "named"),
    [
        (True, b"20", None),
        (True, b"-1", None),
        (True, b"21", "not the last setpoint"),
        (False, b"20", "after it was removed"),
    ],
)
def test_the_listener_finds_a_bad_value_on_a_mapped_topic(is_mapped, payload, named):
    listener = Listener(instant(GOOD["time"]))
    listener.is_mapped = is_mapped
    listener.hear("setpoint/boiler", json.dumps(GOOD | {"power": 20}).encode(), False)
    listener.hear(MAPPED_TOPIC, payload, False)
    assert [named in failure for failure in listener.failures] == ([True] if named else [])


def test_growth_is_found():
    flat = [{"megabytes": 80 + n % 2, "threads": 7, "handles": 15} for n in range(40)]
    leaking = [sample | {"handles": 15 + n // 10} for n, sample in enumerate(flat)]
    assert resource_failures(flat, flat) == []
    assert resource_failures(leaking, flat) == ["the daemon's handles grew from 16 to 18"]
