"""The best shifts for one objective, and the trade between cost and CO2 with shifting."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import NoPlanError
from hubdispatch.models.continuation import valued
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import State
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.network.district import District
from hubdispatch.studies.front import Point
from hubdispatch.studies.job_runner import JobRunner, one_by_one
from hubdispatch.studies.shift.case import Case, Objective, Scorer, Trial
from hubdispatch.studies.shift.linearised import linearised

Method = Callable[[Scorer, Trial], Trial]  # never gives anything worse than it starts from


@dataclass(frozen=True, eq=False)
class Outcome:
    shifts: dict[str, int]  # s, of every building
    trial: Trial
    plan: Plan

    @property
    def minutes(self) -> dict[str, int]:
        return {name: shift // 60 for name, shift in self.shifts.items()}

    @property
    def figures(self) -> dict[str, float]:
        return {"cost": self.plan.cost, "co2": self.plan.co2, "peak": float(self.trial.load.max())}


@dataclass(frozen=True, eq=False)
class Study:
    case: Case
    objective: Objective
    shifted: Outcome
    unshifted: Outcome  # with the plant run for the same objective
    trials: int

    def to_json(self) -> dict[str, Any]:
        shifted = self.shifted
        return {"shifts": shifted.minutes, **shifted.figures, "unshifted": self.unshifted.figures}


def best_shifts(
    case: Case, objective: Objective, options: Options, method: Method = linearised
) -> Study:
    """The study. Shifts are dropped unless they improve the objective, or ease a shortfall."""
    scorer = Scorer(case, objective, options)
    plain = scorer.unshifted()
    best = _searched(scorer, plain, method)
    # A better pattern of starts and stops, found on the way, is no merit of shifting.
    again = scorer.quick_trial(case.no_shifts, best.solution)
    plain = again if again and again.score < plain.score - scorer.resolution else plain
    shifted, unshifted = (_outcome(scorer, trial) for trial in (best, plain))
    before, after = (trial.problem.penalties(trial.solution.x).sum() for trial in (plain, best))
    helps = shifted.figures[objective] <= unshifted.figures[objective] or after < before
    if not (helps and best.score < plain.score):
        shifted = unshifted
    return Study(case, objective, shifted, unshifted, scorer.trials)


def shifts_from(
    start: int,
    plant: Plant,
    networks: Mapping[str, District],
    states: Mapping[str, State],
    objective: Objective,
) -> dict[str, int]:
    """Each building's best shift in minutes, for one horizon of a running plant."""
    case = Case.of(plant, networks, valued(plant, take_snapshot(plant, start, states)))
    return best_shifts(case, objective, Options()).shifted.minutes


def _searched(scorer: Scorer, start: Trial, method: Method) -> Trial:
    return scorer.refined(method(scorer, start)) if scorer.case.shiftable else start


def _outcome(scorer: Scorer, trial: Trial) -> Outcome:
    return Outcome(scorer.case.by_name(trial.shifts), trial, scorer.plan(trial))


@dataclass(frozen=True, eq=False)
class ShiftTradeoff:
    """Cost against CO2 with shifting. Searches start from the cleanest, which keeps any limit."""

    case: Case
    options: Options
    clean: Point
    clean_shifts: Indices
    clean_x: Array

    @classmethod
    def of(cls, case: Case, options: Options, run_jobs: JobRunner = one_by_one) -> "ShiftTradeoff":
        found = run_jobs(_cleanest, {"cleanest shifts": (case, options)})["cleanest shifts"]
        shifts = np.array(found["shifts"], np.int64)
        return cls(case, options, Point(*found["point"]), shifts, np.array(found["x"]))

    def cheapest(self, limit: float | None) -> Point:
        if limit is None:
            return _point(best_shifts(self.case, "cost", self.options).shifted)
        with suppress(NoPlanError):
            scorer = Scorer(self.case, "cost", self.options, limit)
            start = scorer.full_trial(self.clean_shifts, self.clean_x)
            return _point(_outcome(scorer, _searched(scorer, start, linearised)))
        return self.clean

    def cleanest(self) -> Point:
        return self.clean


def _cleanest(job: tuple[Case, Options]) -> dict[str, Any]:
    outcome = best_shifts(job[0], "co2", job[1]).shifted
    point, trial = _point(outcome), outcome.trial
    return {
        "point": [point.cost, point.burden, point.details],
        "shifts": trial.shifts.tolist(),
        "x": trial.solution.x.tolist(),
    }


def _point(outcome: Outcome) -> Point:
    """The outcome as a point of the front. It has no gap: nothing bounds other shifts' gain."""
    plan, peak = outcome.plan, outcome.figures["peak"]
    details = {"gap": None, "shifts": outcome.minutes, "peak": peak, "plan": plan.to_json()}
    return Point(plan.cost, plan.co2, details)
