"""The methods that `--method` chooses from."""

from importlib.util import find_spec
from typing import Protocol

from hubdispatch.errors import InputError, needs_extra
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.problem import Problem, Report, Solution, Start, ignore
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.exact import ReducedMilp, Standard
from hubdispatch.models.solvers.options import METHODS, Options


class Method(Protocol):
    name: str

    def solve(self, problem: Problem, start: Start | None, report: Report = ignore) -> Solution:
        """A solution, or a `NoPlanError`. One found before a long search is reported first."""


def _mpcc(options: Options) -> Method:
    if find_spec("casadi") is None:
        raise InputError(needs_extra("--method mpcc", "CasADi", "mpcc"))
    from hubdispatch.models.solvers.mpcc.method import Mpcc  # CasADi is slow to load

    return Mpcc(options)


def methods_for(options: Options) -> list[Method]:
    """The chosen method, followed by its fallback."""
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
