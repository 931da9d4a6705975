"""The data of a store, which all its views share."""

from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, field_validator

from hubdispatch.models.capabilities import EndLevel, Store
from hubdispatch.models.components.base import SingleNode
from hubdispatch.models.components.limits import (
    Limit,
    Rating,
    capped,
    least,
    limit,
    outside_of,
    rated,
)
from hubdispatch.models.components.rate_curve import (
    RateCurve,
    share_at,
)
from hubdispatch.models.fields import Amount, Efficiency, Loss, Spec, Varying
from hubdispatch.models.plan import Trace
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.windows import Windows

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


class StorageRatings(SingleNode):
    """A store's keys in the plant file, and the limits that follow from them."""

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
    passive: bool = False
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
        most_charge, most_discharge = self.rated_limits(snapshot, State())
        return -most_charge, most_discharge

    def limits_along(self, trace: Trace, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        most = list(self.rated_limits(snapshot, State()))
        for i, curve in enumerate((self.charge_curve, self.discharge_curve)):
            if curve and trace.level is not None:
                idle = np.append(self.level_in(state), trace.level[:-1])
                idle *= self.store.as_learnt(state).retention(snapshot.hours)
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
            passive=self.passive,
            charge_curve=self.charge_curve,
            discharge_curve=self.discharge_curve,
        )

    def initial_state(self) -> State:
        return State(level=self.level_in(State(level=self.initial.level)))

    def level_in(self, state: State) -> float:
        return self.store.min_level if state.level is None else state.level

    def rated_limits(self, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The most it charges, and discharges, by its rating."""
        return (
            outside_of(self.maintenance, limit(self.max_charge, snapshot, state), snapshot),
            outside_of(self.maintenance, limit(self.max_discharge, snapshot, state), snapshot),
        )

    def rates(self, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        """The same, or less by its size."""
        whole = max(self.store.during(snapshot).capacity, self.level_in(state)) / snapshot.hours
        most_charge, most_discharge = self.rated_limits(snapshot, state)
        return (
            capped(most_charge, whole / self.charge_efficiency),
            capped(most_discharge, whole * self.discharge_efficiency),
        )
