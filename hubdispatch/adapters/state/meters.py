"""A journal's history as the meters of an audit."""

import numpy as np

from hubdispatch.adapters.state.reader import ALL_TIME, Journal
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.studies.audit.meters import Key, Meters, known_or, recorded_key


def journal_meters(journal: Journal, plant: Plant) -> Meters:
    recorded = journal.history(-ALL_TIME, ALL_TIME, plant.step)
    if not recorded or (then := journal.last_plant()) is None:
        raise InputError(f"{journal.path} holds no cycle yet; let the daemon run first")
    if then != (plant.name, plant.power_unit):
        raise InputError(
            f"{journal.path} is that of the plant {then[0]!r}, in {then[1]}; name its plant file"
        )
    span = next(iter(recorded.values()))
    # The last step is under way, and gives only the levels with which the one before it ended.
    start, steps = span.start, -((span.start - span.end) // plant.step) - 1
    columns: dict[Key, Array] = {}
    for title, series in recorded.items():
        values = series.sample(start, plant.step, steps + 1)
        if key := recorded_key(plant, title):
            columns[key] = values[:-1]
            if key[0] == "level_before":
                columns["level", key[1]] = values[1:]
    for name in plant.machines:  # only outages are recorded
        columns["available", name] = known_or(columns.get(("available", name), np.ones(steps)), 1.0)
    return Meters(str(journal.path), start, plant.step, steps, columns)
