"""The dynamic programme over a store and the units that fill it.

It goes forward through the steps with *labels*: ways to have come so far, each with its cost, its
true level, and how long each unit is still locked. Of labels that agree in their units and lie in
one band of level, only the best goes on. If too many are left even so, each zone of levels keeps
those with the best prospects.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.solvers.schedules.timers import SLOTS, Timers
from hubdispatch.models.solvers.schedules.unit import UnitCosts

_BANDS, _FINEST_BANDS = 128, 4096
_SECOND_BANDS = 8  # of a second store; the first then gets a quarter of its own
_ZONES = 16
_ZONE_SHARE = 0.95  # of a zone's handicap that its labels are forgiven, so that hopeless ones go
_END_LOSS = 0.2  # of its worth, on energy by which a second store ends off the relaxation's level


@dataclass(frozen=True, eq=False)
class StoreLevels:
    """level[t] = retention[t] × level[t−1] + inflow[t] + rise, from a level of 0"""

    retention: Array
    inflow: Array
    lowest: Array
    highest: Array
    worth: Array  # of stored energy; it only ranks labels
    planned: Array  # in the relaxation

    def narrowed(self, share: float) -> "StoreLevels":
        """With a margin at both ends, which grows over the first steps."""
        growth = np.minimum(np.arange(len(self.worth)) / 4, 1)
        margin = share * (self.highest - self.lowest) * growth
        return replace(self, lowest=self.lowest + margin, highest=self.highest - margin)

    def by_step(self) -> list[list[float]]:
        parts = self.retention, self.inflow, self.lowest, self.highest, self.planned
        return np.transpose(parts).tolist()


@dataclass(frozen=True, eq=False)
class SecondStore:
    """A store on another balance that the units stand in, like a battery beside a CHP unit."""

    levels: StoreLevels
    added: Array  # to that balance by the units; as `Stages.rise`
    rises: Array  # the same, and two of each: the store's answers to a low and a high worth
    intake: Array  # step × (rise, intake, cost) × corner
    supply: Array  # step × (surplus of that balance, cost) × corner

    def end_cost(self, level: Array) -> Array:
        """A missed end level is a mild loss and no penalty, since the LP refits the flows."""
        worth = self.levels.worth[-1]
        return _END_LOSS * abs(worth * (level - self.levels.planned[-1])) - worth * level


@dataclass(frozen=True, eq=False)
class Stages:
    """The programme's input. A *combination* holds a bit for each unit that is on."""

    units: Sequence[UnitCosts]
    levels: StoreLevels
    end_cost: Callable[[Array], Array]  # of the last level
    rise: Array  # step × combination × point, ascending
    cost: Array  # of each such rise; between two points it is linear
    branches: Indices  # (step, combination, point) × branch, by step: what labels may do
    reach: Array  # of each branch: it rises up to this much more, to meet the planned level
    second: SecondStore | None


