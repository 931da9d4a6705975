"""The dispatch model, filled with a stretch of time whose start and end are left open."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.core as pyo

from hubdispatch.models.components import Component, DeadlineLoad, Grid, Link, Storage
from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.plan import Action
from hubdispatch.models.plant import Plant
from hubdispatch.models.plant_rules import Exclusion, PlantRule, Requirement, Reserve
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.studies.design.site import Site, altered

NOBODY = -1  # the owner of what belongs to no candidate

# What a block takes over from before its start is tied in later, and the rest serves only a
# receding horizon.
_ZEROED = ("level", "was_on", "was_not_in", "most_below", "delay_cost")


def rules_of_a_step(plant: Plant) -> dict[str, PlantRule]:
    """Without the yearly ones."""
    kinds = (Exclusion, Requirement, Reserve)
    return {name: rule for name, rule in plant.rules.items() if isinstance(rule, kinds)}


def _open_ended(plant: Plant, steps: int) -> Plant:
    """Without what spans blocks: end levels, demand charges and the CO2 cap."""
    components = dict(plant.components)
    for name, part in components.items():
        if isinstance(part, Storage):
            components[name] = part.model_copy(update={"end_level": "free"})
        elif isinstance(part, Grid):
            components[name] = part.model_copy(update={"demand_charge": None})
    rules = rules_of_a_step(plant)
    return altered(
        plant, horizon=steps * plant.step, components=components, rules=rules, carbon=None
    )


def state_between(component: Component, snapshot: Snapshot) -> State:
    """Before a snapshot, with nothing known of the past: it binds as little as it can."""
    if isinstance(component, Machine):
        return State(running=True)
    if isinstance(component, DeadlineLoad):  # it has had what a plan that ended here would give
        before = replace(snapshot, start=snapshot.start - snapshot.step, steps=1)
        nothing: Any = None
        due = float(np.sum(component.givens(before, State(), nothing, None)["due"]))
        return component.advance(Action({}, -due / snapshot.hours), before, 0, State())
    return State()


class BlockModel(DispatchModel):
    """It serves all blocks of one length."""

    def __init__(self, site: Site, steps: int) -> None:
        super().__init__(_open_ended(site.plant, steps))
        self._site = site
        self._numbers = {candidate.name: i for i, candidate in enumerate(site.candidates)}

    def block(self, first: int) -> Problem:
        """From a step of the span."""
        snapshot = self._site.during(first, self.plant.steps)
        states = {name: state_between(c, snapshot) for name, c in self.plant.components.items()}
        instance = self.instance(replace(snapshot, states=states))
        givens, growth = instance.givens, self._growth(snapshot)
        for name, statement in self.components.items():
            limits = dict(_limits(self.plant.components[name]))
            for key, parameter in statement.givens.items():
                place = self.program.place(parameter)
                if key.startswith(_ZEROED):
                    givens[place] = 0.0
                elif key in limits:
                    givens[place] = givens[place] + growth if limits[key] is None else limits[key]
        return self.program.problem(givens)

    def _growth(self, snapshot: Snapshot) -> float:
        """By how much the stand-ins for missing limits must grow with the largest sizes."""
        parts = ((c.most, self.plant.components[c.name]) for c in self._site.candidates)
        return 2 * sum(
            most * max(part.reach(node, snapshot, State()) for node in part.nodes)
            for most, part in parts
            if most > 1
        )

    def variable(self, owner: str, name: str, *, of_node: bool = False) -> Indices | None:
        """Its columns, step by step, if the component or the node has it."""
        block = (self.nodes if of_node else self.components)[owner].block
        variable = block.component(f"variable_{name}")
        return None if variable is None else np.array(self.program.columns_of(variable))

    def entry_of(self, owner: str, given: str) -> tuple[Indices, Array]:
        """The equations in which a given stands, and its coefficients there."""
        givens = np.zeros(self.program.given_count)
        without = self.program.problem(givens)
        givens[self.program.place(self.components[owner].givens[given])] = 1.0
        rows = np.flatnonzero(without.row_lower == without.row_upper)
        change = without.row_lower[rows] - self.program.problem(givens).row_lower[rows]
        return rows[change != 0], change[change != 0]

    @cached_property
    def _shape(self) -> tuple[int, int]:
        return self.program.problem(np.zeros(self.program.given_count)).matrix.shape

    @cached_property
    def column_owners(self) -> Indices:
        """The number of the candidate that each column belongs to."""
        owners = np.full(self._shape[1], NOBODY)
        for name, number in self._numbers.items():
            for variable in self.components[name].block.component_objects(pyo.Var):
                owners[self.program.columns_of(variable)] = number
        return owners

    @cached_property
    def row_owners(self) -> Indices:
        """The number of the candidate whose size each row's constant grows with."""
        owners = np.full(self._shape[0], NOBODY)
        for name, rule in self._owned_rules():
            if rule is not None and len(rule):
                owners[self.program.rows_of(rule)] = self._numbers.get(name, NOBODY)
        return owners

    def _owned_rules(self) -> Iterator[tuple[str, Any]]:
        for name, statement in self.components.items():
            yield from ((name, rule) for rule in statement.block.component_objects(pyo.Constraint))
        for (_, rule), statement in zip(self.plant.all_rules, self._rules, strict=True):
            for i, name in enumerate(rule.members(self.plant) if isinstance(rule, Reserve) else ()):
                for limit in ("power", "energy"):  # those of a store
                    yield name, statement.block.component(f"rule_{limit}_{i}")

    def weights(self, owner: str) -> Indices:
        """A machine's columns, as step × operating point."""
        parts = self.components[owner].shared["weights"]
        return np.array([self.program.columns_of(w) for own in parts for w in own.values()]).T

    @cached_property
    def summed(self) -> Mask:
        """The weights that a rule holds to their sum, so that they need no limit of their own."""
        summed = np.zeros(self._shape[1], bool)
        for name, statement in self.components.items():
            summed[self.weights(name) if _sums_weights(statement) else []] = True
        return summed


def _sums_weights(statement: Statement) -> bool:
    return statement.block.component("rule_weights") is not None


def _limits(component: Component) -> Iterator[tuple[str, float | None]]:
    """The givens that may hold a stand-in for "unlimited", and the limits in the plant file."""
    if isinstance(component, Link):
        yield "most", component.max_flow
    elif isinstance(component, Grid):
        yield from (("max_import", component.max_import), ("max_export", component.max_export))
