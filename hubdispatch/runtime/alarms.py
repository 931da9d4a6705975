"""The daemon's alarms: those about an input expire, and the others last until they are cleared."""

from collections.abc import Iterable
from dataclasses import dataclass

from hubdispatch.controller.alarms import SEVERITIES, Alarm
from hubdispatch.runtime.messages import AlarmDetail

MOST_EXPIRING = 20
_LONGEST = 600  # characters


@dataclass(slots=True)
class _Expiring:
    alarm: Alarm
    time: float | None  # None before a simulator's first tick
    lifetime: int


class Alarms:
    def __init__(self, step: int) -> None:
        self._step = step
        self._expiring: dict[str, _Expiring] = {}
        self._lasting: dict[str, Alarm] = {}
        self._since: dict[tuple[str, str | None, str], int] = {}

    def report(
        self, code: str, source: str, text: str, now: float | None, component: str | None = None
    ) -> None:
        """Raises an alarm until the source's next good message, or until it has grown old."""
        sentence = f"{source[:200]} {text}"[:_LONGEST]
        shown = sentence if sentence.isprintable() else ascii(sentence)[1:-1]
        alarm = Alarm(code, shown, component, source)
        self._expiring.pop(source, None)
        self._expiring[source] = _Expiring(alarm, now, max(2 * self._step, 900))
        if len(self._expiring) > MOST_EXPIRING:
            del self._expiring[next(iter(self._expiring))]

    def resolve(self, source: str) -> None:
        if alarm := self._expiring.get(source):
            alarm.lifetime = self._step  # so that it is seen at least once
            alarm.time = alarm.time or 0

    def set(self, code: str, source: str, text: str | None, component: str | None = None) -> None:
        """Raises an alarm that lasts until its code and source are set to None."""
        if text is None:
            self._lasting.pop(f"{code} {source}", None)
        else:
            self._lasting[f"{code} {source}"] = Alarm(code, f"{source} {text}", component, source)

    def at(self, now: float) -> list[Alarm]:
        passing = self._expiring.values()
        fresh = [c.alarm for c in passing if c.time is None or abs(now - c.time) <= c.lifetime]
        return [*self._lasting.values(), *fresh]

    def detailed(self, standing: Iterable[Alarm], now: int) -> list[AlarmDetail]:
        """All alarms that stand now, each with the time since which it has stood."""
        before, self._since, details = self._since, {}, []
        for alarm in standing:
            key = alarm.code, alarm.component, alarm.source
            self._since[key] = since = min(before.get(key, now), now)
            details.append(
                AlarmDetail(
                    code=alarm.code,
                    severity=SEVERITIES[alarm.code],
                    component=alarm.component,
                    since=since,
                    text=alarm.text,
                )
            )
        return details
