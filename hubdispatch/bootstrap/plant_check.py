"""Checks a plant file with its wiring, and says what it holds."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.plant_file.loader import PlantFile, load_plant_file
from hubdispatch.adapters.plant_file.networks.survey import survey
from hubdispatch.adapters.series.intervals import usual_length
from hubdispatch.adapters.series.services import USUAL_POLL
from hubdispatch.adapters.series.templates import host_of
from hubdispatch.models.times import format_duration, format_time

_MOST_LISTED = 12


def checked_plant_file(path: str | Path) -> PlantFile:
    loaded = load_plant_file(path)
    Wiring(loaded.sections).check(loaded)
    return loaded


def overview(loaded: PlantFile) -> Iterator[str]:
    plant = loaded.plant
    yield (
        f"{plant.name}: {format_duration(plant.horizon)} ahead in steps of "
        f"{format_duration(plant.step)}; {plant.power_unit}, {plant.currency}, {plant.timezone}"
    )
    yield f"\nNodes ({len(plant.nodes)})\n  {_listed(list(plant.nodes))}"
    yield f"\nComponents ({len(plant.components)})"
    by_type = defaultdict(list)
    for name, component in plant.components.items():
        by_type[component.type].append(name)
    yield from _aligned([(kind, _listed(names)) for kind, names in by_type.items()])
    if series := [name for name in plant.series if name not in loaded.networks]:
        yield f"\nSeries ({len(series)})"
        yield from _aligned([(name, _span(loaded, name)) for name in series[:_MOST_LISTED]])
        if len(series) > _MOST_LISTED:
            yield f"  and {len(series) - _MOST_LISTED} more"
    for name, district in loaded.networks.items():
        yield f"\nNetwork {name}"
        yield from _aligned(list(survey(district, plant)))


def _span(loaded: PlantFile, name: str) -> str:
    series, source = loaded.plant.series[name], loaded.sources[name]
    origin = host_of(source.url[0]) if source.url else source.file
    polled = f"polled from {origin} every {format_duration(source.poll or USUAL_POLL)}"
    if series.is_empty:
        return polled if source.is_feed else "arrives live"
    return (
        f"{format_time(series.start)} to {format_time(series.end)}, "
        f"every {format_duration(usual_length(series))}, "
        f"values {np.nanmin(series.values):g} to {np.nanmax(series.values):g}"
    ) + (f"; also {polled}" if source.url else "")


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def _aligned(rows: Sequence[tuple[str, str]]) -> list[str]:
    width = max(len(label) for label, _ in rows)
    return [f"  {label:{width}}  {text}" for label, text in rows]
