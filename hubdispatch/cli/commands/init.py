"""Write a commented starter plant, around your data or from a template.

With --data, it finds the columns, guesses what each is from its title, and sizes example
equipment to fit. Without, it writes a template with generated data.
"""

import argparse
import os
import shlex
import time
from collections.abc import Mapping
from pathlib import Path

from hubdispatch.cli.starter import TEMPLATES
from hubdispatch.errors import InputError

_SCHEMA = "plant.schema.json"
_READING = ("sheet", "decimal", "date_order", "stamps", "kind")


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
    reading = parser.add_argument_group("for data that can be read in more than one way")
    reading.add_argument("--sheet", help="the sheet of a workbook")
    reading.add_argument("--decimal", choices=(".", ","), metavar="SIGN", help=". or ,")
    reading.add_argument("--date-order", choices=("dmy", "mdy"))
    reading.add_argument("--stamps", choices=("start", "end"), help="what a time stamp marks")
    reading.add_argument(
        "--kind", choices=("mean", "energy", "meter"), help="what columns of demand and PV hold"
    )


def run(arguments: argparse.Namespace) -> None:
    from hubdispatch.adapters.plant_file.json_schema import schema_text
    from hubdispatch.adapters.plant_file.loader import load_plant_file
    from hubdispatch.cli.starter.draft import draft_plant
    from hubdispatch.cli.starter.generated import generated_data
    from hubdispatch.cli.starter.survey import checked_zone, survey

    path: Path = arguments.plant
    if path.suffix.lower() not in (".yaml", ".yml"):
        remedy = f"to build on it, write --data {_word(path)}" if path.is_file() else "add .yaml"
        raise InputError(f"{path}: a plant file's name ends in .yaml; {remedy}")
    zone = arguments.timezone and checked_zone(arguments.timezone)
    made: dict[Path, str] = {}
    if not arguments.data:
        zone = zone or "UTC"
        data = generated_data(TEMPLATES[arguments.template or "heat"], time.time(), zone)
        made[path.with_name(f"{path.stem}-generated.csv")] = data
    for target in (path, *made):
        if os.path.lexists(target) and not arguments.force:
            raise InputError(f"{target} exists; choose another name, or overwrite it with --force")

    options = {key: value for key in _READING if (value := getattr(arguments, key))}
    found = survey(arguments.data or list(made), made, zone, options)
    draft = draft_plant(found, path, _SCHEMA, is_generated=bool(made))
    made[path] = draft.text
    if arguments.force or not os.path.lexists(path.with_name(_SCHEMA)):
        made[path.with_name(_SCHEMA)] = schema_text()
    _write(made, arguments.force)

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


def _write(files: Mapping[Path, str], force: bool) -> None:
    for path, text in files.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("w" if force else "x", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise InputError(
                f"{path}: cannot be written ({error.strerror}); choose another place"
            ) from None


def _word(path: Path) -> str:
    return shlex.quote(str(path))
