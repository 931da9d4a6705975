"""What speaks against one component's meters."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

from hubdispatch.controller.estimation.learning.periods import Period

# A meter with several faults is described by the first.
Fault = Literal[
    "refused",
    "stale",
    "frozen",
    "stuck",
    "dead",
    "late",
    "lagging",
    "noisy",
    "off_curve",
    "beyond_wear",
]
_ORDER: tuple[Fault, ...] = get_args(Fault)
_SYMPTOMS = 3  # periods in a row that make a fault
_SOUND = 4  # and that end it


@dataclass(slots=True)
class _Case:
    text: str
    symptoms: int = 0
    sound: int = 0


class Suspicion:
    def __init__(self) -> None:
        self._cases: dict[tuple[str, Fault], _Case] = {}

    def note(self, field: str, fault: Fault, symptom: str | None) -> None:
        """Call it for each period in which the fault would show. None: it did not."""
        case = self._cases.get((field, fault))
        if symptom:
            case = self._cases.setdefault((field, fault), _Case(symptom))
            if case.symptoms < _SYMPTOMS:  # later, a changing text would fill the log
                case.text = symptom
            case.symptoms, case.sound = case.symptoms + 1, 0
        elif case:
            case.sound += 1
            if case.symptoms < _SYMPTOMS or case.sound >= _SOUND:
                del self._cases[field, fault]

    def note_arrivals(self, period: Period, name: str, field: str, idle: float) -> None:
        """Readings that came too late, or out of range. One within `idle` of 0 proves nothing."""
        taken, refused = period.readings.get((name, field)), period.refused.get((name, field))
        if refused and (taken is None or refused.count > taken.count / 10):
            text = f"reads {refused.mean:.4g}, which is out of range; check its sign and its unit"
            self.note(field, "refused", text)
        elif taken and abs(taken.mean) > idle:
            self.note(field, "refused", None)
        if taken:
            self.note(field, "stale", None)
        elif (name, field) in period.late:
            self.note(field, "stale", "is late: its readings are too old when they come")

    def is_faulty(self, *fields: str, but: Fault | None = None) -> bool:
        return any(
            field in fields and fault != but and case.symptoms >= _SYMPTOMS
            for (field, fault), case in self._cases.items()
        )

    def is_doubted(self, *fields: str) -> bool:
        """A first symptom is enough for this."""
        return any(field in fields and fault != "beyond_wear" for field, fault in self._cases)

    def faults(self) -> Iterator[tuple[str, str]]:
        """Each faulty meter's field, and what is wrong with it."""
        named = set()
        for (field, _), case in sorted(self._cases.items(), key=lambda c: _ORDER.index(c[0][1])):
            if case.symptoms >= _SYMPTOMS and field not in named:
                named.add(field)
                yield field, case.text
