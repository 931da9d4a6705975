"""The methods that `--method` chooses from."""

from importlib.util import find_spec
from typing import Protocol

from hubdispatch.errors import InputError, NoPlanError, needs_extra
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.problem import Problem, Report, Solution, Start, ignore
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.encodings import binary_per_cell, ordering_binaries
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.options import METHODS, Options
from hubdispatch.models.solvers.search import Search


class Method(Protocol):
    name: str

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        """A solution, or a `NoPlanError`. One found before a long search is reported first."""


class Standard:
    """One binary a segment, from cold: the baseline."""

    name = "standard"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        solver = BranchAndBound(binary_per_cell, {})
        for choices in problem.choices:
            if choices.are_weights:
                solver.enforced.update(choices.family.tolist())
        options = self._options
        return _found(solver.solve(problem, None, options.target_gap, options.deadline()))


class ReducedMilp:
    """One binary a unit and step, and ordering binaries only for curves that need them."""

    name = "milp"

    def __init__(self, options: Options) -> None:
        self._options = options

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        deadline, memory = self._options.deadline(), start.memory if start else {}
        search, solver = Search(problem, memory), BranchAndBound(ordering_binaries, memory)
        if start:
            search.from_start(start, 1, Effort())
        search.from_scratch(Effort(), deadline)  # the carried pattern may have gone stale
        if search.relaxed is not None:
            solver.enforce_violated(problem, search.relaxed.x)
        if solution := search.solution:
            report(solution)
        return _found(solver.solve(problem, solution, self._options.target_gap, deadline))


def _found(solution: Solution | None) -> Solution:
    if solution is None:
        raise NoPlanError("HiGHS found no solution, or none in the time allowed")
    return solution


def _mpcc(options: Options) -> Method:
    if find_spec("casadi") is None:
        raise InputError(needs_extra("--method mpcc", "CasADi", "mpcc"))
    from hubdispatch.models.solvers.mpcc import Mpcc  # CasADi is large, and slow to load

    return Mpcc(options)


def methods_for(options: Options) -> list[Method]:
    """The chosen method, and what takes over when it fails."""
    stand_in = Auto(Options(time_limit=options.time_limit))
    match options.method:
        case "auto":
            return [Auto(options)]
        case "milp":
            return [ReducedMilp(options), stand_in]
        case "standard":
            return [Standard(options), stand_in]
        case "mpcc":
            return [_mpcc(options), stand_in]
    raise InputError(f"unknown method {options.method!r}; {choices_hint(options.method, METHODS)}")
