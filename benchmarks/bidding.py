"""A week of bidding in each season against free trade at the spot price, and the time of a bid."""

import time
from typing import Any

import numpy as np

from benchmarks.measuring import cold_cycles, excess, show
from benchmarks.trading_towns import DATA, town
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.markets.bidder import Bidder
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Plan
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, HOUR, local_date, parse_time
from hubdispatch.simulator.backtest import backtest, saving_over_rules, unserved_energy
from hubdispatch.simulator.market import MarketReplay, with_position_series

# The seed of each town, and its week. The method was developed on other towns and weeks.
CASES = {11: "02-03", 12: "04-20", 13: "07-13", 14: "10-19"}


def traded(seed: int, start: int, form: str | None, days: int = 7) -> Plan:
    plant, end = with_position_series(town(seed, start, form)), start + days * DAY
    outlook = Outlook(plant, Options(), builtin=True)
    market = MarketReplay(
        plant, end, Bidder(plant, Options(), builtin=True).bid, outlook.forecaster
    )
    controller = Controller(plant, Planner(plant, Options()))
    return backtest(plant, start, end, controller, outlook=outlook, market=market).plan


def week(seed: int, start: int, days: int = 7) -> dict[str, float]:
    """Costs count what is left in the stores."""
    plant, free = town(seed, start, None), traded(seed, start, None, days)
    row = {"free cost": free.cost, "unserved": unserved_energy(plant, free)}
    for form in ("schedule", "curves"):
        plan = traded(seed, start, form, days)
        row[f"{form} +%"] = excess(
            free.cost - saving_over_rules(plant, plan, free).amount, free.cost
        )
        row["unserved"] += unserved_energy(plant, plan)
    return row


def cold_plans_a_bid(seed: int, start: int) -> float:
    """The bid includes its forecasts and compiling its model, and the cold plans do not."""
    plant, free, gate = town(seed, start, "curves"), town(seed, start, None), start - 12 * HOUR
    outlook, states = Outlook(free, Options(), builtin=True), plant.initial_states()
    snapshots = [outlook.snapshot(gate + day * DAY, states) for day in range(5)]
    cold = np.median([plan.seconds for plan in cold_cycles(free, snapshots, Options())])
    began, bidder = time.perf_counter(), Bidder(plant, Options(), builtin=True)
    bidder.bid("grid", local_date(start, plant.timezone), StartingPoint(gate, states))
    return (time.perf_counter() - began) / float(cold)


def run() -> dict[str, Any]:
    rows = {}
    for seed, day in CASES.items() if DATA.exists() else ():
        start = parse_time(f"2020-{day}")
        rows[day] = week(seed, start) | {"a bid, in cold plans": cold_plans_a_bid(seed, start)}
    show("bidding", rows)
    return rows


if __name__ == "__main__":
    run()
