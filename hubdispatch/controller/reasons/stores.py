"""Why a store charges, discharges or rests.

Of energy kept for t steps, (1 − loss_per_hour)^(h × t) is left. Prices to come are weighed by that.
"""

from dataclasses import replace

import numpy as np

from hubdispatch.controller.reasons.case import Case, Reason, above, at_least
from hubdispatch.controller.reasons.yearly import yearly_reason
from hubdispatch.models.capabilities import Store
from hubdispatch.models.checks import tolerance
from hubdispatch.models.series import Array


def store_reason(case: Case, store: Store) -> Reason | None:
    if bound := _for_a_limit(case, store):
        return bound
    if case.activity[0] > 0:
        return case.needed() or _discharging(case, store)
    if case.activity[0] < 0:
        return _charging(case, store) or _for_the_end(case, store)
    return _resting(case, store) or _for_the_end(case, store)


def _for_a_limit(case: Case, store: Store) -> Reason | None:
    """A limit that varies stops it, or it runs ahead of a band that moves."""
    if case.limits == (0, 0) != case.component.power_range:
        return case.because("limit", "its limits allow no flow", case.limit_lifted())
    if not (store.has_moving_band and case.activity[0]):
        return None
    sign, edge = -case.activity[0], _band(case, store)[int(case.activity[0] > 0)]
    slack, before = _slack(case, store), case.state.level or 0.0
    # The edge comes to lie beyond the present level, and the plan goes no further than to meet it.
    meets = (sign * (edge - before) > slack) & (sign * (_level(case) - edge) <= slack)
    t = case.next_step(meets & ((case.activity == -case.activity[0]).cumsum() == 0))
    if t is None:
        return None
    what = "its minimum level is" if sign > 0 else "its capacity is down to"
    return case.because("limit", f"{what} {case.energy(edge[t])} by {case.when(t + 1)}")


def _discharging(case: Case, store: Store) -> Reason | None:
    if case.only_supply(store.node) is case.component and not case.sheds_surplus(store.node):
        return case.because("needed", f"nothing else supplies {store.node}")
    to_spare = (_level(case) > _band(case, store)[0] + _slack(case, store)).all()
    if to_spare and store.end_level == "free" and not (case.activity < 0).any():
        return case.because("releases", "it holds more than the whole plan has use for")
    prices = case.prices(store.node)
    if_kept = prices * store.retention(case.plant.hours * np.arange(case.plan.steps))
    now, refill = float(prices[0]), case.next_step(case.activity < 0)
    worth = f"energy at {store.node} is worth {case.rate(now)} now"
    if refill and above((now - store.wear_cost) * store.round_trip, if_kept[refill]):
        then = f"{case.rate(prices[refill])} when it refills at {case.when(refill)}"
        return case.because("releases", f"{worth}, and {then}")
    # More could be kept only until the store is full, and given only where its rating has room.
    full = _level(case) >= _band(case, store)[1] - _slack(case, store)
    limit = case.component.limits_along(
        case.trace, case.snapshot.first(case.plan.steps), case.state
    )
    most = np.broadcast_to(limit[1], case.plan.steps) - case.slack
    usable = ~np.append(True, full[:-1].cumsum() > 0)
    usable &= case.trace.power < most
    if not at_least(now, if_kept[usable].max(initial=0.0)):
        return None
    if (
        case.power >= most[0]
        or now <= 0
        or _is_empty(case, store)
        or case.sheds_surplus(store.node)
    ):
        return case.because("releases", f"{worth}, and would fetch no more if it were kept")
    rest = f"it makes up what cheaper supply leaves open at {store.node}"
    return case.because("balances", f"{rest}, and its energy would fetch no more later")


def _charging(case: Case, store: Store) -> Reason | None:
    if _is_empty(case, store):
        return case.because("empty", "it has to keep up its minimum level")
    prices, use = case.prices(store.node), case.next_step(case.activity > 0)
    now = float(prices[0])
    if use and prices[use] > 0 and at_least(prices[use] * store.round_trip, now):
        return case.because("stores", f"it stores energy at {case.rate(now)} {_use(case, use)}")
    if now <= 0:
        return case.because("stores", f"energy at {store.node} is to be had for {case.rate(now)}")
    return None


def _resting(case: Case, store: Store) -> Reason | None:
    if _is_empty(case, store):
        return case.because("empty", "it is empty, and the plan gains nothing by charging now")
    prices, use = case.prices(store.node), case.next_step(case.activity > 0)
    now = float(prices[0])
    keeps = f"it keeps its energy, worth {case.rate(now)} now,"
    if use and above(prices[use], now):
        return case.because("waits", f"{keeps} {_use(case, use)}")
    if case.room(store.node, -1) <= case.slack and not case.plant.nodes[store.node].dump:
        return case.because("no_demand", f"nothing can take its energy at {store.node}")
    if at_least(store.wear_cost, now):
        worth = f"energy at {store.node} is worth {case.rate(now)}"
        if store.wear_cost:
            return case.because("too_dear", f"{worth}, and wear costs {case.rate(store.wear_cost)}")
        return case.because("no_demand", f"{worth}, so none is wanted")
    action, more = case.trace.action(0), 0.01 * store.during(case.snapshot).capacity
    lower = _level(case)[0] - more
    if reserve := case.for_reserve(replace(action, power=more / case.plant.hours, level=lower)):
        return reserve
    if use and at_least(prices[use], now):
        return case.because("waits", f"{keeps} for {case.when(use)}, when it is worth as much")
    refill = case.next_step(case.activity < 0)
    if use and refill and at_least(prices[refill], (now - store.wear_cost) * store.round_trip):
        cycle = f"to give energy at {case.rate(now)} and refill at {case.rate(prices[refill])}"
        return case.because("too_dear", f"it would gain nothing {cycle}")
    return None


def _for_the_end(case: Case, store: Store) -> Reason | None:
    """It holds or takes energy of some worth, and gives none within the plan."""
    cannot_give = case.component.power_range[1] == 0
    if (case.activity > 0).any() or cannot_give or not case.prices(store.node)[0] > 0:
        return None
    if steered := yearly_reason(case):
        return steered
    if store.end_level == "auto" and not case.reserves:
        return case.because("end_level", "its energy is expected to be worth more after the plan")
    if store.target and _level(case)[-1] <= store.target[0] + _slack(case, store):
        text = f"it has to hold {case.energy(store.target[0])} at the end of the plan"
        return case.because("end_level", text)
    return None


def _use(case: Case, t: int) -> str:
    return f"for {case.when(t)}, when it is worth {case.rate(case.prices(case.node)[t])}"


def _level(case: Case) -> Array:
    assert case.trace.level is not None
    return case.trace.level


def _is_empty(case: Case, store: Store) -> bool:
    """At the end of the first step."""
    return bool(_level(case)[0] <= store.edges(case.snapshot, 0)[0] + _slack(case, store))


def _band(case: Case, store: Store) -> tuple[Array, Array]:
    floor, capacity = store.band(case.snapshot)
    return floor[: case.plan.steps], capacity[: case.plan.steps]


def _slack(case: Case, store: Store) -> float:
    return tolerance(store.during(case.snapshot).capacity)
