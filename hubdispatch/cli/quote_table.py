"""Intraday quotes for people."""

from datetime import datetime
from zoneinfo import ZoneInfo

from rich.console import Console

from hubdispatch.cli import summary
from hubdispatch.controller.markets.quotes import Quotes
from hubdispatch.models.plant import Plant


def print_quotes(console: Console, plant: Plant, quotes: Quotes) -> None:
    zone, unit = ZoneInfo(plant.timezone), plant.power_unit
    size = f"{quotes.power:g} {unit}"
    console.print(f"{plant.name}: {size} more at {quotes.grid}, for one step", style="bold")
    console.print(f"Prices in {plant.currency}/{plant.energy_unit}; a dash: it cannot deliver.")
    console.print(f"Powers in {unit}, positive if bought. Each quote stands alone.\n")
    rows = (
        (
            f"{datetime.fromtimestamp(quote.time, zone):%a %H:%M}",
            "open" if quote.position is None else quote.position,
            quote.planned,
            *(None if price is None else f"{price:.4g}" for price in (quote.buy, quote.sell)),
        )
        for quote in quotes.steps
    )
    header = (plant.timezone, "position", "planned", "buy up to", "sell from")
    summary.print_table(console, header, rows)
    summary.print_warnings(console, quotes.warnings, plant.timezone)
