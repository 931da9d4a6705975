"""Give the prices at which the plant would buy or sell a given power more, in each coming step."""

import argparse
import math
import time

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "--power",
        metavar="P",
        type=float,
        required=True,
        help="the size of a trade, for one step, in the plant's unit",
    )
    flags.add_grid_argument(parser)
    flags.add_span_arguments(
        parser,
        "quote the steps from this time (default: the first)",
        "up to this time (default: the end of the horizon)",
    )
    flags.add_starting_point_arguments(parser, "now, or where the series begin")
    flags.add_effort_arguments(parser)
    flags.add_json_argument(parser)
    flags.add_csv_argument(parser, "step")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.quotes import write_quotes_csv
    from hubdispatch.bootstrap import markets
    from hubdispatch.bootstrap.outlooks import default_start
    from hubdispatch.bootstrap.quotes import quotes_from
    from hubdispatch.cli import inputs, quote_table, summary

    if not 0 < arguments.power < math.inf:
        text = "give a number above 0; the quotes are for buying it and for selling it"
        raise InputError(f"--power: {arguments.power:g} is no size of a trade; {text}")
    options, loaded = flags.solver_options(arguments), inputs.loaded_plant(arguments, fetch=True)
    plant = loaded.plant
    grid = markets.market_grid(plant, arguments.grid, "--grid")
    span = flags.optional_span(arguments, plant.timezone)
    usual = default_start(plant, int(time.time()), arguments.forecast == "builtin")
    point, builtin = inputs.starting_point(arguments, loaded, usual)
    with summary.progress_bar("Quoting") as progress:
        found = quotes_from(loaded, grid, point, arguments.power, span, options, builtin, progress)
    if arguments.json:
        summary.print_json(found.to_json())
    else:
        quote_table.print_quotes(summary.plain_console(), plant, found)
    if arguments.csv:
        write_quotes_csv(arguments.csv, plant, found)
