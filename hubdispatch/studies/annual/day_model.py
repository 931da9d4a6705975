"""The plant's own dispatch model, on a cyclic day."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from hubdispatch.models.capabilities import Store
from hubdispatch.models.components.base import Component
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.fields import Value, Varying
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.snapshot import RulePrice, Snapshot, State
from hubdispatch.models.solvers.dive import Effort
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.solvers.search import Search
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.yearly.kinds import SeasonalStore
from hubdispatch.models.yearly.rule import YearlyRule


def with_horizon(plant: Plant, span: int) -> Plant:
    """In steps of an hour, or the plant's own if they are longer."""
    step = max(plant.step, HOUR)
    return plant.model_copy(update={"step": step, "horizon": max(round(span / step), 1) * step})


@dataclass(frozen=True, eq=False)
class Meter:
    """matrix · x + constant, in each step."""

    matrix: sparse.csr_array
    constant: Array

    def at(self, x: Array) -> Array:
        return self.matrix @ x + self.constant


@dataclass(frozen=True, eq=False)
class Day:
    problem: Problem
    meters: Mapping[str, Mapping[str, Meter]]  # of each yearly rule


def usage_of(plant: Plant, name: str, meters: Mapping[str, Meter]) -> Meter:
    weights = plant.yearly_rules[name].weights(plant).items()
    return Meter(
        sparse.csr_array(sum(weight * meters[key].matrix for key, weight in weights)),
        np.sum([weight * meters[key].constant for key, weight in weights], axis=0),
    )


class _Closing(Varying):
    """An edge of a band that moves. In the last step, both edges meet at its middle."""

    floor: Value
    capacity: Value
    is_upper: bool

    def over(self, snapshot: Snapshot) -> Array:
        capacity = np.maximum(snapshot.value(self.capacity), 0.0)
        floor = snapshot.value(self.floor).clip(0.0, capacity)
        return np.append((capacity if self.is_upper else floor)[:-1], (floor + capacity)[-1] / 2)


class DayModel(DispatchModel):
    """Machines begin running, and stores half full. All but the seasonal ones end so too."""

    def __init__(self, plant: Plant) -> None:
        rules = plant.yearly_rules.values()
        self._seasonal = {rule.store for rule in rules if isinstance(rule, SeasonalStore)}
        parts = {n: c.altered(**self._changes(n, c)) for n, c in plant.components.items()}
        super().__init__(with_horizon(plant, DAY).model_copy(update={"components": parts}))
        self._moving = {n: s for n, s in self.plant.stores.items() if s.has_moving_band}
        self.states = {
            name: State(
                level=_half_full(part.store) if part.store and name not in self._moving else None,
                running=True if part.switching else None,
            )
            for name, part in parts.items()
        }

    def _changes(self, name: str, part: Component) -> dict[str, object]:
        if part.tariff and part.tariff.demand_charge:
            days = part.tariff.period_days
            return {"demand_charge": tuple(c / days for c in part.tariff.demand_charge)}
        if not part.store:
            return {}
        if name not in self._seasonal and part.store.has_moving_band:
            store = part.store
            floor, capacity = (
                store.min_levels or store.min_level,
                store.capacities or store.capacity,
            )
            return {
                "end_level": "free",
                "min_level": _Closing(floor=floor, capacity=capacity, is_upper=False),
                "capacity": _Closing(floor=floor, capacity=capacity, is_upper=True),
            }
        if name not in self._seasonal:
            return {"end_level": (_half_full(part.store), _half_full(part.store))}
        # Its level and its losses are the year's concern.
        capacity = 2 * part.store.capacity
        return {"end_level": "free", "capacity": capacity, "min_level": 0.0, "loss_per_hour": 0.0}

    def day(self, snapshot: Snapshot, pressed: str | None = None) -> Day:
        """The yearly rules have no price, but for `pressed`, which has the highest."""
        steering = {
            name: RulePrice(snapshot.end, math.inf if name == pressed else 0.0)
            for name in self.plant.yearly_rules
        }
        states, steps = dict(snapshot.states), self.plant.steps
        for name, store in self._moving.items():
            states[name] = replace(states[name], level=store.edges(snapshot, steps - 1)[0])
        instance = self.instance(replace(snapshot, steering=steering, states=states))
        matrix = self._readout.matrix(instance.givens).tocsr()
        constant = self._readout.constant(instance.givens)

        def meter(line: int) -> Meter:
            entries = slice(line * steps, (line + 1) * steps)
            return Meter(matrix[entries], constant[entries])

        meters = {
            name: {key: meter(line) for key, line in self._report_lines[statement].items()}
            for (name, rule), statement in zip(self.plant.all_rules, self._rules, strict=True)
            if isinstance(rule, YearlyRule)
        }
        return Day(_with_demand_cuts(instance.problem, self.balance_rows), meters)

    def overestimate(self, snapshot: Snapshot, name: str) -> Mapping[str, Array]:
        """What commitment changes in a rule's meters, on a day that does its utmost for it.

        Counting on what only the relaxation can do would leave a debt for December.
        """
        idle = {store: replace(snapshot.states[store], available=False) for store in self._seasonal}
        day = self.day(replace(snapshot, states={**snapshot.states, **idle}), pressed=name)
        search = Search(day.problem)
        search.from_scratch(Effort(), Options().deadline())
        if search.best is None or search.relaxed is None:
            return {}
        change = search.best.x - search.relaxed.x
        return {key: meter.matrix @ change for key, meter in day.meters[name].items()}


def _with_demand_cuts(problem: Problem, balance_rows: Indices) -> Problem:
    """Keeps a relaxed unit from serving a small demand as if it were a small unit.

    At each node and step: a unit's output ≤ on × the fixed demand + all else that is drawn.
    Every whole solution keeps this. Without it, an engine that is a quarter on would meet a
    summer's demand at its best efficiency, in a quarter of the hours, and dump nothing.
    """
    rows, switches = balance_rows.ravel(), problem.switches
    balances, demand = problem.matrix.tocsr()[rows], problem.row_upper[rows]
    steps, count = problem.rows.step[rows], len(problem.cost)
    given, drawn = balances.maximum(0), balances.minimum(0)
    is_plain = (abs(balances) @ (problem.lower < 0) == 0) & (demand > 0)
    cuts, cut_steps = [], []
    units = np.split(switches.weights, switches.first_weight[1:]) if len(switches.on) else []
    for on, weights in zip(switches.on, units, strict=True):
        output = given @ sparse.diags_array(np.isin(np.arange(count), weights) * 1.0)
        at = np.flatnonzero(is_plain & (output.max(axis=1).toarray().ravel() > demand))
        served = sparse.csr_array(
            (demand[at], (np.arange(len(at)), on[steps[at]])), (len(at), count)
        )
        cuts.append(output[at] + drawn[at] - served)
        cut_steps.append(steps[at])
    if not cuts:
        return problem
    step = np.concatenate(cut_steps)
    matrix = sparse.vstack(cuts, format="csr")
    return problem.with_rows(matrix, np.full(len(step), -np.inf), np.zeros(len(step)), step)


def _half_full(store: Store) -> float:
    return (store.min_level + store.capacity) / 2
