"""A price on the CO2 of what the plant buys, less any credit for what it sells, and a cap on it."""

from datetime import date, timedelta
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from hubdispatch.models.fields import Amount, ComponentName, Spec, Value, refuse
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, local_date, wall_clock
from hubdispatch.models.values import written_numbers

_HIGHEST_PRICE = 5.0  # per kg, in a currency that the message can judge
_HARD_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "€", "$", "£")


class CarbonInitial(Spec):
    emitted: Amount = 0.0


class Carbon(Spec):
    price: Value = 0.0  # per kg
    cap: Amount | None = None  # kg in each local calendar period
    per: Literal["day", "month", "year"] | None = None
    grids: tuple[ComponentName, ...] | None = None  # left out: all that have `co2`
    initial: CarbonInitial = CarbonInitial()

    @model_validator(mode="after")
    def _cap_has_a_period(self) -> Self:
        if self.cap is not None and self.per is None:
            refuse([(("cap",), "needs its period; add `per: day`, `per: month` or `per: year`")])
        if self.cap is None and self.per is not None:
            refuse([(("per",), "is the period of a cap; add `cap`, in kg, or remove it")])
        return self

    def price_per_tonne(self, currency: str) -> float | None:
        """A price that can only have been meant per tonne."""
        highest = max(written_numbers(self.price), default=0.0)
        return highest if highest >= _HIGHEST_PRICE and currency in _HARD_CURRENCIES else None

    def periods(self, snapshot: Snapshot) -> Indices:
        if self.per == "day":
            return snapshot.days
        return snapshot.months // (12 if self.per == "year" else 1)

    def caps_over(self, span: Snapshot, steps: int) -> tuple[Indices, Array]:
        """Of a span's first steps: the period of each, and the kg for the share of each period."""
        shares = np.full(span.steps, span.step / DAY / (1 if self.per == "day" else 365))
        shares = span.month_shares if self.per == "month" else shares
        numbers = np.unique(self.periods(span)[:steps], return_inverse=True)[1]
        return numbers, (self.cap or 0.0) * np.minimum(np.bincount(numbers, shares[:steps]), 1)

    def share_covered(self, snapshot: Snapshot) -> float:
        """The snapshot's share of the time that is left of the period that it starts in."""
        today = local_date(snapshot.start, snapshot.timezone)
        following = today + timedelta(1)
        if self.per == "month":
            following = (today.replace(day=1) + timedelta(31)).replace(day=1)
        elif self.per == "year":
            following = date(today.year + 1, 1, 1)
        left = wall_clock(following, 0, snapshot.timezone) - snapshot.start
        return min((snapshot.end - snapshot.start) / left, 1)
