"""Holds each point's `scale` and `offset` against the unit that the FMU states."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from hubdispatch.adapters.field.composites import FLOW, Counters, Layers, Spread
from hubdispatch.adapters.field.signals import VariableSignal
from hubdispatch.adapters.fmu.findings import Finding
from hubdispatch.adapters.fmu.section import FmuSection, keys_of
from hubdispatch.adapters.fmu.variable_checks import Variables
from hubdispatch.models.components.departures import profile_of
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import SignalName


class _Unit(NamedTuple):
    quantity: str
    factor: float = 1.0  # to kW, kWh, °C or m³/h
    offset: float = 0.0


_PREFIXES = {"": 1e-3, "k": 1.0, "M": 1e3, "G": 1e6}
_UNITS = {
    **{f"{p}W": _Unit("a power", size) for p, size in _PREFIXES.items()},
    **{f"{p}W{dot}h": _Unit("an energy", s) for p, s in _PREFIXES.items() for dot in ("", ".")},
    **{f"{p}J": _Unit("an energy", size / 3600) for p, size in _PREFIXES.items()},
    "K": _Unit("a temperature", offset=-273.15),
    **dict.fromkeys(("°C", "degC"), _Unit("a temperature")),
    **dict.fromkeys(("m³/h", "m3/h"), _Unit("a flow")),
    "m3/s": _Unit("a flow", 3600),
    "l/s": _Unit("a flow", 3.6),
    "kg/s": _Unit("a flow", 3.6),  # of water
}
_NEAR = 3.0  # a scale within this factor may be meant: a share, or two like units
_HOTTEST_AIR = 150.0  # a series that stays below it is not in kelvin


def unit_findings(
    section: FmuSection, plant: Plant, variables: Variables
) -> Iterator[tuple[Finding, bool]]:
    """Each with whether it is sure, which it is where a point has no conversion at all."""
    for name, point in section.points.items():
        stated = variables[point.variable].unit if point.variable in variables else None
        if stated not in _UNITS or point.lookup or point.share:
            continue
        needed = _needed_unit(name, section, plant, _UNITS[stated])
        if needed and (text := _misfit(point, stated, needed)):
            is_sure = not point.model_fields_set & {"scale", "offset"}
            remedy = ", or `scale: 1` to take it as it is" * is_sure
            yield (keys_of(name), text + remedy), is_sure


def _needed_unit(name: SignalName, section: FmuSection, plant: Plant, stated: _Unit) -> str | None:
    signal = section.wiring.signals.get(name.whole)
    if isinstance(signal, Layers | Spread):
        return "m³/h" if name.part == FLOW else "°C"
    if isinstance(signal, Counters) or name.field == "level":
        return plant.energy_unit
    if name.kind == "unserved" or name.field in ("power", "flow"):
        return plant.power_unit
    if name.kind != "forecast":
        return None
    if SeriesValue(series=name.owner) in map(profile_of, plant.components.values()):
        return plant.power_unit if stated.quantity == "a power" else None
    values = plant.series[name.owner].values
    is_celsius = values.size and np.nanmax(values) < _HOTTEST_AIR
    return "°C" if is_celsius and stated.quantity == "a temperature" else None


def _misfit(point: VariableSignal, stated: str, needed: str) -> str | None:
    has, wants = _UNITS[stated], _UNITS[needed]
    if point.scale == 1 and "scale" in point.model_fields_set and not point.offset:
        return None
    said = f"{point.variable!r} is in {stated}"
    if has.quantity != wants.quantity:
        if point.model_fields_set & {"scale", "offset"}:
            return None  # such as a level from one temperature
        return f"{said}, but this signal is {wants.quantity}; name another variable"
    if has.quantity == "a temperature":
        if abs(point.offset - has.offset) < 100:
            return None
        return f"{said}, but this signal is in {needed}; write `offset: {has.offset:g}`"
    scale = math.copysign(has.factor / wants.factor, point.scale)
    if 1 / _NEAR < point.scale / scale < _NEAR:
        return None
    # YAML reads an exponent as a number only after a decimal point.
    written = np.format_float_positional(scale, 7, fractional=False, trim="-")
    return f"{said}, but this signal is in {needed}; write `scale: {written}`"
