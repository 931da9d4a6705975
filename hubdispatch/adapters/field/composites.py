"""Signals that are made of several points: their keys, and their equations in both directions."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, PlainValidator, TypeAdapter, ValidationInfo, model_validator

from hubdispatch.adapters.field.signals import Signal
from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.models.fields import Duration, Number, Positive, refuse
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.simulator.dynamics.mismatch import reporting_interval

Part = tuple[str | int, ...]  # a point's keys below its signal
Parts = Mapping[Part, float]

FLOW, SUPPLY, RETURN = ("flow",), ("supply",), ("return",)
COUNTER, REVERSE_COUNTER = ("counter",), ("reverse_counter",)
_TEMPERATURES = -60.0, 250.0  # °C; beyond them lie broken sensors, kelvins and tenths
_USUAL_RETURN, _USUAL_SPREAD = 40.0, 20.0  # for a simulated plant, which has no water
_NUMBER: TypeAdapter[float] = TypeAdapter(Number)


def _parse_point(raw: Any, info: ValidationInfo) -> Signal:
    """Only the caller knows the protocols, so it puts their parser into the context."""
    point: Signal = (info.context or {})["parse_point"](raw, info)
    if not point.mapped_by:
        raise ValueError("it says nowhere where it is; add a `topic` or a `device`")
    return point


def _parse_point_or_number(raw: Any, info: ValidationInfo) -> Signal | float:
    return _parse_point(raw, info) if isinstance(raw, dict) else _NUMBER.validate_python(raw)


_Point = Annotated[Signal, PlainValidator(_parse_point, json_schema_input_type=dict[str, Any])]
_PointOrNumber = Annotated[
    Signal | float,
    PlainValidator(_parse_point_or_number, json_schema_input_type=dict[str, Any] | float),
]


class Composite(Limits):
    """Its limits are those of the whole. Each point may have a `min`, a `max` and a `max_age`."""

    known_by: ClassVar[tuple[str, ...]]  # keys that only this kind has

    @property
    @abstractmethod
    def points(self) -> Mapping[Part, Signal]: ...

    @abstractmethod
    def unit(self, part: Part, plant: Plant) -> str: ...

    @abstractmethod
    def joined(self, name: SignalName, plant: Plant, parts: Parts) -> float:
        """Its value, from that of each point."""

    @abstractmethod
    def split(self, name: SignalName, plant: Plant, value: float, given: Parts) -> Parts:
        """Values of its points that make `value`, beside those that are `given`."""

    def problems(self, name: SignalName, plant: Plant) -> Iterator[str]:
        if name.field not in ("power", "flow", ""):
            yield f"`{self.known_by[0]}` is for a power; map `{name.field}` to one point"

    def range_of(self, part: Part, plant: Plant) -> tuple[float, float]:
        point = self.points[part]
        least, most = _TEMPERATURES if self.unit(part, plant) == "°C" else (-math.inf, math.inf)
        return least if point.min is None else point.min, most if point.max is None else point.max


class Layers(Composite):
    """level = capacity × Σ share of the volume × max((T − empty_at) / (full_at − empty_at), 0)

    A layer that is colder than `empty_at` is of no use, and takes nothing from the others.
    """

    known_by = ("temperatures",)

    temperatures: tuple[_Point, ...] = Field(min_length=1)
    empty_at: Number  # °C; above `full_at` in a cold store
    full_at: Number
    volumes: tuple[Positive, ...] | None = None  # in any unit; left out: all the same

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.empty_at == self.full_at:
            refuse([(("full_at",), "is the same as `empty_at`; give a full store's temperature")])
        if self.volumes is not None and len(self.volumes) != (count := len(self.temperatures)):
            refuse([(("volumes",), f"has {len(self.volumes)} entries; give {count}, one a sensor")])
        return self

    @property
    def points(self) -> Mapping[Part, Signal]:
        return {("temperatures", i): point for i, point in enumerate(self.temperatures)}

    def unit(self, part: Part, plant: Plant) -> str:
        return "°C"

    def _capacities(self, name: SignalName, plant: Plant) -> dict[Part, float]:
        volumes = self.volumes or [1.0] * len(self.temperatures)
        density = plant.stores[name.owner].capacity / sum(volumes)
        return {part: density * each for part, each in zip(self.points, volumes, strict=True)}

    def joined(self, name: SignalName, plant: Plant, parts: Parts) -> float:
        return sum(
            capacity * max((parts[part] - self.empty_at) / (self.full_at - self.empty_at), 0.0)
            for part, capacity in self._capacities(name, plant).items()
        )

    def split(self, name: SignalName, plant: Plant, value: float, given: Parts) -> Parts:
        """It fills from the first layer on."""
        parts = {}
        for part, capacity in self._capacities(name, plant).items():
            held = min(max(value, 0.0), capacity)
            parts[part] = self.empty_at + held / (capacity or 1) * (self.full_at - self.empty_at)
            value -= held
        return parts

    def problems(self, name: SignalName, plant: Plant) -> Iterator[str]:
        if name.field != "level" or name.owner not in plant.stores:
            yield "`temperatures` are for a store's level; write telemetry/<store>/level"
        elif plant.stores[name.owner].capacity == math.inf:
            yield "its capacity follows a series, so a full store is no known level; use one point"


class Counters(Composite):
    """power = the rate of `counter` − the rate of `reverse_counter`. Its parts are those rates."""

    known_by = ("counter", "reverse_counter")

    counter: _Point
    reverse_counter: _Point | None = None
    window: Duration | None = None  # left out: the realtime interval, or else the step

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if self.window == 0:
            refuse([(("window",), "a mean needs some time; write 1s or more")])
        return self

    @property
    def points(self) -> Mapping[Part, Signal]:
        both = (COUNTER, self.counter), (REVERSE_COUNTER, self.reverse_counter)
        return {part: point for part, point in both if point}

    def window_in(self, plant: Plant) -> int:
        return self.window or reporting_interval(plant)

    def unit(self, part: Part, plant: Plant) -> str:
        return plant.energy_unit

    def joined(self, name: SignalName, plant: Plant, parts: Parts) -> float:
        return parts[COUNTER] - parts.get(REVERSE_COUNTER, 0.0)

    def split(self, name: SignalName, plant: Plant, value: float, given: Parts) -> Parts:
        forward = value if value * self.counter.scale > 0 else 0.0
        return {COUNTER: forward, REVERSE_COUNTER: forward - value}

    def problems(self, name: SignalName, plant: Plant) -> Iterator[str]:
        yield from super().problems(name, plant)
        if name.kind == "setpoint":
            yield "a counter cannot be written; map the setpoint to one point"
        if self.reverse_counter and self.counter.scale * self.reverse_counter.scale < 0:
            yield "`reverse_counter` is subtracted already; give both counters' `scale` one sign"


class Spread(Composite):
    """power in kW = scale × heat_capacity × flow × (supply − return), with m³/h and °C

    A setpoint is written as the `supply` temperature that gives its power.
    """

    known_by = ("supply", "return", "flow")

    flow: _PointOrNumber
    supply: _PointOrNumber
    return_: _PointOrNumber = Field(alias="return")
    heat_capacity: Positive = 1.16  # kWh/(m³ K), of water
    scale: Number = 1.0  # −1 for cooling, and for a load

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.points:
            raise ValueError("all three are numbers; give at least one a `topic` or a `device`")
        if self.scale == 0 or self.flow == 0 or self._numbers.get(SUPPLY, "") == self.return_:
            raise ValueError("its power is always 0; check `scale`, `flow` and the temperatures")
        return self

    @property
    def _entries(self) -> dict[Part, Signal | float]:
        return {FLOW: self.flow, SUPPLY: self.supply, RETURN: self.return_}

    @property
    def _numbers(self) -> dict[Part, float]:
        return {part: each for part, each in self._entries.items() if not isinstance(each, Signal)}

    @property
    def points(self) -> Mapping[Part, Signal]:
        return {part: each for part, each in self._entries.items() if isinstance(each, Signal)}

    def unit(self, part: Part, plant: Plant) -> str:
        return "m³/h" if part == FLOW else "°C"

    def _factor(self, plant: Plant) -> float:
        """Power for each m³/h and kelvin."""
        return self.scale * self.heat_capacity / (1000 if plant.power_unit == "MW" else 1)

    def joined(self, name: SignalName, plant: Plant, parts: Parts) -> float:
        values = {**self._numbers, **parts}
        if name.kind == "setpoint" and math.isclose(values[SUPPLY], self._idle, abs_tol=1e-4):
            return 0.0
        return self._factor(plant) * values[FLOW] * (values[SUPPLY] - values[RETURN])

    @property
    def _idle(self) -> float:
        """The supply temperature that asks for the least."""
        point = self.points[SUPPLY]
        return (point.min if self.scale > 0 else point.max) or 0.0

    def supply_for(self, power: float, plant: Plant, parts: Parts) -> float:
        """Within its `min` and `max`. A power of 0 needs no `parts`."""
        if not power:
            return self._idle
        values, (least, most) = {**self._numbers, **parts}, self.range_of(SUPPLY, plant)
        lift = power / self._factor(plant) / max(values[FLOW], 1e-9)
        return min(max(values[RETURN] + lift, least), most)

    def split(self, name: SignalName, plant: Plant, value: float, given: Parts) -> Parts:
        values, load = {**given, **self._numbers}, value / self._factor(plant)
        spread = math.copysign(_USUAL_SPREAD, load)
        if name.kind == "setpoint":  # `value` is the most that it may ask for
            least, most = self.range_of(SUPPLY, plant)
            values.setdefault(RETURN, self._idle)
            values.setdefault(SUPPLY, most if self.scale > 0 else least)
        if SUPPLY in values and RETURN in values:
            spread = values[SUPPLY] - values[RETURN] or spread
        if flow := values.setdefault(FLOW, load / spread):
            spread = load / flow
        values.setdefault(RETURN, values.get(SUPPLY, _USUAL_RETURN + spread) - spread)
        values.setdefault(SUPPLY, values[RETURN] + spread)
        return values

    def problems(self, name: SignalName, plant: Plant) -> Iterator[str]:
        yield from super().problems(name, plant)
        if name.kind != "setpoint":
            return
        if (supply := self.points.get(SUPPLY)) is None:
            yield "`supply` is what a setpoint writes; give it a `topic` or a `device`"
        elif supply.min is None or supply.max is None:
            yield "a temperature that is written needs bounds; add `min` and `max` to `supply`"
        elif plant.components[name.owner].power_range[0] < 0:
            yield "a temperature can only ask for more or less output; map its power to one point"


COMPOSITES: tuple[type[Composite], ...] = (Layers, Counters, Spread)
