"""Keeps plans away from the limits that a corrector has to hold."""

import math
from collections.abc import Iterator

import numpy as np

from hubdispatch.models.components.base import Givens
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plant_rules import Parts, PlantRule
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Part, Statement

BACKOFF = "the back-off"  # its name among the rules; no plant file can give it
# Times the mean price of energy: for a unit of it in a grid's back-off, or an hour in a store's.
_PRICE = 1.0


class Backoff(PlantRule):
    """sign × value − inside ≤ sign × limit − back-off, with `inside` at a price

    The value is a grid's import, or a store's level. The price is no money: it lets a plan use the
    back-off to avert a shortfall or a start, and for little else.
    """

    def _sides(self, plant: Equipment) -> Iterator[tuple[str, Part, int]]:
        for name, component in plant.components.items():
            if component.tariff and component.power_range[1] < math.inf:
                yield name, "bought", 1
            elif store := component.store:
                yield from ((name, "content", sign) for sign in (-1, 1)[: 1 + store.passive])

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        price = model.given_once("price")

        def state(i: int, value: dict[int, float]) -> None:
            sign, bound = model.given_once(f"sign_{i}"), model.given(f"bound_{i}")
            inside = model.variable(f"inside_{i}")
            model.require(f"backoff_{i}", lambda t: sign * value[t] - inside[t] <= bound[t])
            model.cost(lambda t: model.hours * price * inside[t])

        for i, (name, part, _) in enumerate(self._sides(plant)):
            if part in parts[name].shared:
                state(i, parts[name].shared[part])

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        prices = (abs(tariff.full_price(snapshot)).mean() for tariff in plant.tariffs.values())
        givens: dict[str, Array | float] = {"price": _PRICE * (max(prices, default=0.0) or 1.0)}
        for i, (name, _, sign) in enumerate(self._sides(plant)):
            component, upper = plant.components[name], sign > 0
            backoff = snapshot.backoffs.get(name, (0.0, 0.0))[upper]
            limits = component.store.band if component.store else component.power_limits
            bound = sign * limits(snapshot)[upper] - backoff if backoff else 0.0
            givens[f"sign_{i}"] = float(sign * bool(backoff))
            givens[f"bound_{i}"] = np.maximum(bound, 0.0) if upper else bound
        return givens
