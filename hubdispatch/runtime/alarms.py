"""The daemon's alarms: those about an input expire, and the others last until they are cleared."""

from dataclasses import dataclass

MOST_EXPIRING = 20
_LONGEST = 600  # characters


@dataclass(slots=True)
class _Expiring:
    text: str
    time: float | None  # None before a simulator's first tick
    lifetime: int


class Alarms:
    def __init__(self, step: int) -> None:
        self._step = step
        self._expiring: dict[str, _Expiring] = {}
        self._lasting: dict[str, str] = {}

    def report(self, topic: str, text: str, now: float | None) -> None:
        """Raises an alarm until the topic's next good message, or until it has grown old."""
        alarm = f"{topic[:200]} {text}"[:_LONGEST]
        shown = alarm if alarm.isprintable() else ascii(alarm)[1:-1]
        self._expiring.pop(topic, None)
        self._expiring[topic] = _Expiring(shown, now, max(2 * self._step, 900))
        if len(self._expiring) > MOST_EXPIRING:
            del self._expiring[next(iter(self._expiring))]

    def resolve(self, topic: str) -> None:
        if alarm := self._expiring.get(topic):
            alarm.lifetime = self._step  # so that it is seen at least once
            alarm.time = alarm.time or 0

    def set(self, source: str, text: str | None) -> None:
        """Raises an alarm that lasts until it is set to None."""
        if text is None:
            self._lasting.pop(source, None)
        else:
            self._lasting[source] = f"{source} {text}"

    def at(self, now: float) -> list[str]:
        passing = self._expiring.values()
        fresh = [c.text for c in passing if c.time is None or abs(now - c.time) <= c.lifetime]
        return [*self._lasting.values(), *fresh]
