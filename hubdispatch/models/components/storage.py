"""A tank, a battery or a borehole."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, TypeAdapter, ValidationInfo, field_validator

from hubdispatch.models.capabilities import EndLevel, Store
from hubdispatch.models.checks import flag, outside, tolerance
from hubdispatch.models.components.base import Estimates, Givens, SingleNode, register
from hubdispatch.models.components.limits import clip, limit, rated
from hubdispatch.models.fields import Amount, Efficiency, Loss, Positive, Spec
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import SLICES, Command, Snapshot, State
from hubdispatch.models.statement import Statement

# Moving energy after the first step costs this share of its worth. At equal prices, a receding
# horizon would otherwise put off charging and discharging for ever.
_DELAY_COST = 1e-4
# Beside a dump, any discharge costs this share of the plant's dearest price, however little the
# energy is worth. It would otherwise be free to empty the store into the dump.
_DUMPING_COST = 1e-5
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

    A level may lie outside its band, having started there or leaked there, but the store is
    never driven further out.
    """

    capacity: Positive
    min_level: Amount = 0.0
    max_charge: Amount | None = None
    max_discharge: Amount | None = None
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    loss_per_hour: Loss = 0.0
    wear_cost: Amount = 0.0  # per energy discharged
    end_level: Annotated[
        EndLevel, PlainValidator(_parse_end_level, json_schema_input_type=EndLevel)
    ] = "auto"
    initial: StorageInitial = StorageInitial()

    role = "store"

    @field_validator("min_level", "end_level")
    @classmethod
    def _fits_into_the_store(cls, level: Any, info: ValidationInfo) -> Any:
        low = level[0] if isinstance(level, tuple) else level
        capacity = info.data.get("capacity", math.inf)
        if not isinstance(low, str) and low > capacity:
            raise ValueError(f"{low:g} is above the capacity of {capacity:g}; lower it")
        return level

    @property
    def power_range(self) -> tuple[float, float]:
        return -rated(self.max_charge), rated(self.max_discharge)

    @cached_property
    def store(self) -> Store:
        return Store(*(getattr(self, field.name) for field in fields(Store)))

    def initial_state(self) -> State:
        return State(level=self.min_level if self.initial.level is None else self.initial.level)

    def _level(self, state: State) -> float:
        return self.min_level if state.level is None else state.level

    def _rates(self, hours: float, state: State) -> tuple[float, float]:
        """The most it charges, and discharges: by its rating, or by its size."""
        whole = max(self.capacity, self._level(state)) / hours
        return (
            min(limit(self.max_charge, state), whole / self.charge_efficiency),
            min(limit(self.max_discharge, state), whole * self.discharge_efficiency),
        )

    def formulate(self, model: Statement) -> None:
        charge = model.variable("charge", upper=model.given_once("max_charge"))
        most_discharge = model.given_once("max_discharge")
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
        inside = model.variable("inside", self.min_level, self.capacity, part="content")
        above = model.last_resort("above", Resort.TARGET, weight, model.given("most_above"))
        model.exclusive(above, charge)
        level = [inside[t] + above[t] for t in model.steps]
        if self.min_level:
            most_below = model.given("most_below", receding=True)
            below = model.last_resort("below", Resort.TARGET, weight, most_below)
            model.exclusive(below, discharge)
            level = [level[t] - below[t] for t in model.steps]
        model.report("level", lambda t: level[t])
        model.headroom = lambda node, t: most_discharge - discharge[t] + charge[t]

        before, h = [model.carried("level", inside), *level], model.hours
        kept = self.store.retention(h)

        def stored(t: int) -> Any:
            return charge[t] * self.charge_efficiency - discharge[t] / self.discharge_efficiency

        model.require("level", lambda t: level[t] == before[t] * kept + h * stored(t))
        self._formulate_end(model, level[-1])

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
            size = self.store.usable / SLICES
            kept = [model.variable(f"kept_{i}", upper=size, steps=end) for i in range(SLICES)]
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
        most_charge, most_discharge = self._rates(snapshot.hours, state)
        decay = self.store.retention(snapshot.hours) ** np.arange(1, snapshot.steps + 1)
        floor = min(level, self.min_level) * decay
        prices = np.sort(estimates.stored_worth(self.node, self.store.usable))
        delay = _DELAY_COST * prices[len(prices) // 2]
        dumping = _DUMPING_COST * estimates.dearest_price * estimates.has_dump(self.node)
        givens: dict[str, Array | float] = {
            "delay_cost": snapshot.hours * delay,
            "dumping_cost": snapshot.hours * dumping,
            "level": level,
            "max_charge": most_charge,
            "max_discharge": most_discharge,
            "most_above": np.maximum(level * decay - self.capacity, 0.0),
        }
        if self.min_level:
            givens["most_below"] = self.min_level - floor
        if self.end_level == "auto":
            givens["end_floor"] = floor[-1]
            # A relaxed unit never cycles, so the continuation lacks those starts.
            starts = estimates.cycling_cost(self.node, self.store.usable)
            worths = np.minimum.accumulate(state.worths or np.zeros(SLICES))
            worths = worths + self.discharge_efficiency * starts
            least = 10 * max(delay, dumping)  # free energy is worth keeping
            givens |= {f"worth_{i}": max(worth, least) for i, worth in enumerate(worths)}
        return givens

    def has_open_end(self, snapshot: Snapshot) -> bool:
        return self.end_level == "auto"

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return max(self._rates(snapshot.hours, state))

    def dearest_price(self, snapshot: Snapshot) -> float:
        return self.wear_cost

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        if not self.wear_cost:
            return {}
        return {"wear": snapshot.hours * self.wear_cost * np.maximum(trace.power, 0.0)}

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        flow, level, h = trace.power, trace.level, snapshot.hours
        wrong = outside(flow, -limit(self.max_charge, state), limit(self.max_discharge, state))
        yield from flag(wrong, "exceeds a power limit", snapshot)

        idle = np.append(self._level(state), level[:-1]) * self.store.retention(h)
        drawn = np.where(flow > 0, flow / self.discharge_efficiency, flow * self.charge_efficiency)
        slack = tolerance(self.capacity)
        wrong = abs(idle - h * drawn - level) > slack
        yield from flag(wrong, "has a level that does not follow from its flow", snapshot)
        wrong = level < np.minimum(idle, self.min_level) - slack
        yield from flag(wrong, "is discharged below its minimum", snapshot)
        wrong = level > np.maximum(idle, self.capacity) + slack
        yield from flag(wrong, "is charged above its capacity", snapshot)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        assert trace.level is not None
        slack, start, end = tolerance(self.capacity), self._level(state), trace.level[-1]
        band = f"outside its band of {self.min_level:g} to {self.capacity:g}"
        if not self.min_level - slack <= start <= self.capacity + slack:
            yield f"starts at a level of {start:g}, {band}"
        out_of_band = (trace.level < self.min_level - slack) | (trace.level > self.capacity + slack)
        yield from flag(out_of_band, f"lies {band}", snapshot)
        low, high = self.store.target or (-math.inf, math.inf)
        if end < low - slack:
            yield f"ends {low - end:.6g} short of its end level of {low:g}"
        if end > high + slack:
            yield f"ends {end - high:.6g} above its end level of {high:g}"

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        h = snapshot.hours
        idle = self._level(state) * self.store.retention(h)
        room = max(self.capacity - idle, 0.0) / self.charge_efficiency / h
        content = max(idle - self.min_level, 0.0) * self.discharge_efficiency / h
        flow = clip(
            command.power,
            -min(limit(self.max_charge, state), room),
            min(limit(self.max_discharge, state), content),
        )
        drawn = flow / self.discharge_efficiency if flow > 0 else flow * self.charge_efficiency
        return Action({self.node: flow}, flow, level=idle - h * drawn)
