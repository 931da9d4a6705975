"""A bid for people: for each run of like steps, its power at the forecast price, and its range."""

from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

from rich.console import Console

from hubdispatch.cli import summary
from hubdispatch.controller.markets.bid import Bid
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import HOUR


def print_bid(console: Console, plant: Plant, bid: Bid) -> None:
    """Steps under an hour are shown as their means by the hour."""
    zone, unit = ZoneInfo(plant.timezone), plant.power_unit
    console.print(f"{plant.name}: the bid of {bid.grid} for {bid.day}", style="bold")
    console.print(f"Means in {unit}, positive if bought. --json and --csv give the curves.\n")
    likely = bid.cleared(bid.forecast).values
    steps = zip(bid.times, bid.curves, bid.forecast, likely, strict=True)
    rows = []
    for _, members in groupby(steps, lambda step: (step[0] - bid.start) // HOUR):
        times, curves, prices, powers = zip(*members, strict=True)
        ends = ([curve[end][1] for curve in curves] for end in (0, -1))
        means = (sum(each) / len(times) for each in (powers, *ends))
        clock = f"{datetime.fromtimestamp(times[0], zone):%H:%M}"
        rows.append((clock, f"{sum(prices) / len(times):.4g}", *means))
    header = (plant.timezone, "forecast price", "at that price", "at the lowest", "at the highest")
    summary.print_table(console, header, rows)
    summary.print_warnings(console, bid.warnings, plant.timezone)
