"""The optimiser's view of a store."""

import math
from typing import Any

import numpy as np

from hubdispatch.models.capabilities import Store
from hubdispatch.models.components.base import Estimates, Givens
from hubdispatch.models.components.limits import (
    limit,
)
from hubdispatch.models.components.rate_curve import (
    lines,
    per_capacity,
)
from hubdispatch.models.components.storage_band import reachable
from hubdispatch.models.components.storage_ratings import StorageRatings
from hubdispatch.models.fields import Varying
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import SLICES, Snapshot, State
from hubdispatch.models.statement import Rule, Statement

# Moving energy after the first step costs this share of its worth. At equal prices, a receding
# horizon would otherwise put off charging and discharging for ever.
_DELAY_COST = 1e-4
# Beside a dump, any discharge costs this share of the plant's dearest price, however little the
# energy is worth. It would otherwise be free to empty the store into the dump.
_DUMPING_COST = 1e-5
_UNSEEN_USE = 0.95  # below 1, so that a use within the horizon comes first
_FLAT = ((0.0, 1.0), (1.0, 1.0))


def formulate_storage(unit: StorageRatings, model: Statement) -> None:
    def rate(name: str, rating: float | Varying | None) -> Any:
        varies = unit.maintenance or isinstance(rating, Varying)
        return model.given(name) if varies else model.given_once(name)

    charge = model.variable("charge", upper=rate("max_charge", unit.max_charge))
    most_discharge = rate("max_discharge", unit.max_discharge)
    discharge = model.variable("discharge", upper=most_discharge)
    if unit.wear_cost:
        model.cost(lambda t: model.hours * unit.wear_cost * discharge[t])
    model.flow(unit.node, lambda t: discharge[t] - charge[t])
    if unit.store.round_trip < 1:  # else both at once is harmless
        model.exclusive(charge, discharge)
    delay = model.given_once("delay_cost", receding=True)
    model.cost(lambda t: delay * (charge[t] + discharge[t]), steps=model.steps[1:])
    dumping = model.given_once("dumping_cost", receding=True)
    model.cost(lambda t: dumping * discharge[t])
    model.continued = "level"

    weight = min(1.0, 24 / len(model.steps))  # all steps together stay below a shortfall
    band: tuple[Any, Any] = unit.min_level, unit.capacity
    if moves := unit.store.has_moving_band:
        band = model.given("min_level"), model.given("capacity")
        model.shared["floor"] = band[0]
    inside = model.variable("inside", *band, part="content")
    most_above = model.given("most_above", receding=moves)
    above = model.last_resort("above", Resort.TARGET, weight, most_above)
    model.exclusive(above, charge)
    level = [inside[t] + above[t] for t in model.steps]
    if unit.min_level:
        most_below = model.given("most_below", receding=True)
        below = model.last_resort("below", Resort.TARGET, weight, most_below)
        model.exclusive(below, discharge)
        level = [level[t] - below[t] for t in model.steps]
    model.report("level", lambda t: level[t])

    before, h = [model.carried("level", inside), *level], model.hours
    kept = [unit.store.retention(h)] * len(model.steps)
    if model.learns:  # two givens cannot be multiplied, so the first level is scaled instead
        kept[1:] = [model.given_once("retention")] * model.last

    def stored(t: int) -> Any:
        return charge[t] * unit.charge_efficiency - discharge[t] / unit.discharge_efficiency

    model.require("level", lambda t: level[t] == before[t] * kept[t] + h * stored(t))
    _formulate_end(unit, model, level[-1])

    def capped(name: str, whole: Rule, excess: Any) -> Rule:
        """min(whole, capacity). Else it could pass for emptier, by calling energy an excess."""
        room = model.variable(name, upper=band[1])
        model.require(name, lambda t: whole(t) - excess[t] + room[t] == model.in_step(band[1], t))
        model.exclusive(excess, room)
        return lambda t: whole(t) - excess[t]

    at_start = None
    if any(slope < 0 for _, slope in lines(unit.discharge_curve or _FLAT)):
        capped("room", lambda t: inside[t] + above[t], above)
        was_above = model.variable("was_above", upper=most_above)
        at_start = capped("had_room", lambda t: level[t] - h * stored(t), was_above)
    if unit.charge_curve or unit.discharge_curve:
        _formulate_curves(unit, model, charge, discharge, lambda t: level[t] - above[t], at_start)


def _formulate_curves(
    unit: StorageRatings,
    model: Statement,
    charge: Any,
    discharge: Any,
    at_end: Rule,
    at_start: Rule | None,
) -> None:
    """flow ≤ limit × (base + slope × level / capacity), at the end of the step that binds.

    An overfull store counts as full, so its level at the start does not follow from that at the
    end. `at_start` gives it, for a discharge that this can limit.
    """

    def line(name: str, base: float, slope: float, level: Rule = at_end) -> Rule:
        most, per_level = model.givens[f"{name}_limit"], model.givens[f"{name}_per_level"]
        return lambda t: base * most[t] + slope * per_level[t] * level(t)

    def row(name: str, flow: Any, gain: float, base: float, slope: float) -> Rule:
        level, to_start = at_end, max(slope * gain, 0.0)
        if at_start and gain < 0 < to_start:
            level, to_start = at_start, 0.0
        most, per_level = line(name, base, slope, level), model.givens[f"{name}_per_level"]
        return lambda t: (1 + to_start * per_level[t]) * flow[t] <= most(t)

    for name, curve, flow, gain in (
        ("charge", unit.charge_curve, charge, model.hours * unit.charge_efficiency),
        (
            "discharge",
            unit.discharge_curve,
            discharge,
            -model.hours / unit.discharge_efficiency,
        ),
    ):
        if curve:
            model.given(f"{name}_limit")
            model.given(f"{name}_per_level")
            for i, each in enumerate(lines(curve)):
                model.require(f"{name}_curve_{i}", row(name, flow, gain, *each))


