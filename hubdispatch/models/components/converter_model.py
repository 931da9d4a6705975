"""The optimiser's view of a machine: a weight on each operating point."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hubdispatch.models.checks import size_of
from hubdispatch.models.components.base import Estimates, Givens, Offer
from hubdispatch.models.components.characteristic import Characteristic, weighted
from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.components.commitment_model import Commitment, commitment_givens
from hubdispatch.models.components.converter_ratings import UnitRatings
from hubdispatch.models.components.start_delay import with_targets
from hubdispatch.models.plan import DEAD, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Rule, Statement

# Without these shares of a unit's running cost, noise would swap equal units. The first lies
# between one stage of loading and the next; the second between idle and full in the last plan.
STAGE_PENALTY = 0.0025
PLAN_PENALTY = 0.0005


class UnitModel(UnitRatings):
    """flow[node] = Σ weight[p] × point[node][p], with Σ weight[p] = on, and weight on one cell.

    With the last condition left out, this is the one-binary form of Hohmann, Evins and Lygeros
    (2017, equation 3), written over points instead of segments. The methods differ in how they
    enforce that condition.
    """

    def formulate(self, model: Statement) -> None:
        _formulate_unit(self, self.parts, model, needs_switch=self._needs_switch)

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        trace = self._plain_trace(flows, reports)
        if not self.start_delay:
            return trace
        trace = replace(trace, details={**trace.details, DEAD: trace.details[DEAD].round(7)})
        power = self.commanded_flow(trace)
        return with_targets(replace(trace, power=power), self.parts[0].span[0])

    def _plain_trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        return super().trace(flows, reports)

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        givens: dict[str, Array | float] = {"available": float(state.available)}
        if self._needs_switch:
            givens = commitment_givens(self, snapshot, state)
        for i, part in enumerate(self.as_learnt(state).parts):
            cost = snapshot.value(part.cost)
            if expected is not None:
                cost = cost + self._change_penalty(part, snapshot, state, estimates, expected)
            givens[f"capacity{i}"] = givens[f"intake{i}"] = 1.0
            if part.is_scaled:
                capacity, intake = part.factors(snapshot)
                cost = cost * capacity
                givens |= {f"capacity{i}": capacity, f"intake{i}": intake}
                givens[f"open{i}"] = np.sign(capacity)
            givens[f"cost{i}"] = cost
        return givens

    def _change_penalty(
        self,
        part: Characteristic,
        snapshot: Snapshot,
        state: State,
        estimates: Estimates,
        expected: Array,
    ) -> Array:
        """What is added to the cost per energy of the first output."""
        low, full = part.span
        output = expected[0] if state.power is None else state.power
        if part.is_scaled:
            capacity = part.factors(snapshot)[0]
            capacity = np.where(capacity > 0, capacity, 1.0)
            output, expected = (
                output / (self._last_capacity(state) or capacity[0]),
                expected / capacity,
            )
        spending = abs(part.spending(part.first, snapshot, estimates)).mean() / full
        # One stage for all steps: a dearer first step would put off every start for ever.
        # 0 is off, 1 minimum load, 2 in between and 3 full load.
        margin = 0.01 * full  # a measured output is never exact
        stage = sum(int(output > edge) for edge in (margin, low + margin, full - margin))
        return spending * (STAGE_PENALTY * (1.5 - stage) + PLAN_PENALTY * (0.5 - expected / full))

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer | None:
        for part in self.parts:
            if node in part.outputs:
                start = self.start_cost
                for source, energy in self.start_fuel.items():
                    start += energy * max(float(estimates.price(source).mean()), 0.0)
                return part.full_load_offer(node, snapshot, estimates, self.cost_per_hour, start)
        return None

    def dearest_price(self, snapshot: Snapshot) -> float:
        start = self.kinds_of_start()[-1][1] if self.cold_start else self.start_cost
        hourly = (start + self.stop_cost) / snapshot.hours + self.cost_per_hour
        running = max(size_of(snapshot.value(part.cost)) for part in self.parts)
        return running + hourly / self.output_range[1]


def _formulate_unit(
    unit: Machine, parts: Sequence[Characteristic], model: Statement, *, needs_switch: bool
) -> None:
    weights = _formulate_weights(parts, model, needs_switch)
    live, lost = _formulate_live(model, weights) if unit.start_delay else (weights, [])
    weighed = list(zip(parts, live, strict=True))
    flows = [part.flow_rules(model, str(i), own) for i, (part, own) in enumerate(weighed)]
    for node in unit.nodes:
        model.flow(node, _sum([rules[node] for rules in flows if node in rules]))
    rated = [weighted(part.points[part.first], own) for part, own in weighed]
    costs = [model.given(f"cost{i}") for i in range(len(parts))]
    model.cost(lambda t: sum(model.hours * c[t] * r(t) for c, r in zip(costs, rated, strict=True)))

    model.weights = weights
    every = [weight for own in weights for weight in own.values()]
    if needs_switch:
        asked = zip(parts, weights, strict=True)
        output = _sum([weighted(part.points[part.first], own) for part, own in asked])
        Commitment(unit, model, output).formulate(every, lost)
        return
    model.report(
        "running",
        _sum([f[n] for f, p in zip(flows, parts, strict=True) for n in p.outputs]),
    )
    if len(every) > 1:
        available = model.given_once("available")
        model.sum_weights(every, lambda _: available)


def _formulate_weights(
    parts: Sequence[Characteristic], model: Statement, needs_switch: bool
) -> list[dict[int, Any]]:
    """Those of each characteristic, by point."""
    counts = [len(part.points[part.first]) for part in parts]
    if counts == [2] and not needs_switch:  # a line through zero needs no rule at all
        return [{1: model.variable("weight", upper=model.given_once("available"))}]
    every: list[Any] = []
    weights, cells = [], []
    for i, (part, count) in enumerate(zip(parts, counts, strict=True)):
        shuts = part.follows_weather and len(counts) > 1 and needs_switch
        upper = model.given(f"open{i}") if shuts else 1.0
        own = [model.variable(f"weight_{len(every) + p}", upper=upper) for p in range(count)]
        cells += [[len(every) + p for p in cell] for cell in part.cells]
        weights.append(dict(enumerate(own)))
        every += own
    model.one_cell(every, cells)
    return weights


def _formulate_live(
    model: Statement, weights: list[dict[int, Any]]
) -> tuple[list[dict[int, Any]], list[Any]]:
    """The weights less what a start delay takes of each, and those losses."""
    lost: list[Any] = []

    def live(weight: Any) -> list[Any]:
        lost.append(model.variable(f"lost_{len(lost)}", upper=1.0))
        return [weight[t] - lost[-1][t] for t in model.steps]

    return [{p: live(weight) for p, weight in own.items()} for own in weights], lost


def _sum(rules: Sequence[Rule]) -> Rule:
    return rules[0] if len(rules) == 1 else lambda t: sum(rule(t) for rule in rules)
