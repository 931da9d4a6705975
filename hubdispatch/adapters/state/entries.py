"""What the journal holds. Names and meanings here are part of the stored format."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hubdispatch.adapters.plant_file.validation import validated
from hubdispatch.adapters.plant_file.yaml_source import MOST_BYTES, read_yaml
from hubdispatch.adapters.series.text_files import read_text
from hubdispatch.adapters.state.codec import dumps
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import COMPONENT_TYPES
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.records import RecordedCycle, history_line


@dataclass(frozen=True)
class RecordedPlant:
    """A plant without its series, which each cycle's snapshot brings along."""

    text: str  # the plant file as it was, for people
    description: str  # its own fields as JSON, for rebuilding it
    options: Options
    version: str  # of hubdispatch

    @classmethod
    def of(
        cls, path: Path, options: Options, version: str, series: Iterable[str] = ()
    ) -> "RecordedPlant":
        """From a plant file that has just been loaded. `series` has those of its networks too."""
        document = read_yaml(path)
        for entry in document.data["components"].values():
            if entry["type"] not in COMPONENT_TYPES:  # the loader forgives `type: Storage`
                entry["type"] = entry["type"].lower()

        def own_fields() -> dict[str, Any]:
            fields = {k: v for k, v in document.data.items() if k in Plant.model_fields}
            nodes = {name: node or {} for name, node in fields["nodes"].items()}
            return fields | {"nodes": nodes, "series": list(series or fields.get("series") or ())}

        # Checking also turns the numbers that are names back into text.
        validated(document, (), Plant, lambda: _plant_of(own_fields()))
        return cls(read_text(path, MOST_BYTES), json.dumps(own_fields()), options, version)

    def rebuild(self) -> Plant:
        try:
            return _plant_of(json.loads(self.description))
        except ValueError:
            raise InputError(
                f"the plant recorded by version {self.version} cannot be rebuilt; "
                "name its file with --plant"
            ) from None

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(dumps(self)).hexdigest()[:16]


def _plant_of(fields: dict[str, Any]) -> Plant:
    return Plant.from_fields(fields | {"series": dict.fromkeys(fields["series"], Series())})


def means_of(cycle: RecordedCycle) -> dict[str, float]:
    """A cycle's line in the history."""
    sent = cycle.sent_in_part or (cycle.commands if cycle.sent else ())
    return history_line(cycle.snapshot, {name: cycle.commands[name] for name in sent})
