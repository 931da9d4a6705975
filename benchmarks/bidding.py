"""A week of bidding in each season against free trade at the spot price, and the time of a bid."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import cold_cycles, excess, show
from benchmarks.trading_towns import DATA, example_town, town
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.markets.bidder import Bidder
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, local_date, parse_time
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.market import MarketReplay, with_position_series
from hubdispatch.simulator.saving import saving_over_rules
from hubdispatch.simulator.spans import unserved_energy

# The seed of each town, and the first day of its week. The method was developed on other towns.
# The district's prices repeat weekly within a month, so the example's test the curves harder.
TOWNS = {11: "02-10", 12: "04-20", 13: "07-13", 14: "10-19"}
EXAMPLE_WEEKS = ("02-10", "04-21", "07-14", "10-20")


def traded(plant: Plant, start: int) -> Plan:
    plant, end = with_position_series(plant), start + 7 * DAY
    outlook, bidder = (
        Outlook(plant, Options(), builtin=True),
        Bidder(plant, Options(), builtin=True),
    )
    market = MarketReplay(plant, end, bidder.bid, outlook.forecaster)
    controller = Controller(plant, Planner(plant, Options()))
    return backtest(plant, start, end, controller, outlook=outlook, market=market).plan


def week(bidding: Callable[[str | None], Plant], start: int) -> dict[str, float]:
    """Costs count what is left in the stores."""
    plant = bidding(None)
    free = traded(plant, start)
    row = {"free cost": free.cost, "unserved": unserved_energy(plant, free)}
    for form in ("schedule", "curves"):
        plan = traded(bidding(form), start)
        cost = free.cost - saving_over_rules(plant, plan, free).amount
        row[f"{form} +%"] = excess(cost, free.cost)
        row["unserved"] += unserved_energy(plant, plan)
    return row


def cold_plans_a_bid(seed: int, start: int) -> dict[str, float]:
    """The bid includes its forecasts and compiling its model, and the cold plans do not."""
    plant, free, gate = town(seed, start, "curves"), town(seed, start, None), start - 12 * HOUR
    outlook, states = Outlook(free, Options(), builtin=True), plant.initial_states()
    snapshots = [outlook.snapshot(gate + day * DAY, states) for day in range(7)]
    cold = [plan.seconds for plan in cold_cycles(free, snapshots, Options())]
    began, bidder = time.perf_counter(), Bidder(plant, Options(), builtin=True)
    bidder.bid("grid", local_date(start, plant.timezone), StartingPoint(gate, states))
    seconds = time.perf_counter() - began
    ratios = seconds / np.array([np.mean(cold), np.median(cold)])
    return {"bid, s": seconds, "÷ mean cold plan": ratios[0], "÷ median": ratios[1]}


def run() -> dict[str, Any]:
    rows = {}
    for seed, day in TOWNS.items() if DATA.exists() else ():
        start = parse_time(f"2020-{day}")
        costs = week(partial(town, seed, start), start)
        rows[f"town {seed}, {day}"] = costs | cold_plans_a_bid(seed, start)
    examples = {
        f"example, {day}": week(example_town, parse_time(f"2025-{day}", "Europe/Berlin"))
        for day in EXAMPLE_WEEKS
    }
    show("bidding", rows)
    show("bidding on generated prices", examples)
    return rows | examples


if __name__ == "__main__":
    run()
