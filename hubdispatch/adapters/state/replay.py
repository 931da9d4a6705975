"""Runs recorded cycles again through the controller, and compares the setpoints."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.controller.cycle import Controller, Decision
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.realtime.correction import correct
from hubdispatch.controller.realtime.slacks import RealtimeLayout
from hubdispatch.errors import InputError, NoPlanError
from hubdispatch.models.checks import tolerance
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.models.times import format_time
from hubdispatch.runtime.records import RecordedCycle


@dataclass(frozen=True)
class Difference:
    component: str
    field: str
    recorded: float | bool | str | None
    replayed: float | bool | str | None


@dataclass(frozen=True, eq=False)
class Replayed:
    recorded: RecordedCycle
    decision: Decision | None  # None for a correction between two cycles
    differences: tuple[Difference, ...]
    notes: tuple[str, ...] = ()  # what may explain them


class _Failing:
    """Stands in for an optimiser that gave no plan, so that the fallback is what runs again."""

    def prepare(self) -> None:
        """Does nothing."""

    def plan(self, snapshot: Snapshot) -> Plan:
        raise NoPlanError("as recorded")


def replay(
    cycles: Iterable[tuple[RecordedPlant, RecordedCycle, bytes | None]],
    version: str,
    other_plant: RecordedPlant | None = None,
    other_options: Mapping[str, Any] | None = None,
) -> Iterator[Replayed]:
    """Each cycle starts from its own recorded inputs, so a difference does not spread."""
    digest = None
    for recorded, cycle, start in cycles:
        if recorded.digest != digest:
            digest, plant = recorded.digest, (other_plant or recorded).rebuild()
            options = replace(recorded.options, **(other_options or {}))
            planner = Planner(plant, options)
            own = other_plant is None or other_plant.description == recorded.description
            layout = RealtimeLayout(plant) if own and plant.realtime else None
        if cycle.source == "correction":
            if layout and cycle.situation:  # another plant would have been in another situation
                commands = correct(layout, cycle.situation).commands
                yield Replayed(cycle, None, tuple(_differences(cycle.commands, commands)))
            continue
        snapshot = cycle.snapshot if own else _fitted(cycle.snapshot, plant)
        if cycle.source == "plan" or not own or other_options:
            planner.begin_with(start if own else None)
            controller = Controller(plant, planner)
        else:
            controller = Controller(plant, _Failing())
            if cycle.previous is not None:  # it was checked only this far
                controller.previous = _cut(cycle.previous, snapshot.start, cycle.steps)
        decision = controller.cycle(snapshot)
        notes = []
        if recorded.version != version:
            notes.append(f"it was recorded by version {recorded.version}")
        limit = options.time_limit
        if limit is not None and max(cycle.seconds, decision.plan.seconds) > limit / 2:
            notes.append("a solve came near its time limit, where the result depends on speed")
        sent, commands = cycle.commands, decision.commands
        if cycle.situation:
            sent = cycle.situation.planned
            if layout and not any(_differences(sent, commands)):
                sent, commands = cycle.commands, correct(layout, cycle.situation).commands
        yield Replayed(cycle, decision, tuple(_differences(sent, commands)), tuple(notes))


def _cut(previous: Plan, start: int, steps: int) -> Plan:
    return replace(previous, steps=(start - previous.start) // previous.step + steps)


def _fitted(snapshot: Snapshot, plant: Plant) -> Snapshot:
    """The recorded inputs for another plant file. New components start from their `initial`."""
    when = format_time(snapshot.start)
    if plant.step != snapshot.step or plant.steps > snapshot.steps:
        raise InputError(
            f"--plant: the cycle at {when} had another step or a shorter horizon; use the same"
        )
    if missing := set(plant.series_in_use) - snapshot.series.keys():
        raise InputError(f"--plant: series {min(missing)} was not recorded at {when}; remove it")
    states = {name: snapshot.states.get(name, new) for name, new in plant.initial_states().items()}
    return replace(snapshot.first(plant.steps), states=states)


def _fields(command: Command | None) -> dict[str, Any]:
    if command is None:
        return {}
    flows = {f"flow/{node}": flow for node, flow in command.flows.items()}
    return {"power": command.power, "running": command.running, "mode": command.mode, **flows}


def _differences(
    recorded: Mapping[str, Command], replayed: Mapping[str, Command]
) -> Iterator[Difference]:
    for name in {**recorded, **replayed}:
        then, now = _fields(recorded.get(name)), _fields(replayed.get(name))
        for field in then | now:
            old, new = then.get(field), now.get(field)
            if isinstance(old, float) and isinstance(new, float):
                differs = abs(old - new) > tolerance(abs(old))
            else:
                differs = old != new
            if differs:
                yield Difference(name, field, old, new)
