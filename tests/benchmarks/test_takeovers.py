"""The checks of the takeover benchmark can fail."""

from datetime import UTC, datetime

import pytest

from benchmarks.takeovers.judge import failures
from benchmarks.takeovers.plant import EXPIRED
from benchmarks.takeovers.record import Act, Election, Fault, Input, Record


def setpoint(time, daemon, name, power, **fields):
    start = time // 2 * 2
    stamps = {"time": start, "valid_until": fields.pop("valid_until", start + 3)}
    value = {key: datetime.fromtimestamp(at, UTC).isoformat() for key, at in stamps.items()}
    value |= {"sequence": int(10 * time), "power": power, "source": "plan"} | fields
    return Act(time, daemon, f"setpoint/{name}", value)


def findings(*additions):
    """Of a good takeover from A, which is killed at 11 s, to B, and of what is added to it."""
    shown = {"boiler": 7, "steam": 500, "grid": 101}
    cycles = (8, "A"), (10, "A"), (14, "B"), (16, "B")
    record = Record(
        [setpoint(time, daemon, *each) for time, daemon in cycles for each in shown.items()],
        [Election(1, "A", 5), Election(13.9, "B", 9)],
        [Input(name, value, 2, 2.1, "A") for name, value in shown.items()],
        [Fault("kill", "A", 11, 17, availability="online")],
    )
    record.acts += [Act(8, "A", "modbus/valid_until", 11), Act(8, "A", "modbus/engine", 1)]
    lists = {Act: record.acts, Election: record.elections, Input: record.inputs}
    for each in additions:
        lists.get(type(each), record.faults).append(each)
    record.acts.sort(key=lambda act: act.time)
    return [text for _, text in failures(record)]


@pytest.mark.parametrize(
    "additions",
    [
        [],
        [Act(13.95, "A", "modbus/boiler", EXPIRED)],
        [Election(17, "A", 12), setpoint(18, "A", "boiler", 7)],
        [Input("boiler", 9, 12), setpoint(18, "B", "boiler", 9)],
        [Act(18, "B", "modbus/engine", 0)],
    ],
)
def test_a_good_takeover_passes(additions):
    assert findings(*additions) == []


@pytest.mark.parametrize(
    ("additions", "named"),
    [
        ([setpoint(15, "A", "boiler", 7)], "two commanders"),
        ([Act(15, "A", "modbus/boiler", EXPIRED)], "two commanders"),
        ([Act(15, "A", "reply", {})], "two commanders"),
        ([Act(9, "B", "plan", {})], "without having been elected"),
        ([setpoint(18, "B", "boiler", 7, sequence=160)], "sequence"),
        ([setpoint(18, "B", "boiler", 7, valid_until=18)], "expired"),
        ([Act(15, "B", "modbus/heartbeat", 1)], "expired"),
        ([Input("boiler", 9, 10.9, 10.95, "A")], "override was lost"),
        ([Act(15, "B", "modbus/boiler", 0)], "override was lost"),
        ([Input("mode", "paused", 10.9, 10.95, "A")], "pause was lost"),
        ([Act(15, "B", "status", {"mode": "paused"})], "against the last order"),
        ([setpoint(18, "B", "steam", 0)], "forecast was lost"),
        ([setpoint(18, "B", "grid", 100)], "peak was lost"),
        ([Act(16, "B", "modbus/engine", 0)], "stopped engine after 8 s"),
        ([Act(18, "B", "modbus/engine", 0), Act(24, "B", "modbus/engine", 1)], "started engine"),
        ([Fault("freeze", "A", 8.5, 17, availability="online")], "took 5.50 s"),
        ([Fault("freeze", "A", 11, 17, availability="offline")], "availability was offline"),
        ([Fault("a node", "A", 13, 17, True, "online")], "cost a takeover"),
        ([Fault("a node", "B", 15, 21, True, "online")], "cost a step"),
    ],
)
def test_the_judge_finds(additions, named):
    found = findings(*additions)
    assert found and all(named in text for text in found), found
