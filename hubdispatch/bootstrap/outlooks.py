"""What a single plan or a backtest sees of a plant file's series."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outlook import Outlook
from hubdispatch.errors import InputError, first_and_count
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, format_time
from hubdispatch.simulator.spans import require_data


def checked_outlook(loaded: PlantFile, options: Options, builtin: bool, start: int) -> Outlook:
    require_demands(loaded)
    outlook = Outlook(loaded.plant, options, loaded.sections.get("forecasts"), builtin=builtin)
    if builtin and (problems := list(_without_data(loaded.plant, outlook, start))):
        raise InputError(*problems)
    return outlook


def require_demands(loaded: PlantFile) -> None:
    """A network without a load is due to a series of its own, so that is named."""
    series, problems = loaded.plant.series, []
    for name, district in loaded.networks.items():
        if name not in loaded.plant.series_in_use or not series[name].is_empty:
            continue
        if live := [each for each in district.inputs if series[each].is_empty]:
            problems.append(
                f"network {name} has no data, since series {first_and_count(live)} arrives live; "
                "give it a `file` or `values`"
            )
        else:
            problems.append(f"network {name}: its series have no time in common; add data")
    if problems:
        raise InputError(*problems)


def first_snapshot(loaded: PlantFile, outlook: Outlook, builtin: bool, start: int) -> Snapshot:
    """From the plant's initial state."""
    known = known_series(loaded, outlook, builtin, start)
    return outlook.snapshot(start, loaded.plant.initial_states(), known)


def snapshot_at(
    loaded: PlantFile, point: StartingPoint, options: Options, builtin: bool
) -> Snapshot:
    outlook = Outlook(loaded.plant, options, loaded.sections.get("forecasts"), builtin=builtin)
    snapshot = outlook.snapshot(point.start, point.states, point.series)
    return replace(snapshot, steering=point.steering)


def known_series(
    loaded: PlantFile, outlook: Outlook, builtin: bool, start: int
) -> Mapping[str, Series]:
    """What feeds have delivered wins over built-in forecasts."""
    plant = loaded.plant
    if not builtin:
        require_data(plant, start, start)
        return plant.series
    known = outlook.forecaster.known_at(start)
    known |= {name: known[name].overlaid(series) for name, series in loaded.fetched.items()}
    for name, district in loaded.networks.items():
        demands = {building.series for building in district.buildings}
        if demands <= loaded.fetched.keys():
            until = min(loaded.fetched[demand].end for demand in demands)
            known[name] = known[name].overlaid(plant.series[name].between(start, until))
    return known


def old_history_warnings(plant: Plant, known: Mapping[str, Series], start: int) -> Iterator[str]:
    """Built-in forecasts bridge days without data, so an outdated file would pass unnoticed."""
    for name in sorted(plant.series_in_use):
        series = known[name]
        if not series.is_empty and series.end < start - DAY:
            yield (
                f"series {name} ends at {format_time(series.end)}, "
                f"{(start - series.end) / DAY:.1f} days before {format_time(start)}, so its "
                "forecast rests on old data; add the latest values"
            )


def default_start(plant: Plant, now: int, builtin: bool) -> int:
    current = now - now % plant.step
    series = [plant.series[name] for name in plant.series_in_use]
    if all(one.start <= current < one.end for one in series):
        return current
    if builtin and (ends := [one.end for one in series if not one.is_empty]):
        return min(current, *ends)
    return max(one.start for one in series)


def _without_data(plant: Plant, outlook: Outlook, start: int) -> Iterator[str]:
    """A cold start begins with the data. Far from all data, the time is more likely a slip."""
    for name, subject in outlook.forecaster.subjects.items():
        series = plant.series[name]
        if subject.settings.typical is not None:
            continue
        if series.is_empty:
            yield (
                f"series {name} arrives live, so there is nothing to learn from; give it a "
                "`file` or `values`, or a `typical` value under `forecasts`"
            )
        elif not series.start - plant.step < start < series.end + 14 * DAY:
            yield (
                f"series {name} has no data in the two weeks up to {format_time(start)}; it runs "
                f"from {format_time(series.start)} to {format_time(series.end)}, so choose a time "
                "in that span or add data"
            )
