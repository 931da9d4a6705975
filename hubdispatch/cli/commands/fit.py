"""Turn a machine's measured inputs and outputs into operating points.

Prints a converter for the plant file, with as few points as the tolerance allows, and its error.
"""

import argparse
import json
import sys
from pathlib import Path

from hubdispatch.bootstrap.options import time_argument
from hubdispatch.errors import InputError

_MOST_POINTS = 30


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a table with a column for each flow")
    for side, text in (
        ("input", "a flow that the machine takes"),
        ("output", "a flow that it gives; the first is the one that setpoints command"),
    ):
        parser.add_argument(
            f"--{side}",
            action="append",
            required=side == "output",
            default=[],
            metavar="NODE[=COLUMN]",
            help=f"{text} (repeatable)",
        )
    parser.add_argument("--from", dest="start", metavar="TIME", help="use the rows from then on")
    parser.add_argument("--to", dest="end", metavar="TIME", help="and those before then")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.01,
        metavar="SHARE",
        help="the error allowed, as a share of each flow's largest value (default: 0.01)",
    )
    parser.add_argument("--max-points", type=int, default=8, metavar="N", help="(default: 8)")
    parser.add_argument("--plot", type=Path, metavar="PATH", help="write a PNG, SVG or PDF")
    parser.add_argument("--json", action="store_true", help="write one JSON document")


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.reports.fit import FORMATS, as_yaml, plot_fit
    from hubdispatch.adapters.series.measurements import read_measurements
    from hubdispatch.studies.fit import fit_curve

    specs = [spec.partition("=") for spec in (*arguments.output, *arguments.input)]
    columns = {node: column or node for node, _, column in specs}
    if len(columns) < max(len(specs), 2) or "" in columns:
        raise InputError("name two or more different nodes, like --input gas --output heat=Q_kW")
    if not 0 < arguments.tolerance < 0.5:
        raise InputError("--tolerance is a share above 0 and below 0.5; write 0.01 for 1 %")
    if not 2 <= arguments.max_points <= _MOST_POINTS:
        raise InputError(f"--max-points is out of range; choose from 2 to {_MOST_POINTS}")
    plot: Path | None = arguments.plot
    if plot and plot.suffix[1:].lower() not in FORMATS:
        raise InputError(f"--plot {plot}: unknown format; end the name in .png, .svg or .pdf")
    if plot and not plot.parent.is_dir():
        raise InputError(f"--plot {plot}: there is no folder {plot.parent}; create it first")

    start, end = (
        None if stamp is None else time_argument(flag, stamp, "UTC")
        for flag, stamp in (("--from", arguments.start), ("--to", arguments.end))
    )
    if start is not None and end is not None and end <= start:
        raise InputError("--to is not after --from; choose a later time")

    flows = read_measurements(Path(arguments.file), columns, start, end)
    fit = fit_curve(flows, arguments.tolerance, arguments.max_points)
    if plot:
        plot.write_bytes(plot_fit(fit, plot.suffix[1:].lower()))
    points = [(node, flow.tolist()) for node, flow in fit.points.items()]
    outputs = len(arguments.output)
    machine = {
        "type": "converter",
        "inputs": dict(points[outputs:]),
        "outputs": dict(points[:outputs]),
    }
    if arguments.json:
        print(json.dumps(machine | fit.to_json()))
    else:
        print(*as_yaml(machine, fit), sep="\n")
    if fit.error > fit.tolerance:
        print(
            f"the error of {100 * fit.error:.2f} % is above the tolerance; if the plot shows a "
            "bend, raise --max-points, and if it shows scatter, raise --tolerance",
            file=sys.stderr,
        )
