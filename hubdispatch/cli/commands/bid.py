"""Make the bid for a delivery day: in each step, the power to buy or sell at each price."""

import argparse
from dataclasses import replace

from hubdispatch.cli import arguments as flags

_TERMS = {
    "price_tick": (float, "P", "prices are multiples of it (default: 0.01 a MWh)"),
    "power_tick": (float, "P", "powers are multiples of it (default: 1 W)"),
    "min_price": (float, "P", "each curve begins at this price"),
    "max_price": (float, "P", "each curve ends at this price"),
    "max_points": (int, "N", "the most points of one curve"),
}


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "--day", metavar="DATE", required=True, help="the local day of delivery, like 2026-01-12"
    )
    flags.add_grid_argument(parser)
    flags.add_starting_point_arguments(parser, "the gate closure, or where the series begin")
    flags.add_effort_arguments(parser)
    group = parser.add_argument_group(
        "the exchange's terms", "in the plant's units; they replace those under `market.bid`"
    )
    group.add_argument(
        "--form",
        choices=["curves", "schedule"],
        help="powers that depend on the price (default), or one power a step at any price",
    )
    for key, (kind, name, text) in _TERMS.items():
        group.add_argument(flags.flag_of(key), metavar=name, type=kind, help=text)
    flags.add_json_argument(parser)
    flags.add_csv_argument(parser, "point of a curve")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.bids import write_bid_csv
    from hubdispatch.bootstrap import markets
    from hubdispatch.cli import bid_table, inputs, summary

    options, day = flags.solver_options(arguments), markets.delivery_day("--day", arguments.day)
    loaded = inputs.loaded_plant(arguments, fetch=True)
    grid = markets.market_grid(loaded.plant, arguments.grid, "--grid")
    terms = {key: getattr(arguments, key) for key in ("form", *_TERMS)}
    plant = markets.with_terms(loaded.plant, grid, terms, flags.flag_of)
    usual = markets.gate_or_first_data(plant, plant.markets[grid], day)
    point, builtin = inputs.starting_point(arguments, loaded, usual)
    with summary.progress_bar("Bidding"):
        bid = markets.bid_from(replace(loaded, plant=plant), grid, day, point, options, builtin)
    if arguments.json:
        summary.print_json(bid.to_json())
    else:
        bid_table.print_bid(summary.plain_console(), plant, bid)
    if arguments.csv:
        write_bid_csv(arguments.csv, plant, bid)
