"""Designs between least cost and least CO2, or the highest renewable share."""

from contextlib import suppress
from dataclasses import dataclass

from hubdispatch.studies.design.design import Design
from hubdispatch.studies.design.fixing import in_pattern
from hubdispatch.studies.design.goals import Burden, Goal, burden_of
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import periods_for
from hubdispatch.studies.design.relaxation import Relaxation
from hubdispatch.studies.design.site import Site
from hubdispatch.studies.design.sizing import Sizing
from hubdispatch.studies.design.solving import LimitError, Settings, Solved, solve
from hubdispatch.studies.front import Point


@dataclass(frozen=True, eq=False)
class DesignTradeoff:
    """Cost and CO2 are those of a year. Against the renewable share, the burden is 1 − share."""

    site: Site
    settings: Settings
    burden: Burden

    def cheapest(self, limit: float | None) -> Point:
        operation, goal = self._operation(), Goal(self.burden, limit)
        with suppress(LimitError):
            return self._point(solve(operation, goal, self.settings))
        # The cleanest design keeps any limit, so its pattern has a cheapest design that does.
        cleanest, sizing = self._cleanest(operation), Sizing(operation, goal)
        lp, x = Relaxation(sizing.problem), cleanest.x
        root = lp.solve(sizing.problem.lower, sizing.closed)
        found = root and in_pattern(sizing, lp, x, root.x)
        if root is None or found is None or sizing.is_short(found.x):
            return self._point(cleanest)
        return self._point(Solved(sizing, found.x, root.objective, cleanest.method))

    def cleanest(self) -> Point:
        return self._point(self._cleanest(self._operation()))

    def _cleanest(self, operation: Operation) -> Solved:
        return solve(operation, Goal(self.burden, is_cleanest=True), self.settings)

    def _operation(self) -> Operation:
        return Operation(self.site, periods_for(self.site, self.settings.days, ()))

    def _point(self, solved: Solved) -> Point:
        design = Design.of(solved)
        rates, constant = burden_of(solved.sizing.operation, self.burden)
        warnings = design.warnings
        if design.days is not None:
            text = "the points rest on typical days, unchecked; `--days all` takes every step"
            warnings = [*warnings, text]
        details = {"sizes": design.sizes(self.site), "gap": design.gap, "warnings": warnings}
        burden = float(rates @ solved.x[: len(rates)]) + constant
        return Point(design.cost(self.site), burden, details)
