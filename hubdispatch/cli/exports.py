"""The files that commands write beside their summary."""

from __future__ import annotations

import argparse
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.adapters.reports.study import Part, Table
    from hubdispatch.models.plan import Plan
    from hubdispatch.models.plant import Plant


def add_export_arguments(parser: argparse.ArgumentParser, row: str = "step") -> None:
    parser.add_argument("--csv", metavar="FILE", type=Path, help=f"also write each {row} as a row")
    add_report_argument(parser)


def add_report_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--report", metavar="FILE.html", type=Path, help="also write a report with charts"
    )


def check_exports(arguments: argparse.Namespace, loaded: PlantFile) -> None:
    """Refuses a path now that would fail, or destroy an input, after the run."""
    files = [each.file for source in loaded.sources.values() for each in source.parts]
    files += [f for n in loaded.sections.get("networks", {}).values() for f in (n.nodes, n.pipes)]
    taken = {os.path.realpath(path): "an input" for path in (loaded.path, *files) if path}
    for key in ("csv", "report", "output"):
        if (path := getattr(arguments, key, None)) is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"--{key}: {path} is {taken[real]}; choose another name")
        taken[real] = f"the file of --{key}"
        is_new = not os.path.exists(path)
        try:
            if is_new or not path.is_fifo():  # a pipe's reader would take the test for the end
                path.open("a").close()
            if is_new:
                os.unlink(real)
        except OSError as error:
            raise InputError(
                f"--{key}: {path} cannot be written ({error.strerror}); choose another place"
            ) from None


def write_exports(
    arguments: argparse.Namespace, plant: Plant, plan: Plan, rules: Plan | None
) -> None:
    """`rules` covers the same steps, on the plant's own series."""
    if arguments.csv:
        from hubdispatch.adapters.reports.tables import write_csv

        write_csv(arguments.csv, plant, plan)
    if arguments.report:
        from hubdispatch.adapters.reports import write_report
        from hubdispatch.simulator.backtest import saving_over_rules

        saving = saving_over_rules(plant, plan, rules) if rules else None
        write_report(arguments.report, plant, plan, rules, saving)


def write_study_exports(
    arguments: argparse.Namespace, title: str, table: Table, parts: Iterable[Part]
) -> None:
    from hubdispatch.adapters.reports.study import write_study
    from hubdispatch.adapters.reports.tables import write_rows

    if arguments.csv:
        write_rows(arguments.csv, table.header, table.rows)
    if arguments.report:
        write_study(arguments.report, title, parts)