def best_schedules(stages: Stages, most_labels: int, room: float = math.inf) -> Mask:
    """unit × step. A label is dropped once its prospects lie more than `room` above the best."""
    timers, branches, second = Timers(stages.units), _Branches(stages), stages.second
    selection = _Selection(most_labels, _BANDS // 4 if second else _BANDS)
    level, second_level, cost = np.zeros((3, 1))
    history: list[tuple[Indices, Indices]] = []
    for t in range(len(stages.rise)):
        options = slice(branches.ends[t], branches.ends[t + 1])
        parent, option, switching, state = timers.branch(t, branches.combination[options])
        option += options.start
        level, paid, added = branches.take(t, option, level, parent)
        cost = cost[parent] + switching + paid
        score, zone = cost - stages.levels.worth[t] * level, None
        if second:
            second_level, paid = branches.answer(t, option, second_level[parent], added)
            cost += paid
            score += paid - second.levels.worth[t] * second_level
            band = (_heights(second_level) * _SECOND_BANDS).astype(int)
            state, zone = state * _SECOND_BANDS + band, band * 2 // _SECOND_BANDS
        if t == len(stages.rise) - 1:
            history.append((parent, branches.combination[option]))
            break

        height = _heights(level)
        kept = selection.best_of_bands(state, height, score)
        timers.keep(kept)
        rank = score[kept] + timers.cost_to_go(t)
        chosen = (rank <= rank[rank.argmin()] + room).nonzero()[0]
        if len(chosen) > most_labels:
            zones = 2 * timers.zones() + (0 if zone is None else zone[kept])
            chosen = selection.best_of_zones(zones, height[kept], rank)
        if len(chosen) < len(kept):
            timers.narrow(chosen)
            kept = kept[chosen]
        level, cost = level[kept], cost[kept]
        if second:
            second_level = second_level[kept]
        history.append((parent[kept], timers.combination))

    cost += stages.end_cost(level) + (second.end_cost(second_level) if second else 0)
    label, path = int(cost.argmin()), []
    for parent, combination in reversed(history):
        path.append(combination[label])
        label = parent[label]
    return timers.is_on[path[::-1]].T > 0


class _Branches:
    """The transitions of all steps in one list: those of step t lie between two `ends`."""

    def __init__(self, stages: Stages) -> None:
        steps, combinations, _ = stages.rise.shape
        self._second = second = stages.second
        branch = np.arange(len(stages.reach))
        if second:  # each branch once for each answer of the second store
            differs = np.diff(second.rises[tuple(stages.branches)], prepend=np.inf) != 0
            branch, answer = np.nonzero(differs)
        step, self.combination, _ = points = tuple(stages.branches[:, branch])
        self.ends = step.searchsorted(np.arange(steps + 1)).tolist()
        self._rise, self._cost = stages.rise[points], stages.cost[points]
        self._reach = stages.reach[branch] if stages.reach.any() else None
        self._levels = stages.levels.by_step()
        if second:
            self._added, self._answer = second.added[points], second.rises[(*points, answer)]
            self._second_levels = second.levels.by_step()
        # A step's combinations lie side by side on one axis, so that one interpolation serves them.
        self._span = 4 * (abs(stages.rise).max() + np.ptp(np.array(self._levels)[:, 2:4]))
        lanes = self._span * np.arange(combinations)[:, None]
        self._axis, self._costs = (a.reshape(steps, -1) for a in (stages.rise + lanes, stages.cost))

    def take(
        self, t: int, branch: Indices, levels: Array, label: Indices
    ) -> tuple[Array, Array, Array]:
        """The new level, what the step costs, and what it adds to the second store's balance."""
        retention, inflow, lowest, highest, planned = self._levels[t]
        idle, cost = (retention * levels + inflow)[label], self._cost[branch]
        added = self._added[branch] if self._second else cost[:0]
        level = wanted = idle + self._rise[branch]
        if self._reach is not None:
            level = np.minimum(np.maximum(wanted, planned), wanted + self._reach[branch])
        level = np.minimum(np.maximum(level, lowest), highest)
        if len(moved := (level != wanted).nonzero()[0]):
            places = level[moved] - idle[moved] + self._span * self.combination[branch[moved]]
            cost[moved] = np.interp(places, self._axis[t], self._costs[t])
            if self._second:
                added[moved] = np.interp(places, self._axis[t], self._second.added[t].ravel())
        return level, cost, added

    def answer(self, t: int, branch: Indices, level: Array, added: Array) -> tuple[Array, Array]:
        """The second store's new level, and what its balance then costs."""
        assert self._second is not None
        retention, inflow, lowest, highest, _ = self._second_levels[t]
        idle, (rises, intakes, wear) = retention * level + inflow, self._second.intake[t]
        level = np.minimum(np.maximum(idle + self._answer[branch], lowest), highest)
        rise = level - idle
        surplus = added - np.interp(rise, rises, intakes)
        return level, np.interp(rise, rises, wear) + np.interp(surplus, *self._second.supply[t])


class _Selection:
    """Chooses the labels that go on. A *height* is a level, from 0 at the lowest to below 1."""

    def __init__(self, most: int, fewest_bands: int) -> None:
        self._most, self._bands, self._fewest_bands = most, fewest_bands, fewest_bands
        self._best, self._owner = np.empty(SLOTS), np.empty(SLOTS, int)

    def best_of_bands(self, state: Indices, height: Array, score: Array) -> Indices:
        """The best label of each state and band of level; bands are as fine as `most` allows."""
        kept = None
        while True:
            bands = self._bands
            slot = (state * bands + (height * bands).astype(int)) % SLOTS
            best = (self._least(slot, score) == score).nonzero()[0]
            slot = slot[best]
            self._owner[slot] = best
            best = best[self._owner[slot] == best]  # one of equals
            kept = best if kept is None else kept[best]
            fitting = bands * 3 * self._most // (4 * len(kept))
            self._bands = min(max(fitting, self._fewest_bands), _FINEST_BANDS)
            if len(kept) <= self._most or bands == self._fewest_bands:
                return kept
            state, height, score = state[best], height[best], score[best]

    def best_of_zones(self, zone: Indices | int, height: Array, rank: Array) -> Indices:
        leader = self._least(zone * _ZONES + (height * _ZONES).astype(int), rank)
        return (rank - _ZONE_SHARE * leader).argpartition(self._most)[: self._most]

    def _least(self, slot: Indices, score: Array) -> Array:
        """For each, the least score in its slot."""
        self._best[slot] = np.inf
        np.minimum.at(self._best, slot, score)
        return self._best[slot]


def _heights(level: Array) -> Array:
    above = level - level[level.argmin()]
    return above * (0.9999 / (above[above.argmax()] + 1e-9))
