"""Finds a power that an external model reports with the wrong sign, which would turn its cost."""

import math
from collections import Counter
from collections.abc import Mapping

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.rule_based.step_balance import StepBalance

# Less than these shares of its own size, or of its network's, may be a loss or a meter's noise.
_OF_ITS_OWN, _OF_THE_NETWORK = 0.1, 0.01
_MIRRORED = 0.1  # of a grid's power: how near it is to the opposite of its node's balance

Flow = tuple[str, str]  # a component and a node; without the node, its `power`


class SignCheck:
    """A sign is wrong if it has been so for as long as a step, and never right."""

    def __init__(self) -> None:
        self._right: set[Flow] = set()
        self._wrong: Counter[Flow] = Counter()  # in how many sub-steps

    def inverted(self, step: StepBalance, readings: Mapping[str, Reading]) -> Flow | None:
        """Call it once the readings have been entered into the balance."""
        for name, reading in readings.items():
            for node, power in {"": reading.power, **(reading.flows or {})}.items():
                if not power or (name, node) in self._right:
                    continue
                sign = _expected_sign(step, name, node, power)
                if not sign or abs(power) <= _least_told(step, name, node):
                    continue
                if sign * power > 0:
                    self._right.add((name, node))
                    continue
                self._wrong[name, node] += 1
                if self._wrong[name, node] >= step.snapshot.steps:
                    return name, node
        return None


def _expected_sign(step: StepBalance, name: str, node: str, power: float) -> float:
    """0 if it is not known."""
    component = step.plant.components[name]
    if component.tariff:
        balance = power - step.net[component.nodes[0]]
        return balance if abs(abs(balance) - abs(power)) < _MIRRORED * abs(power) else 0.0
    if component.has_demand:
        demand = component.demand(component.nodes[0], step.snapshot, step.states[name])
        return -1 if demand is None or demand[step.t] > 0 else 0
    if component.supply:
        return 1
    least, most = component.flow_range(node) if node else component.power_range
    return (most > 0) - (least < 0)


def _least_told(step: StepBalance, name: str, node: str) -> float:
    components = step.plant.components
    node = node or components[name].nodes[0]
    sizes = {
        member: size
        for member, at in step.layout.networks[node].connections
        if not (components[member].tariff or components[member].store)
        and (size := components[member].reach(at, step.snapshot, step.states[member])) < math.inf
    }
    return (
        max(_OF_ITS_OWN * sizes.get(name, 0.0), _OF_THE_NETWORK * sum(sizes.values())) or math.inf
    )
