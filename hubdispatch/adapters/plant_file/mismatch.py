"""Reads a mismatch file, and reports all that is wrong with it at once."""

from os import PathLike
from pathlib import Path

from hubdispatch.adapters.plant_file.loader import ANCHORS_PREFIX
from hubdispatch.adapters.plant_file.validation import validated
from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.simulator.dynamics.mismatch import Mismatch


def load_mismatch(path: str | PathLike[str], plant: Plant) -> Mismatch:
    document = read_yaml(Path(path))
    data = document.data
    if not isinstance(data, dict) or "nodes" in data:
        raise InputError(
            f"{document.path}:1: this is not a mismatch file; it has any of `seed`, `sub_step`, "
            "`local_control` and `components`"
        )

    def validate() -> Mismatch:
        fields = {key: value for key, value in data.items() if not key.startswith(ANCHORS_PREFIX)}
        return Mismatch.model_validate(fields, context={"plant": plant})

    mismatch, problems = validated(document, (), Mismatch, validate)
    problems = sorted(dict.fromkeys([*document.problems, *problems]), key=document.line)
    if mismatch is None or problems:
        raise InputError(*map(document.describe, problems))
    return mismatch
