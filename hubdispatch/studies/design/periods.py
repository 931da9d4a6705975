"""The stretches of time that a design is worked out on: the whole span, or typical days."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
from scipy.cluster.hierarchy import cut_tree, ward
from scipy.spatial.distance import pdist, squareform

from hubdispatch.models.components.converter import Unit
from hubdispatch.models.estimates import PlantEstimates, find_networks
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import DAY
from hubdispatch.studies.design.site import Site

_USUAL_DAYS, _SHORT_SPAN = 12, 31
_PASSES = 3
_MODEST = 150_000  # components × steps
_STATED_STEPS = 336  # Pyomo states so many once; the whole span repeats them with other data


@dataclass(frozen=True, eq=False)
class Periods:
    """The model's steps are those of its blocks, one block after another."""

    blocks: tuple[range, ...]  # each as steps of the span
    order: Indices | None = None  # typical days: the block that stands for each day of the span

    @cached_property
    def firsts(self) -> Indices:
        """Where each block begins in the model, and where the last one ends."""
        return np.cumsum([0, *map(len, self.blocks)])

    @cached_property
    def stand_ins(self) -> Indices:
        """For each step of the span, the model's step that stands for it."""
        if self.order is None:
            return np.arange(self.firsts[-1])
        return (self.firsts[self.order, None] + np.arange(len(self.blocks[0]))).ravel()

    @cached_property
    def originals(self) -> Indices:
        """For each step of the model, the step of the span whose data it has."""
        return np.concatenate(self.blocks)


def periods_for(site: Site, days: int | Literal["all"] | None, also: Collection[int]) -> Periods:
    """Unless told, the whole span if it is short, or makes an LP of modest size."""
    if days is None:
        is_easy = days_in(site) <= _SHORT_SPAN or (_is_linear(site) and is_modest(site))
        days = "all" if is_easy else _USUAL_DAYS
    return whole_span(site) if days == "all" else typical_days(site, days, also)


def is_modest(site: Site) -> bool:
    """Whether the whole span can be solved in minutes."""
    return len(site.plant.components) * site.span.steps <= _MODEST


def _is_linear(site: Site) -> bool:
    units = (part for part in site.plant.components.values() if isinstance(part, Unit))
    return not any(candidate.is_optional for candidate in site.candidates) and all(
        not unit.is_committed and len(unit.parts) == len(first.cells) == 1 and first.can_idle
        for unit in units
        for first in unit.parts[:1]
    )


def whole_span(site: Site) -> Periods:
    steps = range(site.span.steps)
    return Periods(tuple(steps[i : i + _STATED_STEPS] for i in steps[::_STATED_STEPS]))


def days_in(site: Site) -> int:
    return site.span.steps * site.span.step // DAY


def typical_days(site: Site, count: int, also: Collection[int] = ()) -> Periods:
    """Real days that each stand for a cluster, and the extreme days and `also` for themselves."""
    length, days = DAY // site.span.step, days_in(site)
    if count >= days:
        return whole_span(site)
    alone = sorted({*also, *_extreme_days(site, length, days)} & set(range(days)))
    rest = np.setdiff1d(np.arange(days), alone)
    if count >= len(rest):
        return whole_span(site)
    data = _varying_data(site)[: days * length].reshape(days, length, -1)
    stands_for = np.arange(days)
    stands_for[rest] = rest[_keeping_sums(data[rest], _medoids(data[rest], count))]
    chosen, order = np.unique(stands_for, return_inverse=True)
    return Periods(tuple(range(day * length, (day + 1) * length) for day in chosen), order)


def _extreme_days(site: Site, length: int, days: int) -> set[int]:
    """At each node, the day of the highest demand, and the one that needs the most energy."""
    by_node: dict[str, Array] = {}
    for name, demand in site.demands().items():
        node = site.plant.components[name].nodes[0]
        by_node[node] = by_node.get(node, 0.0) + demand[: days * length].reshape(days, length)
    measures = (m for d in by_node.values() for m in (d.max(axis=1), d.sum(axis=1)))
    return {int(measure.argmax()) for measure in measures if np.ptp(measure) > 0}


def _varying_data(site: Site) -> Array:
    """Step × profile, from 0 to 1: the components' givens, calendars and weather included."""
    plant = site.plant
    span = replace(site.span, states=plant.initial_states())
    estimates = PlantEstimates(plant, find_networks(plant), span)
    profiles = [np.zeros(span.steps)]
    for name, component in plant.components.items():
        for values in component.givens(span, span.states[name], estimates, None).values():
            # What stands out in a few steps only marks the start, or the end of a month.
            if isinstance(values, np.ndarray) and np.mean(values != np.median(values)) > 0.01:
                profiles.append((values - values.min()) / np.ptp(values))
    return np.unique(np.round(profiles, 6), axis=0).T  # ten sizes of one model count once


def _keeping_sums(days: Array, medoids: Indices) -> Indices:
    """Medoids miss the year's sums by several per cent. So each cluster takes instead, of the half
    of its days that is nearest to its mean, the one with which the sums come out best."""
    sums, chosen = days.sum(axis=1), medoids.copy()
    for medoid in np.tile(np.unique(medoids), _PASSES):
        members = np.flatnonzero(medoids == medoid)
        distances = ((days[members] - days[members].mean(axis=0)) ** 2).sum(axis=(1, 2))
        near = members[np.argsort(distances, kind="stable")[: (len(members) + 1) // 2]]
        missing = sums.sum(axis=0) - sums[np.delete(chosen, members)].sum(axis=0)
        chosen[members] = near[((len(members) * sums[near] - missing) ** 2).sum(axis=1).argmin()]
    return chosen


def _medoids(days: Array, count: int) -> Indices:
    """For each day, the day in the middle of its cluster. The clusters are Ward's."""
    profiles = days.reshape(len(days), -1)
    spans = np.ptp(days, axis=(0, 1))  # without the extreme days, they may be less than 1
    distances = pdist(profiles / np.tile(np.where(spans > 0, spans, 1), days.shape[1]))
    clusters = cut_tree(ward(distances), count).ravel()
    to_own = (squareform(distances) * (clusters[:, None] == clusters)).sum(axis=1)
    members = (np.flatnonzero(clusters == cluster) for cluster in range(count))
    return np.array([each[to_own[each].argmin()] for each in members])[clusters]
