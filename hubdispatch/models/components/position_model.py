"""The optimiser's view of a grid that is held to a position.

    flow = bought + bought_agreed − sold − sold_agreed

The agreed parts reach up to the position, and the others go beyond it. Giving up an agreed purchase
leaves the plant long, so it saves the long price; giving up an agreed sale costs the short price.
All four stand in the node's balance, so that the search sees the bend at the position.
"""

from typing import Any

import numpy as np

from hubdispatch.models.components.limits import Limit
from hubdispatch.models.market import Market
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Part, Statement

_SIDES: dict[Part, tuple[Part, int]] = {"bought": ("bought_agreed", 1), "sold": ("sold_agreed", -1)}


def formulate_side(model: Statement, side: Part, most: Any) -> None:
    """States the two variables of buying, or of selling, and the cost of the agreed one."""
    part, sign = _SIDES[side]
    contracted, price = model.given(part), model.given(f"{part}_price")
    agreed = model.variable(part, upper=contracted, part=part)
    beyond = model.variable(side, upper=lambda t: model.in_step(most, t) - contracted[t], part=side)
    model.cost(lambda t: sign * model.hours * price[t] * agreed[t])
    # Where being long pays more than being short costs, the cheaper part would be taken first.
    inverted = model.given(f"{part}_inverted")
    undone = model.variable(f"{part}_undone", upper=inverted)
    model.require(f"{part}_first", lambda t: agreed[t] + undone[t] >= inverted[t])
    model.exclusive(beyond, undone)
    if side == "bought":
        fixed = model.given("settled_at_rest")
        model.cost(lambda t: fixed[t])


def position_givens(
    market: Market, snapshot: Snapshot, buying: tuple[Array, Limit], selling: tuple[Array, Limit]
) -> dict[str, Array]:
    """`buying` and `selling` are the price of an open step, with its fees, and the limit."""
    held = market.position_in(snapshot)
    short, long = held.short_price - held.price, held.long_price - held.price
    givens = {"buy_price": buying[0] + short, "sell_price": selling[0] + long}
    sides = zip(_SIDES.values(), (buying, selling), (long, short), strict=True)
    for (part, sign), (price, most), spread in sides:
        contracted = np.clip(sign * held.power, 0.0, most)
        givens[part], givens[f"{part}_price"] = contracted, price + spread
        givens[f"{part}_inverted"] = contracted * (short < long)
    at_rest = market.settlement(snapshot, np.zeros(snapshot.steps))
    return givens | {"settled_at_rest": np.sum(list(at_rest.values()), axis=0)}
