"""Price an offer of reserve: for each block of a day, the price at which holding it pays."""

import argparse
import math
from datetime import datetime
from zoneinfo import ZoneInfo

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "--day", metavar="DATE", required=True, help="the local day of delivery, like 2026-01-12"
    )
    parser.add_argument(
        "--power",
        metavar="P",
        type=float,
        required=True,
        help="how much to hold beyond what is sold already, in the plant's unit",
    )
    parser.add_argument("--rule", metavar="NAME", help="the reserve, if the plant has several")
    flags.add_starting_point_arguments(parser, "the start of the day")
    flags.add_effort_arguments(parser)
    flags.add_json_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.bootstrap import markets
    from hubdispatch.cli import inputs, summary
    from hubdispatch.controller.markets.delivery_day import day_span
    from hubdispatch.controller.reserve.offer import make_offer, offered_rule

    options, day = flags.solver_options(arguments), markets.delivery_day("--day", arguments.day)
    if not (math.isfinite(power := arguments.power) and 0 < power <= 1e9):
        raise InputError(
            f"--power: {power:g} is out of range; give one above 0, in either direction"
        )
    loaded = inputs.loaded_plant(arguments, fetch=True)
    plant, section = loaded.plant, loaded.sections.get("forecasts")
    rule = offered_rule(plant, arguments.rule, "--rule")
    point, builtin = inputs.starting_point(arguments, loaded, day_span(day, plant.timezone)[0])
    with summary.progress_bar("Pricing"):
        offer = make_offer(plant, options, section, rule, power, day, point, builtin=builtin)
    if arguments.json:
        summary.print_json(offer.to_json())
        return
    console, zone, unit = summary.plain_console(), ZoneInfo(plant.timezone), plant.power_unit
    title = f"{plant.name}: {power:g} {unit} more of {rule} ({offer.direction}) on {day}"
    console.print(title, style="bold")
    rows = [
        (
            "-".join(f"{datetime.fromtimestamp(t, zone):%H:%M}" for t in (block.start, block.end)),
            "cannot be delivered" if block.price is None else f"{block.price:.4g}",
        )
        for block in offer.blocks
    ]
    summary.print_table(console, (plant.timezone, f"{plant.currency} a {unit} and hour"), rows)
    summary.print_warnings(console, offer.warnings, plant.timezone)
