"""Why a grid keeps to its position in a market or leaves it, and what that asks of others."""

import numpy as np

from hubdispatch.controller.reasons.case import Case, Reason, above, at_least
from hubdispatch.models.capabilities import Tariff
from hubdispatch.models.checks import tolerance


def position_reason(case: Case, grid: Tariff) -> Reason | None:
    """For a grid whose first step is held to a position."""
    position, worth = case.plan.positions[case.name], float(case.prices(case.node)[0])
    imbalance, agreed = position.imbalance(case.trace.power), float(position.power[0])
    sides = np.sign(imbalance) * (abs(imbalance) > case.slack)
    same = (sides == sides[0]) & (abs(position.power - agreed) <= case.slack)
    its = f"its position of {_traded(case, agreed)}"
    if not sides[0]:
        short, long = (case.rate(float(p[0])) for p in (position.short_price, position.long_price))
        text = f"it keeps to {its}; being short would cost {short}, and being long earn {long}"
        return case.during("position", text, same, "That changes")
    is_short, (low, high) = sides[0] > 0, case.limits
    low = 0.0 if grid.sell_price is None else low
    off = f"it is {case.watts(abs(imbalance[0]))} {'short' if is_short else 'long'} against {its}"
    if case.power <= low + case.slack if is_short else case.power >= high - case.slack:
        return case.during(
            "limit", f"{off}, as its connection allows no more", same, "That changes"
        )
    # Both prices are those of a move back towards the position.
    price = case.grid_price(case.name, -1 if is_short else 1)
    if is_short and at_least(worth, price):
        cause = f"that costs {case.rate(price)}, and no cheaper supply is left at {case.node}"
    elif not is_short and at_least(price, worth):
        cause = f"that earns {case.rate(price)}, and nothing here has better use for it"
    else:
        cause = "no single price or limit decides that, only the whole plan"
    return case.during("imbalance", f"{off}; {cause}", same, "That changes")


def for_position(case: Case) -> Reason | None:
    """For a unit that trading at the market's price would move, while a grid is on its position."""
    for name, position in case.plan.positions.items():
        node, flow = case.plant.components[name].nodes[0], case.plan.schedule.components[name].power
        is_on_it = abs(position.imbalance(flow)) <= tolerance(float(abs(flow).max()))
        if not is_on_it[0] or node not in case.trace.flows or case.component.tariff:
            continue
        tariff, worth = case.plant.tariffs[name], float(case.prices(node)[0])
        buy, sell = tariff.full_price(case.snapshot)[0], tariff.full_sell_price(case.snapshot)[0]
        if above(worth, buy) or (tariff.sell_price is not None and above(sell, worth)):
            traded = _traded(case, float(position.power[0]))
            return case.because("position", f"that keeps {name} to its position of {traded}")
    return None


def _traded(case: Case, power: float) -> str:
    side = "" if not power else " bought" if power > 0 else " sold"
    return case.watts(abs(power)) + side
