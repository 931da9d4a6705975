"""Find the front between cost and CO2: what each tonne less costs."""

import argparse

from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError

_MOST_POINTS = 200


def configure(parser: argparse.ArgumentParser) -> None:
    flags.add_plant_argument(parser)
    parser.add_argument("--at", metavar="TIME", help="when the horizon starts, as in `plan`")
    parser.add_argument(
        "--points", metavar="N", type=int, default=9, help="how many, with both ends (default: 9)"
    )
    parser.add_argument(
        "--shift", action="store_true", help="also shift the buildings of its heat networks"
    )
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
    flags.add_design_span_arguments(group)
    flags.add_effort_arguments(parser)
    flags.add_batch_arguments(parser)
    flags.add_result_arguments(parser, row="point")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.front import FrontView
    from hubdispatch.bootstrap.studies import dispatch_tradeoff
    from hubdispatch.cli import inputs, output, studies
    from hubdispatch.studies.front import front

    if not 2 <= arguments.points <= _MOST_POINTS:
        raise InputError(f"--points: {arguments.points} is not from 2 to {_MOST_POINTS}; try 9")
    loaded = inputs.loaded_plant(arguments, fetch=True)
    designs = studies.design_tradeoff(arguments, loaded)
    start = 0 if designs else inputs.start_argument(arguments, loaded.plant)
    subtitle = f"Each point is {studies.subject(arguments, loaded)}."
    with studies.batch_for(arguments, loaded, start) as run_jobs:
        tradeoff = designs or dispatch_tradeoff(
            loaded, start, flags.solver_options(arguments), arguments.shift, run_jobs
        )
        points = front(tradeoff, arguments.points, run_jobs)
    view = FrontView(loaded.plant, points, subtitle, arguments.against)
    output.show_study(arguments, view, view.plot())
