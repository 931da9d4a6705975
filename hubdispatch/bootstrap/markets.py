"""Bids from a plant file, and the markets of a backtest."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import Any

from pydantic import ValidationError

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.bootstrap.options import Spelling
from hubdispatch.bootstrap.outlooks import checked_outlook, known_series
from hubdispatch.controller.markets.bid import Bid
from hubdispatch.controller.markets.bidder import Bidder
from hubdispatch.controller.markets.delivery_day import day_span
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.market import BidTerms, Market
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.annual.steering import steered_once


def market_grid(plant: Plant, grid: str | None, name: str) -> str:
    """The grid that an argument names. Left out, it is the only one that bids, or has a market."""
    markets = plant.markets
    if not markets:
        raise InputError("no grid has a `market`; give one, like market: {price: spot}")
    if grid is not None and grid not in markets:
        raise InputError(
            f"{name}: {grid!r} is no grid with a market; {choices_hint(grid, markets)}"
        )
    bidding = [each for each, market in markets.items() if market.gate_closure]
    if grid is None and len(candidates := bidding or list(markets)) > 1:
        raise InputError(
            f"{name}: several grids have a market; name one of {', '.join(candidates)}"
        )
    return grid or candidates[0]


def delivery_day(name: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{name}: {text!r} is no day; write it like 2026-01-12") from None
    if not 1901 <= day.year <= 2199:
        raise InputError(f"{name}: {text} is not between the years 1901 and 2199; check the year")
    return day


def gate_or_first_data(plant: Plant, market: Market, day: date) -> int:
    """The step of the gate closure or, if the series begin later, their first up to the day."""
    midnight = day_span(day, plant.timezone)[0]
    begins = [plant.series[name].start for name in plant.series_in_use]
    time = min(max([market.closes(day, plant.timezone), *begins]), midnight)
    return midnight + (time - midnight) // plant.step * plant.step


def starting_point(
    loaded: PlantFile, start: int, *, builtin: bool, steering: bool
) -> StartingPoint:
    """The plant file's `initial` states at `start`, and what was known then."""
    plant, outlook = loaded.plant, checked_outlook(loaded, Options(), builtin, start)
    point = StartingPoint(
        start, plant.initial_states(), known_series(loaded, outlook, builtin, start)
    )
    if not (steering and plant.yearly_rules):
        return point
    snapshot = outlook.snapshot(start, point.states, point.series)
    return replace(
        point, steering=steered_once(plant, snapshot, steering=True, blind=builtin).steering
    )


def with_terms(plant: Plant, grid: str, terms: Mapping[str, Any], spell: Spelling = str) -> Plant:
    """With these terms of a bid in place of the plant file's. One that is None is left out."""
    market = plant.markets[grid]
    given = {key: value for key, value in terms.items() if value is not None}
    try:
        new = BidTerms.model_validate(market.bid.model_dump() | given)
    except ValidationError as error:
        texts = ((e["loc"][0], e["msg"].removeprefix("Value error, ")) for e in error.errors())
        raise InputError(*(f"{spell(str(key))}: {text}" for key, text in texts)) from None
    return plant.with_markets({grid: market.model_copy(update={"bid": new})})


def bid_from(
    loaded: PlantFile, grid: str, day: date, point: StartingPoint, options: Options, builtin: bool
) -> Bid:
    bidder = Bidder(loaded.plant, options, loaded.sections.get("forecasts"), builtin=builtin)
    return bidder.bid(grid, day, point)