def _formulate_end(unit: StorageRatings, model: Statement, level: Any) -> None:
    end = [model.last]
    if unit.store.target:
        low, high = unit.store.target
        short = model.last_resort("short", Resort.TARGET, 1.0, steps=end)
        model.require("end_low", lambda t: level + short[t] >= low, steps=end)
        if high < math.inf:
            over = model.last_resort("over", Resort.TARGET, 1.0, steps=end)
            model.require("end_high", lambda t: level - over[t] <= high, steps=end)
    elif unit.end_level == "auto":
        sizes: list[Any] = SLICES * [unit.store.usable / SLICES]
        if unit.store.has_moving_band:
            sizes = [model.given_once(f"slice_{i}") for i in range(SLICES)]
        kept = [model.variable(f"kept_{i}", upper=s, steps=end) for i, s in enumerate(sizes)]
        model.shared["kept"] = kept
        worth = [model.given_once(f"worth_{i}") for i in range(SLICES)]
        floor = model.given_once("end_floor")
        model.require("kept", lambda t: sum(k[t] for k in kept) <= level - floor, steps=end)
        model.cost(lambda t: -sum(w * k[t] for w, k in zip(worth, kept, strict=True)), steps=end)


def storage_givens(
    unit: StorageRatings, snapshot: Snapshot, state: State, estimates: Estimates
) -> Givens:
    level, store = unit.level_in(state), unit.store.as_learnt(state)
    most_charge, most_discharge = unit.rates(snapshot, state)
    prices = np.sort(estimates.stored_worth(unit.node, unit.store.usable))
    delay = _DELAY_COST * prices[len(prices) // 2]
    dumping = _DUMPING_COST * estimates.dearest_price * estimates.has_dump(unit.node)
    givens: dict[str, Array | float] = {
        "delay_cost": snapshot.hours * delay,
        "dumping_cost": snapshot.hours * dumping,
        "level": level * unit.store.extra_retention(state, snapshot.hours),
        "retention": store.retention(snapshot.hours),
        "max_charge": most_charge,
        "max_discharge": most_discharge,
        **_band_givens(store, snapshot, level),
        **_curve_givens(unit, snapshot),
    }
    if unit.end_level == "auto":
        # A relaxed unit never cycles, so the continuation lacks those starts.
        starts = estimates.cycling_cost(unit.node, unit.store.usable)
        worths = np.minimum.accumulate(state.worths or np.zeros(SLICES))
        worths = worths + unit.discharge_efficiency * starts
        least = 10 * max(delay, dumping)  # free energy is worth keeping
        if not snapshot.sees_a_day and estimates.has_load(unit.node):
            # Some hours, repeated, may lack the load's own, so it is taken to come.
            cheapest = estimates.price(unit.node).min() - unit.wear_cost
            least = max(least, _UNSEEN_USE * unit.discharge_efficiency * cheapest)
        givens |= {f"worth_{i}": max(worth, least) for i, worth in enumerate(worths)}
    return givens


def _band_givens(store: Store, snapshot: Snapshot, level: float) -> Givens:
    if not store.has_moving_band:
        decay = store.retention(snapshot.hours) ** np.arange(1, snapshot.steps + 1)
        lows = min(level, store.min_level) * decay
        return {
            "most_above": np.maximum(level * decay - store.capacity, 0.0),
            "most_below": store.min_level - lows,
            "end_floor": lows[-1],
        }
    (floor, capacity), (lows, highs) = store.band(snapshot), reachable(store, snapshot, level)
    slices = np.full(SLICES, (capacity[-1] - floor[-1]) / SLICES)
    slices[0] += floor[-1] - lows[-1]  # so that the others lie where they do in the last band
    return {
        "min_level": floor,
        "capacity": capacity,
        "most_above": highs - capacity,
        "most_below": floor - lows,
        "end_floor": lows[-1],
        **{f"slice_{i}": size for i, size in enumerate(slices)},
    }


def _curve_givens(unit: StorageRatings, snapshot: Snapshot) -> Givens:
    givens: dict[str, Array | float] = {}
    for name, curve, rating in (
        ("charge", unit.charge_curve, unit.max_charge),
        ("discharge", unit.discharge_curve, unit.max_discharge),
    ):
        if curve:
            most = givens[f"{name}_limit"] = limit(rating, snapshot)
            givens[f"{name}_per_level"] = most * per_capacity(unit.store.band(snapshot)[1])
    return givens
