"""An audit of a plant file, from a file of meter readings or from a state directory."""

from dataclasses import replace
from pathlib import Path

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.starter.writing import in_flags
from hubdispatch.adapters.series.meter_files import read_meter_file
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.adapters.state.meters import journal_meters
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.errors import InputError
from hubdispatch.studies.audit.case import Case
from hubdispatch.studies.audit.checks import refuse_nonsense, with_plain_signs


def case_of(
    loaded: PlantFile, path: Path, how: SeriesSource, start: int | None, end: int | None
) -> tuple[Case, Journal | None]:
    """A daemon has checked the readings in its journal already."""
    plant = loaded.plant
    if path.is_dir() or path.suffix == ".sqlite":
        journal = Journal(path)
        return Case(plant, journal_meters(journal, plant), start, end), journal
    try:
        meters = read_meter_file(path, plant, how)
    except InputError as error:
        raise InputError(*map(in_flags, error.problems)) from None
    meters = replace(meters, notices=tuple(map(in_flags, meters.notices)))
    case = Case(plant, with_plain_signs(plant, meters), start, end)
    refuse_nonsense(case)
    return case, None
