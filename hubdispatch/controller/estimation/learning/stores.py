"""Learns one store's losses from its balance over some hours.

sample = (level before − level after − Σ h × drawn) / Σ h × level     (per hour)
drawn  = discharge / discharge_efficiency − charge × charge_efficiency
loss_per_hour = 1 − exp(−mean of the samples)
"""

import math
from dataclasses import dataclass, replace

from hubdispatch.controller.estimation.learning.periods import Period, Tally
from hubdispatch.controller.estimation.learning.records import Estimate, Learnt
from hubdispatch.controller.estimation.learning.samples import (
    Finding,
    extended,
    finding,
    followed,
)
from hubdispatch.controller.estimation.learning.suspicion import Suspicion
from hubdispatch.models.capabilities import Store
from hubdispatch.models.times import HOUR

_SPAN = 3.0  # hours of one sample
_FEWEST, _MOST = 8, 56  # samples: a day, and a week
_LEAST = 0.002  # per hour: the smallest difference that counts
_METERING = 0.02  # of what goes in and out, which the meter or the efficiencies may be off by
_HIGHEST = 0.05  # per hour, or four times that in the plant file


@dataclass(slots=True)
class _Balance:
    """Energies over a span."""

    hours: float = 0.0
    fall: float = 0.0  # of the level
    drawn: float = 0.0
    turnover: float = 0.0  # in and out
    held: float = 0.0  # level × hours
    travel: float = 0.0  # of the level, up and down
    unexplained: float = 0.0  # the most by which the balance was off, whatever the loss
    is_level_still: bool = True
    is_power_still: bool = True


class StoreStudy:
    def __init__(self, name: str, store: Store) -> None:
        self._name, self._store = name, store
        self.suspicion = Suspicion()
        self._balance = _Balance()
        self._turnover: float | None = None  # the recent mean, per hour and as a share of the level

    def forget(self) -> None:
        self._balance = _Balance()

    def review(self, learnt: Learnt, period: Period, before: Period | None) -> Learnt:
        name, store, balance = self._name, self._store, self._balance
        for field in ("level", "power"):
            self.suspicion.note_arrivals(period, name, field, 0.0)
        level, power = (period.readings.get((name, field)) for field in ("level", "power"))
        earlier = before.readings.get((name, "level")) if before else None
        if not (level and power and earlier and before and period.outlook):
            self.forget()
            return learnt
        hours = (period.end - period.start) / HOUR
        out, into = power.positive / power.seconds, (power.positive - power.total) / power.seconds
        balance.hours += hours
        balance.fall += earlier.last - level.last
        balance.drawn += hours * (out / store.discharge_efficiency - into * store.charge_efficiency)
        balance.turnover += hours * (out + into)
        balance.held += hours * (earlier.last + level.last) / 2
        balance.travel += abs(earlier.last - level.last)
        lost = balance.fall - balance.drawn
        balance.unexplained = max(balance.unexplained, -lost, lost - self._highest * balance.held)
        balance.is_level_still &= level.repeats(earlier)
        balance.is_power_still &= _repeats(power, before.readings.get((name, "power")))
        if balance.hours < _SPAN - 1e-9:
            return learnt
        self.forget()
        capacity = store.edges(period.outlook, 0)[1]
        if not self._is_sound(balance, capacity) or balance.held <= 0.1 * capacity * balance.hours:
            return learnt
        return replace(learnt, loss=self._with_sample(learnt.loss or Estimate(), balance))

    def _is_sound(self, balance: _Balance, capacity: float) -> bool:
        """Whether level and power agree, but for any loss."""
        moved, note = max(balance.turnover, balance.travel), self.suspicion.note
        if not balance.is_level_still:
            note("level", "frozen", None)
        elif abs(balance.drawn) > 0.1 * capacity:
            note("level", "frozen", "is frozen: it stands still while the store charges or gives")
        is_off = balance.unexplained > max(0.1 * capacity, 0.3 * moved)
        if is_off and not balance.is_level_still:
            cause = "is frozen" if balance.is_power_still else "does not fit the level"
            note("power", "off_curve", f"{cause}; check both meters, their signs and their units")
        elif not is_off and moved > 0.1 * capacity:
            note("power", "off_curve", None)
        is_stuck = balance.is_level_still and not balance.drawn  # a loss would have moved it
        return not (is_off or is_stuck or self.suspicion.is_doubted("level", "power"))

    @property
    def _highest(self) -> float:
        return min(max(_HIGHEST, 4 * self._store.loss_per_hour), 0.9)

    def _with_sample(self, estimate: Estimate, balance: _Balance) -> Estimate:
        rated, turnover = self._store.loss_per_hour, balance.turnover / balance.held
        before = turnover if self._turnover is None else self._turnover
        self._turnover = before + (turnover - before) / _FEWEST
        least = max(_LEAST, rated / 4, _METERING * self._turnover)
        sample = (balance.fall - balance.drawn) / balance.held
        samples = extended(estimate.samples, sample, _MOST, _FEWEST, 2 * least)
        if len(samples) < _FEWEST:
            return Estimate(estimate.value, samples)
        rate = finding(samples, least)
        loss = -math.expm1(-rate.mean)
        if not -least <= loss <= self._highest:
            return Estimate(estimate.value, samples)
        value = followed(estimate.value, Finding(max(loss, 0.0), rate.margin), rated, least)
        return Estimate(value and round(value, 5), samples)


def _repeats(now: Tally, before: Tally | None) -> bool:
    return before is not None and now.repeats(before)
