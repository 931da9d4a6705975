"""The units' part of the labels: which are on, since when, and how often they have started."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.models.solvers.schedules.unit import UnitCosts

SLOTS = 65_521  # a prime; where there are more states, a few of one step may share a slot
_MOST_STARTS = 7  # that are told apart


class Timers:
    """Holds all labels of one step. A *combination* has a bit for each unit that is on.

    A timer counts down the steps for which it matters when the unit last switched: its minimum
    time and, if it is off, the time until it is cold. Each unit's is a place in common tables.
    """

    def __init__(self, units: Sequence[UnitCosts]) -> None:
        each, self._count = np.arange(len(units)), 1 << len(units)
        self._bits = 1 << each
        self.is_on = (np.arange(self._count)[:, None] & self._bits > 0).astype(int)
        self._allowed = np.array([unit.starts_allowed for unit in units]).T
        self._goes_on = np.array([unit.count_goes_on for unit in units]).T
        is_counted = (self._allowed < np.inf).any(axis=0)
        self._counts = bool(is_counted.any())
        self._cools = any(unit.cold_start.shape[1] > 1 for unit in units)

        # Tables over unit × state × timer.
        shortest = np.array([unit.shortest for unit in units])
        lengths = np.maximum(shortest, [[unit.cold_start.shape[1] - 1, 0] for unit in units])
        size = lengths.max()
        age = lengths[..., None] - np.arange(size)
        locks = (shortest[..., None] - age).clip(0, shortest[..., None] - 1)
        self._held = (np.sign(locks) * self._bits[:, None, None]).ravel()
        self._to_go = np.hstack([
            unit.cost_to_go()[state][:, locks[u, state]]
            for u, unit in enumerate(units) for state in (0, 1)
        ])  # fmt: skip
        self._cold_start = np.hstack([
            (1 - state) * unit.cold_start.take(age[u, 0], axis=1, mode="clip")
            for u, unit in enumerate(units) for state in (0, 1)
        ])  # fmt: skip
        self._places = (2 * each + self.is_on) * size

        # Tables over each pair of an old and a new combination.
        turned = (self.is_on[:, None] != self.is_on).reshape(-1, len(units))
        state = np.tile(self.is_on, (self._count, 1))
        self._turned, self._unturned = turned.astype(float), 1 - turned
        self._new_timers = turned * (lengths[each, state] - 1)
        self._new_starts = turned * state * is_counted
        switch_cost = np.array([unit.switch_cost for unit in units])
        self._switch_cost = np.einsum("pu,put->tp", turned, switch_cost[each, state])
        sizes = [self._count, *lengths.max(axis=1), *np.where(is_counted, 1 + _MOST_STARTS, 1)]
        keys = np.array(list(accumulate(sizes[:-1], lambda key, size: key * size % SLOTS)))
        self._timer_keys, self._start_keys = keys.reshape(2, -1)
        self._pair_keys = state @ self._bits + self._new_timers @ self._timer_keys
        self._pair_keys += self._new_starts @ self._start_keys

        self.combination = np.array([[unit.was_on for unit in units] @ self._bits])
        warm = [(unit.cold_start.shape[1] - 1 - unit.rested) * (not unit.was_on) for unit in units]
        self._timers = np.minimum([warm], lengths[:, 0] - shortest[:, 0])  # bounds hold old locks
        self._starts = np.zeros((1, len(units)), int)
        self._ones = np.ones(len(units), int)

    def branch(self, t: int, options: Indices) -> tuple[Indices, Indices, Array, Indices]:
        """Pairs each label with each of these combinations that it may go to.

        Gives the label, the option, the cost of switching, and a key for the new state.
        """
        places = self._places.take(self.combination, axis=0) + self._timers
        held = self._held[places] @ self._ones
        self._timers = np.maximum(self._timers - 1, 0)
        keys = self._timers @ self._timer_keys
        if self._counts:
            self._starts = self._starts * self._goes_on[t]
            held |= (self._starts >= self._allowed[t]) @ self._bits & ~self.combination
            keys += self._starts @ self._start_keys
        clashes = (self.combination[:, None] ^ options) & held[:, None]
        allowed = (clashes == 0).ravel().nonzero()[0]
        self._parent = parent = allowed // len(options)
        option = allowed - parent * len(options)
        self._new = options[option]
        self._pair = pair = (self.combination * self._count)[parent] + self._new
        cost, keys = self._switch_cost[t][pair], keys[parent] + self._pair_keys[pair]
        if self._cools:
            turned = self._turned.take(pair, axis=0)
            cost += (self._cold_start[t][places].take(parent, axis=0) * turned) @ self._ones
            keys -= (self._timers.take(parent, axis=0) * turned @ self._timer_keys).astype(int)
        return parent, option, cost, keys

    def keep(self, branches: Indices) -> None:
        """Makes these branches the labels of the next step."""
        parent, pair = self._parent[branches], self._pair[branches]
        self.combination, self._timers = self._new[branches], self._timers.take(parent, axis=0)
        if self._cools:
            self._timers *= self._unturned.take(pair, axis=0)
        self._timers += self._new_timers.take(pair, axis=0)
        if self._counts:
            self._starts = self._starts.take(parent, axis=0) + self._new_starts.take(pair, axis=0)

    def narrow(self, labels: Indices) -> None:
        self.combination, self._timers = self.combination[labels], self._timers.take(labels, axis=0)
        if self._counts:
            self._starts = self._starts.take(labels, axis=0)

    def cost_to_go(self, t: int) -> Array:
        """The least that the units will cost after this step, at the given prices."""
        places = self._places.take(self.combination, axis=0) + self._timers
        return self._to_go[t + 1][places] @ self._ones

    def zones(self) -> Indices | int:
        """Groups labels by starts used, since prices do not show what an unused start is worth."""
        return self._starts.sum(axis=1) if self._counts else 0
