"""The arguments that `design` shares with `pareto --design` and `sweep --design`."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Literal

from hubdispatch.cli.arguments import add_span_arguments, solver_options, time_argument
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.design import DesignFile
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.studies.design.solving import Settings
    from hubdispatch.studies.front import Tradeoff


def add_design_span_arguments(parser: argparse._ActionsContainer) -> None:
    add_span_arguments(
        parser,
        "the first step (default: where the data begins)",
        "the end, exclusive (default: a year later, or where the data ends)",
    )
    add_days_argument(parser)


def add_days_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--days",
        metavar="N|all",
        type=_days,
        help="work on N typical days and the extreme ones, or on every step (default: every step "
        "of a linear plant or of up to a month, else 12 days)",
    )


def add_front_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("a front of designs")
    group.add_argument(
        "--design", action="store_true", help="size the plant anew for each point, over a year"
    )
    group.add_argument(
        "--against",
        choices=("co2", "renewable-share"),
        default="co2",
        help="what is weighed against cost (default: co2)",
    )
    add_design_span_arguments(group)


def _days(text: str) -> int | Literal["all"]:
    if text == "all":
        return "all"
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number of days; write one like 12, or all"
        )
    return int(text)


def design_file(arguments: argparse.Namespace, loaded: PlantFile) -> DesignFile:
    from hubdispatch.adapters.plant_file.design import DesignFile

    start, end = (
        None if stamp is None else time_argument(flag, stamp, loaded.plant.timezone)
        for flag, stamp in (("--from", arguments.start), ("--to", arguments.end))
    )
    return DesignFile(loaded, start, end)


def design_settings(arguments: argparse.Namespace) -> Settings:
    from hubdispatch.studies.design.solving import Settings

    effort = argparse.Namespace(gap=arguments.gap, time_limit=arguments.time_limit)
    options = solver_options(effort)
    return Settings(gap=options.gap, time_limit=options.time_limit, days=arguments.days)


def design_tradeoff(arguments: argparse.Namespace, loaded: PlantFile) -> Tradeoff | None:
    """The tradeoff between designs that the flags describe; None without `--design`."""
    if not arguments.design:
        if arguments.start or arguments.end or arguments.days or arguments.against != "co2":
            raise InputError("--from, --to, --days and --against are for designs; add --design")
        return None
    if arguments.at or arguments.shift:
        raise InputError("--at and --shift are for one horizon; with --design, use --from and --to")

    from hubdispatch.bootstrap.studies import require_emissions
    from hubdispatch.studies.design.tradeoff import DesignTradeoff

    site = design_file(arguments, loaded).site
    if arguments.against == "co2":
        require_emissions(site.plant, loaded.path)
    if arguments.against != "co2" and not site.section.renewable:
        raise InputError(f"{loaded.path}: design: nothing is `renewable`; list sources like [pv]")
    return DesignTradeoff(site, design_settings(arguments), arguments.against)
