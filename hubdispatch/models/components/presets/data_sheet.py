"""What the data sheets of all machines have in common."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from hubdispatch.models.components.base import Component, Preset
from hubdispatch.models.components.characteristic import Factor
from hubdispatch.models.components.converter import Converter, Unit
from hubdispatch.models.components.operation import OperatingRules
from hubdispatch.models.fields import (
    NUMBER,
    Efficiency,
    Fault,
    NodeName,
    Number,
    Value,
    Varying,
    refuse,
)
from hubdispatch.models.series import Array
from hubdispatch.models.values import NonNegative, checked, product, written_numbers

_PORTS = ("fuel", "power", "hydrogen", "heat", "source", "cold", "reject")  # keys that name nodes
_Kind = type[Unit]
HIGHEST_EFFICIENCY = 1.15  # a condensing unit passes 1, on its fuel's lower heating value

_BY_LOAD: TypeAdapter[dict[float, float]] = TypeAdapter(dict[Efficiency, Number])
_NODE: TypeAdapter[str] = TypeAdapter(NodeName)
_SHARES: TypeAdapter[dict[str, float]] = TypeAdapter(dict[NodeName, Efficiency])


def _parse_by_load(highest: float, raw: Any) -> dict[float, float]:
    table = _BY_LOAD.validate_python(raw) if isinstance(raw, dict) else None
    table = {1.0: NUMBER.validate_python(raw)} if table is None else table
    for number in table.values():
        if not 0 < number <= highest:
            meant = number if 0 < number / 100 <= highest else 85
            remedy = f"write {meant / 100:g} for {meant:g} %"
            raise ValueError(f"{number:g} is no share above 0 and up to {highest:g}; {remedy}")
    if 1.0 not in table:
        raise ValueError("full load is missing; write it like {0.5: 0.38, 1: 0.42}")
    return dict(sorted(table.items()))


def _by_load(highest: float) -> PlainValidator:
    return PlainValidator(
        partial(_parse_by_load, highest), json_schema_input_type=float | dict[str, float]
    )


# One number, or one for each share of full load.
Efficiencies = Annotated[dict[float, float], _by_load(HIGHEST_EFFICIENCY)]
PartLoad = Annotated[dict[float, float], _by_load(3.0)]


def _parse_outlets(raw: Any, info: ValidationInfo) -> dict[str, float]:
    if not isinstance(raw, dict):
        return {_NODE.validate_python(raw, context=info.context): 1.0}
    shares = _SHARES.validate_python(raw, context=info.context)
    if abs((total := sum(shares.values())) - 1) > 1e-6:
        raise ValueError(f"the shares add up to {total:g}; make that 1")
    return shares


# A node, or several with their shares.
Outlets = Annotated[
    dict[str, float], PlainValidator(_parse_outlets, json_schema_input_type=str | dict[str, float])
]


def _has_a_rating(capacity: float | Varying) -> float | Varying:
    if not max(written_numbers(capacity), default=0.0):
        raise ValueError(
            "write a number above 0, or a table like {series: ambient, table: {-7: 80, 7: 100}}"
        )
    return capacity


Capacity = Annotated[NonNegative, AfterValidator(_has_a_rating)]
MinLoad = Annotated[
    Number,
    checked(lambda x: 0 <= x <= 1, "is no share from 0 to 1; write 0.4 for 40 % of `capacity`"),
]


def rating(capacity: float | Varying) -> float:
    return max(written_numbers(capacity))


def at_loads(table: Mapping[float, float], loads: Array) -> Array:
    return np.interp(loads, list(table), list(table.values()))


class DataSheet(OperatingRules, Preset):
    capacity: Capacity  # of the first output
    min_load: MinLoad | None = None  # left out: the lowest load in its tables, or else 0
    cost: Value = 0.0
    capacity_factor: Factor = 1.0
    efficiency_factor: Factor = 1.0

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        refuse(self.faults())
        return self

    def faults(self) -> Iterator[Fault]:
        seen: dict[str, str] = {}
        for key in _PORTS:
            port = getattr(self, key, None) or ()
            for node in [port] if isinstance(port, str) else port:
                if (other := seen.setdefault(node, key)) != key:
                    yield (key,), f"{node} is already its `{other}`; name another node"

    def loads(self, *tables: Mapping[float, float]) -> Array:
        """The shares of full load at which it gets an operating point."""
        listed = {load for table in tables for load in table}
        lowest = self.min_load
        if lowest is None:
            lowest = min(listed) if len(listed) > 1 else 0.0
        return np.array(sorted({lowest, 1.0, *(load for load in listed if load > lowest)}))

    def characteristic(
        self,
        inputs: Mapping[str, Array],
        outputs: Mapping[str, Array],
        capacity: float | Varying | None = None,
        efficiency: float | Varying = 1.0,
    ) -> dict[str, Any]:
        """The fields of a curve or a map, from flows per unit of capacity."""
        capacity = self.capacity if capacity is None else capacity
        size = rating(capacity)
        share = product(capacity, 1 / size) if isinstance(capacity, Varying) else 1.0
        return {
            "inputs": {node: (size * flow).tolist() for node, flow in inputs.items()},
            "outputs": {node: (size * flow).tolist() for node, flow in outputs.items()},
            "cost": self.cost,
            "capacity_factor": product(share, self.capacity_factor),
            "efficiency_factor": product(efficiency, self.efficiency_factor),
        }

    def machine(self, kind: _Kind, **fields: Any) -> Component:
        given = self.model_fields_set & OperatingRules.model_fields.keys()
        rules = self.model_dump(include=given, by_alias=True, exclude_unset=True)
        return kind.model_validate({"type": self.type, **rules, **fields})

    def one_to_one(self, source: str, product: str, efficiency: Mapping[float, float]) -> Component:
        loads = self.loads(efficiency)
        flows = self.characteristic({source: loads / at_loads(efficiency, loads)}, {product: loads})
        return self.machine(Converter, **flows)
