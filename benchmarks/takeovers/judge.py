"""Judges the record of a run by its own arithmetic. It imports no hubdispatch."""

from collections.abc import Iterator
from datetime import datetime
from itertools import pairwise

from benchmarks.takeovers.plant import COILS, EXPIRED, SHORTEST, STEP
from benchmarks.takeovers.record import Act, Fault, Input, Record

LONGEST_TAKEOVER = 5.0  # seconds
_REACTION = 1.0  # seconds in which a daemon may still send what it decided before an input
_SLACK = 0.01
_KEPT = {"boiler": "override", "steam": "forecast", "grid": "peak"}

Finding = tuple[float, str]


def failures(record: Record) -> list[Finding]:
    checks = _commanders, _sequences, _expiry, _inputs, _minimum_times, _faults
    return sorted(finding for check in checks for finding in check(record))


def takeover_seconds(fault: Fault, acts: list[Act]) -> float | None:
    """Until the other daemon's first setpoint, or its first status while paused."""
    for act in acts:
        if fault.began < act.time <= fault.ended and act.daemon != fault.daemon and commands(act):
            return act.time - fault.began
    return None


def commands(act: Act) -> bool:
    return _is_setpoint(act) or (act.place == "status" and act.value["mode"] == "paused")


def switches(record: Record, unit: str) -> list[Act]:
    found: list[Act] = []
    for act in record.acts:
        if act.place == f"modbus/{unit}" and act.value != (found[-1].value if found else 0):
            found.append(act)
    return found


def _is_setpoint(act: Act) -> bool:
    return act.place.startswith("setpoint/")


def _instant(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()


def _commanders(record: Record) -> Iterator[Finding]:
    """Each act falls under its daemon's latest election, and none under an older one follows."""
    newest = 0
    for act in record.acts:
        won = (e.revision for e in record.elections if e.daemon == act.daemon and e.time < act.time)
        revision = max(won, default=0)
        if not revision:
            yield act.time, f"{act.daemon} sent {act.place} without having been elected"
        elif revision < newest:
            yield act.time, f"two commanders: {act.daemon} sent {act.place} after its successor"
        newest = max(newest, revision)


def _sequences(record: Record) -> Iterator[Finding]:
    last: dict[str, int] = {}
    for act in filter(_is_setpoint, record.acts):
        sequence, before = act.value["sequence"], last.get(act.place, -1)
        if sequence <= before:
            yield act.time, f"the sequence of {act.place} went from {before} to {sequence}"
        last[act.place] = sequence


def _expiry(record: Record) -> Iterator[Finding]:
    on_device = 0
    for act in record.acts:
        if act.place == "modbus/valid_until":
            on_device = act.value
        if _is_setpoint(act):
            until = _instant(act.value["valid_until"])
        elif act.place in ("modbus/valid_until", "modbus/heartbeat"):
            until = on_device
        else:
            continue
        if until <= act.time:
            yield act.time, f"{act.daemon} sent {act.place} for a setpoint that had expired"


def _allowed(inputs: list[Input], subject: str, act: Act) -> list[str | float]:
    """The last value that binds, and those sent since, which may or may not have been taken."""
    values: list[str | float] = ["live" if subject == "mode" else 0]
    for each in inputs:
        if each.subject == subject and each.sent < act.time:
            reaction = _REACTION if each.confirmed_by in (None, act.daemon) else 0.0
            if each.binding is not None and each.binding + reaction < act.time:
                values = []
            values.append(each.value)
    return values


def _inputs(record: Record) -> Iterator[Finding]:
    for act in record.acts:
        name, power = act.place.rpartition("/")[2], None
        if _is_setpoint(act):
            # A fallback owes nothing to the peak, and may rest on an earlier forecast.
            if name == "boiler" or (name in _KEPT and act.value["source"] == "plan"):
                power = act.value["power"]
        elif act.place == "modbus/boiler":
            if act.value == EXPIRED:
                continue
            power = act.value
        if power is not None:
            allowed = _allowed(record.inputs, name, act)
            if not any(abs(power - value) < _SLACK for value in allowed):
                text = f"{act.daemon} sent {power:g} to {act.place}, and not one of {allowed}"
                yield act.time, f"the {_KEPT[name]} was lost: {text}"
        if _is_setpoint(act) or act.place.startswith("modbus/"):
            if "live" not in _allowed(record.inputs, "mode", act):
                yield act.time, f"the pause was lost: {act.daemon} sent {act.place}"
        elif commands(act) and "paused" not in _allowed(record.inputs, "mode", act):
            yield act.time, f"{act.daemon} is paused against the last order"


def _minimum_times(record: Record) -> Iterator[Finding]:
    """They count from the start of the step in which the device was told."""
    for unit in COILS.values():
        found = switches(record, unit)
        for before, act in pairwise(found):
            lasted = int(act.time // STEP - before.time // STEP) * STEP
            if lasted < SHORTEST[bool(before.value)]:
                verb = "stopped" if before.value else "started"
                yield act.time, f"a minimum time: {act.daemon} {verb} {unit} after {lasted} s"


def _faults(record: Record) -> Iterator[Finding]:
    for fault in record.faults:
        seconds = takeover_seconds(fault, record.acts)
        if fault.is_harmless:
            if seconds is not None:
                yield fault.began, f"{fault.kind} cost a takeover"
            served = {_instant(act.value["time"]) for act in record.acts if _is_setpoint(act)}
            steps = range(int(fault.began // STEP) + 1, int(fault.ended // STEP))
            if any(step * STEP not in served for step in steps):
                yield fault.began, f"{fault.kind} cost a step"
        elif seconds is not None and seconds > LONGEST_TAKEOVER:
            yield fault.began, f"the takeover after {fault.kind} took {seconds:.2f} s"
        if fault.availability != "online":
            yield fault.began, f"after {fault.kind}, availability was {fault.availability}"
