"""Price what the meters say that the plant did, beside what the controller would have done.

The meters are a series file whose columns are named as in --csv, or the --state-dir of a `run`.
"""

import argparse
from pathlib import Path

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument(
        "--measured",
        metavar="FILE|DIR",
        type=Path,
        required=True,
        help="a CSV, XLSX or JSON file with columns like boiler/flow/heat, or a state directory",
    )
    start = (
        "the first step; without an offset, in the plant's timezone (default: the first reading)"
    )
    flags.add_span_arguments(parser, start, "the end, exclusive (default: after the last reading)")
    parser.add_argument("--month", metavar="YYYY-MM", help="a calendar month, instead of those two")
    parser.add_argument(
        "--forecast",
        choices=["perfect", "builtin", "recorded"],
        help="what the controller knows of the future: the metered loads over its horizon (default "
        "for a file), forecasts from the meters before each step, or those that the daemon had "
        "(default for a state directory)",
    )
    flags.add_effort_arguments(parser)
    flags.add_steering_argument(parser)
    reading = flags.add_reading_arguments(parser)
    reading.add_argument("--timezone", help="of stamps without an offset (default: the plant's)")
    flags.add_result_arguments(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.audit import AuditView
    from hubdispatch.adapters.series.source import SeriesSource
    from hubdispatch.bootstrap.audits import case_of
    from hubdispatch.cli import inputs, summary
    from hubdispatch.studies.audit.audit import AuditSettings, audit
    from hubdispatch.studies.audit.knowledge import Forecasts

    options = flags.solver_options(arguments, ("gap", "time_limit"))
    loaded = inputs.loaded_plant(arguments)
    how = flags.reading_options(arguments, "timezone")
    _check_timezone(arguments.timezone)
    span = _span(arguments, loaded.plant.timezone)
    case, journal = case_of(loaded, arguments.measured, SeriesSource.model_construct(**how), *span)
    forecasts: Forecasts = arguments.forecast or ("recorded" if journal else "perfect")
    if forecasts == "recorded" and not journal:
        raise InputError("--forecast: only a state directory has recorded ones; write builtin")
    recorded = (
        journal.snapshots(case.start, case.end) if journal and forecasts == "recorded" else {}
    )
    section = loaded.sections.get("forecasts") or {}
    settings = AuditSettings(options, forecasts, section, recorded, arguments.steering)
    view = AuditView(audit(case, settings, summary.progress_bar))
    if arguments.csv:
        view.write_csv(arguments.csv)
    if arguments.report:
        view.write_report(arguments.report)
    if arguments.json:
        summary.print_json(view.to_json())
        return
    console = summary.plain_console()
    console.print(view.title, style="bold", end="\n\n")
    console.print("\n".join(view.verdict()))
    for table in (view.account(), *view.tables()):
        console.print()
        summary.print_table(console, table.header, table.rows)
    if view.decisions:
        console.print("\nThe dearest decisions", style="bold")
        console.print("\n".join(view.decision_lines()))
    summary.print_warnings(console, view.warnings, loaded.plant.timezone)


def _check_timezone(name: str | None) -> None:
    from pydantic import TypeAdapter, ValidationError

    from hubdispatch.models.fields import TimeZone

    try:
        TypeAdapter(TimeZone | None).validate_python(name)
    except ValidationError:
        raise InputError(f"--timezone: {name!r} is unknown; write one like Europe/Berlin") from None


def _span(arguments: argparse.Namespace, timezone: str) -> tuple[int | None, int | None]:
    from hubdispatch.models.times import month_span

    start, end = flags.optional_span(arguments, timezone)
    if arguments.month is None:
        if start is not None and end is not None and end <= start:
            raise InputError(f"--to: {arguments.end} is not after --from; choose a later time")
        return start, end
    if (start, end) != (None, None):
        raise InputError("--month names the whole span; leave out --from and --to")
    try:
        return month_span(arguments.month, timezone)
    except ValueError as error:
        raise InputError(f"--month: {error}") from None
