"""A node's price holds for a little energy. Switching a whole machine also moves it.

The others at the node have to make up the change. Each has so much room, at a price that lies so
far from the node's. Filling the nearest room first gives the least that the change costs beyond
the node's price. Where a distance is unknown it counts as zero, so the result is never too high.
"""

import math
from collections.abc import Iterator

from hubdispatch.controller.reasons.case import Case


class Depth:
    """For the others giving a node more (`sign` +1) or less (−1) in the first step."""

    def __init__(self, case: Case, node: str, sign: int) -> None:
        self._case, self._node, self._sign = case, node, sign
        self._price = float(case.prices(node)[0])
        rooms = ((sign * (price - self._price), room) for price, room in self._offers() if room > 0)
        self._rooms = sorted((far if far > 0 else 0.0, room) for far, room in rooms)

    def surcharge(self, power: float) -> float:
        """Money an hour; infinite if there is no room for that much."""
        total = 0.0
        for distance, room in self._rooms:
            total, power = total + distance * min(room, power), max(power - room, 0.0)
        return total if power <= self._case.slack else math.inf

    def _offers(self) -> Iterator[tuple[float, float]]:
        """Price and room."""
        case, node, sign = self._case, self._node, self._sign
        gaps, spec = case.plan.schedule.nodes[node], case.plant.nodes[node]
        yield self._price, float((gaps.dumped if sign > 0 else gaps.unserved)[0])
        if sign < 0 and spec.dump:
            yield 0.0, math.inf
        if sign > 0 and spec.unserved_cost is not None:
            yield spec.unserved_cost, math.inf
        for name in case.plant.attached[node]:
            if name != case.name:
                flow = sign * float(case.plan.schedule.components[name].flows[node][0])
                other, state = case.plant.components[name], case.snapshot.states[name]
                room = other.utmost(node, sign, case.snapshot, state) - flow
                undone = min(max(-flow, 0.0), room)  # what it now does the other way
                yield self._price, undone
                yield self._price_beyond(name, turns=flow < -case.slack), room - undone

    def _price_beyond(self, name: str, *, turns: bool) -> float:
        case, sign, other = self._case, self._sign, self._case.plant.components[name]
        if other.tariff:
            flow = float(case.plan.schedule.components[name].power[0])
            return case.grid_price(name, sign, sign * max(sign * flow, 0.0))
        if link := other.transfer:
            return float(case.prices(link.far_end(self._node))[0]) / (1 - link.loss) ** sign
        return self._price / other.store.round_trip**sign if other.store and turns else self._price
