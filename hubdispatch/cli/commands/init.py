"""Write a commented starter plant, around your data or from a template.

With --data, it finds the columns, guesses what each is from its title, and sizes example
equipment to fit. Without, it writes a template with generated data.
"""

import argparse
import shlex
from pathlib import Path

from hubdispatch.adapters.plant_file.starter import TEMPLATES
from hubdispatch.cli import arguments as flags
from hubdispatch.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "plant",
        metavar="PLANT",
        nargs="?",
        type=Path,
        default=Path("plant.yaml"),
        help="the file to write (default: plant.yaml)",
    )
    origin = parser.add_mutually_exclusive_group()
    origin.add_argument(
        "--data",
        metavar="FILE",
        type=Path,
        action="append",
        help="a CSV, XLSX or JSON file of demand or prices; may be repeated",
    )
    origin.add_argument("--template", choices=TEMPLATES, help="the kind of plant (default: heat)")
    parser.add_argument("--timezone", help="of the plant, like Europe/Berlin (default: guessed)")
    parser.add_argument("--force", action="store_true", help="overwrite files that exist")
    flags.add_reading_arguments(parser).add_argument(
        "--kind", choices=("mean", "energy", "meter"), help="what columns of demand and PV hold"
    )


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.loader import load_plant_file
    from hubdispatch.adapters.plant_file.starter.writing import write_starter

    path: Path = arguments.plant
    if path.suffix.lower() not in (".yaml", ".yml"):
        remedy = f"to build on it, write --data {_word(path)}" if path.is_file() else "add .yaml"
        raise InputError(f"{path}: a plant file's name ends in .yaml; {remedy}")
    options = flags.reading_options(arguments, "kind")
    origin = arguments.data or arguments.template or "heat"
    made, draft = write_starter(path, origin, arguments.timezone, options, arguments.force)
    print(f"Wrote {', '.join(map(str, made))}.\n", *draft.report, sep="\n")
    if notices := load_plant_file(path).notices:
        print("\nNotices", *(f"  {notice}" for notice in notices), sep="\n")
    print(
        f"\nThe equipment and the prices marked CHECK in {path} are examples. Put in yours, then:",
        f"  hubdispatch check {_word(path)}",
        f"  hubdispatch plan {_word(path)} --at {draft.start}",
        f"  hubdispatch backtest {_word(path)} --from {draft.start} --to {draft.end}",
        sep="\n",
    )


def _word(path: Path) -> str:
    return shlex.quote(str(path))
