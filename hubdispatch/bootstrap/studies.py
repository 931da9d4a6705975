"""Builds a plant file's shifts, fronts and year's plan, and the workers that solve them."""

import time
from collections.abc import Callable
from contextlib import closing

from hubdispatch.adapters.batch.batch import Workers
from hubdispatch.adapters.batch.cluster import Cluster
from hubdispatch.adapters.batch.local import LocalProcesses, ThisProcess, usable_cores
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.bootstrap.outlooks import require_demands
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.ledger import year_of
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY
from hubdispatch.simulator.spans import require_data
from hubdispatch.studies.carbon_tradeoff import CarbonTradeoff
from hubdispatch.studies.front import Tradeoff
from hubdispatch.studies.goals import emits
from hubdispatch.studies.job_runner import JobRunner
from hubdispatch.studies.shift.case import Case
from hubdispatch.studies.shift.study import ShiftTradeoff


def require_emissions(plant: Plant, place: object) -> None:
    if not emits(plant):
        raise InputError(f"{place}: nothing emits; give the grids `co2`, in kg per energy")


def shift_case(loaded: PlantFile, start: int) -> Case:
    require_demands(loaded)
    snapshot = _initial_snapshot(loaded.plant, start)
    try:
        return Case.of(loaded.plant, loaded.networks, snapshot)
    except InputError as error:
        raise InputError(f"{loaded.path}: {error}") from None


def dispatch_tradeoff(
    loaded: PlantFile, start: int, options: Options, shift: bool, run_jobs: JobRunner
) -> Tradeoff:
    """Cost against CO2 over one horizon. With `shift`, buildings may shift their heating."""
    require_emissions(loaded.plant, loaded.path)
    if shift:
        return ShiftTradeoff.of(shift_case(loaded, start), options, run_jobs)
    return CarbonTradeoff.of(
        loaded.plant, _initial_snapshot(loaded.plant, start), options, run_jobs
    )


def _initial_snapshot(plant: Plant, start: int) -> Snapshot:
    require_data(plant, start, start)
    return take_snapshot(plant, start, plant.initial_states())


def default_year(plant: Plant) -> int:
    """The year in which the data's last half year begins; without data, the present one."""
    data = [series for name in plant.series_in_use if not (series := plant.series[name]).is_empty]
    if not data:
        return year_of(time.time(), plant.timezone)
    start, end = max(series.start for series in data), min(series.end for series in data)
    return year_of(max(end - 183 * DAY, (start + end) // 2), plant.timezone)


def open_workers(
    count: int | None, cluster: str | None, note: Callable[[str], None]
) -> "closing[Workers]":
    """The Dask cluster at an address, or else local processes: by default, one for each core."""
    if cluster is not None:
        return closing(Cluster(cluster, note))
    count = usable_cores() if count is None else count
    if not 1 <= count <= 1024:
        raise InputError(f"--workers: {count} is out of range; this machine has {usable_cores()}")
    return closing(ThisProcess() if count == 1 else LocalProcesses(count))
