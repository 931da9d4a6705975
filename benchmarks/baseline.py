"""The saving over the rule-based operator on plants where there is little to save."""

from typing import Any

import numpy as np

from benchmarks.flat_plants import START, flat_plant
from benchmarks.measuring import show
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.saving import saving_over_rules
from hubdispatch.simulator.spans import unserved_energy

SEEDS = range(200, 260)  # the rules were developed on those below 160


def saved(seed: int, hours: int = 48) -> tuple[float, float]:
    """The share of the rules' net cost, and the energy that the rules leave unserved."""
    plant, end = flat_plant(seed), START + hours * HOUR
    rules = backtest_rules(plant, START, end)
    plan = backtest(plant, START, end, Controller(plant, Planner(plant, Options()))).plan
    return saving_over_rules(plant, plan, rules).amount / abs(rules.cost), unserved_energy(
        plant, rules
    )


def run() -> dict[str, Any]:
    shares, unserved = np.array([saved(seed) for seed in SEEDS]).T
    row = dict(
        zip(
            ("least %", "median %", "most %"),
            np.percentile(100 * shares, [0, 50, 100]),
            strict=True,
        )
    )
    rows = {"flat plants": row | {"mean %": 100 * shares.mean(), "unserved": unserved.sum()}}
    show("baseline", rows)
    return rows


if __name__ == "__main__":
    run()
