"""Choose and size the components that cost least in a year, and check the design."""

import argparse
import time
from dataclasses import replace
from pathlib import Path

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import DEFAULT_GAP

_FINEST_GRID = 30


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    flags.add_design_span_arguments(parser)
    parser.add_argument(
        "--method",
        choices=("auto", "fix-and-relax", "milp"),
        default="auto",
        help="how to solve (default: auto: fix-and-relax, then the MILP if that is small)",
    )
    flags.add_effort_arguments(parser)
    parser.add_argument(
        "--triangle-grid",
        metavar="N",
        type=int,
        help="for comparison: describe curves of free size on a grid of N × N triangles, in a MILP",
    )
    flags.add_batch_arguments(parser)
    flags.add_json_argument(parser)
    parser.add_argument(
        "--output", metavar="FILE.yaml", type=Path, help="write the designed plant's file"
    )
    flags.add_report_argument(parser)


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.design import DesignView
    from hubdispatch.adapters.reports.study import write_study
    from hubdispatch.cli import inputs, studies, summary
    from hubdispatch.studies.design.study import study

    began, grid = time.perf_counter(), arguments.triangle_grid
    if grid is not None and not 1 <= grid <= _FINEST_GRID:
        raise InputError(f"--triangle-grid: {grid} is not from 1 to {_FINEST_GRID}; try 4")
    settings = replace(
        studies.design_settings(arguments), method=arguments.method, triangle_grid=grid
    )
    loaded = inputs.loaded_plant(arguments)
    file = studies.design_file(arguments, loaded)
    with studies.batch_for(arguments, loaded) as run_jobs:
        result = study(file.site, settings, file.plant, run_jobs)
        if arguments.output:
            file.write(result.design.scales, arguments.output)
    view, gap = DesignView(result), result.design.gap
    if arguments.json:
        asked = DEFAULT_GAP if settings.gap is None else settings.gap
        status = "optimal" if gap is not None and gap <= asked + 1e-7 else "feasible"
        summary.print_json(view.to_json(status, time.perf_counter() - began))
    else:
        console = summary.plain_console()
        console.print(view.title, style="bold")
        console.print(view.subtitle, soft_wrap=True)
        for table in (view.sizes(), view.year()):
            console.print()
            summary.print_table(console, table.header, table.rows)
            if table.note:
                console.print(table.note, soft_wrap=True)
        summary.print_warnings(console, list(result.warnings()), loaded.plant.timezone)
        hint = "`--output FILE.yaml` writes the designed plant's file."
        done = f"The designed plant is in {arguments.output}."
        console.print(f"\n{done if arguments.output else hint}", soft_wrap=True)
    if arguments.report:
        write_study(arguments.report, view.title, view.parts(), view.subtitle)
