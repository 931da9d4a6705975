"""The dispatch model, filled with a stretch of time whose start and end are left open."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pyomo.core as pyo

from hubdispatch.models.components.limits import limit
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.plant import Plant
from hubdispatch.models.plant_rules import PlantRule
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Part
from hubdispatch.studies.design.site import Site, altered

NO_OWNER = -1  # the owner of what belongs to no candidate


def rules_of_a_step(plant: Plant) -> dict[str, PlantRule]:
    """Without the yearly ones."""
    return {name: rule for name, rule in plant.rules.items() if name not in plant.yearly_rules}


def _open_ended(plant: Plant, steps: int) -> Plant:
    """Without what spans blocks: end levels, demand charges and the CO2 cap."""
    components = dict(plant.components)
    components |= {name: components[name].altered(end_level="free") for name in plant.stores}
    components |= {name: components[name].altered(demand_charge=None) for name in plant.tariffs}
    rules = rules_of_a_step(plant)
    return altered(
        plant, horizon=steps * plant.step, components=components, rules=rules, carbon=None
    )


class BlockModel(DispatchModel):
    """It serves all blocks of one length."""

    def __init__(self, site: Site, steps: int) -> None:
        super().__init__(_open_ended(site.plant, steps))
        self._site = site
        self._numbers = {candidate.name: i for i, candidate in enumerate(site.candidates)}

    def block(self, first: int) -> Problem:
        """From a step of the span."""
        snapshot = self._site.during(first, self.plant.steps)
        states = {name: c.neutral_state(snapshot) for name, c in self.plant.components.items()}
        instance = self.instance(replace(snapshot, states=states))
        givens, growth = instance.givens, self._growth(snapshot)
        for statement in self.components.values():
            places = {key: self.program.place(given) for key, given in statement.givens.items()}
            for key in (*statement.carries, *statement.receding):  # the past is tied in later
                givens[places[key]] = 0.0
            for key, rating in statement.limits.items():
                stated = givens[places[key]]
                most = stated + growth if rating is None else limit(rating, snapshot)
                givens[places[key]] = np.where(stated > 0, most, 0.0)
        for given in self.reserves.statement.unknown_past if self.reserves else ():
            givens[self.program.place(given)] = 1.0
        return self.program.problem(givens)

    def _growth(self, snapshot: Snapshot) -> float:
        """By how much the stand-ins for missing limits must grow with the largest sizes."""
        parts = ((c.most, self.plant.components[c.name]) for c in self._site.candidates)
        return 2 * sum(
            most * max(part.reach(node, snapshot, State()) for node in part.nodes)
            for most, part in parts
            if most > 1
        )

    def variable(self, owner: str, part: Part, *, of_node: bool = False) -> Indices:
        """Its columns, step by step; none if the component or the node has no such variable."""
        variable = (self.nodes if of_node else self.components)[owner].shared.get(part)
        return np.array([] if variable is None else self.program.columns_of(variable), np.int64)

    def carried(self, owner: str, given: str) -> Indices:
        """The columns of the variable that a given continues."""
        return np.array(self.program.columns_of(self.components[owner].carries[given]))

    def entry_of(self, owner: str, given: str) -> tuple[Indices, Array]:
        """The equations in which a given stands, and its coefficients there."""
        givens = np.zeros(self.program.given_count)
        without = self.program.problem(givens)
        givens[self.program.place(self.components[owner].givens[given])] = 1.0
        rows = np.flatnonzero(without.row_lower == without.row_upper)
        change = without.row_lower[rows] - self.program.problem(givens).row_lower[rows]
        return rows[change != 0], change[change != 0]

    @cached_property
    def column_owners(self) -> Indices:
        """The number of the candidate that each column belongs to."""
        owners = np.full(self.program.shape[1], NO_OWNER)
        for name, number in self._numbers.items():
            for variable in self.components[name].block.component_objects(pyo.Var):
                owners[self.program.columns_of(variable)] = number
        return owners

    @cached_property
    def row_owners(self) -> Indices:
        """The number of the candidate whose size each row's constant grows with."""
        owners = np.full(self.program.shape[0], NO_OWNER)
        rules = [self.reserves.statement] if self.reserves else []
        for name, number in self._numbers.items():
            own = self.components[name].block.component_objects(pyo.Constraint)
            of_rules = (rows for rule in rules for n, rows in rule.rows_for if n == name)
            for rows in filter(len, (*own, *of_rules)):
                owners[self.program.rows_of(rows)] = number
        return owners

    def weights(self, owner: str) -> Indices:
        """A machine's columns, as step × operating point."""
        parts = self.components[owner].weights
        return np.array([self.program.columns_of(w) for own in parts for w in own.values()]).T

    @cached_property
    def summed(self) -> Mask:
        """The weights that a rule holds to their sum, so that they need no limit of their own."""
        summed = np.zeros(self.program.shape[1], bool)
        for weight in (w for statement in self.components.values() for w in statement.summed):
            summed[self.program.columns_of(weight)] = True
        return summed
