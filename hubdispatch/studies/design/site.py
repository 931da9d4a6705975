"""What a design starts from: a plant with all that could be built, and the span of its data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any

import numpy as np

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Fault
from hubdispatch.models.plant import MOST_STEPS, Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR, format_duration, format_time, local_date, wall_clock
from hubdispatch.studies.design.section import DesignSection, Listed, Sized

YEAR = 365 * DAY
_FINEST_STEP = HOUR // 4  # unless the section asks for less
_FAR_BEYOND = 10.0  # times the peak demand: the `max` that is left out
_OUT_OF_SCALE = 1000.0  # times that again


@dataclass(frozen=True)
class Candidate:
    """A component that may be built. Its *scale* multiplies all that the plant file gives it."""

    name: str
    model: str  # the component that it copies, or its own name
    rating: float  # its size at a scale of 1
    least: float  # scale, if it is built
    most: float
    fixed_cost: float
    cost_per_scale: float
    annuity: float
    upkeep: float
    is_listed: bool  # from the catalogue: its scale is 0 or 1
    is_required: bool = False
    is_open_ended: bool = False  # `most` only stands in for a missing `max`

    @property
    def is_optional(self) -> bool:
        """Whether building it at all is a decision of its own."""
        return not self.is_required and (self.least > 0 or self.fixed_cost > 0)

    def investment(self, scale: float) -> float:
        return self.fixed_cost * (scale > 0) + self.cost_per_scale * scale


@dataclass(frozen=True, eq=False)
class Site:
    plant: Plant  # at the design's step, with a component for each candidate
    section: DesignSection
    candidates: tuple[Candidate, ...]
    span: Snapshot

    @property
    def per_year(self) -> float:
        """What turns a sum over the span into one over a year."""
        seconds = self.span.end - self.span.start
        return 1.0 if abs(seconds - YEAR) <= DAY else YEAR / seconds

    def built(self, plant: Plant) -> "Site":
        """The same span with a finished plant, in which nothing is left to decide."""
        section = self.section.model_copy(update={"limits": {}})
        return Site(altered(plant, step=self.span.step), section, (), self.span)

    def during(self, first: int, steps: int) -> Snapshot:
        span = self.span
        series = {name: values[first : first + steps] for name, values in span.series.items()}
        start = span.start + first * span.step
        return Snapshot(start, span.step, steps, span.timezone, series, {})

    def demands(self) -> dict[str, Array]:
        """Of each load, if nothing is shifted or shed."""
        found = {
            name: part.usual_demand(part.nodes[0], self.span, part.initial_state())
            for name, part in self.plant.components.items()
        }
        return {name: demand for name, demand in found.items() if demand is not None}

    @property
    def peak(self) -> float:
        """Of the largest load."""
        return float(max((demand.max() for demand in self.demands().values()), default=0.0))


def altered(plant: Plant, **changes: Any) -> Plant:
    """A copy that has forgotten what the plant had worked out from its fields."""
    return Plant.model_construct(
        **{key: getattr(plant, key) for key in Plant.model_fields} | changes
    )


def copies(name: str, count: int) -> list[str]:
    return [name, *(f"{name}_{number}" for number in range(2, count + 1))]


def faults(plant: Plant, section: DesignSection) -> Iterator[Fault]:
    """What the section asks of components that cannot give it."""
    for key, entries in (("sizes", section.sizes), ("catalogue", section.catalogue)):
        for name in entries:
            part = plant.components[name]
            sells = part.tariff and part.tariff.sell_price is not None
            if not part.size.rating and (limit := part.size.limit_key):
                yield (key, name), f"its size is its `{limit}`; give the component one above 0"
            elif not part.size.rating:
                yield (key, name), f"a {part.type} has no size; remove it here"
            elif sells and part.power_range[0] == -math.inf:
                text = "export grows with the size; give the component a `max_export`"
                yield (key, name), f"{text}, and a `table` if that is a series"
    named = plant.model_dump(include={"rules", "carbon"}, exclude_unset=True)
    for name, listed in section.catalogue.items():
        place = ("catalogue", name, "count")
        if taken := plant.components.keys() & copies(name, listed.count)[1:]:
            yield place, f"a further unit would be called {min(taken)}; rename that component"
        if listed.count > 1 and _mentions(named, name):
            yield place, "a rule names this unit; write each unit as a component of its own"
    for i, name in enumerate(section.renewable):
        if not (plant.components[name].supply or plant.components[name].tariff):
            yield ("renewable", i), f"no energy enters the plant at {name}; name sources or grids"


def _mentions(part: object, name: str) -> bool:
    if isinstance(part, dict):
        return any(_mentions(value, name) for key, value in part.items() if key != "node")
    return any(_mentions(each, name) for each in part) if isinstance(part, tuple) else part == name


def site_of(
    plant: Plant, section: DesignSection, start: int | None = None, end: int | None = None
) -> Site:
    """Without `start` and `end`, the span is the first year of the data, or all there is."""
    step = section.step or _usual_step(plant)
    counts = {name: listed.count for name, listed in section.catalogue.items()}
    components = {
        copy: component
        for name, component in plant.components.items()
        for copy in copies(name, counts.get(name, 1))
    }
    hidden = [name for name, each in _demand_steps(plant).items() if each < step]
    plant = altered(plant, step=step, components=components)
    start, steps = _span(plant, start, end)
    span = replace(take_snapshot(plant, start, {}, steps=steps), contracts={})  # it trades freely
    if hidden:
        text = (
            f"steps of {format_duration(step)} hide the peaks of {' and '.join(hidden)}, "
            "which the plant will see; leave a margin, or give `design` a shorter `step`"
        )
        span = replace(span, warnings=(*span.warnings, text))
    site = Site(plant, section, (), span)
    candidates = [_sized(site, name, sized) for name, sized in section.sizes.items()]
    for name, listed in section.catalogue.items():
        candidates += [_listed(site, copy, name, listed) for copy in copies(name, listed.count)]
    return replace(site, candidates=tuple(candidates))


def _usual_step(plant: Plant) -> int:
    """An hour, unless the plant's step is longer, or a demand has peaks within the hour."""
    finest = min([HOUR, *_demand_steps(plant).values()])
    step = max(finest, plant.step, _FINEST_STEP)
    return HOUR if DAY % step else step


