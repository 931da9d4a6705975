"""A design from start to end: solve, check on the whole span, and add the days that fall short."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY
from hubdispatch.studies.design.check import Check, checked, relaxed_profiles, shortfalls
from hubdispatch.studies.design.design import Design, profiles_of
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.impossible import shortfall
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import is_modest, periods_for
from hubdispatch.studies.design.site import Site
from hubdispatch.studies.design.solving import Settings, solve
from hubdispatch.studies.job_runner import JobRunner, one_by_one

_ROUNDS, _DAYS_A_ROUND, _LONGEST_SPELL = 5, 3, 20
_MOST_WARNINGS = 5  # of the check's weeks

Build = Callable[[Mapping[str, float]], Plant]  # from the candidates' scales


@dataclass(frozen=True, eq=False)
class Study:
    site: Site
    design: Design
    check: Check

    def warnings(self) -> Iterator[str]:
        check = self.check
        yield from self.design.warnings
        for node, unserved in shortfalls(check.site, check.unserved).items():
            for text in shortfall(check.site, node, unserved):
                yield f"in the check, the design does not {text}"
        yield from check.broken_cap()
        yield from (f"in the check, {text}" for text in check.warnings[:_MOST_WARNINGS])
        if rest := check.warnings[_MOST_WARNINGS:]:
            yield f"the check has {len(rest)} more warnings of that kind"


def study(site: Site, settings: Settings, build: Build, run_jobs: JobRunner = one_by_one) -> Study:
    """If added days do not end a shortfall, the last round takes the whole span."""
    added, is_last = set[int](), False
    for number in count(1):
        if is_last and is_modest(site):
            settings = replace(settings, days="all")
        (found,) = run_jobs(_designed, {f"design {number}": (site, settings, added)}).values()
        design, profiles = Design(**found["design"]), found["profiles"]
        built, worst = site.built(build(design.scales)), set[int]()
        is_last = is_last or design.days is None
        if profiles is None:
            (profiles,) = run_jobs(relaxed_profiles, {f"course {number}": built}).values()
            worst = _worst_days(built, profiles["unserved"], profiles["scarce"])
        if is_last or not worst:
            check = checked(built, profiles, run_jobs, f"check {number}")
            if is_last or not (worst := _worst_days(built, check.unserved, {})):
                break
        added, is_last = added | worst, worst <= added or number + 1 == _ROUNDS
    return Study(site, design, check)


def _designed(job: tuple[Site, Settings, set[int]]) -> dict[str, Any]:
    site, settings, added = job
    operation = Operation(site, periods_for(site, settings.days, added))
    solved = solve(operation, Goal(), settings)
    profiles = profiles_of(operation, solved.x) if operation.periods.order is None else None
    return {"design": asdict(Design.of(solved)), "profiles": profiles}


def _worst_days(site: Site, unserved: Mapping[str, Any], scarce: Mapping[str, Any]) -> set[int]:
    """At each node, the days with the most energy unserved, and that with the most power. Also
    the spell of scarce days around the worst, since it takes all of them to empty a store."""
    days, worst = np.arange(site.span.steps) * site.span.step // DAY, set()
    for node, power in shortfalls(site, unserved).items():
        energy = np.bincount(days, power)
        worst |= {day for day in np.argsort(-energy)[:_DAYS_A_ROUND].tolist() if energy[day]}
        worst.add(int(days[power.argmax()]))
        if node in scarce:
            is_scarce = np.bincount(days, scarce[node]) > np.bincount(days) / 2
            spells, centre = np.cumsum(~is_scarce), int(energy.argmax())
            spell = np.flatnonzero(is_scarce & (spells == spells[centre])).tolist()
            worst.update(sorted(spell, key=lambda day: abs(day - centre))[:_LONGEST_SPELL])
    return worst
