"""Turn a machine's measured inputs and outputs into operating points.

Prints a converter for the plant file, with as few points as the tolerance allows, and its error.
"""

import argparse
import csv
import json
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hubdispatch.errors import InputError

if TYPE_CHECKING:
    from hubdispatch.adapters.series.table import Table
    from hubdispatch.models.series import Array
    from hubdispatch.studies.fit import Fit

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
    from hubdispatch.studies.fit import fit_curve
    from hubdispatch.studies.fit_plot import FORMATS, plot_fit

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

    flows = _read(Path(arguments.file), columns)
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
        print(*_as_yaml(machine, fit), sep="\n")
    if fit.error > fit.tolerance:
        print(
            f"the error of {100 * fit.error:.2f} % is above the tolerance; if the plot shows a "
            "bend, raise --max-points, and if it shows scatter, raise --tolerance",
            file=sys.stderr,
        )


def _read(path: Path, columns: Mapping[str, str]) -> dict[str, "Array"]:
    from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables, table_with
    from hubdispatch.adapters.series.numbers import read_numbers
    from hubdispatch.adapters.series.text_files import as_text, read_bytes

    content, titles = read_bytes(path, MOST_BYTES), list(columns.values())
    try:
        table = table_with(read_tables(str(path), content, titles), titles[0])
    except InputError as error:
        if "no rows of time and value" not in str(error) or content.startswith(b"PK"):
            raise
        table = _without_times(str(path), as_text(str(path), content))
    return {n: read_numbers(table, table.column_named(c)).values for n, c in columns.items()}


def _without_times(name: str, text: str) -> "Table":
    """A plain table under one header, as from a test bench or a data sheet."""
    from hubdispatch.adapters.series.table import Table, refuse

    numbered = enumerate(text.splitlines(), start=1)
    lines = {number: line for number, line in numbered if line.strip() and line[0] != "#"}
    if len(lines) < 2:
        raise InputError(f"{name}: found no measurements; add a header, and a row for each")
    separator = next((sign for sign in "\t;|" if sign in lines[min(lines)]), ",")
    try:
        header, *rows = (
            [cell.strip() for cell in next(csv.reader([line], delimiter=separator))]
            for line in lines.values()
        )
    except csv.Error as error:
        raise InputError(f"{name}: {error}; save the measurements as plain CSV") from None
    width, numbers = len(header), list(lines)[1:]
    fault = f"more cells than the header's {width}; with decimal commas, separate by semicolons"
    refuse(
        f"{name}:", [(n, fault) for n, row in zip(numbers, rows, strict=True) if any(row[width:])]
    )
    cells = [[row[i] if i < len(row) else "" for row in rows] for i in range(width)]
    return Table(name, header, cells, numbers, separator)


def _as_yaml(machine: dict[str, Any], fit: "Fit") -> Iterator[str]:
    import yaml

    rows = fit.to_json()["rows"]
    left_out = ", ".join(f"{count} {kind}" for kind, count in rows.items() if kind != "used")
    yield f"# Fitted to {rows['used']} rows. Left out: {left_out}."
    for node, errors in fit.errors.items():
        band, rms, largest = (f"{100 * share:.2f} %" for share in vars(errors).values())
        yield f"# {node!r}: error {band}; single rows deviate by {rms} (rms), and {largest} at most"
    yield yaml.safe_dump(
        machine, sort_keys=False, default_flow_style=None, allow_unicode=True
    ).strip()
