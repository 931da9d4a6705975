"""Reading ignores unknown fields and fills in defaults, so a change to either would lose data."""

from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

from hubdispatch.adapters.state.codec import dumps
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.controller.forecasts.history import Past
from hubdispatch.runtime.process_image import ReceivedSeries
from hubdispatch.runtime.records import RecordedCycle
from hubdispatch.runtime.saved_state import SavedState

FIELDS = Path(__file__).parent / "stored" / "format-1-fields.txt"


def reachable(kind, found):
    if not is_dataclass(kind):
        for member in get_args(kind):
            reachable(member, found)
    elif kind not in found:
        found.add(kind)
        for member in get_type_hints(kind).values():
            reachable(member, found)
    return found


def stored_fields():
    for kind in reachable(
        SavedState | ReceivedSeries | Past | RecordedCycle | RecordedPlant, set()
    ):
        for field in fields(kind):
            default = field.default if field.default_factory is MISSING else field.default_factory()
            given = "" if default is MISSING else f" = {dumps(default).decode()}"
            yield f"{kind.__name__}.{field.name}{given}"


def test_no_stored_field_is_lost_and_a_new_one_has_a_default():
    released, present = set(FIELDS.read_text().splitlines()), set(stored_fields())
    assert released - present == set()
    kinds = {line.partition(".")[0] for line in released}
    required = {line for line in present - released if " = " not in line}
    assert {line for line in required if line.partition(".")[0] in kinds} == set()
