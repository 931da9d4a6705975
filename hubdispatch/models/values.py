"""Calendars, sums, and what else is built from the *values* of a plant file."""

import math
from collections.abc import Callable, Collection, Iterator
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, Field, field_validator

from hubdispatch.models.fields import VALUE_KINDS, KnownKeys, SeriesValue, Value, Varying
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.windows import Window, first_shares


class Period(Window):
    value: Value


class Calendar(Varying, KnownKeys):
    """The value of the first period that applies. A step that spans several gets their mean."""

    calendar: tuple[Period, ...] = Field(min_length=1, max_length=200)
    otherwise: Value

    def over(self, snapshot: Snapshot) -> Array:
        shares = first_shares(self.calendar, snapshot)
        mean = (1 - shares.sum(axis=0)) * snapshot.value(self.otherwise)
        for period, share in zip(self.calendar, shares, strict=True):
            mean += share * snapshot.value(period.value)
        return mean


class Sum(Varying, KnownKeys):
    sum: tuple[Value, ...] = Field(max_length=200)

    @field_validator("sum", mode="before")
    @classmethod
    def _is_a_list(cls, terms: Any) -> Any:
        if not (terms and isinstance(terms, list | tuple)):
            raise ValueError("a sum needs a list of values; write it like {sum: [spot, 0.08]}")
        return terms

    def over(self, snapshot: Snapshot) -> Array:
        return np.sum([snapshot.value(term) for term in self.sum], axis=0)


VALUE_KINDS.update(calendar=Calendar, otherwise=Calendar, sum=Sum)


class Scaled(Varying):
    value: Value
    factor: Value

    def over(self, snapshot: Snapshot) -> Array:
        return snapshot.value(self.value) * snapshot.value(self.factor)


def product(value: float | Varying, factor: float | Varying) -> float | Varying:
    if isinstance(value, Varying) or isinstance(factor, Varying):
        return Scaled(value=value, factor=factor)
    return value * factor


def written_numbers(value: float | Varying) -> Iterator[float]:
    """The results of a value that stand in the plant file itself. Of a sum, its two extremes."""
    if isinstance(value, Sum):
        terms = [list(written_numbers(term)) for term in value.sum]
        if all(terms):
            yield from (math.fsum(map(extreme, terms)) for extreme in (min, max))
    elif isinstance(value, Calendar):
        for part in (value.otherwise, *(period.value for period in value.calendar)):
            yield from written_numbers(part)
    elif isinstance(value, SeriesValue):
        yield from (result for _, result in value.table or ())
    elif not isinstance(value, Varying):
        yield value


def series_values(part: object) -> Iterator[SeriesValue]:
    """Each use of a series in a part of a plant's description."""
    if isinstance(part, SeriesValue):
        yield part
    else:
        for member in members_of(part):
            yield from series_values(member)


def members_of(part: object) -> Collection[object]:
    if isinstance(part, BaseModel):
        return [getattr(part, name) for name in type(part).model_fields]
    if isinstance(part, dict):
        return part.values()
    return part if isinstance(part, list | tuple) else ()


def largest(factor: float | Varying) -> float:
    """The most that a factor can be, as far as the plant file tells."""
    if isinstance(factor, Scaled):
        return largest(factor.value) * largest(factor.factor)
    if isinstance(factor, Sum):
        return sum(map(largest, factor.sum))
    if isinstance(factor, Calendar):
        return max(map(largest, (factor.otherwise, *(p.value for p in factor.calendar))))
    return max(written_numbers(factor), default=1.0)


def upper_bound(value: float | Varying) -> float:
    """What a value never exceeds. Infinite if that depends on a series."""
    if isinstance(value, Calendar):
        return max(map(upper_bound, (value.otherwise, *(p.value for p in value.calendar))))
    if isinstance(value, Sum):
        return sum(map(upper_bound, value.sum))
    return max(written_numbers(value), default=math.inf)


def checked(is_possible: Callable[[float], bool], complaint: str) -> AfterValidator:
    """Refuses a value that holds an impossible number."""

    def check(value: float | Varying) -> float | Varying:
        for number in written_numbers(value):
            if not is_possible(number):
                raise ValueError(f"{number:g} {complaint}")
        return value

    return AfterValidator(check)


NonNegative = Annotated[Value, checked(lambda x: x >= 0, "is below zero; write 0 or more")]
