"""The tuned path: carry the last pattern and basis, and reopen only what is new or stale.

Effort is counted in LP solves, not seconds, so the same input gives the same plan. The deadline
is only a safety net.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.problem import ZERO, Memory, Problem, Report, Solution, Start, ignore
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.encodings import ordering_binaries
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.kicks import Kick, draw_kicks
from hubdispatch.models.solvers.options import DEFAULT_GAP, Deadline, Options
from hubdispatch.models.solvers.regret import regret
from hubdispatch.models.solvers.search import Search

_BLOCK = 2  # steps that are decided together
_THOROUGH = Effort(solves=16)
_WIDE = Effort(rounds=60)
_KICK_WORK = 5e5  # for each kick, on average
_KICKS_A_CYCLE = 3

# A step is stale once its regret has risen by this share of the money that a mean step moves.
_STALE_AHEAD, _STALE_NOW = 0.15, 0.05

_PASSES = 3
_WHOLE_EVERY = 4  # cycles, at the most, between two LPs of the whole horizon

_FEW_DECISIONS = 24  # so few that every cycle can afford to reopen them all
_MODEST_DECISIONS = 60  # so few that a first cycle can afford HiGHS's branch and bound
_NODES = 200


class Auto:
    name = "auto"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        return self._solve(problem, start, None, report)

    def improve(self, problem: Problem, x: Array) -> Solution:
        """A cold solve that is no worse than a solution of this very problem."""
        return self._solve(problem, None, x, ignore)

    def _solve(
        self, problem: Problem, start: Start | None, known: Array | None, report: Report
    ) -> Solution:
        options, deadline = self._options, self._options.deadline()
        cycle = _Cycle(problem, start, deadline)
        if known is not None:
            cycle.search.from_values(known)
        cycle.run()
        solution = cycle.search.solution
        gap, nodes = options.gap, None
        if gap is not None and solution and problem.penalties(solution.x).any():
            cycle.in_doubt = True  # money may outweigh a penalty in the relaxation too
        if gap is None and cycle.needs_branch_and_bound():
            gap, nodes = DEFAULT_GAP / 10, _NODES if solution else None
        if gap is not None and not (solution and solution.is_within(gap) and not cycle.in_doubt):
            if solution is not None:
                report(solution)
            solver = BranchAndBound(ordering_binaries, start.memory if start else {})
            solution = solver.solve(problem, solution, gap, deadline, nodes)
        if solution is None:
            raise NoPlanError("it found no solution")
        return replace(solution, memory={**solution.memory, **cycle.memory(solution)})


class _Cycle:
    """The moves of one cycle, and what it notes about each step for the next."""

    def __init__(self, problem: Problem, start: Start | None, deadline: Deadline) -> None:
        self._problem, self._start, self._deadline = problem, start, deadline
        memory, steps = start.memory if start else {}, problem.steps
        self.search = Search(problem, memory)
        self._number = int(memory.get("cycle", -1)) + 1
        self._random = np.random.default_rng(self._number)
        self._is_cold = True
        self.in_doubt = False  # whether the best solution uses a last resort that it may not need

        def carried(name: str) -> Array:
            return np.append(memory.get(name, []), np.zeros(2 * steps))[elapsed : elapsed + steps]

        elapsed = start.elapsed if start else 0
        self._settled_regret = carried("regret")  # the lowest since each step was last decided
        self._was_barred = carried("barred")
        self._accepted_penalties = carried("penalties")
        self._rough = carried("rough") > 0  # decided in haste, with many others

    def run(self) -> None:
        search, start = self.search, self._start
        if start and search.from_start(start, _BLOCK, _THOROUGH, ends_only=self._is_calm(start)):
            self._is_cold = False
            self._refresh(max(_BLOCK, start.elapsed))
        else:
            search.from_scratch(_WIDE, self._deadline)
            self._improve_all()
        self._question_last_resorts()

    def needs_branch_and_bound(self) -> bool:
        if self.search.best is None or self.in_doubt:
            return True
        return self._is_cold and self._decisions() <= _MODEST_DECISIONS

    def memory(self, solution: Solution) -> Memory:
        return {
            "cycle": np.array(self._number),
            "regret": self._settled_regret,
            "penalties": self._problem.penalties(solution.x),
            "rough": self._rough,
            "barred": self._barred(),
            "cost": self._problem.cost if self.search.is_large else np.zeros(0),
        }

    def _is_calm(self, start: Start) -> bool:
        """Whether a large problem may do without the LP of the whole horizon this time."""
        problem, before = self._problem, start.memory.get("cost", np.zeros(0))
        if not len(before) or not self._number % _WHOLE_EVERY or self._returned().any():
            return False
        origin = problem.columns.shifted(start.elapsed)
        x = start.x[origin]
        change = abs((problem.cost - before[origin]) * x) * (problem.resort == 0)
        by_step = np.bincount(problem.columns.step, change)[:-1]  # the last step is new
        return bool((by_step < _STALE_NOW * problem.money_per_step(x)).all())

    def _improve_all(self) -> None:
        """One pass over the horizon, for a pattern that has no earlier cycles behind it."""
        search, steps = self.search, self._problem.steps
        if search.best is None or self._is_proven():
            return
        for first in range(0, steps, max(steps // 24, 1)):
            if self._deadline.left:
                search.reopen(range(first, first + _BLOCK), search.margin, _THOROUGH)
        self._kick(min(max(steps, 100), 300))
        self._polish()
        self._settled_regret = self._regret()

    def _refresh(self, new_steps: int) -> None:
        """Reopen the steps whose pattern no longer fits the prices, the loads or the units."""
        search = self.search
        if self._is_proven():
            return
        if self._decisions() <= _FEW_DECISIONS:
            search.from_scratch(Effort(solves=40), self._deadline)
            return
        now = self._regret()
        self._settled_regret[-new_steps:] = now[-new_steps:]
        is_calm = not search.is_polished  # only the ends were solved, so nothing has gone stale
        first_is_stale = not is_calm and self._mend(now)
        if first_is_stale or self._rough[0]:
            search.reopen(range(_BLOCK), search.reach, _THOROUGH)
        self._kick(_KICKS_A_CYCLE)
        if not is_calm:
            self._polish()

    def _mend(self, now: Array) -> bool:
        """Reopen stale steps, given their regret now. Whether the first needs a closer look."""
        assert self.search.best is not None
        money, settled = self._problem.money_per_step(self.search.best.x), self._settled_regret
        settled[self._returned()] = -np.inf
        for _ in range(_PASSES):  # mending some steps moves the prices in others
            stale = now - settled > _STALE_AHEAD * money
            if not stale.any() or not self._deadline.left:
                break
            saving = self._reopen(stale)
            now = self._regret()
            settled[stale] = now[stale]
            if saving < _STALE_AHEAD * money:
                break
        self._settled_regret = np.minimum(settled, now)
        return now[0] - settled[0] > _STALE_NOW * money

    def _reopen(self, stale: Mask) -> float:
        """What deciding these steps anew saves."""
        search = self.search
        assert search.best is not None
        before = search.best.objective
        if stale.sum() > max(2 * _BLOCK, search.margin):
            search.redecide(stale, _WIDE, self._deadline)
        else:
            end = 0
            for step in np.flatnonzero(stale).tolist():
                if step >= end:
                    end = step + _BLOCK
                    search.reopen(range(step, end), search.reach, _THOROUGH)
        self._polish()
        self._rough |= stale
        return before - search.best.objective

    def _polish(self) -> None:
        if not self.search.is_polished:
            self.search.polish()

    def _kick(self, count: int) -> None:
        search, problem = self.search, self._problem
        limit = search.work + min(count, 100) * _KICK_WORK
        kicks: Iterator[Kick] = iter(())
        for _ in range(count):
            assert search.best is not None
            if search.work >= limit or not self._deadline.left:
                return
            if (kick := next(kicks, None)) is None:
                kicks = draw_kicks(problem, search.best, search.reach, self._random)
                kick = next(kicks, None)
            if kick is None and not self._is_cold:
                return
            if kick and search.kick(kick, Effort(rounds=4, work=limit - search.work)):
                kicks = iter(())  # the others were drawn for the old pattern

    def _question_last_resorts(self) -> None:
        """A last resort that is new to the plan must be shown to be needed."""
        search, problem = self.search, self._problem
        if search.best is None:
            return
        penalties = problem.penalties(search.best.x)
        if (penalties <= self._accepted_penalties * (1 + 1e-6)).all():
            return
        # Steering drives the LP to the edge of a last resort, and rounding tips it over.
        if problem.is_steered and search.avoid(problem.resort > 0, self._deadline):
            return
        if search.relaxed is None:
            search.from_scratch(_WIDE, self._deadline)
        if problem.is_steered and search.relaxed is not None:
            needless = (problem.resort > 0) & (search.relaxed.x <= ZERO)
            search.avoid(needless, self._deadline)
        unavoidable = 0.0 if search.relaxed is None else problem.penalties(search.relaxed.x).sum()
        self.in_doubt = problem.penalties(search.best.x).sum() > unavoidable * (1 + 1e-6)

    def _returned(self) -> Mask:
        """The steps in which a unit may run that could not in the last cycle."""
        return self._barred() < self._was_barred

    def _barred(self) -> Array:
        """How many units may not run, in each step."""
        return (1 - self._problem.upper[self._problem.switches.on]).sum(axis=0)

    def _regret(self) -> Array:
        assert self.search.best is not None
        return regret(self._problem, self.search.best)

    def _is_proven(self) -> bool:
        solution = self.search.solution
        return solution is not None and solution.is_within(0.0)

    def _decisions(self) -> int:
        """The binaries, and the disjunctions that hold the best solution back."""
        best, problem = self.search.best, self._problem
        assert best is not None
        shut = best.upper < problem.upper
        held = sum(
            int(shut[c.columns].any(axis=1).sum()) * (len(c.cells) - 1) for c in problem.choices
        )
        return int(problem.binary.sum()) + held
