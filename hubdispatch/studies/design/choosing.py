"""Which candidates to build, with the operation relaxed: a local search that LP duals guide.

The relaxed cost is convex in the choices. So each LP gives a plane that lies below the cost of
every other selection (a Benders cut), and only the neighbour with the lowest such bound is solved.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import sparse

from hubdispatch.models.problem import Arrays
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.highs import best_found, load
from hubdispatch.models.solvers.options import Deadline
from hubdispatch.studies.design.relaxation import Optimum, Relaxation
from hubdispatch.studies.design.sizing import Sizing

_MOST_NEIGHBOURS = 200_000
_NODES = 300  # of the MILP over all planes
# At a choice of exactly 0, the duals say nothing useful on what building it would save.
_NUDGE, _MIDDLE = 1e-5, 0.2


class _SelectionLp:
    """With the catalogue's choices given, x ≤ upper × s is a bound and not a row: much faster."""

    def __init__(self, sizing: Sizing, deadline: Deadline) -> None:
        self._sizing, problem = sizing, sizing.problem
        self._bounded = np.flatnonzero((sizing.limit_rows >= 0) & ~sizing.is_free)
        self._choices = sizing.optional.searchsorted(sizing.operation.column_owners[self._bounded])
        rows = np.ones(len(problem.row_lower), bool)
        rows[sizing.limit_rows[self._bounded]] = False
        self._lp = Relaxation(problem.restricted(np.ones(len(problem.cost), bool), rows), deadline)

    def solve(self, values: Array) -> Optimum | None:
        problem, built, bounded = self._sizing.problem, self._sizing.built, self._bounded
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[built] = upper[built] = values
        upper[bounded] *= values[self._choices]
        if optimum := self._lp.solve(lower, upper):
            savings = np.minimum(optimum.slopes[bounded], 0) * problem.upper[bounded]
            optimum.slopes[built] += np.bincount(self._choices, savings, len(built))
        return optimum


class Chooser:
    """A selection says of each optional candidate whether it is built."""

    def __init__(self, sizing: Sizing, root: Optimum, deadline: Deadline) -> None:
        self._lp, self._columns = _SelectionLp(sizing, deadline), sizing.built
        self._deadline, self._scale = deadline, abs(root.objective) or 1.0
        # The rows that hold nothing but choices: rules · selection ≤ limits.
        matrix, limits = sizing.problem.matrix, sizing.problem.row_upper
        own = matrix[:, self._columns].tocsr()
        alone = (np.diff(own.indptr) == np.diff(matrix.tocsr().indptr)) & np.isfinite(limits)
        self._rules, self._limits = own[alone].toarray(), limits[alone]
        self._slopes: list[Array] = []
        self._heights: list[float] = []
        self.costs: dict[tuple[bool, ...], float] = {}  # relaxed, of each selection tried
        self._learn(root)

    def _learn(self, optimum: Optimum) -> None:
        slopes = optimum.slopes[self._columns]
        self._slopes.append(slopes)
        self._heights.append(optimum.objective - float(slopes @ optimum.x[self._columns]))

    def allows(self, selection: Mask) -> bool:
        return bool((self._rules @ selection <= self._limits + 1e-9).all())

    def cost_of(self, selection: Mask) -> float:
        key = tuple(selection.tolist())
        if key not in self.costs:
            exact = selection.astype(float)
            optimum = self._lp.solve(exact + _NUDGE * (_MIDDLE - exact)) or self._lp.solve(exact)
            self.costs[key] = math.inf if optimum is None else optimum.objective
            if optimum is not None:
                self._learn(optimum)
        return self.costs[key]

    def ranked(self) -> list[tuple[float, Mask]]:
        return [
            (cost, np.array(key)) for cost, key in sorted((c, k) for k, c in self.costs.items())
        ]

    def improve(self, centre: Mask, width: int, below: Callable[[], float], solves: int) -> None:
        """Try neighbours that may cost less than `below`, and move on from each that is better.

        A neighbour drops up to `width` of the chosen, and adds up to as many others.
        """
        best, last = self.cost_of(centre), len(self.costs) + solves
        while True:
            moves = _moves(centre, width)
            allowed = moves @ self._rules.T <= self._limits - self._rules @ centre + 1e-9
            moves = moves[allowed.all(axis=1)]
            bounds, known = np.full(moves.shape[0], -math.inf), 0
            while True:
                for slopes, height in zip(self._slopes[known:], self._heights[known:], strict=True):
                    np.maximum(bounds, height + slopes @ centre + moves @ slopes, out=bounds)
                known = len(self._slopes)
                if not len(bounds) or len(self.costs) >= last or bounds.min() >= below():
                    return
                move = int(bounds.argmin())
                bounds[move] = math.inf
                neighbour = centre + moves[[move]].toarray()[0] > 0.5
                if (cost := self.cost_of(neighbour)) < best:
                    best, centre = cost, neighbour
                    break

    def lowest(self) -> tuple[Mask | None, float]:
        """The selection that the planes favour most, and a cost that no selection is below."""
        count, scale, seconds = len(self._columns), self._scale, self._deadline.left
        planes = np.column_stack([np.array(self._slopes) / scale, -np.ones(len(self._slopes))])
        matrix = np.vstack([planes, np.pad(self._rules, ((0, 0), (0, 1)))])
        arrays = Arrays(
            sparse.csc_array(matrix),
            cost=np.append(np.zeros(count), 1.0),
            offset=0.0,
            lower=np.append(np.zeros(count), -np.inf),
            upper=np.append(np.ones(count), np.inf),
            row_lower=np.full(len(matrix), -np.inf),
            row_upper=np.append(-np.array(self._heights) / scale, self._limits),
        )
        highs = load(arrays, np.arange(count + 1) < count, mip_max_nodes=_NODES, time_limit=seconds)
        highs.run()
        if (x := best_found(highs)) is None:
            return None, -math.inf
        return x[:count] > 0.5, highs.getInfo().mip_dual_bound * scale


def _moves(centre: Mask, width: int) -> sparse.csr_array:
    """Move × choice: −1 drops a candidate, and +1 adds one."""
    while True:
        drops, adds = (_subsets(side, width) for side in (centre, ~centre))
        if width == 1 or drops.shape[0] * adds.shape[0] <= _MOST_NEIGHBOURS:
            break
        width -= 1
    drop, add = np.divmod(np.arange(1, drops.shape[0] * adds.shape[0]), adds.shape[0])
    return adds[add] - drops[drop]


def _subsets(members: Mask, most: int) -> sparse.csr_array:
    """Each with up to so many of the members, the empty one first."""
    numbers = np.flatnonzero(members).tolist()
    subsets = [subset for size in range(most + 1) for subset in combinations(numbers, size)]
    columns = np.array([number for subset in subsets for number in subset], int)
    starts = np.cumsum([0, *map(len, subsets)])
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(subsets), len(members)))
