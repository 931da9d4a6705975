"""Writes a starter plant file, its schema and, for a template, its generated data."""

import os
import re
import shlex
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hubdispatch.adapters.plant_file.json_schema import schema_text
from hubdispatch.adapters.plant_file.starter import TEMPLATES
from hubdispatch.adapters.plant_file.starter.draft import Draft, draft_plant
from hubdispatch.adapters.plant_file.starter.generated import generated_data
from hubdispatch.adapters.plant_file.starter.survey import checked_zone, survey
from hubdispatch.adapters.series.formats import MOST_BYTES
from hubdispatch.adapters.series.reader import Reply
from hubdispatch.adapters.series.text_files import read_bytes
from hubdispatch.errors import InputError

_SCHEMA = "plant.schema.json"


def write_starter(
    path: Path,
    origin: Sequence[Path] | str,
    timezone: str | None,
    options: Mapping[str, Any],
    force: bool,
) -> tuple[list[Path], Draft]:
    """The files written, and the draft. `origin` is the data files, or the name of a template."""
    zone = timezone and checked_zone(timezone)
    made: dict[Path, str] = {}
    if isinstance(origin, str):
        zone, data = zone or "UTC", path.with_name(f"{path.stem}-generated.csv")
        made[data] = generated_data(TEMPLATES[origin], time.time(), zone)
        origin = [data]
    for target in (path, *made):
        if os.path.lexists(target) and not force:
            raise InputError(f"{target} exists; choose another name, or overwrite it with --force")
    try:
        contents = {p: made[p].encode() if p in made else read_bytes(p, MOST_BYTES) for p in origin}
        found = survey({p: Reply(str(p), each) for p, each in contents.items()}, zone, options)
    except InputError as error:
        raise InputError(*map(in_flags, error.problems)) from None
    draft = draft_plant(found, path, _SCHEMA, is_generated=bool(made))
    made[path] = draft.text
    if force or not os.path.lexists(path.with_name(_SCHEMA)):
        made[path.with_name(_SCHEMA)] = schema_text()
    _write(made, force)
    return list(made), draft


def in_flags(problem: str) -> str:
    """Rewords a remedy from keys of a series in a plant file to flags."""
    problem = re.sub(
        r"give the series (its|the) `timezone`", "add --timezone with the zone", problem
    )
    problem = problem.replace("give the series ", "add ").replace("`date_order", "`date-order")
    problem = re.sub(
        r"`where: \{(.*?): (.*)\}`", lambda m: f"--where {shlex.quote(f'{m[1]}={m[2]}')}", problem
    )
    return re.sub(r"`(sheet|time|decimal|date-order|stamps|kind): ([^`]*)`", r"--\1 \2", problem)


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
