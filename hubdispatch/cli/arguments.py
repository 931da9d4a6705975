"""The flags that several commands share. Nothing here is slow to load."""

import argparse
import math
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from hubdispatch.bootstrap.options import OPTION_NAMES, checked_options, time_argument
from hubdispatch.models.solvers.options import METHODS, UNCERTAINTIES, Options

_READING = ("sheet", "decimal", "date_order", "stamps", "time", "missing", "between")


def add_plant_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plant", metavar="PLANT", help="the plant file (YAML)")


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="write the result as one JSON document")


def add_report_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="FILE.html", type=Path, help="also write a report with charts"
    )


def add_csv_argument(parser: argparse.ArgumentParser, row: str) -> None:
    parser.add_argument("--csv", metavar="FILE", type=Path, help=f"also write each {row} as a row")


def add_result_arguments(parser: argparse.ArgumentParser, row: str = "step") -> None:
    add_json_argument(parser)
    add_csv_argument(parser, row)
    add_report_argument(parser)


def add_effort_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--gap", metavar="G", type=float, help="relative gap to prove, like 0.01; 0 for the optimum"
    )
    parser.add_argument(
        "--time-limit", metavar="SECONDS", type=float, help="the most time for one solve"
    )


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--method",
        choices=METHODS,
        default="auto",
        help="how to solve (default: auto, the fastest)",
    )
    add_effort_arguments(parser)
    group = parser.add_argument_group("dispatch under uncertainty")
    group.add_argument(
        "--uncertainty",
        choices=UNCERTAINTIES,
        help="plan for the mean of several scenarios, or for the worst case within a budget",
    )
    group.add_argument(
        "--scenarios",
        metavar="N",
        type=int,
        help="stochastic: how many, the forecast included (default: 7, or all that the plant "
        "file lists)",
    )
    group.add_argument(
        "--cvar",
        metavar="LEVEL",
        type=float,
        help="stochastic: also weigh the dearest scenarios; 0.8 means the dearest 20 %%",
    )
    group.add_argument(
        "--cvar-weight",
        metavar="W",
        type=float,
        help="their share of the objective, up to 0.99 (default: 0.5)",
    )
    group.add_argument(
        "--budget",
        metavar="STEPS",
        type=float,
        help="robust: in how many steps each series may be at its worst (default: the square "
        "root of the horizon's steps)",
    )


def add_forecast_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--forecast",
        choices=["perfect", "builtin"],
        default="perfect",
        help="what the controller knows of the future: the series as they are (default), or "
        "forecasts from what was known at the time",
    )


def add_reading_arguments(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    reading = parser.add_argument_group("for data that can be read in more than one way")
    reading.add_argument("--sheet", help="the sheet of a workbook")
    reading.add_argument("--decimal", choices=(".", ","), metavar="SIGN", help=". or ,")
    reading.add_argument("--date-order", choices=("dmy", "mdy"))
    reading.add_argument("--stamps", choices=("start", "end"), help="what a time stamp marks")
    reading.add_argument("--time", metavar="COLUMN", help="the column of the time stamps")
    reading.add_argument(
        "--where",
        metavar="COLUMN=CELL",
        type=_condition,
        action="append",
        help="read only these rows",
    )
    reading.add_argument(
        "--missing",
        metavar="NUMBER",
        type=_mark,
        action="append",
        help="a mark for no value, like -999",
    )
    reading.add_argument(
        "--between", choices=("hold", "interpolate"), help="hold: a value lasts until the next row"
    )
    return reading


def _condition(text: str) -> tuple[str, str]:
    column, sign, cell = text.partition("=")
    if not (column and sign):
        raise argparse.ArgumentTypeError(f"{text!r} is no condition; write one like area=DK1")
    return column, cell


def _mark(text: str) -> float:
    with suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    raise argparse.ArgumentTypeError(f"{text!r} is no number; write one like -999")


def reading_options(arguments: argparse.Namespace, *others: str) -> dict[str, Any]:
    """The flags of `add_reading_arguments` and `others` that are given, as keys of a series."""
    options = {key: value for key in (*_READING, *others) if (value := getattr(arguments, key))}
    for column, cell in arguments.where or ():
        options.setdefault("where", {}).setdefault(column, []).append(cell)
    return options


def add_grid_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--grid", metavar="NAME", help="the grid, if several have a market")


def add_starting_point_arguments(parser: argparse.ArgumentParser, usual: str) -> None:
    """`usual` is the default of `--at`, in words."""
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--state-dir",
        metavar="DIR",
        type=Path,
        help="set out from the last cycle of the daemon that runs with this --state-dir, and from "
        "all that it has received; the directory is only read",
    )
    either.add_argument(
        "--at",
        metavar="TIME",
        help="when the plant file's `initial` states hold, like 2026-01-12T11:00; without an "
        f"offset, in the plant's timezone (default: {usual})",
    )
    add_forecast_argument(parser)
    add_steering_argument(parser)


def add_true_plant_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--mismatch",
        metavar="FILE",
        help="how the simulated plant differs from the plant file: lags, wear, loads and meters",
    )
    parser.add_argument(
        "--fmu",
        metavar="FILE",
        type=Path,
        help="run this FMU as the plant, as the plant file's `fmu` section maps it. An FMU is "
        "code: name only one that you trust",
    )


def add_steering_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-steering",
        dest="steering",
        action="store_false",
        help="do not steer towards the yearly rules, for comparison",
    )


def add_span_arguments(
    parser: argparse._ActionsContainer, start: str, end: str, required: bool = False
) -> None:
    """`start` and `end` are the help of `--from` and `--to`."""
    parser.add_argument("--from", dest="start", metavar="TIME", required=required, help=start)
    parser.add_argument("--to", dest="end", metavar="TIME", required=required, help=end)


def optional_span(arguments: argparse.Namespace, timezone: str) -> tuple[int | None, int | None]:
    """The times of `--from` and `--to`; None for one that is left out."""
    start, end = (
        None if stamp is None else time_argument(flag, stamp, timezone)
        for flag, stamp in (("--from", arguments.start), ("--to", arguments.end))
    )
    return start, end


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


def _days(text: str) -> int | Literal["all"]:
    if text == "all":
        return "all"
    if not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number of days; write one like 12, or all"
        )
    return int(text)


def add_batch_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("many solves at once").add_mutually_exclusive_group()
    group.add_argument(
        "--workers", metavar="N", type=int, help="local processes (default: one for each core)"
    )
    group.add_argument(
        "--cluster", metavar="ADDRESS", help="a Dask scheduler, like tcp://127.0.0.1:8786"
    )


def solver_options(arguments: argparse.Namespace, names: Iterable[str] = OPTION_NAMES) -> Options:
    given = {key: getattr(arguments, key, None) for key in names}
    return checked_options(given, flag_of)


def flag_of(key: str) -> str:
    return f"--{key.replace('_', '-')}"
