"""What several commands print, and the files that `--csv` and `--report` name."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from rich.console import Console

from hubdispatch.adapters.reports.annual import standings_table
from hubdispatch.adapters.reports.front import FrontView
from hubdispatch.adapters.reports.report import write_report
from hubdispatch.adapters.reports.study import Part, Scatter, Table, write_study
from hubdispatch.adapters.reports.sweep import SweepView
from hubdispatch.adapters.reports.tables import write_csv, write_rows
from hubdispatch.bootstrap.plan_and_backtest import Run
from hubdispatch.cli import summary
from hubdispatch.models.ledger import Standing
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_span
from hubdispatch.simulator.backtest import Backtest

_PLOT_HEIGHT, _PLOT_WIDTH = 12, 60  # characters, at most


def note(text: str) -> None:
    print(f"note: {text}", file=sys.stderr)


def note_known_series(run: Run) -> None:
    for text in _known_series(run):
        note(text)


def forecast_basis(run: Run) -> list[str]:
    """What a report says of the forecasts."""
    known = "; ".join(_known_series(run))
    return [forecast_words(run.builtin), *([f"Of the series, {known}."] if known else [])]


def forecast_words(builtin: bool) -> str:
    if builtin:
        return "Forecasts are the built-in ones, made from what was known at the time."
    return "Forecasts are perfect: the series count as known in advance, which flatters a saving."


def _known_series(run: Run) -> Iterator[str]:
    """Which series a run takes as known in advance, and which archives it replays."""
    for name, entry in run.loaded.sections.get("forecasts", {}).items():
        if entry.replayed and not run.builtin:
            yield f"{name} is read as it came true; --forecast builtin replays its archive instead"
    for name, subject in run.outlook.forecaster.subjects.items() if run.builtin else ():
        if archive := subject.settings.replayed:
            first, last = archive.issued[[0, -1]]
            yield (
                f"{name} follows archived forecasts, {len(archive.issued):,} issued from "
                f"{format_span(first, last, run.loaded.plant.timezone)}, and built-in ones where "
                "those end"
            )
        if subject.known == "always":
            yield f"{name} counts as known in advance, without error"
        elif subject.known == "day_ahead":
            yield (
                f"{name} counts as known to the end of the day, and from "
                f"{subject.settings.published} to the end of the next"
            )


def print_standings(console: Console, standings: Sequence[Standing]) -> None:
    if standings:
        table = standings_table(standings)
        console.print()
        summary.print_table(console, table.header, table.rows)


def show_study(
    arguments: argparse.Namespace, view: FrontView | SweepView, plot: Scatter | None = None
) -> None:
    """Prints the study as JSON or as a table, and writes its files."""
    table = view.table()
    if arguments.json:
        summary.print_json(view.to_json())
    else:
        console = summary.plain_console()
        console.print(view.title, style="bold")
        console.print(view.subtitle, end="\n\n", soft_wrap=True)
        summary.print_table(console, table.header, table.rows)
        if plot:
            console.print(f"\n{_text_plot(plot, console.width)}", soft_wrap=True)
        summary.print_warnings(console, view.warnings(), view.plant.timezone)
    write_study_exports(arguments, view.title, table, view.parts(), view.subtitle)


def _text_plot(plot: Scatter, width: int) -> str:
    points = np.array([point for line in plot.lines.values() for point in line])
    low, high = points.min(axis=0), points.max(axis=0)
    labels = [summary.figure(high[1]), *[""] * (_PLOT_HEIGHT - 2), summary.figure(low[1])]
    indent = max(map(len, labels))
    width = max(min(width - indent - 3, _PLOT_WIDTH), 20)
    shares = (points - low) / np.where(high > low, high - low, 1.0)
    canvas = np.full((_PLOT_HEIGHT, width), " ")
    columns, rows = (shares * (width - 1, _PLOT_HEIGHT - 1)).round().astype(int).T
    canvas[-1 - rows, columns] = "o"
    left, right = summary.figure(low[0]), summary.figure(high[0])
    lines = [
        plot.y_label,
        *(f"{label:>{indent}} |{''.join(row)}" for label, row in zip(labels, canvas, strict=True)),
        f"{'':{indent}} +{'-' * width}",
        f"{'':{indent}}  {left}{plot.x_label:^{max(width - len(left + right), 0)}}{right}",
    ]
    return "\n".join(line.rstrip() for line in lines)


def write_exports(
    arguments: argparse.Namespace,
    plant: Plant,
    plan: Plan,
    rules: Plan | None,
    prices: Snapshot | None = None,
    *,
    basis: Sequence[str] = (),
    backtest: Backtest | None = None,
) -> None:
    """Writes `--csv` and `--report`. `rules` has the same steps; `prices` is a snapshot."""
    if arguments.csv:
        write_csv(arguments.csv, plant, plan, rules)
    if arguments.report:
        write_report(
            arguments.report, plant, plan, rules, prices=prices, basis=basis, backtest=backtest
        )


def write_study_exports(
    arguments: argparse.Namespace,
    title: str,
    table: Table,
    parts: Iterable[Part],
    subtitle: str = "",
) -> None:
    if arguments.csv:
        write_rows(arguments.csv, table.header, table.rows)
    if arguments.report:
        write_study(arguments.report, title, parts, subtitle)
