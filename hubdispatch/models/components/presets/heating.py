"""Boilers, heat pumps and chillers."""

from collections.abc import Iterator
from typing import Annotated, Any

import numpy as np

from hubdispatch.models.components.base import Component, register
from hubdispatch.models.components.characteristic import Curve
from hubdispatch.models.components.converter import Converter
from hubdispatch.models.components.multi_mode import MultiMode
from hubdispatch.models.components.presets.data_sheet import (
    Capacity,
    DataSheet,
    Efficiencies,
    PartLoad,
    at_loads,
)
from hubdispatch.models.fields import Amount, Fault, NodeName, Number, Spec, Value, Varying
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.values import checked, product, written_numbers

KELVIN = 273.15
_LEAST_LIFT = 10.0  # K; with less, Carnot's ratio runs away from any real machine

Cop = Annotated[Value, checked(lambda x: 1 <= x <= 30, "is no COP from 1 to 30; write it like 3.5")]
ThermalCop = Annotated[
    Value, checked(lambda x: 0 < x <= 2.5, "is no thermal COP up to 2.5; write 0.7 for 70 %")
]
Celsius = Annotated[
    Value, checked(lambda x: -100 <= x <= 250, "is not from -100 to 250; write degrees Celsius")
]


@register("boiler")
class Boiler(DataSheet):
    """fuel = heat / efficiency"""

    fuel: NodeName
    heat: NodeName
    efficiency: Efficiencies

    def build(self) -> Component:
        return self.one_to_one(self.fuel, self.heat, self.efficiency)


@register("electric_boiler")
class ElectricBoiler(DataSheet):
    """power = heat / efficiency"""

    power: NodeName
    heat: NodeName
    efficiency: Efficiencies = {1.0: 0.99}  # noqa: RUF012 (pydantic copies defaults)

    def build(self) -> Component:
        return self.one_to_one(self.power, self.heat, self.efficiency)


class RatedAt(Spec):
    """The temperatures, in °C, at which the data sheet gives the COP."""

    source_temperature: Number
    sink_temperature: Number


class CarnotShare(Varying):
    """Carnot's COP at the present temperatures, over that at the rated ones."""

    source: Value
    sink: Value
    rated: RatedAt
    heats: bool

    def _carnot(self, source: Any, sink: Any) -> Any:
        return (KELVIN + (sink if self.heats else source)) / np.maximum(sink - source, _LEAST_LIFT)

    def over(self, snapshot: Snapshot) -> Array:
        rated = self._carnot(self.rated.source_temperature, self.rated.sink_temperature)
        return self._carnot(snapshot.value(self.source), snapshot.value(self.sink)) / rated


class Cycle(Spec):
    """A refrigerant cycle, which lifts heat from a source to a sink.

    drive = useful output / (cop × part_load × Carnot's share);  sink = source + drive
    """

    cop: Cop
    part_load: PartLoad = {1.0: 1.0}  # noqa: RUF012 (pydantic copies defaults)
    rated: RatedAt | None = None
    source_temperature: Celsius | None = None  # left out: as rated
    sink_temperature: Celsius | None = None

    def cycle_faults(self) -> Iterator[Fault]:
        sides = ("source_temperature", "sink_temperature")
        keys = [key for key in sides if getattr(self, key) is not None]
        if self.rated is None and keys:
            example = "`rated: {source_temperature: 7, sink_temperature: 35}`"
            yield (keys[0],), f"needs the temperatures at which `cop` holds; add {example}"
        if self.rated and self.rated.sink_temperature <= self.rated.source_temperature:
            yield ("rated",), "the sink is the warm side, and the source the cold one; swap them"

    def reference_and_share(self, *, heats: bool) -> tuple[float, float | Varying]:
        """The COP of its rated points, and what multiplies that in each step."""
        reference = max(written_numbers(self.cop), default=4.0)
        share = product(self.cop, 1 / reference) if isinstance(self.cop, Varying) else 1.0
        if rated := self.rated:
            source, sink = self.source_temperature, self.sink_temperature
            carnot = CarnotShare(
                source=rated.source_temperature if source is None else source,
                sink=rated.sink_temperature if sink is None else sink,
                rated=rated,
                heats=heats,
            )
            share = product(carnot, share)
        return reference, share


