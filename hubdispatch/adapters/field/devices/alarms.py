"""A device's alarms: one for its absence, one for its slowness, and one for each failed signal."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hubdispatch.adapters.field.devices.connection import Connection
from hubdispatch.adapters.field.devices.requests import Request
from hubdispatch.adapters.field.devices.schedule import Schedule
from hubdispatch.adapters.field.signals import DeviceSetup, Submit
from hubdispatch.runtime.events import SetAlarm
from hubdispatch.runtime.plant_setup import SignalName


class DeviceAlarms:
    """Submits only what has changed."""

    def __init__(
        self, setup: DeviceSetup[Any, Any], connection: Connection[Any], submit: Submit
    ) -> None:
        self._source, self._submit = f"{connection.section}/{setup.name}", submit
        self._connection, self._locate = connection, setup.locate
        self._raised: dict[tuple[str, str], SetAlarm] = {}

    def update(self, schedule: Schedule, unusable: Mapping[SignalName, str]) -> None:
        self._set(self._standing(schedule, unusable))

    def clear(self) -> None:
        self._set(())

    def _set(self, alarms: Iterable[SetAlarm]) -> None:
        before, self._raised = self._raised, {(each.code, each.source): each for each in alarms}
        for key, alarm in self._raised.items():
            if before.pop(key, None) != alarm:
                self._submit(alarm)
        for code, source in before:
            self._submit(SetAlarm(code, source))

    def _standing(
        self, schedule: Schedule, unusable: Mapping[SignalName, str]
    ) -> Iterator[SetAlarm]:
        health = schedule.health
        if health.outage:
            text = f"{self._connection.describe_outage(health.outage)} ({self._locate(None)})"
            yield SetAlarm("device_unreachable", self._source, text)
        if health.slowness:
            yield SetAlarm("device_slow", self._source, health.slowness)
        for name, problem in (*unusable.items(), *_problems(schedule, self._connection)):
            component = name.owner if name and name.kind != "forecast" else None
            source = f"{self._source} {name or 'heartbeat'}:"
            yield SetAlarm("signal_failed", source, f"{problem} ({self._locate(name)})", component)


def _problems(
    schedule: Schedule, connection: Connection[Any]
) -> Iterator[tuple[SignalName | None, str]]:
    """Of two for one signal, the later counts. The heartbeat has no name."""

    def error_of(request: Request) -> str | None:
        return str(request.error) if request is not schedule.health.suspect else None

    for back in schedule.read_backs:
        if back.error and back.output.wanted is not None and (text := error_of(back)):
            yield back.output.name, f"it cannot be read back: {text}"
    for write in schedule.writes:
        output = write.output
        failed = error_of(write) if write.error and output.wanted is not None else None
        if text := output.unfit or connection.unwritable(output.name) or failed or output.differs:
            yield output.name, text
    for read in schedule.inputs:
        if read.error and (text := error_of(read)):
            yield read.name, text
    for beat in schedule.heartbeats:
        if beat.error and schedule.is_commanding and (text := error_of(beat)):
            yield None, text
