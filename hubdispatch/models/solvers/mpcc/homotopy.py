"""Rounds of IPOPT, with a penalty on each complementarity that rises until the pair holds."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import Arrays
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.solvers.mpcc.complementarities import Complementarities
from hubdispatch.models.solvers.mpcc.ipopt import Ipopt, Iterate
from hubdispatch.models.solvers.options import Deadline

# Penalties are multiples of what one unit costs in one step.
_FIRST_PENALTY = 1.0
_GROWTH = 10.0
_STUCK_FROM = 10.0
_WHOLE_HORIZON_FROM = 1000.0  # the earlier steps may have to help

_MOST_ROUNDS = 16
_MOST_FAILURES = 4

# Mostly only the new steps are in doubt. They are settled on the end of the horizon alone.
_NEW_STEPS = 2
_TAIL_STEPS = 5


@dataclass(frozen=True)
class Accuracy:
    ipopt: float  # its tolerance
    binary: float  # how far a binary may lie from 0 or 1
    other: float  # how large the smaller side of any other pair may be


@dataclass(eq=False)
class Homotopy:
    """Minimises cost · x + Σ penalty × left(x) × right(x), all in scaled units."""

    ipopt: Ipopt
    arrays: Arrays
    column_step: Indices
    pairs: Complementarities
    iterate: Iterate
    penalty: Array
    rounds: int = 0
    failures: int = 0

    def run(self, accuracy: Accuracy, deadline: Deadline) -> None:
        """Go on until all pairs hold."""
        pairs, steps = self.pairs, self.column_step[-1] + 1
        allowed = np.where(pairs.is_binary, accuracy.binary, accuracy.other)
        push: Array = np.zeros(len(allowed))
        last_push = push
        was_violated, first_step = np.zeros(len(allowed), bool), 0
        while True:
            converged = self._solve(first_step, push, accuracy.ipopt, deadline)
            left, right = pairs.sides(self.iterate.x)
            violated = np.minimum(left, right) > allowed
            if converged and not violated.any():
                return
            self._check_limits(converged, deadline)

            new, first_step = violated & (pairs.step >= steps - _NEW_STEPS), 0
            is_mild = converged and new.any() and self.penalty[new].max() < _WHOLE_HORIZON_FROM
            if is_mild and steps > 2 * _TAIL_STEPS:
                violated, first_step = new, steps - _TAIL_STEPS

            # The product pulls the smaller side to zero, which the rows may forbid: a unit is
            # needed a little, or has no outlet for its minimum load. So a pair that is stuck
            # pays for its larger side alone, then for the other, and so on in turn.
            stuck = violated & was_violated & (self.penalty >= _STUCK_FROM)
            side = np.where(last_push, -last_push, np.where(left >= right, 1.0, -1.0))
            push = np.where(stuck, side, 0.0)
            last_push, was_violated = np.where(stuck, push, last_push), was_violated | violated
            raised = np.maximum(_GROWTH * self.penalty, _FIRST_PENALTY)
            self.penalty = np.where(violated, raised, self.penalty)

    def _check_limits(self, converged: bool, deadline: Deadline) -> None:
        self.rounds += 1
        self.failures += not converged
        if not deadline.left:
            raise NoPlanError("IPOPT found no solution in the time allowed")
        if self.failures >= _MOST_FAILURES:
            raise NoPlanError("IPOPT did not converge")
        if self.rounds >= _MOST_ROUNDS:
            raise NoPlanError(f"IPOPT left complementarities violated after {self.rounds} rounds")

    def _solve(self, first_step: int, push: Array, tolerance: float, deadline: Deadline) -> bool:
        """One round, with the steps before `first_step` held as they are.

        `push` puts each pair's penalty on its product (0), its left side (1) or its right (−1).
        """
        linear, quadratic = self.pairs.penalty(*(self.penalty * (push == on) for on in (0, 1, -1)))
        arrays, x, duals = self.arrays, self.iterate.x.copy(), self.iterate.duals.copy()
        first = self.column_step.searchsorted(first_step)
        matrix = arrays.matrix[:, first:]
        rows, renumbered = np.unique(matrix.indices, return_inverse=True)
        held = (arrays.matrix[:, :first] @ x[:first])[rows]
        part = Arrays(
            sparse.csc_array((matrix.data, renumbered, matrix.indptr), (len(rows), len(x) - first)),
            (arrays.cost + linear)[first:],
            0.0,
            arrays.lower[first:],
            arrays.upper[first:],
            arrays.row_lower[rows] - held,
            arrays.row_upper[rows] - held,
        )
        start = Iterate(x[first:], duals[rows])
        found, converged = self.ipopt.solve(
            part, quadratic[first:, first:], start, tolerance, deadline
        )
        x[first:], duals[rows] = found.x, found.duals
        self.iterate = Iterate(x, duals)
        return converged
