"""The plant file's section `design`."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hubdispatch.models.fields import (
    Amount,
    ComponentName,
    Count,
    Duration,
    Fault,
    Loss,
    Name,
    Number,
    Positive,
    Spec,
    one_or_more,
    refuse,
)
from hubdispatch.models.times import DAY


def _check_step(seconds: int) -> int:
    if not seconds or DAY % seconds:
        raise ValueError("a day must be a whole number of steps; write one like 15min, 1h or 2h")
    return seconds


Rate = Loss  # a share from 0 to below 1
Years = Annotated[Number, Field(ge=1, le=200)]


class Purchase(Spec):
    upkeep: Rate = 0.0  # of the investment, each year
    lifetime: Years | None = None


class Sized(Purchase):
    """investment = fixed_cost + cost_per_size × size, for a size of 0 or from `min` to `max`"""

    cost_per_size: Amount
    fixed_cost: Amount = 0.0
    min: Amount = 0.0
    max: Positive | None = None
    required: bool = False

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.max is not None and self.min > self.max:
            refuse([(("min",), f"is above the `max` of {self.max:g}; lower it")])
        if self.required and not self.min:
            refuse([(("required",), "needs the least size to build; add `min`")])
        return self


class Listed(Purchase):
    """Up to `count` units, each as the plant file describes it."""

    cost: Amount
    count: Annotated[Count, Field(ge=1, le=20)] = 1


class Limit(Spec):
    """Σ per_size × size ≤ max"""

    per_size: dict[ComponentName, Positive] = Field(min_length=1)
    max: Amount


class DesignSection(Spec):
    interest: Rate
    lifetime: Years
    step: Annotated[Duration, AfterValidator(_check_step)] | None = None
    sizes: dict[ComponentName, Sized] = Field(default_factory=dict)
    catalogue: dict[ComponentName, Listed] = Field(default_factory=dict)
    limits: dict[Name, Limit] = Field(default_factory=dict)
    renewable: Annotated[tuple[ComponentName, ...], one_or_more(str)] = ()

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        refuse(self._faults())
        return self

    def _faults(self) -> Iterator[Fault]:
        if not (self.sizes or self.catalogue):
            yield (), "there is nothing to decide; name components under `sizes` or `catalogue`"
        for name in self.catalogue:
            if name in self.sizes:
                yield ("catalogue", name), "is also under `sizes`; keep one of the two"
        for key, limit in self.limits.items():
            for name in limit.per_size:
                if name not in self.sizes and name not in self.catalogue:
                    text = "is not under `sizes` or `catalogue`; take what it uses off `max`"
                    yield ("limits", key, "per_size", name), text

    def annuity(self, purchase: Purchase) -> float:
        """The yearly share of an investment: i / (1 − (1 + i)^−years)."""
        years = purchase.lifetime or self.lifetime
        return self.interest / (1 - (1 + self.interest) ** -years) if self.interest else 1 / years