def _demand_steps(plant: Plant) -> dict[str, int]:
    """Of each series that is a demand, the seconds in which the plant sees it change."""
    demands = (part.demand_series for part in plant.components.values())
    series = {d.series: plant.series[d.series] for d in demands if d}
    return {
        name: max(int(np.median(np.diff(data.edges))), plant.step)
        for name, data in series.items()
        if not data.is_empty
    }


def _span(plant: Plant, start: int | None, end: int | None) -> tuple[int, int]:
    series = {name: plant.series[name] for name in plant.series_in_use}
    if live := [name for name, data in series.items() if data.is_empty]:
        raise InputError(f"series {live[0]} has no data to design on; give it a `file` or `values`")
    first = max((data.start for data in series.values()), default=None)
    last = min((data.end for data in series.values()), default=math.inf)
    if start is None:
        if first is None:
            raise InputError("--from: the plant has no series to take a span from; give its start")
        start = first
        day = local_date(first - 1, plant.timezone) + timedelta(1)
        if (midnight := wall_clock(day, 0, plant.timezone)) + YEAR <= (end or last):
            start = midnight
    if end is None:
        end = int(last if last <= start + YEAR + DAY else start + YEAR)  # a leap year stays whole
    for name, data in series.items():
        if data.start > start or data.end < max(end, start + 1):
            raise InputError(
                f"series {name} runs from {format_time(data.start)} to {format_time(data.end)}; "
                "choose --from and --to within that, or add data"
            )
    steps = (end - start) // plant.step
    if steps < 2:
        raise InputError("--to: the span is shorter than two steps; choose a later time")
    if steps > MOST_STEPS:
        raise InputError(
            f"--to: the span has over {MOST_STEPS} steps; shorten it, or lengthen `design.step`"
        )
    return start, steps


def _listed(site: Site, name: str, model: str, listed: Listed) -> Candidate:
    size, annuity = site.plant.components[name].size.rating or 1.0, site.section.annuity(listed)
    return Candidate(name, model, size, 1, 1, 0, listed.cost, annuity, listed.upkeep, True)


def _sized(site: Site, name: str, sized: Sized) -> Candidate:
    size = site.plant.components[name].size.rating or 1.0
    beyond = max(_far_beyond_need(site, name), 2 * sized.min / size)
    most = (sized.max or math.inf) / size
    # A `max` like 1e9 means none, and would drown the choice to build in the solver's tolerances.
    is_open_ended = not sized.max or (most > _OUT_OF_SCALE * beyond and site.peak > 0)
    part = site.plant.components[name]
    if not part.store and size > _OUT_OF_SCALE * _FAR_BEYOND * site.peak > 0:
        raise InputError(
            f"design: {name} is described at a size of {size:g}, but demand peaks at "
            f"{site.peak:g}; only its proportions count, so describe it nearer to that"
        )
    return Candidate(
        name=name,
        model=name,
        rating=size,
        least=sized.min / size,
        most=beyond if is_open_ended else most,
        fixed_cost=sized.fixed_cost,
        cost_per_scale=sized.cost_per_size * size,
        annuity=site.section.annuity(sized),
        upkeep=sized.upkeep,
        is_listed=False,
        is_required=sized.required,
        is_open_ended=is_open_ended,
    )


def _far_beyond_need(site: Site, name: str) -> float:
    """A scale at which it gives many times the peak demand, or stores all of the demand."""
    part, span = site.plant.components[name], site.span
    demand: Any = sum(site.demands().values(), np.zeros(span.steps))
    reach = part.reach(part.nodes[0], span, part.initial_state())
    if part.size.limit_key or not reach:
        reach = part.size.rating or 1.0
    scale = _FAR_BEYOND * max(demand.max() / reach, 1.0)
    if part.store:
        scale = max(scale, demand.sum() * span.hours / (part.store.during(span).capacity or 1.0))
    return float(scale)
