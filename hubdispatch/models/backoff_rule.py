"""Keeps plans away from the limits that a corrector has to hold."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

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
# A corrector is one interval late, so a grid is also kept free for a whole jump if that is cheap.
_JUMP, _JUMP_PRICE = 4.0, 0.03  # times the back-off, and times the mean price


class _Side(NamedTuple):
    name: str
    part: Part
    sign: int  # 1 for an upper limit
    depth: float = 1.0
    price: float = _PRICE


class Backoff(PlantRule):
    """sign × value − inside ≤ sign × limit − back-off, with `inside` at a price

    The value is a grid's import, or a store's level. The price is no money: it lets a plan use the
    back-off to avert a shortfall or a start, and for little else.
    """

    def _sides(self, plant: Equipment) -> Iterator[_Side]:
        for name, component in plant.components.items():
            if component.tariff and component.power_range[1] < math.inf:
                yield _Side(name, "bought", 1)
                yield _Side(name, "bought", 1, _JUMP, _JUMP_PRICE)
            elif store := component.store:
                yield from (_Side(name, "content", sign) for sign in (-1, 1)[: 1 + store.passive])

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        price = model.given_once("price")

        def state(i: int, value: Any, share: float) -> None:
            sign, bound = model.given_once(f"sign_{i}"), model.given(f"bound_{i}")
            inside = model.variable(f"inside_{i}")
            model.require(f"backoff_{i}", lambda t: sign * value[t] - inside[t] <= bound[t])
            model.cost(lambda t: model.hours * share * price * inside[t])

        for i, side in enumerate(self._sides(plant)):
            if side.part in parts[side.name].shared:
                state(i, parts[side.name].total(side.part), side.price)

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        prices = (abs(tariff.full_price(snapshot)).mean() for tariff in plant.tariffs.values())
        givens: dict[str, Array | float] = {"price": max(prices, default=0.0) or 1.0}
        for i, (name, _, sign, depth, _) in enumerate(self._sides(plant)):
            component, upper = plant.components[name], sign > 0
            backoff = depth * snapshot.backoffs.get(name, (0.0, 0.0))[upper]
            limits = component.store.band if component.store else component.power_limits
            bound = sign * limits(snapshot)[upper] - backoff if backoff else 0.0
            givens[f"sign_{i}"] = float(sign * bool(backoff))
            givens[f"bound_{i}"] = np.maximum(bound, 0.0) if upper else bound
        return givens
