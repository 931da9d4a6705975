"""The optimiser's view of a machine's flows: a weight on each operating point."""

from collections.abc import Sequence
from typing import Any

from hubdispatch.models.components.characteristic import Characteristic, weighted
from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.components.commitment_model import Commitment
from hubdispatch.models.statement import Rule, Statement


def formulate_unit(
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

    def headroom(node: str, t: int) -> Any:
        total = 0.0
        for i, (part, own) in enumerate(weighed):
            if node in part.outputs:
                spare = weighted(part.points[node].max() - part.points[node], own)(t)
                capacity = model.givens.get(f"capacity{i}")
                total += spare if capacity is None else capacity[t] * spare
        return total

    model.weights, model.headroom = weights, headroom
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
