"""No message crashes or deafens the daemon, and limits are named."""

import json
import logging

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hubdispatch.adapters.field.mqtt.inbox import MOST_PER_SECOND, Inbox, Message
from hubdispatch.models.json_limits import check_json_size
from tests.runtime.bench import Bench, at

MAPS = """
signals:
  telemetry/tank/level: {topic: bare}
  telemetry/boiler/running: {topic: json, field: level.0, time_field: time, words: [a, b]}
  telemetry/gas/power: {topic: json, field: power, time_field: time}
  forecast/demand: {topic: json, field: values}
"""
STAMPS = st.sampled_from(
    [at("12:00:00"), at("11:59:00"), "2200-12-31T23:59:59", "1900-01-01T00:00:00+23:59"]
)
SPANS = st.sampled_from(["1s", "15min", "366d", "0s", "999999999999d"])
NUMBERS = (
    st.floats(-100, 100) | st.floats() | st.integers() | st.sampled_from([1e12, -1e12, 10**400])
)
ANYTHING = st.recursive(
    st.none() | st.booleans() | NUMBERS | STAMPS | st.text(max_size=8),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=5,
)
READING = {"level": NUMBERS, "power": NUMBERS, "running": st.booleans(), "available": st.booleans()}
ORDER = {
    "running": st.booleans(),
    "id": st.text(),
    "flows": st.dictionaries(st.just("gas"), NUMBERS),
}
SHAPES = {  # topic: the keys that it needs, and those that it may have
    "forecast/demand": (
        {"start": STAMPS, "step": SPANS, "values": st.lists(NUMBERS, min_size=1, max_size=4)},
        {},
    ),
    "telemetry/tank": ({"time": STAMPS}, READING),
    "telemetry/boiler": ({"time": STAMPS}, READING),
    "telemetry/gas": ({"time": STAMPS}, READING),
    "override/tank": ({"power": NUMBERS, "duration": SPANS}, ORDER),
    "override/gas": ({"power": NUMBERS, "duration": SPANS}, {"time": STAMPS}),
    "override/boiler": ({"power": NUMBERS, "until": STAMPS}, ORDER),
    "control": ({"mode": st.sampled_from(["live", "paused", "shadow"])}, {"time": STAMPS}),
    "clock": ({"time": STAMPS}, {"run": st.text(), "telemetry": ANYTHING}),
    "json": ({"time": STAMPS | NUMBERS}, READING | {"values": NUMBERS}),
    "bare": ({}, {}),
}


def messages(topic):
    needed, optional = SHAPES[topic]
    good = st.fixed_dictionaries(needed, optional=optional)
    keys = st.sampled_from([*needed, *optional, "other"])
    spoilt = st.builds(lambda fields, key, value: fields | {key: value}, good, keys, ANYTHING)
    texts = st.one_of(good, spoilt, ANYTHING).map(lambda value: json.dumps(value).encode())
    payloads = st.one_of(texts, texts, texts.map(lambda text: text[:-1]), st.binary(max_size=30))
    return st.builds(
        Message,
        st.just(topic),
        payloads,
        st.sampled_from([False, False, True]),
        st.just(topic in ("bare", "json")),
    )


@pytest.mark.parametrize("topic", SHAPES)
def test_no_message_crashes_or_deafens(plant_path, caplog, topic):
    plant_path.write_text(plant_path.read_text() + MAPS)
    first = Bench(plant_path, lockstep=topic == "clock")

    @settings(
        max_examples=25,
        derandomize=True,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(st.lists(messages(topic), min_size=1, max_size=8))
    def survives(sample):
        bench = first.anew()
        for message in sample:
            bench.inbox.put(message)
            bench.turn("12:00:00")
        bench.post("control", mode="live")
        bench.post("forecast/demand", start=at("12:15:00"), step="1h", values=[0.042])
        bench.post("clock", time=at("12:15:00"), run="last")
        sent = bench.turn("12:15:00")
        assert sent["plan"]["components"]["house"]["flows"]["heat"][0] == pytest.approx(-42)
        assert 0 <= sent["setpoint/boiler"]["power"] <= 90 + 1e-6
        assert not [r for r in caplog.records if r.levelno >= logging.ERROR]

    survives()


@pytest.mark.parametrize(
    ("topic", "payload", "named"),
    [
        ("telemetry/tank", b" " * 65_537, "the limit is 65536"),
        ("forecast/demand", b" " * 4_000_001, "the limit is 4000000"),
        ("forecast/demand", b'{"a":' * 500_000, "limit of 32 levels"),
        (
            "forecast/demand",
            json.dumps({"start": at("12:00:00"), "step": "1s", "values": [1] * 100_001}).encode(),
            "at most 100000",
        ),
    ],
    ids=["size", "bulk", "nesting", "values"],
)
def test_input_past_a_limit_is_named(plant_path, topic, payload, named):
    bench = Bench(plant_path)
    bench.inbox.put(Message(topic, payload))
    assert bench.turn("12:00:00")["setpoint/boiler"]["power"] == pytest.approx(40)
    assert named in bench.alarms()


def test_brackets_in_text_are_no_nesting():
    check_json_size(json.dumps({"a\\": '"' + "[{" * 100, "b": [[]] * 100}).encode())
    with pytest.raises(ValueError, match="nested"):
        check_json_size(b'{"a\\\\": ' + b"[" * 32 + b"]" * 32 + b"}")


def test_a_flood_is_named_keeps_its_newest_and_starves_no_other_topic():
    inbox = Inbox()
    inbox.known = frozenset({"loud", "quiet"})
    inbox.put(Message("quiet", b"1"))
    for n in range(5000):
        inbox.put(Message("loud", b"%d" % n))
        inbox.put(Message(f"unknown{n}", b"0"))
    taken = list(inbox.take())
    assert taken[0] == Message("quiet", b"1")
    assert len(taken) <= 2 * MOST_PER_SECOND + 3
    *_, newest, notice = (message for message in taken if message.topic == "loud")
    assert newest.payload == b"4999"
    assert f"limit of {MOST_PER_SECOND} a second" in notice.refusal
