"""Find the front between cost and CO2: what each tonne less costs."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from hubdispatch.cli.arguments import (
    add_effort_arguments,
    add_json_argument,
    add_plant_argument,
    loaded_plant,
    solver_options,
    start_argument,
)
from hubdispatch.cli.batch import add_batch_arguments, batch_for
from hubdispatch.cli.design import add_front_arguments, design_tradeoff
from hubdispatch.cli.exports import add_export_arguments
from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.plant_file.loader import PlantFile
    from hubdispatch.studies.front import Tradeoff
    from hubdispatch.studies.many import Many

_MOST_POINTS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    add_plant_argument(parser)
    parser.add_argument("--at", metavar="TIME", help="when the horizon starts, as in `plan`")
    parser.add_argument(
        "--points", metavar="N", type=int, default=9, help="how many, with both ends (default: 9)"
    )
    parser.add_argument(
        "--shift", action="store_true", help="also shift the buildings of its heat networks"
    )
    add_front_arguments(parser)
    add_effort_arguments(parser)
    add_batch_arguments(parser)
    add_json_argument(parser)
    add_export_arguments(parser, row="point")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.front import FrontView
    from hubdispatch.cli import summary
    from hubdispatch.cli.exports import write_study_exports
    from hubdispatch.cli.text_plot import text_plot
    from hubdispatch.studies.front import front

    if not 2 <= arguments.points <= _MOST_POINTS:
        raise InputError(f"--points: {arguments.points} is not from 2 to {_MOST_POINTS}; try 9")
    loaded = loaded_plant(arguments, fetch=True)
    designs = design_tradeoff(arguments, loaded)
    start = 0 if designs else start_argument(arguments, loaded.plant)
    with batch_for(arguments, loaded, start) as many:
        tradeoff = designs or _of_dispatch(arguments, loaded, start, many)
        view = FrontView(loaded.plant, front(tradeoff, arguments.points, many), arguments.against)
    table, plot = view.table(), view.plot()
    if arguments.json:
        summary.print_json(view.to_json())
    else:
        console = summary.plain_console()
        console.print(view.title, style="bold", end="\n\n")
        summary.print_table(console, table.header, table.rows)
        console.print(f"\n{text_plot(plot, console.width)}", soft_wrap=True)
        summary.print_warnings(console, view.warnings())
    write_study_exports(arguments, view.title, table, view.parts())


def _of_dispatch(
    arguments: argparse.Namespace, loaded: PlantFile, start: int, many: Many
) -> Tradeoff:
    from hubdispatch.controller.outlook import take_snapshot
    from hubdispatch.simulator.backtest import require_data
    from hubdispatch.studies.carbon_tradeoff import CarbonTradeoff
    from hubdispatch.studies.goals import emits

    plant, options = loaded.plant, solver_options(arguments)
    if not emits(plant):
        raise InputError(f"{loaded.path}: nothing emits; give the grids `co2`, in kg per energy")
    if arguments.shift:
        from hubdispatch.cli.commands.shift import case_of
        from hubdispatch.studies.shift.study import ShiftTradeoff

        return ShiftTradeoff.of(case_of(loaded, start), options, many)
    require_data(plant, start, start)
    snapshot = take_snapshot(plant, start, plant.initial_states())
    return CarbonTradeoff.of(plant, snapshot, options, many)
