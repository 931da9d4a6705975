"""The whole design problem as one MILP in HiGHS."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import highspy
import numpy as np

from hubdispatch.models.problem import Choices, Problem
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.encodings import Milp, ordering_binaries
from hubdispatch.models.solvers.highs import Status, load
from hubdispatch.models.solvers.options import Deadline

Progress = Callable[[float], None]  # receives the objective of each better solution
_STRAY = 1e-5  # what HiGHS's tolerances may leave outside a cell


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Array | None  # it violates disjunctions only if time ran out
    bound: float  # inf: there is no solution


class PlainMilp:
    """One binary for each choice, and for each machine and step. As in the dispatch's `milp`,
    a curve gets binaries only once a solution has left it.

    `is_scaled` marks the weights that sum to a scale, rather than to 0 or 1.
    """

    def __init__(self, problem: Problem, is_scaled: Mask, nodes: int | None = None) -> None:
        self._problem, self._is_scaled = problem, is_scaled
        self._limits = {} if nodes is None else {"mip_max_nodes": nodes}
        self._enforced: set[int] = set()

    def enforce_violated(self, x: Array) -> bool:
        """Whether x violates a disjunction that had no binaries so far."""
        known = len(self._enforced)
        for choices in self._problem.choices:
            self._enforced.update(choices.family[choices.outside(x).min(axis=1) > _STRAY].tolist())
        return len(self._enforced) > known

    def solve(
        self, gap: float, deadline: Deadline, start: Array | None, progress: Progress | None
    ) -> Outcome:
        outcome = self._run(gap, deadline, start, progress)
        while outcome.x is not None and deadline.left and self.enforce_violated(outcome.x):
            tighter = self._run(gap, deadline, start, progress)
            if tighter.x is None and tighter.bound < math.inf:
                return replace(outcome, bound=max(outcome.bound, tighter.bound))
            outcome = replace(tighter, bound=max(outcome.bound, tighter.bound))
        return outcome

    def _run(
        self, gap: float, deadline: Deadline, start: Array | None, progress: Progress | None
    ) -> Outcome:
        width = len(self._problem.cost)
        milp = Milp(self._problem, np.zeros(width) if start is None else start)
        for choices in self._problem.choices:
            enforced = np.isin(choices.family, list(self._enforced))
            scaled = self._is_scaled[choices.columns[:, 0]] & choices.are_weights
            for encode, chosen in ((ordering_binaries, ~scaled), (_one_triangle, scaled)):
                if (enforced & chosen).any():
                    encode(milp, choices.subset(enforced & chosen))
        highs = load(
            milp.arrays(), milp.binary, mip_rel_gap=gap, time_limit=deadline.left, **self._limits
        )
        if start is not None and milp.binary.any():
            known = highspy.HighsSolution()
            known.col_value = milp.start
            highs.setSolution(known)
        if progress:
            improving = highs.cbMipImprovingSolution
            improving.subscribe(lambda event: progress(event.data_out.objective_function_value))
        highs.run()
        info, status = highs.getInfo(), highs.getModelStatus()
        if status in (Status.kInfeasible, Status.kUnboundedOrInfeasible):
            return Outcome(None, math.inf)
        bound = info.objective_function_value if status == Status.kOptimal else -math.inf
        bound = info.mip_dual_bound if milp.binary.any() else bound
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            return Outcome(None, bound)
        return Outcome(np.array(highs.getSolution().col_value[:width]), bound)


def _one_triangle(milp: Milp, choices: Choices) -> None:
    """Weights that sum to a scale keep to one cell. `most` is the largest scale.

    On a curve, a binary at each bend empties the points before it or those after it. Otherwise,
    weight[p] ≤ most × Σ chosen[cells with p], and Σ chosen = 1.
    """
    weights, cell = choices.columns.T, choices.outside(milp.x).argmin(axis=1)
    most = milp.problem.upper[weights].max(axis=0)
    if choices.is_chain:
        for bend in range(1, len(weights) - 1):
            past = milp.add_columns(cell >= bend, binary=True)
            milp.add_rows(-np.inf, [(past, most), *((w, 1.0) for w in weights[:bend])], most)
            milp.add_rows(-np.inf, [(past, -most), *((w, 1.0) for w in weights[bend + 1 :])], 0.0)
        return
    chosen = np.array([milp.add_columns(cell == i, binary=True) for i in range(len(choices.cells))])
    milp.add_rows(1.0, [(binary, 1.0) for binary in chosen], 1.0)
    for weight, cells in zip(weights, choices.cells.T, strict=True):
        milp.add_rows(-np.inf, [(weight, 1.0), *((b, -most) for b in chosen[cells])], 0.0)
