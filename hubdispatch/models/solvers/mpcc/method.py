"""The method of Hohmann, Evins and Lygeros (2017): complementarities instead of binaries."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import Problem, Report, Solution, Start, ignore
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.exact import ReducedMilp
from hubdispatch.models.solvers.highs import Status, load
from hubdispatch.models.solvers.mpcc.complementarities import Complementarities
from hubdispatch.models.solvers.mpcc.homotopy import Accuracy, Homotopy
from hubdispatch.models.solvers.mpcc.ipopt import Ipopt, Iterate
from hubdispatch.models.solvers.mpcc.scaling import Scaled
from hubdispatch.models.solvers.options import Deadline, Options
from hubdispatch.models.solvers.rescheduling import hubs_to_schedule, reschedule_hub
from hubdispatch.models.solvers.search import Search

_FIRST_GAP = 0.02
_FIRST_SECONDS = 15.0
_MILP_SHARE = 0.7  # of a time limit; the rest is IPOPT's

_TOLERATED = 0.005  # a plan that is dearer than another by more than this is left to `auto`

# The penalties that hold what an earlier plan decided, unless a change gains more.
_HOLD = 3.0
_FIRM_HOLD = 1e3
_FADING = 0.5  # from cycle to cycle, of a higher penalty that a pair once needed
_PRICE_JUMP = 0.1  # a change of price that reopens its step, in the units of a penalty

# The branch is mostly clear long before IPOPT is precise.
_ACCURACIES = (Accuracy(1e-3, 2e-3, 2e-2), Accuracy(1e-7, 1e-6, 2e-4))


class Mpcc:
    """IPOPT chooses the branch, starting from the last solution, and an LP the flows on it."""

    name = "mpcc"

    def __init__(self, options: Options) -> None:
        self._options = options
        self._ipopt = Ipopt()

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        deadline, pairs = self._options.deadline(), Complementarities.of(problem)
        if start is None:
            return self._first(problem, pairs, deadline, report)
        shifted = Iterate(start.x[problem.columns.shifted(start.elapsed)], _duals(problem, start))
        scaled = Scaled.around(problem, shifted.x)
        penalty = _inherited(pairs, start) * ~_open_steps(problem, scaled, start)[pairs.step]
        solution = self._descend(problem, scaled, pairs, shifted, penalty, deadline)
        if _has_needless_resort(problem, solution, deadline):
            raise NoPlanError("its plan takes a last resort that may be avoidable")
        if (excess := _excess_over_rescheduling(problem, solution)) > _TOLERATED:
            raise NoPlanError(f"its local optimum lies {100 * excess:.1f} % above another schedule")
        return solution

    def _first(
        self, problem: Problem, pairs: Complementarities, deadline: Deadline, report: Report
    ) -> Solution:
        """A cold solve: IPOPT starts from the MILP's solution, which stays if it is better."""
        gap, seconds = self._options.gap, _MILP_SHARE * deadline.left
        if gap is None:
            gap, seconds = _FIRST_GAP, min(seconds, _FIRST_SECONDS)
        method = ReducedMilp(replace(self._options, gap=gap, time_limit=seconds))
        milp = method.solve(problem, None, lambda early: report(replace(early, method=method.name)))
        milp = replace(milp, method=method.name)
        report(milp)
        start = _optimum(_branch(problem, milp.x), deadline)
        if start is None:
            return milp
        scaled = Scaled.around(problem, start.x)
        as_good = milp.objective + 1e-6 + 1e-9 * abs(milp.objective)
        memory = _memory(problem, start.duals)  # without penalties: firm ones would linger
        for penalty in (_holding(pairs), np.full(len(pairs.step), _FIRM_HOLD)):
            with suppress(NoPlanError):
                solution = self._descend(problem, scaled, pairs, start, penalty, deadline)
                if solution.objective <= as_good:
                    return replace(solution, bound=milp.bound, memory=memory)
        return replace(milp, memory=memory)

    def _descend(
        self,
        problem: Problem,
        scaled: Scaled,
        pairs: Complementarities,
        start: Iterate,
        penalty: Array,
        deadline: Deadline,
    ) -> Solution:
        start = Iterate(start.x / scaled.column_unit, start.duals / scaled.dual_unit)
        homotopy = Homotopy(self._ipopt, scaled.arrays, problem.columns.step, pairs, start, penalty)
        for accuracy in _ACCURACIES:
            homotopy.run(accuracy, deadline)
            local = homotopy.iterate
            found = _optimum(_branch(problem, local.x), deadline)
            if found is None:
                continue
            x, cost = found.x, scaled.arrays.cost
            # Where the LP pays more than IPOPT did, a violation that looked small has mattered.
            if cost @ (x / scaled.column_unit - local.x) <= 1e-2 + 1e-6 * abs(cost @ local.x):
                memory = _memory(problem, local.duals * scaled.dual_unit)
                memory["penalty"] = homotopy.penalty
                return Solution(x, problem.objective(x), memory=memory, duals=found.duals)
        raise NoPlanError("the LP did not confirm the branch that IPOPT chose")


