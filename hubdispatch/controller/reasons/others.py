"""Why a grid, a source or a link does what it does."""

import numpy as np

from hubdispatch.controller.reasons.case import Case, Reason, above, at_least
from hubdispatch.models.billing import Drawn
from hubdispatch.models.capabilities import Supply, Tariff, Transfer
from hubdispatch.models.times import HOUR


def grid_reason(case: Case, grid: Tariff) -> Reason | None:
    price, buy = float(case.prices(case.node)[0]), float(grid.full_price(case.snapshot)[0])
    low, high = case.limits
    if case.activity[0] and abs(case.power) >= (high if case.power > 0 else -low) - case.slack:
        return case.because("limit", "that is all its connection allows", case.limit_lifted())
    if case.activity[0] < 0:
        sell = float(grid.full_sell_price(case.snapshot)[0])
        if at_least(sell, price):
            return case.because("sells", f"nothing here has better use for it at {case.rate(sell)}")
        return None
    if not case.activity[0]:
        unserved = case.plan.schedule.nodes[case.node].unserved[0]
        if case.only_supply(case.node) is case.component and unserved <= case.slack:
            return case.because("no_demand", f"nothing draws on {case.node}")
        if at_least(buy, price):
            less = "less" if above(buy, price) else "no more"
            text = f"buying costs {case.rate(buy)}, and energy at {case.node} is worth {less}"
            return case.because("too_dear", text)
        if high == 0:
            return case.because("limit", "its connection allows no import", case.limit_lifted())
    # A cap on CO2 and a yearly rule lift the price above the tariff too.
    steered = (grid.carbon and grid.carbon.cap is not None) or case.snapshot.steering
    if grid.demand_charge and not steered and above(price, buy) and _is_capped(case, grid):
        more = "more" if case.activity[0] else "buying"
        text = f"{more} would raise the {grid.demand_period}'s peak, and its demand charge"
        return case.because("peak", text)
    if case.activity[0] and at_least(price, buy):
        text = f"it costs {case.rate(buy)}, and no cheaper supply is left at {case.node}"
        return case.because("buys", text)
    return None


def _is_capped(case: Case, grid: Tariff) -> bool:
    """Whether its interval stands at the period's peak, while something else makes up the rest."""
    snapshot = case.snapshot.first(case.plan.steps)
    periods, intervals = grid.periods(snapshot), grid.intervals(snapshot)
    numbers, before = intervals.numbers, Drawn.recalled(case.state.memory, intervals.starts[0])
    energy = np.bincount(numbers, snapshot.hours * np.maximum(case.trace.power, 0.0))[numbers]
    energy += before.energy * (numbers == 0)
    known = snapshot.step * np.bincount(numbers)[numbers] + before.seconds * (numbers == 0)
    paid = max(case.state.paid_peak(periods[0]) - snapshot.margins.get(case.name, 0.0), 0.0)
    # A receding plan takes the unknown parts of an interval to be like the known ones.
    is_highest = any(
        means[0] >= max(paid, means[periods == periods[0]].max()) - case.slack
        for means in (energy * HOUR / intervals.seconds, energy * HOUR / known)
    )
    return is_highest and case.room(case.node, 1) >= -case.power + case.slack


def source_reason(case: Case, source: Supply) -> Reason | None:
    available = float(case.snapshot.value(source.available)[0])
    if available <= case.slack:
        return case.because("available", "nothing is available")
    if case.power >= available - case.slack:
        return case.because("available", "that is all there is")
    price, cost = float(case.prices(case.node)[0]), float(case.snapshot.value(source.cost)[0])
    if at_least(cost, price):
        rest = f"{case.watts(available)} are available"
        worth = f"more energy at {case.node} is worth {case.rate(price)}"
        return case.because("curtailed", f"{rest}, but {worth}, no more than it costs")
    return None


def link_reason(case: Case, link: Transfer) -> Reason | None:
    if not case.activity[0] and case.limits[1] == 0 < case.component.power_range[1]:
        return case.because("limit", "it can carry nothing", case.limit_lifted())
    if not case.activity[0]:
        return _idle_link(case, link)
    origin, end = (link.origin, link.to) if case.power > 0 else (link.to, link.origin)
    sent = -float(case.trace.flows[origin][0])
    if sent >= case.limits[1] - case.slack:
        text = f"that is all it can carry from {origin} to {end}"
        return case.because("limit", text, case.limit_lifted())
    there, here = float(case.prices(end)[0]), float(case.prices(origin)[0])
    if at_least(there * (1 - link.loss), here):
        return case.because("balances", f"no supply is left at {end} that is cheaper than {origin}")
    return None


def _idle_link(case: Case, link: Transfer) -> Reason | None:
    here, there = (float(case.prices(node)[0]) for node in (link.origin, link.to))
    kept, losses = 1 - link.loss, ", after its losses" if link.loss else ""
    if not at_least(here, there * kept) or (link.reversible and not at_least(there, here * kept)):
        return None
    if link.reversible:
        return case.because("too_dear", f"energy is worth no more at either end{losses}")
    text = f"energy is worth no more at {link.to} than at {link.origin}{losses}"
    return case.because("too_dear", text)
