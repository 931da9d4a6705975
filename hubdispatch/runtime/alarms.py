"""The daemon's alarms: those about an input expire, and the others last until they are cleared."""

from dataclasses import dataclass

MOST_COMPLAINTS = 20
_LONGEST = 600  # characters


@dataclass(slots=True)
class _Complaint:
    text: str
    time: float | None  # None before a simulator's first tick
    lifetime: int


class Alarms:
    def __init__(self, step: int) -> None:
        self._step = step
        self._complaints: dict[str, _Complaint] = {}
        self.standing: dict[str, str] = {}

    def complain(self, topic: str, text: str, now: float | None) -> None:
        """Raises an alarm until the topic's next good message, or until it has grown old."""
        alarm = f"{topic[:200]} {text}"[:_LONGEST]
        shown = alarm if alarm.isprintable() else ascii(alarm)[1:-1]
        self._complaints.pop(topic, None)
        self._complaints[topic] = _Complaint(shown, now, max(2 * self._step, 900))
        if len(self._complaints) > MOST_COMPLAINTS:
            del self._complaints[next(iter(self._complaints))]

    def mended(self, topic: str) -> None:
        if complaint := self._complaints.get(topic):
            complaint.lifetime = self._step  # so that it is seen at least once
            complaint.time = complaint.time or 0

    def stand(self, source: str, text: str | None) -> None:
        if text is None:
            self.standing.pop(source, None)
        else:
            self.standing[source] = f"{source} {text}"

    def at(self, now: float) -> list[str]:
        passing = self._complaints.values()
        fresh = [c.text for c in passing if c.time is None or abs(now - c.time) <= c.lifetime]
        return [*self.standing.values(), *fresh]
