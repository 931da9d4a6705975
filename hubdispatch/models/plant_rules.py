"""Rules that span several components, each with the optimiser's view and the verifier's."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import combinations
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from hubdispatch.models.checks import flag
from hubdispatch.models.components.base import Givens
from hubdispatch.models.contracts import Contract
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import (
    ComponentName,
    Count,
    Fault,
    KnownKeys,
    one_or_more,
)
from hubdispatch.models.plan import Schedule
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Statement
from hubdispatch.models.times import format_time
from hubdispatch.models.windows import first_time

Names = Annotated[
    tuple[ComponentName, ...],
    Field(min_length=1),
    one_or_more(str),
    AfterValidator(lambda names: tuple(dict.fromkeys(names))),
]
Parts = Mapping[str, Statement]  # each component's statement


class PlantRule(KnownKeys):
    type: str

    def members(self, plant: Equipment) -> tuple[str, ...]:
        """The components that it is about."""
        return ()

    def switched(self, plant: Equipment) -> tuple[str, ...]:
        """The members that need an on and an off for it, even if they modulate down to no flow."""
        return self.members(plant)

    @property
    def contract_series(self) -> tuple[str, ...]:
        """The series that it reads through `Snapshot.contracted`."""
        return ()

    def contracts(self, plant: Equipment) -> Mapping[str, Contract]:
        """The kinds of `contract_series`, by which deliveries are checked."""
        return dict.fromkeys(self.contract_series, Contract("power"))

    def faults(self, plant: Equipment) -> Iterable[Fault]:
        return ()

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        """State its rows and costs on `model`."""

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {}

    def costs(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Mapping[str, Array]]:
        """Money in each step, by the component that it is booked to, and by item."""
        return {}

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterable[str]:
        return ()

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterable[str]:
        return ()


def not_machines(plant: Equipment, key: str, names: Iterable[str]) -> Iterator[Fault]:
    for name in names:
        if name not in plant.machines:
            yield (key,), f"{name} is not on or off; name machines, such as converters"


def _count_running(schedule: Schedule, names: Iterable[str]) -> Array:
    return np.array([schedule.components[name].running for name in names], float).sum(axis=0)


def _count_held_on(plant: Equipment, snapshot: Snapshot, names: Iterable[str]) -> Array:
    """A held command outranks these rules."""
    count, held = np.zeros(snapshot.steps), plant.held_actions(snapshot)
    for name in names:
        for t, action in held.get(name, {}).items():
            count[t] += bool(action.running)
    return count


class Exclusion(PlantRule):
    """Σ on ≤ at_most"""

    units: Names
    at_most: Annotated[Count, Field(ge=1)] = 1

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return self.units

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        if wrong := list(not_machines(plant, "units", self.units)):
            yield from wrong
            return
        if len(self.units) <= self.at_most:
            yield ("units",), f"has no effect; name more than {self.at_most}, or remove the rule"
        needs = {name: _always_needed(plant, name) for name in plant.machines}
        for name, needed in needs.items():
            if len(both := [unit for unit in self.units if unit in needed]) > self.at_most:
                text = f"{name} could never run: by a `requires` rule, {' and '.join(both)} would "
                yield ("units",), text + "run together; remove one of the rules"
                return
        bound = [name for name in needs if plant.machines[name].must_run]
        groups = (g for size in range(2, self.at_most + 2) for g in combinations(bound, size))
        for group in groups:
            if len(set(self.units) & set().union(*(needs[name] for name in group))) > self.at_most:
                machines = [plant.machines[name] for name in group]
                serviced = [window for machine in machines for window in machine.maintenance]
                if time := first_time([m.must_run for m in machines], serviced, plant.timezone):
                    text = f"{' and '.join(group)} must run at the same time, as at "
                    yield ("units",), f"{text}{format_time(time)}; change a `must_run` or this rule"
                    return

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        most, on = model.given("most"), [parts[name].shared["on"] for name in self.units]
        model.require("exclusion", lambda t: sum(unit[t] for unit in on) <= most[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"most": np.maximum(_count_held_on(plant, snapshot, self.units), self.at_most)}

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        running = _count_running(schedule, self.units)
        wrong = (running > self.at_most) & (running > _count_held_on(plant, snapshot, self.units))
        return flag(wrong, "has too many of its units running", snapshot)

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        broken = _count_running(schedule, self.units) > self.at_most
        return flag(broken, "is overridden by held commands", snapshot)

    def is_met(self, running: Callable[[str], bool]) -> bool:
        return sum(map(running, self.units)) <= self.at_most


class Requirement(PlantRule):
    """on[unit] ≤ Σ on[any_of]"""

    unit: ComponentName
    any_of: Names

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return (self.unit, *self.any_of)

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        wrong = [
            *not_machines(plant, "unit", [self.unit]),
            *not_machines(plant, "any_of", self.any_of),
        ]
        if self.unit in self.any_of:
            wrong.append((("any_of",), f"{self.unit} cannot require itself; name another unit"))
        yield from wrong
        if not wrong and (unit := plant.machines[self.unit]).must_run:
            serviced = [plant.machines[name].maintenance for name in self.any_of]
            if time := first_time([unit.must_run, *serviced], unit.maintenance, plant.timezone):
                text = f"{self.unit} must run at {format_time(time)}, when all that it requires is "
                yield ("any_of",), text + "in maintenance; give it the same `maintenance`"

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        on, *others = (parts[name].shared["on"] for name in self.members(plant))
        energy = plant.machines[self.unit].most * model.hours
        alone = model.last_resort("alone", Resort.BREACH, energy, model.given("held"))
        model.require("requires", lambda t: on[t] <= sum(other[t] for other in others) + alone[t])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        return {"held": _count_held_on(plant, snapshot, [self.unit])}

    def _alone(self, schedule: Schedule) -> Mask:
        return _count_running(schedule, [self.unit]) > _count_running(schedule, self.any_of)

    def violations(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        wrong = self._alone(schedule) & (_count_held_on(plant, snapshot, [self.unit]) == 0)
        return flag(wrong, f"has {self.unit} running alone", snapshot)

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        return flag(self._alone(schedule), "is overridden by held commands", snapshot)

    def is_met(self, running: Callable[[str], bool]) -> bool:
        return not running(self.unit) or any(map(running, self.any_of))


def _always_needed(plant: Equipment, name: str) -> Collection[str]:
    """A unit, and those that it cannot run without."""
    needed = [name]
    for unit in needed:
        for rule in plant.rules.values():
            if isinstance(rule, Requirement) and rule.unit == unit and len(rule.any_of) == 1:
                needed += set(rule.any_of).difference(needed)
    return needed
