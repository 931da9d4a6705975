"""The Pareto front between cost and a burden, such as CO2, by the ε-constraint method."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any, Protocol

import numpy as np

from hubdispatch.studies.job_runner import JobRunner, one_by_one

_SAME = 1e-6  # figures that differ by this share count as equal


@dataclass(frozen=True)
class Point:
    cost: float
    burden: float
    details: Mapping[str, Any] = field(default_factory=dict)  # JSON, such as `gap` or `sizes`


class Tradeoff(Protocol):
    """A problem with two objectives. It can be pickled."""

    def cheapest(self, limit: float | None) -> Point:
        """The least cost with burden ≤ limit. No limit is below the burden of `cleanest`."""

    def cleanest(self) -> Point:
        """The least burden, at any cost."""


def front(tradeoff: Tradeoff, count: int, run_jobs: JobRunner = one_by_one) -> list[Point]:
    """Up to `count` points, from the cheapest to the cleanest. None dominates another.

    Evenly spaced limits also find the points in a front's dents, which weighted sums miss.
    """
    ends = {"cheapest": partial(tradeoff.cheapest, None), "cleanest": partial(tradeoff.cleanest)}
    cheapest, cleanest = (Point(**end) for end in run_jobs(_as_json, ends).values())
    if not _is_below(cleanest.burden, cheapest.burden):
        return undominated([cheapest, cleanest])
    limits = np.linspace(cheapest.burden, cleanest.burden, count)[1:].tolist()
    limits[-1] += 0.1 * _SAME * abs(limits[-1])  # room for the solver's tolerances
    found = run_jobs(_as_json, {f"limit {x!r}": partial(tradeoff.cheapest, x) for x in limits})
    return undominated([cheapest, *(Point(**point) for point in found.values()), cleanest])


def undominated(points: Iterable[Point]) -> list[Point]:
    """The undominated points, by rising cost and falling burden. Of equal ones, one is kept."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: (point.cost, point.burden)):
        if kept and not _is_below(point.burden, kept[-1].burden):
            continue
        if kept and not _is_below(kept[-1].cost, point.cost):
            kept.pop()
        kept.append(point)
    return kept


def _is_below(first: float, second: float) -> bool:
    return first < second - _SAME * max(abs(first), abs(second), 1e-3)


def _as_json(job: Callable[[], Point]) -> dict[str, Any]:
    return asdict(job())
