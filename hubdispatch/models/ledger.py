"""The year's figures so far, by plain arithmetic on what the plant did."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import DAY, local_date, wall_clock
from hubdispatch.models.yearly.rule import Bound, figure_in_words


def year_of(instant: float, timezone: str) -> int:
    return local_date(instant, timezone).year


def year_start(year: int, timezone: str) -> int:
    return wall_clock(date(year, 1, 1), 0, timezone)


def into_year(instant: int, timezone: str) -> int:
    """The seconds since its year began."""
    return instant - year_start(year_of(instant, timezone), timezone)


def doubts_about_initial(plant: Plant, start: int) -> Iterator[str]:
    """Figures so far that do not suit a start at that time."""
    rules = {name: rule for name, rule in plant.yearly_rules.items() if rule.is_summed}
    elapsed = into_year(start, plant.timezone)
    if elapsed > DAY and (lacking := [n for n, r in rules.items() if not r.has_initial(plant)]):
        yield (
            f"there are no `initial` figures for {', '.join(lacking)}, so the year before the "
            "start counts as nothing"
        )
    given = [name for name, rule in rules.items() if any(rule.initial_totals(plant).values())]
    if given and not elapsed:
        yield f"the `initial` figures of {', '.join(given)} count, though the year only begins"


@dataclass(frozen=True)
class Standing:
    """One rule's figure against its limit."""

    rule: str
    type: str
    year: int
    figure: float | None
    unit: str  # empty for a share
    bound: Bound
    limit: float
    met: bool
    final: bool  # the year is over

    @property
    def figure_text(self) -> str:
        return figure_in_words(self.figure, self.unit)

    @property
    def limit_text(self) -> str:
        return f"{self.bound.replace('_', ' ')} {figure_in_words(self.limit, self.unit)}"

    @property
    def is_missed(self) -> bool:
        """For good."""
        return not self.met and (self.final or self.bound == "at_most")

    @property
    def verdict(self) -> str:
        if self.met:
            return "met" if self.final else "met so far"
        return "missed" if self.is_missed else "not yet met"

    def to_json(self) -> dict[str, Any]:
        return dict(vars(self))


@dataclass(frozen=True)
class Ledger:
    """Each rule's totals in one local calendar year. Part of the stored format."""

    year: int
    totals: Mapping[str, Mapping[str, float]]

    @classmethod
    def opened(cls, plant: Plant, now: int) -> "Ledger":
        """With the plant file's figures so far."""
        totals = {name: rule.initial_totals(plant) for name, rule in plant.yearly_rules.items()}
        return cls(year_of(now, plant.timezone), totals)

    def at(self, plant: Plant, now: int) -> "Ledger":
        return self if (year := year_of(now, plant.timezone)) == self.year else self.afresh(year)

    def afresh(self, year: int) -> "Ledger":
        return Ledger(year, {name: dict.fromkeys(own, 0.0) for name, own in self.totals.items()})

    def seen_in(self, plant: Plant, states: Mapping[str, State]) -> "Ledger":
        rules = plant.yearly_rules.items()
        return replace(self, totals={n: rule.seen_in(self.totals[n], states) for n, rule in rules})

    def after(self, plant: Plant, snapshot: Snapshot, schedule: Schedule) -> "Ledger":
        """With those steps of a schedule that begin in this year."""
        steps = np.flatnonzero(snapshot.months // 12 == self.year)
        if not steps.size:
            return self
        totals = {}
        for name, rule in plant.yearly_rules.items():
            meters = rule.meters(plant, snapshot, schedule)
            totals[name] = rule.counted(self.totals[name], {k: m[steps] for k, m in meters.items()})
        return replace(self, totals=totals)

    def standings(self, plant: Plant, now: int) -> Iterator[Standing]:
        for name, rule in plant.yearly_rules.items():
            figure = rule.figure(self.totals[name])
            yield Standing(
                rule=name,
                type=rule.type,
                year=self.year,
                figure=figure,
                unit=rule.measure(plant),
                bound=rule.bound,
                limit=rule.limit(plant),
                met=bool(rule.is_met(plant, figure)),
                final=year_of(now, plant.timezone) > self.year,
            )


def standings_of(plant: Plant, truth: Snapshot, schedule: Schedule) -> Iterator[Standing]:
    """For each year that a span reaches into, from the plant's initial figures."""
    ledger = Ledger.opened(plant, truth.start)
    for year in range(ledger.year, year_of(truth.end - truth.step, plant.timezone) + 1):
        ledger = ledger.at(plant, year_start(year, plant.timezone)).after(plant, truth, schedule)
        yield from ledger.standings(plant, truth.end)
