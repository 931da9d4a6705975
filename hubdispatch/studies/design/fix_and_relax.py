"""Fix-and-relax (Bartolini et al., 2019): decide what to build with the operation relaxed, fix
that, and only then decide what runs when.

The paper takes the choices carrier by carrier, and keeps to them. Here a search takes them all
at once, and several selections go on to the second stage. Effort is counted in solves, not
seconds, so the same input gives the same design.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from hubdispatch.models.series import Mask
from hubdispatch.models.solvers.encodings import Progress
from hubdispatch.studies.design.choosing import Chooser
from hubdispatch.studies.design.fixing import can_be_thorough, made_whole
from hubdispatch.studies.design.relaxation import Optimum, OutOfTimeError, Relaxation
from hubdispatch.studies.design.sizing import Sizing

_WORTHWHILE = 5e-4  # a saving below this share of the cost is not pursued
_MOST_LOSS = 0.01
_CLOSE_ENOUGH = 0.02  # a gap that is left, where each further design costs an LP of a whole year
_ROUNDS = 3
_WORK = 300_000  # columns × designs that are made whole; each solves the operation
_STEPS = (1.4, 1.18, 1.08)  # by which a free size is varied


class FixAndRelax:
    def __init__(self, sizing: Sizing, lp: Relaxation, progress: Progress | None) -> None:
        self._sizing, self._lp, self._progress = sizing, lp, progress
        self._effort = int(np.clip(_WORK // len(sizing.problem.cost), 2, 30))
        self._tried: set[bytes] = set()
        self._least_loss = math.inf  # by making a relaxed design whole
        self.best: Optimum | None = None  # it may leave demand unserved
        self.bound = -math.inf

    def run(self, root: Optimum) -> None:
        """`root` is the optimum with nothing whole."""
        self.bound = root.objective
        with suppress(OutOfTimeError):
            if self._sizing.is_whole(root.x) or not len(self._sizing.built):
                self._make_whole(root)
            else:
                self._choose(root)
            if not (self._lp.is_large and self._is_within(_CLOSE_ENOUGH)):
                self._vary_sizes()
            if self.best and can_be_thorough(self._sizing) and self.bound < self._worth_trying():
                self._make_whole(self.best, is_thorough=True)

    def _is_within(self, gap: float) -> bool:
        return bool(self.best and self.best.objective - self.bound <= gap * abs(self.bound))

    def _worth_trying(self) -> float:
        """What a relaxed cost has to be below."""
        return _less(self.best.objective) if self.best else math.inf

    def _promising(self) -> float:
        """What a selection's has to be below, since it will lose nearly as much as the others."""
        if self.best is None or self._sizing.is_short(self.best.x):
            return self._worth_trying()
        return self._worth_trying() - min(self._least_loss / 2, _MOST_LOSS * abs(self.bound))

    def _choose(self, root: Optimum) -> None:
        chooser, solves = Chooser(self._sizing, root, self._lp.deadline), 4 * self._effort + 10
        wanted = root.x[self._sizing.built]
        start: Mask | None = wanted > 0.3
        if not chooser.allows(wanted > 0.3):
            start = wanted > 0.999

        def below_all() -> float:
            return _less(min(chooser.costs.values()))

        for _ in range(_ROUNDS):
            if start is None:
                return
            chooser.improve(start, 1, below_all, solves)
            chooser.improve(chooser.ranked()[0][1], 2, below_all, solves)
            self._try_selections(chooser)
            # A selection that is dearer when relaxed may lose less by being made whole.
            chooser.improve(chooser.ranked()[0][1], 2, self._promising, solves // 2)
            self._try_selections(chooser)
            start, bound = chooser.lowest()
            self.bound = max(self.bound, bound)
            if self.bound >= self._promising():
                return

    def _try_selections(self, chooser: Chooser) -> None:
        untried = [each for each in chooser.ranked() if each[1].tobytes() not in self._tried]
        for cost, selection in untried[: max(self._effort // 8, 1)]:
            if cost < self._promising():
                self._tried.add(selection.tobytes())
                self._try(dict(zip(self._sizing.built.tolist(), selection.tolist(), strict=True)))

    def _try(self, held: Mapping[int, float]) -> bool:
        """Whether a better design comes of holding these columns."""
        lower, upper = self._sizing.problem.lower.copy(), self._sizing.problem.upper.copy()
        lower[list(held)] = upper[list(held)] = list(held.values())
        relaxed = self._lp.solve(lower, upper)
        return bool(
            relaxed and relaxed.objective < self._worth_trying() and self._make_whole(relaxed)
        )

    def _make_whole(self, relaxed: Optimum, is_thorough: bool = False) -> bool:
        sizing = self._sizing
        found = made_whole(sizing, self._lp, relaxed, is_thorough)
        if found and not is_thorough:
            self._least_loss = min(self._least_loss, found.objective - relaxed.objective)
        if found is None or (self.best and found.objective >= self.best.objective):
            return False
        self.best = found
        if self._progress and not sizing.is_short(found.x):
            self._progress(found.objective)
        return True

    def _vary_sizes(self) -> None:
        """The relaxation runs every machine at its best load, so it makes machines too large and
        stores too small. Each is tried smaller or larger, in steps that shrink."""
        sizing, left, varied = self._sizing, self._effort, set[int]()
        for step, (number, factor) in ((s, each) for s in _STEPS for each in self._misjudged()):
            for change in (step**factor, step**-factor):
                has_moved = False
                while left and self.best and self.bound < self._worth_trying():
                    x, column = self.best.x, int(sizing.scales[number])
                    if (scale := self._varied(number, x[column], change)) is None:
                        break
                    held = {i: x[i] for i in (*sizing.built.tolist(), *varied)} | {column: scale}
                    left -= 1
                    if not self._try(held):
                        break
                    has_moved = True
                    varied.add(column)
                if has_moved:
                    break

    def _misjudged(self) -> Iterator[tuple[int, int]]:
        """The free sizes that the relaxation misjudges, each with the likelier direction."""
        sizing, owners = self._sizing, self._sizing.operation.column_owners
        bending = [c.columns[:, 0] for c in sizing.base.choices if c.are_weights]
        columns = np.concatenate([np.flatnonzero(sizing.base.binary), *bending])
        for number in np.unique(owners[columns[sizing.is_free[columns]]]).tolist():
            yield number, -1
        components = sizing.operation.site.plant.components
        for number, candidate in enumerate(sizing.candidates if len(columns) else ()):
            if components[candidate.name].store and not candidate.is_listed:
                yield number, 1

    def _varied(self, number: int, scale: float, change: float) -> float | None:
        """None if it cannot move that way."""
        candidate, site = self._sizing.candidates[number], self._sizing.operation.site
        if scale:
            wanted = scale * change
        elif change > 1 and not candidate.is_optional:
            wanted = (change - 1) * site.peak / candidate.rating
        else:
            return None
        wanted = min(max(wanted, candidate.least), candidate.most)
        return None if math.isclose(wanted, scale, rel_tol=0.01) else wanted


def _less(cost: float) -> float:
    return cost - _WORTHWHILE * abs(cost) if cost < math.inf else cost
