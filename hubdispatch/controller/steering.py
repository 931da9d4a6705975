"""Steers each cycle along a plan for the year, by prices that grow with the deviation from it.

The plan's own price would not do: where running gains just that much, a cycle would run always
or never. So the price rises as usage runs ahead of the plan, and falls as it lags.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.errors import InputError, NoPlanError
from hubdispatch.models.carbon_cap import CARBON
from hubdispatch.models.ledger import Ledger, doubts_about_initial, year_start
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import RulePrice, Snapshot
from hubdispatch.models.times import DAY

_RENEWAL = 7 * DAY
_NEAREST = 0.01  # of the width: the price stays finite at the edge
# A plan that is not revised on its way gets a budget, with these shares of the price on each side.
_WITHIN_BUDGET, _BEYOND_BUDGET = 0.8, 1.3


@dataclass(frozen=True, eq=False)
class RuleTrajectory:
    """One rule's part of an `AnnualTrajectory`. Usage is counted from the year's start."""

    price: Array  # per usage, in the plan
    path: Array  # the usage that leaves just enough for the rest of the plan, with its reserve
    width: Array  # so far above the path, the price has no end
    most: Array  # beyond this usage, the highest price applies
    nudge: float  # a small price, which feedback starts from where the plan has none


@dataclass(frozen=True, eq=False)
class AnnualTrajectory:
    """From now to the year's end, straight between `times`. Part of the stored format."""

    times: Indices
    bearings: Mapping[str, RuleTrajectory]
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # on what it expects of the year

    def covers(self, now: int) -> bool:
        return bool(self.times[0] <= now < self.times[-1])

    def prices_at(self, instant: int) -> dict[str, float]:
        """As planned, by rule."""
        return {n: float(np.interp(instant, self.times, b.price)) for n, b in self.bearings.items()}

    def is_due(self, now: int) -> bool:
        """Weekly, and more often as the time to make up for a miss runs out."""
        start, end = int(self.times[0]), int(self.times[-1])
        lasts = min(max((end - start) // 4, DAY), _RENEWAL)
        return not start <= now < min(start + lasts, end)

    def steered(
        self, plant: Plant, ledger: Ledger, snapshot: Snapshot, *, budgeted: bool = False
    ) -> Snapshot:
        """price = (planned + nudge) × (width / (width − usage above the path))² − nudge"""

        def now(values: Array) -> float:
            return float(np.interp(snapshot.start, self.times, values))

        def then(values: Array) -> float:
            return float(np.interp(snapshot.end, self.times, values))

        steering = {}
        for name, rule in plant.yearly_rules.items():
            own, used = self.bearings[name], rule.used(plant, ledger.totals[name])
            room = max(1 - (used - now(own.path)) / now(own.width), _NEAREST)
            price = max((then(own.price) + own.nudge) / room**2 - own.nudge, 0.0)
            steering[name] = RulePrice(int(self.times[-1]), price, most=then(own.most) - used)
            if budgeted:
                steering[name] = replace(
                    steering[name],
                    price=_WITHIN_BUDGET * price,
                    budget=then(own.path) - used,
                    surcharge=(_BEYOND_BUDGET - _WITHIN_BUDGET) * price + own.nudge,
                )
        return replace(snapshot, steering=steering, warnings=(*snapshot.warnings, *self.warnings))


# Plans the rest of the year, from a time and the figures so far.
AnnualPlanner = Callable[[int, Ledger], AnnualTrajectory]


class AnnualController:
    """Keeps the year's ledger and trajectory. Without one, cycles keep only the caps."""

    def __init__(self, plant: Plant, planner: AnnualPlanner) -> None:
        self._plant, self.planner = plant, planner
        self.ledger: Ledger | None = None
        self.trajectory: AnnualTrajectory | None = None
        self.notes: tuple[str, ...] = ()  # on the figures it began with, and of all plans so far
        self._failure: tuple[int, str] | None = None
        self.is_inherited = False

    def inherit(self, trajectory: AnnualTrajectory | None) -> None:
        """Takes a stored trajectory, perhaps of another plant file, until it is renewed."""
        self.trajectory, self.is_inherited = trajectory, True

    def ledger_for(self, snapshot: Snapshot) -> Ledger:
        plant, now = self._plant, snapshot.start
        if self.ledger is None:
            self.ledger = Ledger.opened(plant, now)
            self.notes += tuple(doubts_about_initial(plant, now))
        self.ledger = self.ledger.at(plant, now).seen_in(plant, snapshot.states)
        return self.ledger

    def count(self, snapshot: Snapshot, done: Schedule) -> None:
        """`snapshot` spans what the plant has done."""
        if self.ledger is not None:
            self.ledger = self.ledger.after(self._plant, snapshot, done)

    def is_due(self, now: int, retry: int = DAY) -> bool:
        if self._failure:
            return not 0 <= now - self._failure[0] < retry
        return self.trajectory is None or self.is_inherited or self.trajectory.is_due(now)

    def renewed(self, now: int, outcome: AnnualTrajectory | str) -> None:
        """Takes a new trajectory, or the reason why there is none."""
        if isinstance(outcome, AnnualTrajectory):
            self.trajectory, self._failure, self.is_inherited = outcome, None, False
            self.notes = tuple(dict.fromkeys((*self.notes, *outcome.notes)))
        else:
            self._failure = now, outcome

    def renew_if_due(self, snapshot: Snapshot) -> None:
        if self.is_due(now := snapshot.start):
            try:
                self.renewed(now, self.planner(now, self.ledger_for(snapshot)))
            except (InputError, NoPlanError) as error:
                self.renewed(now, str(error))

    def steers(self, now: int) -> bool:
        return self.trajectory is not None and self.trajectory.covers(now)

    def steered(self, snapshot: Snapshot) -> Snapshot:
        ledger, steers = self.ledger_for(snapshot), self.steers(snapshot.start)
        if self._failure:
            fate = "the last steering holds" if steers else "only yearly caps are kept"
            warning = f"the year could not be planned, so {fate}: {self._failure[1]}"
            snapshot = replace(snapshot, warnings=(*snapshot.warnings, warning))
        if self.trajectory is None or not steers:
            return replace(snapshot, steering=_bare_caps(self._plant, ledger))
        return self.trajectory.steered(self._plant, ledger, snapshot)


def _bare_caps(plant: Plant, ledger: Ledger) -> dict[str, RulePrice]:
    """What needs no plan: hours that are used up. The cap on CO2 has a rule of its own for that."""
    end = year_start(ledger.year + 1, plant.timezone)
    return {
        name: RulePrice(end, most=rule.limit(plant) - rule.used(plant, ledger.totals[name]))
        for name, rule in plant.yearly_rules.items()
        if rule.is_cap and name != CARBON
    }
