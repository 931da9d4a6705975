"""Plans of auto against the optimum from the same state, on the generated families.

The optimum is the best plan that branch and bound finds from auto's own, in a limited time. Where
it proves none, the distance to its bound says how much may still be hidden.
"""

import math
import statistics
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.families import FAMILIES, HELD_OUT, HELD_OUT_SEEDS, TUNING_SEEDS, generated_case
from benchmarks.measuring import Case, run_loop, show
from hubdispatch.controller.checking import check_plan
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options

CYCLES, SAMPLES, SECONDS = 48, 4, 4.0
_MILP, _MILP_CYCLES = Options("milp", gap=0.002, time_limit=2.0), 6


@dataclass(frozen=True)
class Measured:
    """Shares are in per cent of the sampled optima, all added up."""

    excess: float
    worst_plan: float
    above_bound: float
    median: float  # seconds of a warm cycle


def measure(case: Case, samples: int, seconds: float) -> Measured:
    loop, planner = run_loop(case, Options()), Planner(case.plant, Options())
    if set(loop.methods) != {"auto"}:
        raise RuntimeError(f"{case.name}: a cycle fell back")
    losses, gaps, sizes = [], [], []
    for i in range(1, samples + 1):
        solved = loop.solved[i * (len(loop.solved) - 1) // samples]
        check = check_plan(planner, solved, seconds)
        problem = planner.task_behind(solved.snapshot, solved.before, solved.after).problem
        x = (check.better or solved.after).x
        losses.append(check.objective - check.best)
        gaps.append(math.nan if check.bound is None else check.objective - check.bound)
        # Spending and earning can cancel, and a share of next to nothing says nothing.
        turnover = problem.money_per_step(x) * problem.steps
        sizes.append(max(abs(check.best - problem.penalties(x).sum()), turnover / 4, 1e-9))
    return Measured(
        excess=100 * sum(losses) / sum(sizes),
        worst_plan=100 * max(np.divide(losses, sizes)),
        above_bound=100 * np.nanmean(gaps) / np.mean(sizes),
        median=loop.median,
    )


def plant_row(family: str, seed: int) -> dict[str, float]:
    case = generated_case(family, seed, CYCLES)
    measured = measure(case, SAMPLES, SECONDS)
    milp = run_loop(case.lasting(_MILP_CYCLES * case.plant.hours), _MILP).median
    return {
        "excess %": measured.excess,
        "worst plan %": measured.worst_plan,
        "above the bound %": measured.above_bound,
        "auto ms": 1e3 * measured.median,
        "milp ms": 1e3 * milp,
        "times faster": milp / measured.median,
    }


def family_row(plants: Collection[dict[str, float]]) -> dict[str, float]:
    """Means over its plants, but for the worst cases. The ratio is that of the mean times."""
    row = {key: statistics.mean(plant[key] for plant in plants) for key in next(iter(plants))}
    return row | {
        "worst plant %": max(plant["excess %"] for plant in plants),
        "worst plan %": max(plant["worst plan %"] for plant in plants),
        "times faster": row["milp ms"] / row["auto ms"],
        "at the least": min(plant["times faster"] for plant in plants),
    }


def run(families: Sequence[str] = tuple(FAMILIES)) -> dict[str, Any]:
    plants, rows = {}, {}
    for family in families:
        seeds = [*TUNING_SEEDS, *HELD_OUT_SEEDS] if family in HELD_OUT else HELD_OUT_SEEDS
        own = {f"{family}-{seed}": plant_row(family, seed) for seed in seeds}
        show(family, own)
        plants, rows[family] = plants | own, family_row(own.values())
    show("auto against the optimum, on plants that it was not tuned on", rows)
    return {"families": rows, "plants": plants}


if __name__ == "__main__":
    run(sys.argv[1:] or tuple(FAMILIES))
