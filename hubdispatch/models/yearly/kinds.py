"""Yearly rules on hours, on CO2 and on the level of a seasonal store."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hubdispatch.models.carbon import Carbon
from hubdispatch.models.carbon_cap import (
    capped_emissions,
    capped_factors,
    capped_flows,
    capped_grids,
)
from hubdispatch.models.checks import size_of
from hubdispatch.models.components.base import Givens
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.fields import Amount, ComponentName, Fault, Spec, refuse
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Parts, not_machines
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Rule, Statement
from hubdispatch.models.yearly.rule import RESERVE, SAFE_SHARE, Totals, YearlyRule

_HOURS_A_YEAR = 8784
_Hours = Annotated[Amount, Field(le=_HOURS_A_YEAR)]


class HoursInitial(Spec):
    hours: _Hours = 0.0


class _HoursRule(YearlyRule):
    unit: ComponentName
    at_most: _Hours | None = None
    at_least: _Hours | None = None
    initial: HoursInitial = HoursInitial()

    @model_validator(mode="after")
    def _has_one_limit(self) -> Self:
        if self.at_most is None and self.at_least is None:
            refuse([((), "needs a limit; add `at_most` or `at_least`, in hours a year")])
        if self.at_most is not None and self.at_least is not None:
            refuse([(("at_least",), "a rule has one limit; write a second rule for this one")])
        return self

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        return not_machines(plant, "unit", [self.unit])

    @property
    def is_cap(self) -> bool:
        return self.at_most is not None

    def subjects(self, plant: Equipment) -> tuple[str, ...]:
        return (self.unit,)

    def limit(self, plant: Equipment) -> float:
        return self.at_most or self.at_least or 0.0

    def measure(self, plant: Equipment) -> str:
        return "h"

    def initial_totals(self, plant: Equipment) -> Totals:
        return {"hours": self.initial.hours}

    def swing(self, plant: Equipment) -> float:
        return 1.0

    def _rating(self, plant: Equipment) -> float:
        return plant.machines[self.unit].most

    def energy(self, plant: Equipment, snapshot: Snapshot) -> float:
        unit, state = plant.components[self.unit], snapshot.states[self.unit]
        return max(self._rating(plant), *(unit.reach(n, snapshot, state) for n in unit.nodes))


class RunningHours(_HoursRule):
    """Σ h × on"""

    def members(self, plant: Equipment) -> tuple[str, ...]:
        return (self.unit,)

    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        return {"hours": snapshot.hours * np.array(schedule.components[self.unit].running, float)}

    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        return {"hours": lambda t: model.hours * parts[self.unit].shared["on"][t]}


class FullLoadHours(_HoursRule):
    """Σ h × first output / its rating"""

    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        output = schedule.components[self.unit].mean_power
        return {"hours": snapshot.hours * output / self._rating(plant)}

    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        output = parts[self.unit].flows[plant.components[self.unit].nodes[0]]
        return {"hours": lambda t: model.hours / self._rating(plant) * output[t]}


class YearlyCarbon(YearlyRule):
    """Σ h × (co2 × bought − co2_credit × sold): the plant's `carbon` cap, if `per: year`."""

    carbon: Carbon

    is_cap: ClassVar[bool] = True

    def subjects(self, plant: Equipment) -> tuple[str, ...]:
        return tuple(capped_grids(plant))

    def limit(self, plant: Equipment) -> float:
        return self.carbon.cap or 0.0

    def measure(self, plant: Equipment) -> str:
        return "kg"

    def has_initial(self, plant: Equipment) -> bool:
        return "initial" in self.carbon.model_fields_set

    def initial_totals(self, plant: Equipment) -> Totals:
        return {"emitted": self.carbon.initial.emitted}

    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        return {"emitted": capped_emissions(plant, snapshot, schedule)}

    def swing(self, plant: Equipment) -> float:
        return max(self.limit(plant) / _HOURS_A_YEAR, 1e-3)

    def energy(self, plant: Equipment, snapshot: Snapshot) -> float:
        return 1 / (max(map(size_of, capped_factors(plant, snapshot))) or 1)

    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        terms = [
            (model.given(f"co2_{i}"), parts[name].total(flow))
            for i, (name, flow) in enumerate(capped_flows(plant))
        ]
        return {"emitted": lambda t: sum(model.hours * co2[t] * flow[t] for co2, flow in terms)}

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        rates = {f"co2_{i}": kg for i, kg in enumerate(capped_factors(plant, snapshot))}
        return {**super().givens(plant, snapshot), **rates}