def _cycle_curve(
    sheet: DataSheet, cycle: "HeatPump | Cooling | _Chiller", drive: str
) -> tuple[dict[str, Any], dict[str, float]]:
    """Its fields and its `far_side`, which is drawn from one node or given to one."""
    if isinstance(cycle, HeatPump):
        heats, useful, drawn, given = True, cycle.heat, cycle.source, cycle.cold
    else:
        heats, useful, drawn, given = False, cycle.cold, None, cycle.reject
    cop, share = cycle.reference_and_share(heats=heats)
    loads = sheet.loads(cycle.part_load)
    work = loads / (cop * at_loads(cycle.part_load, loads))
    other = np.maximum(loads - work, 0.0) if heats else loads + work
    inputs, outputs, far_side = {drive: work}, {useful: loads}, {}
    if drawn is not None:
        inputs[drawn], far_side[drawn] = other, 1.0
    if given is not None:
        outputs[given], far_side[given] = other, -1.0 if heats else 1.0
    return sheet.characteristic(inputs, outputs, cycle.capacity, share), far_side


def _converter(sheet: "HeatPump | _Chiller", drive: str) -> Component:
    fields, far_side = _cycle_curve(sheet, sheet, drive)
    return sheet.machine(Converter, **fields).told(far_side=far_side)


class Cooling(Cycle):
    cold: NodeName
    capacity: Capacity
    reject: NodeName | None = None


@register("heat_pump")
class HeatPump(DataSheet, Cycle):
    """It draws heat − power from `source`, or gives it to `cold`; with neither, from outside.

    With `cooling`, it is reversible, and has the modes `heating` and `cooling`.
    """

    power: NodeName
    heat: NodeName
    source: NodeName | None = None
    cold: NodeName | None = None
    cooling: Cooling | None = None
    change_cost: Amount = 0.0
    change_needs_stop: bool = False

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from self.cycle_faults()
        if self.source and self.cold:
            yield ("cold",), "the cold side is either a `source` or `cold`; remove one"
        if cooling := self.cooling:
            yield from ((("cooling", *keys), text) for keys, text in cooling.cycle_faults())
            if cooling.cold in (self.power, cooling.reject) or cooling.reject == self.power:
                yield ("cooling",), "`power`, `cold` and `reject` need different nodes; change one"
        for key in ("change_cost", "change_needs_stop"):
            if getattr(self, key) and not cooling:
                yield (key,), "only a reversible heat pump has modes; add `cooling`, or remove it"

    def build(self) -> Component:
        if self.cooling is None:
            return _converter(self, self.power)
        modes = {}
        for name, cycle in (("heating", self), ("cooling", self.cooling)):
            fields, far_side = _cycle_curve(self, cycle, self.power)
            modes[name] = Curve.model_validate(fields).told(far_side=far_side)
        return self.machine(
            MultiMode,
            modes=modes,
            change_cost=self.change_cost,
            change_needs_stop=self.change_needs_stop,
        )


class _Chiller(DataSheet, Cycle):
    """It gives cold + drive to `reject`; without one, to the outside."""

    cold: NodeName
    reject: NodeName | None = None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        yield from self.cycle_faults()


@register("compression_chiller")
class CompressionChiller(_Chiller):
    power: NodeName

    def build(self) -> Component:
        return _converter(self, self.power)


@register("absorption_chiller")
class AbsorptionChiller(_Chiller):
    heat: NodeName
    cop: ThermalCop

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.rated:
            remedy = "write `cop: {series: NAME, table: {TEMPERATURE: COP, ...}}`"
            yield ("rated",), f"Carnot's ratio does not describe this machine; {remedy}"

    def build(self) -> Component:
        return _converter(self, self.heat)
