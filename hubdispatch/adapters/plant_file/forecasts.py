"""The plant file's `forecasts` section, with the archives that it names."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, model_validator

from hubdispatch.adapters.plant_file.yaml_source import Problem
from hubdispatch.adapters.series.archives import ArchiveSource, read_archive
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.controller.forecasts.archive import Archive
from hubdispatch.controller.forecasts.settings import ForecastSettings, find_subjects, fit_together
from hubdispatch.errors import InputError
from hubdispatch.models.fields import SeriesName, refuse
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.times import format_time

_MOST_COMPARED = 200  # forecasts
_FAR_OFF = 3.0  # a ratio of sizes that suggests another unit


class ForecastEntry(ForecastSettings):
    """How one series is forecast."""

    archive: ArchiveSource | None = None

    @model_validator(mode="after")
    def _leaves_something_to_forecast(self) -> Self:
        if self.archive and self.known == "always":
            refuse([(("known",), "leaves nothing to the `archive`; remove one of the two")])
        return self


ForecastsSection = Annotated[dict[SeriesName, ForecastEntry], AfterValidator(fit_together)]


def with_archives(
    section: Mapping[str, ForecastEntry], plant: Plant, sources: Mapping[str, SeriesSource]
) -> tuple[dict[str, ForecastEntry], list[Problem], list[Problem]]:
    """The section with its archives read, their problems, and the notices."""
    read, problems, notices = dict(section), [], []
    subjects = find_subjects(plant, section)
    for name, entry in section.items():
        if (source := entry.archive) is None:
            continue
        place = "forecasts", name, "archive"
        if name not in subjects:
            text = "is never replayed, since only series in use and their `weather` are forecast"
            notices.append(Problem(place, text))
            continue
        if not source.is_scaled and (own := sources[name]).is_scaled:
            source = source.model_copy(update={"scale": own.scale, "offset": own.offset})
        try:
            archive, texts = read_archive(source, plant.step, plant.timezone)
        except InputError as error:
            problems += [Problem(place, text) for text in error.problems]
            continue
        read[name] = entry.told(replayed=archive)
        doubts = _doubts(archive, plant.series[name])
        notices += [Problem(place, text) for text in (*texts, *doubts)]
    return read, problems, notices


def _doubts(archive: Archive, truth: Series) -> Iterator[str]:
    if truth.is_empty:
        return
    near = [each for each in archive.forecasts if each.start < truth.end and truth.start < each.end]
    if not near and archive.issued[-1] < truth.start:
        ends = f"its last forecast is from {format_time(archive.issued[-1])}"
        yield f"{ends}, but the series begins at {format_time(truth.start)}; check the dates"
    if not near:
        return
    sample = near[:: -(-len(near) // _MOST_COMPARED)]
    pairs = np.hstack([(each.values, truth.at(each.edges[:-1])) for each in sample])
    forecast, true = abs(pairs[:, ~np.isnan(pairs).any(axis=0)]).sum(axis=1)
    if forecast and true and not 1 / _FAR_OFF < forecast / true < _FAR_OFF:
        yield (
            f"its values are {forecast / true:.3g} times those of the series; if they are in "
            "another unit, give the archive its own `scale` or `kind`"
        )