def _holding(pairs: Complementarities) -> Array:
    """The first penalties. Exclusive flows get none: losses and spreads mostly keep them apart."""
    return np.where(pairs.is_exclusive, 0.0, _HOLD)


def _inherited(pairs: Complementarities, start: Start) -> Array:
    needed = start.memory.get("penalty", np.zeros(0))
    if len(needed) != len(pairs.step):
        return _holding(pairs)
    return np.maximum(_holding(pairs), _FADING * pairs.shifted(needed, start.elapsed))


def _open_steps(problem: Problem, scaled: Scaled, start: Start) -> Mask:
    """The steps that start relaxed: new ones, and those with other prices or a unit returned."""
    is_open = np.arange(problem.steps) >= problem.steps - start.elapsed
    if "may_be_on" not in start.memory:
        return is_open
    step, origin = problem.columns.step, problem.columns.shifted(start.elapsed)
    change = abs(problem.cost - start.memory["cost"][origin]) * scaled.column_unit / scaled.money
    repriced = (change > _PRICE_JUMP) & (problem.resort == 0)
    returned = problem.binary & (problem.upper > 0) & ~start.memory["may_be_on"][origin]
    is_open[step[repriced | returned]] = True
    return is_open


def _memory(problem: Problem, duals: Array) -> dict[str, Array | Mask]:
    return {"row_duals": duals, "cost": problem.cost, "may_be_on": problem.upper > 0}


def _duals(problem: Problem, start: Start) -> Array:
    """The last duals, shifted; 0 for rows that are new, and after another method's plan."""
    known = np.append(start.memory.get("row_duals", ()), 0.0)
    return known.take(problem.rows.shifted(start.elapsed), mode="clip")


def _branch(problem: Problem, x: Array) -> Problem:
    """The problem with each binary fixed, and each disjunction kept to a cell, as in x.

    x may be scaled, since binaries and weights keep their size.
    """
    whole = x.round().clip(problem.lower, problem.upper)
    upper = np.where(problem.binary, whole, problem.upper)
    for choices in problem.choices:
        upper[choices.columns[~choices.cells[choices.outside(x).argmin(axis=1)]]] = 0.0
    return replace(problem, lower=np.where(problem.binary, whole, problem.lower), upper=upper)


def _optimum(problem: Problem, deadline: Deadline) -> Iterate | None:
    """The optimum of the LP relaxation, without binaries and disjunctions."""
    highs = load(problem, time_limit=deadline.left)
    highs.run()
    if highs.getModelStatus() != Status.kOptimal:
        return None
    found = highs.getSolution()
    return Iterate(np.array(found.col_value), np.array(found.row_dual))


def _excess_over_rescheduling(problem: Problem, solution: Solution) -> float:
    """The share that a dynamic programme saves, as IPOPT cannot move a run to other hours."""
    search = Search(problem)
    if not (hubs := hubs_to_schedule(search)) or (relaxed := search.relax(None)) is None:
        return 0.0
    search.from_values(solution.x)
    for hub in hubs:
        reschedule_hub(search, hub, relaxed)
    best = search.best
    return 0.0 if best is None else replace(solution, bound=best.objective).gap or 0.0


def _has_needless_resort(problem: Problem, solution: Solution, deadline: Deadline) -> bool:
    """Whether it uses more penalised slack than the relaxation, which IPOPT cannot justify."""
    if not problem.penalties(solution.x).any():
        return False
    relaxed = _optimum(problem, deadline)
    return relaxed is None or problem.has_more_penalties(solution.x, relaxed.x)
