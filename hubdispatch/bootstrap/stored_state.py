"""A starting point from a state directory, also while its daemon runs. Nothing is written."""

from pathlib import Path
from typing import Any, NamedTuple

from hubdispatch.adapters.feeds.feed import without_polled_contracts
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.state import ORDERS_LOST
from hubdispatch.adapters.state.codec import loads
from hubdispatch.adapters.state.reader import stored_parts
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.errors import InputError
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.persistence import MEMORY, restore_from
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.saved_state import SavedState

_LATE = 60  # seconds beyond a step, after which a running daemon would have stored its state


class StoredStart(NamedTuple):
    point: StartingPoint
    builtin: bool  # as was asked for, or as the daemon runs
    warnings: list[str]


def stored_starting_point(
    loaded: PlantFile, folder: Path, now: float, *, builtin: bool = False, steering: bool = True
) -> StoredStart:
    """The step of the daemon's last cycle, with all that it had received when it last stored."""
    parts, place = stored_parts(folder), f"--state-dir: {folder}"

    def read(kind: type[Any], key: str) -> Any:
        return loads(kind, parts[key])

    try:
        memory: SavedState | None = read(SavedState, MEMORY) if MEMORY in parts else None
    except ValueError as error:
        raise InputError(f"{place} holds a damaged state ({error}); leave the flag out") from None
    if memory is None or (time := memory.track.time) is None:
        raise InputError(f"{place} holds no cycle yet; wait for the daemon's first")
    builtin, is_simulated = builtin or memory.builtin, memory.simulation is not None
    dispatcher = Dispatcher(
        without_polled_contracts(loaded),
        lambda: Controller(loaded.plant, None),  # type: ignore[arg-type]  # it makes no cycle
        LockstepClock() if is_simulated else WallClock(),
        ControlSettings(builtin=builtin, steering=steering),
        BackgroundJobs(),  # none is started, so the stored year's plan holds
    )
    restore_from(folder, parts, read, dispatcher)
    age = 0 if is_simulated else abs(now - time)
    if age > DAY + loaded.plant.step:
        raise InputError(
            f"{place} holds the state of {format_time(time)}, which is over a day off; start its "
            "daemon, or leave the flag out"
        )
    warnings = [alarm.text for alarm in dispatcher.image.alarms.at(time)]
    warnings += [alarm.text for alarm in dispatcher.image.order_alarms(time)]
    if age > loaded.plant.step + _LATE:
        warnings.append(f"its last cycle was at {format_time(time)}; check that its daemon runs")
    if (folder / ORDERS_LOST).exists():
        warnings.append("it may lack overrides and later levels; see the daemon's alarms")
    components = loaded.plant.components
    if new := [name for name, each in components.items() if memory.types.get(name) != each.type]:
        warnings.append(f"it has no state of {', '.join(new)}; `initial` stands in")
    point = dispatcher.starting_point(dispatcher.outlook(time))
    return StoredStart(point, builtin, [f"{place}: {text}" for text in warnings])
