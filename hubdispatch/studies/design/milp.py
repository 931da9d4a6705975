"""The whole design problem as one MILP in HiGHS."""

import math
from functools import partial

import numpy as np

from hubdispatch.models.problem import Choices, Problem
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.encodings import Milp, Outcome, Progress, ordering_binaries
from hubdispatch.models.solvers.options import Deadline

_STRAY = 1e-5  # what HiGHS's tolerances may leave outside a cell


def solve_milp(
    problem: Problem,
    is_scaled: Mask,
    relaxed: Array,
    start: Array | None,
    deadline: Deadline,
    progress: Progress | None,
    **options: float,
) -> Outcome:
    """One binary for each choice, and for each machine and step. As in the dispatch's `milp`,
    a curve gets binaries only once `relaxed`, or a solution, has left it. The result violates
    disjunctions only if time ran out.

    `is_scaled` marks the weights that sum to a scale, rather than to 0 or 1.
    """
    violated = partial(problem.violated_families, tolerance=_STRAY)
    families = violated(relaxed)

    def run() -> Outcome:
        milp = Milp(problem, start)
        for choices in problem.choices:
            enforced = np.isin(choices.family, list(families))
            scaled = is_scaled[choices.columns[:, 0]] & choices.are_weights
            for encode, chosen in ((ordering_binaries, ~scaled), (_one_triangle, scaled)):
                if (enforced & chosen).any():
                    encode(milp, choices.subset(enforced & chosen))
        return milp.solve(progress, time_limit=deadline.left, **options)

    x, bound = run()
    while x is not None and deadline.left and (new := violated(x) - families):
        families |= new
        tighter = run()
        if tighter.x is None and tighter.bound < math.inf:
            return Outcome(x, max(bound, tighter.bound))
        x, bound = tighter.x, max(bound, tighter.bound)
    return Outcome(x, bound)


def _one_triangle(milp: Milp, choices: Choices) -> None:
    """Weights that sum to a scale keep to one cell. `most` is the largest scale.

    On a curve, a binary at each bend empties the points before it or those after it. Otherwise,
    weight[p] ≤ most × Σ chosen[cells with p], and Σ chosen = 1.
    """
    weights, cell = choices.columns.T, choices.outside(milp.x).argmin(axis=1)
    most = milp.upper[weights].max(axis=0)
    if choices.is_chain:
        for bend in range(1, len(weights) - 1):
            past = milp.add_columns(cell >= bend, binary=True)
            milp.rows(-np.inf, [(past, most), *((w, 1.0) for w in weights[:bend])], most)
            milp.rows(-np.inf, [(past, -most), *((w, 1.0) for w in weights[bend + 1 :])], 0.0)
        return
    chosen = np.array([milp.add_columns(cell == i, binary=True) for i in range(len(choices.cells))])
    milp.rows(1.0, [(binary, 1.0) for binary in chosen], 1.0)
    for weight, cells in zip(weights, choices.cells.T, strict=True):
        milp.rows(-np.inf, [(weight, 1.0), *((b, -most) for b in chosen[cells])], 0.0)
