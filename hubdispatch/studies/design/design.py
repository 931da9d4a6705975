"""A solved design as plain data, which can pass between processes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.statement import Part
from hubdispatch.studies.design.blocks import rules_of_a_step
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.site import Candidate, Site
from hubdispatch.studies.design.solving import Solved
from hubdispatch.studies.free_trade import contracts_left_out

_DIGITS = 5
_TAKEN_OVER: tuple[Part, ...] = ("content", "bought", "sold", "on")
Profiles = Mapping[str, Mapping[str, list[float]]]  # by shared variable and its owner, each step


@dataclass(frozen=True)
class Design:
    """Money is for one year."""

    scales: Mapping[str, float]
    operation: float
    gap: float | None
    method: str
    days: list[int] | None  # the first step of each day that it was worked out on; None: on all
    warnings: list[str]

    @classmethod
    def of(cls, solved: Solved) -> "Design":
        operation, sizing = solved.sizing.operation, solved.sizing
        problem, periods = operation.problem, operation.periods
        x = solved.x[: len(problem.cost)]
        scales = _rounded_within_limits(operation.site, sizing.scales_in(solved.x).tolist())
        warnings = list(_warnings(operation.site, scales))
        if (x[problem.resort == Resort.TARGET] > 1e-5).any():
            warnings.append("a reserve or a flexible load is not always served in full")
        return cls(
            scales=scales,
            operation=float(problem.cost * (problem.resort == 0) @ x) + problem.offset,
            gap=solved.gap,
            method=solved.method,
            days=None if periods.order is None else [block.start for block in periods.blocks],
            warnings=warnings,
        )

    def sizes(self, site: Site) -> dict[str, float]:
        return {c.name: float(f"{self.scales[c.name] * c.rating:.10g}") for c in site.candidates}

    def purchases(self, site: Site) -> dict[str, dict[str, float]]:
        """Of each candidate: its `investment`, paid once, and the yearly `annuity` and `upkeep`."""
        return {
            c.name: {"investment": paid, "annuity": c.annuity * paid, "upkeep": c.upkeep * paid}
            for c in site.candidates
            for paid in [c.investment(self.scales[c.name])]
        }

    def owning(self, site: Site) -> float:
        return sum(each["annuity"] + each["upkeep"] for each in self.purchases(site).values())

    def cost(self, site: Site) -> float:
        return self.owning(site) + self.operation


def _rounded_within_limits(site: Site, exact: list[float]) -> dict[str, float]:
    found = list(zip(site.candidates, exact, strict=True))
    scales = {c.name: _rounded(c, scale) for c, scale in found}
    for limit in site.section.limits.values():
        members = [(c, scale) for c, scale in found if c.model in limit.per_size]
        if sum(limit.per_size[c.model] * c.rating * scales[c.name] for c, _ in members) > limit.max:
            scales |= {c.name: abs(scale) for c, scale in members}
    return scales


def _rounded(candidate: Candidate, scale: float) -> float:
    """Up, to a size that reads well, so that rounding leaves no demand unserved."""
    if candidate.is_listed or not scale:
        return abs(scale)  # not −0
    size = scale * candidate.rating
    unit = 10.0 ** (math.floor(math.log10(size)) + 1 - _DIGITS)
    return min(math.ceil(size / unit - 1e-6) * unit / candidate.rating, candidate.most)


def _warnings(site: Site, scales: Mapping[str, float]) -> Iterator[str]:
    yield from site.span.warnings
    if site.per_year != 1:
        days = site.span.steps * site.span.hours / 24
        yield f"the span has {days:.4g} days, and its operation is scaled to a year"
    for name, rule in site.plant.rules.items():
        if name not in rules_of_a_step(site.plant) and rule.type != "seasonal_store":
            yield f"the design does not keep the rule {name}; try it with `hubdispatch annual`"
    yield from contracts_left_out(site.plant)
    for candidate in site.candidates:
        if candidate.is_open_ended and scales[candidate.name] >= 0.999 * candidate.most:
            yield f"{candidate.name} would grow without end; give it a `max`"


def profiles_of(operation: Operation, x: Array) -> Profiles:
    """What the check of a whole span takes over: levels, trade, and what runs."""
    names, profiles = operation.site.plant.components, dict[str, Any]()
    for part in _TAKEN_OVER:
        columns = {name: operation.variable(name, part) for name in names}
        profiles[part] = {name: x[each].tolist() for name, each in columns.items() if len(each)}
    return profiles
