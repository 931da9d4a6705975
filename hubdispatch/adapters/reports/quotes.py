"""Intraday quotes as a table with a row for each step."""

from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from hubdispatch.adapters.reports.tables import write_rows
from hubdispatch.controller.markets.quotes import Quotes
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time


def write_quotes_csv(path: Path, plant: Plant, quotes: Quotes) -> None:
    zone, price_unit = ZoneInfo(plant.timezone), f"{plant.currency}/{plant.energy_unit}"
    units: dict[str, str] = dict.fromkeys(("position", "planned"), plant.power_unit)
    units |= dict.fromkeys(("buy", "sell"), price_unit)
    header = ["time [UTC]", "local time", *(f"{key} [{unit}]" for key, unit in units.items())]
    rows = (
        (
            format_time(quote.time),
            datetime.fromtimestamp(quote.time, zone).isoformat(),
            *(getattr(quote, key) for key in units),
        )
        for quote in quotes.steps
    )
    write_rows(path, header, rows)