class SeasonalStore(YearlyRule):
    """The level at the year's end. Usage is its fall, and so the price is the worth of keeping."""

    store: ComponentName
    at_least: Amount | None = None  # left out: its initial level

    leeway: ClassVar[float] = 0.5
    is_summed: ClassVar[bool] = False
    needs_running: ClassVar[bool] = False

    def faults(self, plant: Equipment) -> Iterator[Fault]:
        store = plant.stores.get(self.store)
        rules = [rule for rule in plant.rules.values() if isinstance(rule, SeasonalStore)]
        if store is None:
            yield ("store",), f"{self.store} is no store; name a component of type storage"
        elif store.end_level not in ("auto", "free"):
            yield ("store",), f"{self.store} has an `end_level` for every horizon; remove that"
        elif next(rule for rule in rules if rule.store == self.store) is not self:
            yield ("store",), f"another rule makes {self.store} seasonal already; remove one"
        elif store.capacity == math.inf:
            text = f"a year's plan needs the size of {self.store}, whose `capacity` is a series"
            yield ("store",), f"{text}; give that a `table`, or write a calendar"
        elif (self.at_least or 0.0) > store.capacity:
            yield ("at_least",), f"is above the capacity of {store.capacity:g}; lower it"

    def subjects(self, plant: Equipment) -> tuple[str, ...]:
        return (self.store,)

    def limit(self, plant: Equipment) -> float:
        if self.at_least is not None:
            return self.at_least
        return min(self.initial_totals(plant)["level"], plant.stores[self.store].capacity)

    def measure(self, plant: Equipment) -> str:
        return plant.energy_unit

    def initial_totals(self, plant: Equipment) -> Totals:
        return self.seen_in({}, {self.store: plant.components[self.store].initial_state()})

    def meters(
        self, plant: Equipment, snapshot: Snapshot, schedule: Schedule
    ) -> Mapping[str, Array]:
        """A level is not summed: the last one stands."""
        return {"level": np.asarray(schedule.components[self.store].level, float)}

    def counted(self, totals: Totals, meters: Mapping[str, Array]) -> Totals:
        return {"level": float(meters["level"][-1])}

    def seen_in(self, totals: Totals, states: Mapping[str, State]) -> Totals:
        return {"level": states[self.store].level or 0.0}

    def allowed(self, plant: Equipment, reserve: Array) -> Array:
        store, limit = plant.stores[self.store], self.limit(plant)
        spare = SAFE_SHARE * store.capacity + np.minimum(reserve, RESERVE * store.capacity)
        return -np.minimum(limit + spare * (limit > store.min_level), store.capacity)

    def swing(self, plant: Equipment) -> float:
        return 0.002 * plant.stores[self.store].capacity

    def energy(self, plant: Equipment, snapshot: Snapshot) -> float:
        return 1.0

    def stated(self, model: Statement, plant: Equipment, parts: Parts) -> Mapping[str, Rule]:
        store, unsteered = parts[self.store], model.given_once("unsteered")
        if kept := store.shared.get("kept"):  # steering takes the place of `end_level: auto`
            model.require(
                "kept", lambda t: sum(k[t] for k in kept) <= unsteered, steps=[model.last]
            )
        (before,) = (name for name, v in store.carries.items() if v is store.shared["content"])
        level = [store.givens[before], *store.reports["level"]]
        return {"level": lambda t: level[t + 1] - level[t]}

    def paying_steps(self, snapshot: Snapshot, counts: Array) -> Array:
        return np.ones(snapshot.steps)  # what is stored keeps its worth into the new year

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        unsteered = plant.stores[self.store].capacity * (self.name not in snapshot.steering)
        return {**super().givens(plant, snapshot), "unsteered": unsteered}
