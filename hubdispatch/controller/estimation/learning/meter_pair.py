"""Checks the meter of one of a machine's flows against that of its power."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from hubdispatch.controller.estimation.learning.periods import Tally
from hubdispatch.controller.estimation.learning.suspicion import Suspicion
from hubdispatch.controller.estimation.learning.timing import HISTORY, timing

_LOW = 0.05  # of a flow at full load: below it, a ratio says nothing
_RATIOS = 0.6, 1.7  # of a metered flow to its curve's; no wear leads beyond them
_NOISY = 0.15  # the mean change from one reading to the next, as a share
_PART_LOAD = 0.4  # below it, noise is measured against this share of full load
_LIVELY = 8  # changes in a row, after which a meter that stands still is not believed
_LEVEL = 0.02  # a load that drifts by less in four periods is level


@dataclass(frozen=True, slots=True)
class Comparison:
    """One period. Flows are shares of that at full load, and positive in their usual direction."""

    power: Tally
    flow: Tally
    told: Tally | None
    metered: float
    expected: float  # by the curve, at the metered power
    ordered: float | None  # by the curve, at the setpoint
    rating: float  # of the power
    size: float  # of the flow


class _Stillness:
    """Whether a meter repeats one value, though it used to change with each reading."""

    def __init__(self) -> None:
        self.is_still = self.is_lively = False
        self._changes = 0

    def note(self, now: Tally, before: Tally) -> None:
        self.is_still = now.repeats(before)
        self._changes = 0 if self.is_still else self._changes + max(now.changes, 1)
        self.is_lively |= self._changes >= _LIVELY


class MeterPair:
    def __init__(self, field: str, suspicion: Suspicion) -> None:
        self._field, self._suspicion = field, suspicion
        self._history: deque[Comparison] = deque(maxlen=HISTORY)  # of periods in a row
        self._steady: deque[Comparison] = deque(maxlen=12)
        self._stillness = {"power": _Stillness(), field: _Stillness()}
        self._stood: dict[str, Comparison] = {}  # the period in which a still meter last moved
        self._scatter = 0.0  # of the ratio, from one steady period to the next

    def interrupt(self) -> None:
        """A period has passed without a comparison."""
        self._history.clear()

    def sample(self, seen: Comparison, steady: tuple[bool, bool], idle: bool) -> float | None:
        """metered / expected, if the period can be learnt from.

        `steady` says whether the power, and the flow, have kept their value since the last period.
        `idle` says that by its power, the machine has stood through both.
        """
        before = self._history[-1] if self._history else None
        self._history.append(seen)
        if before is None:
            return None
        self._stillness["power"].note(seen.power, before.power)
        self._stillness[self._field].note(seen.flow, before.flow)
        is_moving = self._check_frozen(seen, before)
        is_timely = self._check_delay()
        if idle and abs(seen.metered) > 0.2:
            self._blame(seen)
        if idle or seen.expected < _LOW or not any(steady):
            return None
        ratio = seen.metered / seen.expected
        self._check_noise(seen)
        if not steady[0] or (not steady[1] and _RATIOS[0] <= ratio <= _RATIOS[1]):
            return None
        if not _RATIOS[0] <= ratio <= _RATIOS[1]:
            if abs(seen.metered - seen.expected) >= _LOW:
                self._blame(seen)
            return None
        for field in self._stillness:
            self._suspicion.note(field, "off_curve", None)
        return ratio if is_moving and is_timely else None

    def _blame(self, seen: Comparison) -> None:
        """The meter that is further from the setpoint; without one, that of the flow."""
        field, read, due = self._field, seen.flow.mean, seen.expected * seen.size
        ordered, basis = seen.ordered, "the power and the curve give"
        is_power = ordered is not None and abs(seen.expected - ordered) > 2 * abs(
            seen.metered - ordered
        )
        if seen.told and is_power:
            field, read, due, basis = "power", seen.power.mean, seen.told.mean, "it is told"
        remedy = "check its sign" if read * due < 0 else "check it and its unit"
        text = f"reads {read:.4g}, where {basis} {due + 0.0:.4g}; {remedy}"
        self._suspicion.note(field, "off_curve", text)

    def _check_frozen(self, seen: Comparison, before: Comparison) -> bool:
        """A meter is frozen if it stands still while the setpoint and the other meter move.

        Says whether both meters can be taken to follow the machine.
        """
        is_moving = True
        both = all(each.is_still for each in self._stillness.values())
        for field, stillness in self._stillness.items():
            if not stillness.is_still:
                self._stood.pop(field, None)
                self._suspicion.note(field, "frozen", None)
                continue
            then = self._stood.setdefault(field, before)
            other = seen.metered - then.metered
            if field != "power":
                other = seen.expected - then.expected
            moves = [abs(other), abs(seen.metered - seen.expected)]
            if seen.ordered is not None and then.ordered is not None:
                moves.append(abs(seen.ordered - then.ordered))
                if min(moves) > 0.1:
                    value = (seen.power if field == "power" else seen.flow).last
                    self._suspicion.note(field, "frozen", f"is frozen at {value + 0.0:.4g}")
            # Exact meters both stand still at a constant load. Meters that scatter never do.
            is_exact = both and self._scatter < 0.005
            if min(moves) > 0.02 or (stillness.is_lively and not is_exact):
                is_moving = False
        return is_moving

    def _check_delay(self) -> bool:
        """Says whether a delay can be ruled out, or would not matter because the load is level."""
        expected, metered = np.array([(c.expected, c.metered) for c in self._history]).T
        verdict = timing(expected, metered)
        for field, other, is_late in (
            ("power", self._field, verdict == "first_late"),
            (self._field, "power", verdict == "second_late"),
        ):
            text = f"is late: it follows the meter of {other} only after some steps"
            self._suspicion.note(field, "late", text if is_late else None)
        if verdict != "unknown":
            return verdict == "in_step"
        run = expected[-8:][expected[-8:] >= _LOW]
        half = len(run) // 2
        return half == 0 or abs(run[-half:].mean() - run[:half].mean()) <= _LEVEL * run.mean()

    def _check_noise(self, seen: Comparison) -> None:
        """Within the period, beyond what the setpoints moved; and from one period to the next."""
        self._steady.append(seen)
        moved = seen.told.travel / seen.rating if seen.told else 0.0
        noisy = {
            field
            for field, tally, size in (
                ("power", seen.power, seen.rating),
                (self._field, seen.flow, abs(seen.size)),
            )
            if tally.count >= 8
            and tally.travel / size - moved > _NOISY * tally.count * max(seen.expected, _PART_LOAD)
        }
        if len(self._steady) >= 8:
            shares = np.array([(c.expected, c.metered) for c in self._steady])
            ratios = shares[:, 1] / shares[:, 0]
            usual = float(np.median(ratios))
            misses = (ratios - usual) * np.minimum(shares[:, 0] / _PART_LOAD, 1.0)
            self._scatter = float(np.median(abs(np.diff(misses))))
            if self._scatter > _NOISY and _RATIOS[0] <= usual <= _RATIOS[1]:
                power, flow = abs(np.diff(shares, axis=0)).mean(axis=0)
                noisy.add("power" if power > flow else self._field)
        for field in self._stillness:
            text = f"is noisy: its readings scatter by over {100 * _NOISY:.0f} %"
            self._suspicion.note(field, "noisy", text if field in noisy else None)
