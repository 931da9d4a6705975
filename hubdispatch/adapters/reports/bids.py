"""A bid as a table with a row for each point of a curve."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from hubdispatch.adapters.reports.tables import write_rows
from hubdispatch.controller.markets.bid import Bid
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time


def write_bid_csv(path: Path, plant: Plant, bid: Bid) -> None:
    """Exchanges number a day's periods from 1."""
    zone, price_unit = ZoneInfo(plant.timezone), f"{plant.currency}/{plant.energy_unit}"
    header = [
        "time [UTC]",
        "local time",
        "period",
        f"price [{price_unit}]",
        f"power [{plant.power_unit}]",
    ]
    rows = (
        (format_time(time), datetime.fromtimestamp(time, zone).isoformat(), number, *point)
        for number, (time, curve) in enumerate(zip(bid.times, bid.curves, strict=True), 1)
        for point in curve
    )
    write_rows(path, header, rows)
