"""A tank, a battery or a borehole."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, field_validator

from hubdispatch.models.capabilities import EndLevel, Store
from hubdispatch.models.checks import flag, outside, tolerance
from hubdispatch.models.components.base import Estimates, Givens, SingleNode, register
from hubdispatch.models.components.limits import (
    Limit,
    Rating,
    capped,
    clip,
    highest,
    in_step,
    least,
    limit,
    outside_of,
    rated,
)
from hubdispatch.models.components.rate_curve import (
    RateCurve,
    lines,
    most_power,
    per_capacity,
    share_at,
)
from hubdispatch.models.components.storage_band import band_concerns, reachable
from hubdispatch.models.fields import Amount, Efficiency, Loss, Spec, Varying
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import SLICES, Command, Snapshot, State
from hubdispatch.models.statement import Rule, Statement
from hubdispatch.models.windows import Windows

# Moving energy after the first step costs this share of its worth. At equal prices, a receding
# horizon would otherwise put off charging and discharging for ever.
_DELAY_COST = 1e-4
# Beside a dump, any discharge costs this share of the plant's dearest price, however little the
# energy is worth. It would otherwise be free to empty the store into the dump.
_DUMPING_COST = 1e-5
_UNSEEN_USE = 0.95  # below 1, so that a use within the horizon comes first
_FLAT = ((0.0, 1.0), (1.0, 1.0))
_LEVEL: TypeAdapter[float] = TypeAdapter(Amount)


def _parse_end_level(raw: Any) -> EndLevel:
    if raw in ("auto", "free"):
        return raw
    levels = list(raw) if isinstance(raw, list | tuple) else [raw, raw]
    try:
        low, high = map(_LEVEL.validate_python, levels)
    except ValueError:
        text = "write a level of 0 or more, a band like [20, 80], `free` or `auto`"
        raise ValueError(text) from None
    if low > high:
        raise ValueError(f"the band runs backwards; write [{high:g}, {low:g}]")
    return (low, high) if isinstance(raw, list | tuple) else low


class StorageInitial(Spec):
    level: Amount | None = None


@register("storage")
class Storage(SingleNode):
    """flow = discharge − charge, both measured at the node, never both in one step.

    level[t] = level[t−1] × (1 − loss_per_hour)^h
               + h × (charge × charge_efficiency − discharge / discharge_efficiency)

    A level may lie outside its band, having started there, leaked there or been left behind by
    a band that moves, but the store is never driven further out.
    """

    capacity: Annotated[Rating, Field(json_schema_extra={"exclusiveMinimum": 0})]
    min_level: Rating = 0.0
    max_charge: Rating | None = None
    max_discharge: Rating | None = None
    charge_curve: RateCurve | None = None
    discharge_curve: RateCurve | None = None
    maintenance: Windows = ()
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    loss_per_hour: Loss = 0.0
    wear_cost: Amount = 0.0  # per energy discharged
    end_level: Annotated[
        EndLevel, PlainValidator(_parse_end_level, json_schema_input_type=EndLevel)
    ] = "auto"
    initial: StorageInitial = StorageInitial()

    role = "store"

    @field_validator("capacity")
    @classmethod
    def _holds_something(cls, capacity: float | Varying) -> float | Varying:
        if not rated(capacity) > 0:
            raise ValueError("a store has to hold something; write more than 0")
        return capacity

    @field_validator("min_level", "end_level")
    @classmethod
    def _fits_into_the_store(cls, level: Any, info: ValidationInfo) -> Any:
        low = level[0] if isinstance(level, tuple) else level
        low = least(low) if isinstance(low, Varying) else low
        capacity = rated(info.data.get("capacity"))
        if not isinstance(low, str) and low > capacity:
            raise ValueError(f"{low:g} is above the capacity of {capacity:g}; lower it")
        return level

    @field_validator("charge_curve", "discharge_curve")
    @classmethod
    def _has_its_limit(cls, curve: RateCurve | None, info: ValidationInfo) -> RateCurve | None:
        key = f"max_{info.field_name}".removesuffix("_curve")
        if curve and key in info.data and info.data[key] is None:
            raise ValueError(f"its entries are shares of `{key}`; add that")
        return curve

    @property
    def power_range(self) -> tuple[float, float]:
        return -rated(self.max_charge), rated(self.max_discharge)

    def power_limits(self, snapshot: Snapshot) -> tuple[Limit, Limit]:
        most_charge, most_discharge = self._limits(snapshot, State())
        return -most_charge, most_discharge

    def limits_along(self, trace: Trace, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        most = list(self._limits(snapshot, State()))
        for i, curve in enumerate((self.charge_curve, self.discharge_curve)):
            if curve and trace.level is not None:
                idle = np.append(self._level(state), trace.level[:-1])
                idle *= self.store.retention(snapshot.hours)
                capacity = self.store.band(snapshot)[1]
                shares = (share_at(curve, level, capacity) for level in (idle, trace.level))
                most[i] = most[i] * np.minimum(*shares)
        return -most[0], most[1]

    @cached_property
    def store(self) -> Store:
        return Store(
            self.node,
            rated(self.capacity),
            least(self.min_level),
            self.charge_efficiency,
            self.discharge_efficiency,
            self.loss_per_hour,
            self.wear_cost,
            self.end_level,
            capacities=self.capacity if isinstance(self.capacity, Varying) else None,
            min_levels=self.min_level if isinstance(self.min_level, Varying) else None,
            maintenance=self.maintenance,
        )

    def initial_state(self) -> State:
        return State(level=self._level(State(level=self.initial.level)))

    def _level(self, state: State) -> float:
        return self.store.min_level if state.level is None else state.level

    def _limits(self, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The most it charges, and discharges, by its rating."""
        return (
            outside_of(self.maintenance, limit(self.max_charge, snapshot, state), snapshot),
            outside_of(self.maintenance, limit(self.max_discharge, snapshot, state), snapshot),
        )

    def _rates(self, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The same, or less by its size."""
        whole = max(self.store.during(snapshot).capacity, self._level(state)) / snapshot.hours
        most_charge, most_discharge = self._limits(snapshot, state)
        return (
            capped(most_charge, whole / self.charge_efficiency),
            capped(most_discharge, whole * self.discharge_efficiency),
        )

    def formulate(self, model: Statement) -> None:
        def rate(name: str, rating: float | Varying | None) -> Any:
            varies = self.maintenance or isinstance(rating, Varying)
            return model.given(name) if varies else model.given_once(name)

        charge = model.variable("charge", upper=rate("max_charge", self.max_charge))
        most_discharge = rate("max_discharge", self.max_discharge)
        discharge = model.variable("discharge", upper=most_discharge)
        if self.wear_cost:
            model.cost(lambda t: model.hours * self.wear_cost * discharge[t])
        model.flow(self.node, lambda t: discharge[t] - charge[t])
        if self.store.round_trip < 1:  # else both at once is harmless
            model.exclusive(charge, discharge)
        delay = model.given_once("delay_cost", receding=True)
        model.cost(lambda t: delay * (charge[t] + discharge[t]), steps=model.steps[1:])
        dumping = model.given_once("dumping_cost", receding=True)
        model.cost(lambda t: dumping * discharge[t])
        model.continued = "level"

        weight = min(1.0, 24 / len(model.steps))  # all steps together stay below a shortfall
        band: tuple[Any, Any] = self.min_level, self.capacity
        if moves := self.store.has_moving_band:
            band = model.given("min_level"), model.given("capacity")
            model.shared["floor"] = band[0]
        inside = model.variable("inside", *band, part="content")
        most_above = model.given("most_above", receding=moves)
        above = model.last_resort("above", Resort.TARGET, weight, most_above)
        model.exclusive(above, charge)
        level = [inside[t] + above[t] for t in model.steps]
        if self.min_level:
            most_below = model.given("most_below", receding=True)
            below = model.last_resort("below", Resort.TARGET, weight, most_below)
            model.exclusive(below, discharge)
            level = [level[t] - below[t] for t in model.steps]
        model.report("level", lambda t: level[t])
        model.headroom = lambda node, t: model.in_step(most_discharge, t) - discharge[t] + charge[t]

        before, h = [model.carried("level", inside), *level], model.hours
        kept = self.store.retention(h)

        def stored(t: int) -> Any:
            return charge[t] * self.charge_efficiency - discharge[t] / self.discharge_efficiency

        model.require("level", lambda t: level[t] == before[t] * kept + h * stored(t))
        self._formulate_end(model, level[-1])
        if self.charge_curve or self.discharge_curve:
            self._formulate_curves(model, charge, discharge, lambda t: level[t] - above[t])
        if any(slope < 0 for _, slope in lines(self.discharge_curve or _FLAT)):
            # Else it could pass for emptier than it is, by counting energy as above its capacity.
            room = model.variable("room", upper=band[1])
            model.require("room", lambda t: inside[t] + room[t] == model.in_step(band[1], t))
            model.exclusive(above, room)

    def _formulate_curves(self, model: Statement, charge: Any, discharge: Any, level: Rule) -> None:
        """flow ≤ limit × (base + slope × level / capacity), at the end of the step that binds."""

        def line(name: str, base: float, slope: float) -> Rule:
            most, per_level = model.givens[f"{name}_limit"], model.givens[f"{name}_per_level"]
            return lambda t: base * most[t] + slope * per_level[t] * level(t)

        def row(name: str, flow: Any, gain: float, base: float, slope: float) -> Rule:
            at_end, per_level = line(name, base, slope), model.givens[f"{name}_per_level"]
            to_start = max(slope * gain, 0.0)
            return lambda t: (1 + to_start * per_level[t]) * flow[t] <= at_end(t)

        for name, curve, flow, gain in (
            ("charge", self.charge_curve, charge, model.hours * self.charge_efficiency),
            (
                "discharge",
                self.discharge_curve,
                discharge,
                -model.hours / self.discharge_efficiency,
            ),
        ):
            if curve:
                model.given(f"{name}_limit")
                model.given(f"{name}_per_level")
                for i, each in enumerate(lines(curve)):
                    model.require(f"{name}_curve_{i}", row(name, flow, gain, *each))

        def headroom(most: Rule) -> Rule:
            return lambda t: most(t) - discharge[t] + charge[t]

        for each in lines(self.discharge_curve or _FLAT):
            model.lesser_headrooms.append(headroom(line("discharge", *each)))

    def _formulate_end(self, model: Statement, level: Any) -> None:
        end = [model.last]
        if self.store.target:
            low, high = self.store.target
            short = model.last_resort("short", Resort.TARGET, 1.0, steps=end)
            model.require("end_low", lambda t: level + short[t] >= low, steps=end)
            if high < math.inf:
                over = model.last_resort("over", Resort.TARGET, 1.0, steps=end)
                model.require("end_high", lambda t: level - over[t] <= high, steps=end)
        elif self.end_level == "auto":
            sizes: list[Any] = SLICES * [self.store.usable / SLICES]
            if self.store.has_moving_band:
                sizes = [model.given_once(f"slice_{i}") for i in range(SLICES)]
            kept = [model.variable(f"kept_{i}", upper=s, steps=end) for i, s in enumerate(sizes)]
            model.shared["kept"] = kept
            worth = [model.given_once(f"worth_{i}") for i in range(SLICES)]
            floor = model.given_once("end_floor")
            model.require("kept", lambda t: sum(k[t] for k in kept) <= level - floor, steps=end)
            model.cost(
                lambda t: -sum(w * k[t] for w, k in zip(worth, kept, strict=True)), steps=end
            )

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        level = self._level(state)
        most_charge, most_discharge = self._rates(snapshot, state)
        prices = np.sort(estimates.stored_worth(self.node, self.store.usable))
        delay = _DELAY_COST * prices[len(prices) // 2]
        dumping = _DUMPING_COST * estimates.dearest_price * estimates.has_dump(self.node)
        givens: dict[str, Array | float] = {
            "delay_cost": snapshot.hours * delay,
            "dumping_cost": snapshot.hours * dumping,
            "level": level,
            "max_charge": most_charge,
            "max_discharge": most_discharge,
            **self._band_givens(snapshot, level),
            **self._curve_givens(snapshot),
        }
        if self.end_level == "auto":
            # A relaxed unit never cycles, so the continuation lacks those starts.
            starts = estimates.cycling_cost(self.node, self.store.usable)
            worths = np.minimum.accumulate(state.worths or np.zeros(SLICES))
            worths = worths + self.discharge_efficiency * starts
            least = 10 * max(delay, dumping)  # free energy is worth keeping
            if not snapshot.sees_a_day and estimates.has_load(self.node):
                # Some hours, repeated, may lack the load's own, so it is taken to come.
                cheapest = estimates.price(self.node).min() - self.wear_cost
                least = max(least, _UNSEEN_USE * self.discharge_efficiency * cheapest)
            givens |= {f"worth_{i}": max(worth, least) for i, worth in enumerate(worths)}
        return givens

    def _band_givens(self, snapshot: Snapshot, level: float) -> Givens:
        store = self.store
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

    def _curve_givens(self, snapshot: Snapshot) -> Givens:
        givens: dict[str, Array | float] = {}
        for name, curve, rating in (
            ("charge", self.charge_curve, self.max_charge),
            ("discharge", self.discharge_curve, self.max_discharge),
        ):
            if curve:
                most = givens[f"{name}_limit"] = limit(rating, snapshot)
                givens[f"{name}_per_level"] = most * per_capacity(self.store.band(snapshot)[1])
        return givens

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return self.end_level == "auto"

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return max(map(highest, self._rates(snapshot, state)))

    def dearest_price(self, snapshot: Snapshot) -> float:
        return self.wear_cost

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        if not self.wear_cost:
            return {}
        return {"wear": snapshot.hours * self.wear_cost * np.maximum(trace.power, 0.0)}

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        flow, level, h = trace.power, trace.level, snapshot.hours
        limits = self.limits_along(trace, snapshot, state) if state.available else (0.0, 0.0)
        wrong = outside(flow, *limits)
        yield from flag(wrong, "exceeds a power limit", snapshot)

        idle = np.append(self._level(state), level[:-1]) * self.store.retention(h)
        drawn = np.where(flow > 0, flow / self.discharge_efficiency, flow * self.charge_efficiency)
        floor, capacity = self.store.band(snapshot)
        slack = tolerance(capacity.max())
        wrong = abs(idle - h * drawn - level) > slack
        yield from flag(wrong, "has a level that does not follow from its flow", snapshot)
        wrong = level < np.minimum(idle, floor) - slack
        yield from flag(wrong, "is discharged below its minimum", snapshot)
        wrong = level > np.maximum(idle, capacity) + slack
        yield from flag(wrong, "is charged above its capacity", snapshot)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        store = self.store.during(snapshot)
        slack, start, end = tolerance(store.capacity), self._level(state), trace.level[-1]
        if self.store.has_moving_band:
            yield from band_concerns(self.store, snapshot, start, trace.level)
        else:
            band = f"outside its band of {store.min_level:g} to {store.capacity:g}"
            low, high = store.min_level - slack, store.capacity + slack
            if not low <= start <= high:
                yield f"starts at a level of {start:g}, {band}"
            yield from flag((trace.level < low) | (trace.level > high), f"lies {band}", snapshot)
        low, high = self.store.target or (-math.inf, math.inf)
        if end < low - slack:
            yield f"ends {low - end:.6g} short of its end level of {low:g}"
        if end > high + slack:
            yield f"ends {end - high:.6g} above its end level of {high:g}"

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        h = snapshot.hours
        idle = self._level(state) * self.store.retention(h)
        floor, capacity = self.store.edges(snapshot, t)
        room = max(capacity - idle, 0.0) / self.charge_efficiency / h
        content = max(idle - floor, 0.0) * self.discharge_efficiency / h
        most_charge, most_discharge = self._limits(snapshot, state)
        charge, discharge = in_step(most_charge, t), in_step(most_discharge, t)
        if self.charge_curve:
            gain = h * self.charge_efficiency
            charge = most_power(self.charge_curve, charge, idle, capacity, gain)
        if self.discharge_curve:
            gain = -h / self.discharge_efficiency
            discharge = most_power(self.discharge_curve, discharge, idle, capacity, gain)
        flow = clip(command.power, -min(charge, room), min(discharge, content))
        drawn = flow / self.discharge_efficiency if flow > 0 else flow * self.charge_efficiency
        return Action({self.node: flow}, flow, level=idle - h * drawn)

    def headroom(self, node: str, action: Action, snapshot: Snapshot, t: int) -> float:
        most = in_step(self.power_limits(snapshot)[1], t)
        if self.discharge_curve:
            capacity = self.store.edges(snapshot, t)[1]
            most *= float(share_at(self.discharge_curve, action.level or 0.0, capacity))
        return most - action.power
