"""The field protocols, and the plant file's `signals` and devices, read and checked together."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, Union

from pydantic import AfterValidator, PlainValidator, ValidationInfo

from hubdispatch.adapters.field.composites import COMPOSITES, Composite
from hubdispatch.adapters.field.modbus.protocol import MODBUS
from hubdispatch.adapters.field.mqtt.keys import TopicSignal
from hubdispatch.adapters.field.opcua.protocol import OPCUA
from hubdispatch.adapters.field.raw_values import outbound_value
from hubdispatch.adapters.field.signal_checks import point_problems, signal_problems
from hubdispatch.adapters.field.signals import (
    Device,
    DeviceSetup,
    DeviceSignal,
    FieldProtocol,
    Signal,
    VariableSignal,
)
from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Name, choices_hint, refuse
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName

PROTOCOLS: dict[str, FieldProtocol] = {"modbus": MODBUS, "opcua": OPCUA}  # by their section

_UNSET = ("topic", None), ("device", None), ("device", "")
FIELDS = {
    "telemetry": ("level", "running", "power", "flow", "available"),
    "setpoint": ("power", "running", "mode", "flow", "valid_until"),
}


def _check_name(text: str, info: ValidationInfo) -> str:
    name, declared = SignalName.parse(text), info.context or {}
    if name.kind not in (kinds := ("forecast", *FIELDS)):
        raise ValueError(f"a signal starts with its kind; {choices_hint(name.kind, kinds)}")
    section = "series" if name.kind == "forecast" else "components"
    if section in declared and name.owner not in declared[section]:
        hint = choices_hint(name.owner, declared[section])
        raise ValueError(f"{name.owner!r} is not among the {section}; {hint}")
    if name.kind == "forecast":
        if name.field:
            raise ValueError(f"a series has no fields; write forecast/{name.owner}")
    elif name.field not in FIELDS[name.kind]:
        raise ValueError(
            f"unknown field {name.field!r}; {choices_hint(name.field, FIELDS[name.kind])}"
        )
    if (name.field == "flow") != bool(name.node):
        raise ValueError("only a flow names a node, as in setpoint/chp/flow/heat")
    return text


def signal_types() -> list[type[Signal]]:
    return [Signal, TopicSignal, VariableSignal, *(each.signal for each in PROTOCOLS.values())]


def signal_keys() -> list[str]:
    """All that a signal or one of its points may have."""
    kinds: list[type[Limits]] = [*signal_types(), *COMPOSITES]
    return list({f.alias or key: None for kind in kinds for key, f in kind.model_fields.items()})


def signal_map() -> Any:
    """The pydantic type of signals by their names."""
    kinds = Union[*signal_types(), *COMPOSITES]  # type: ignore[valid-type]
    signal = PlainValidator(_parse_signal, json_schema_input_type=kinds)
    return dict[Annotated[str, AfterValidator(_check_name)], Annotated[Signal, signal]]


def field_sections() -> dict[str, Any]:
    """Each section's pydantic type."""
    devices = {key: dict[Name, p.device] for key, p in PROTOCOLS.items()}  # type: ignore[name-defined]
    return {"signals": signal_map(), **devices}


def declared_devices(fields: Mapping[str, Any]) -> dict[str, str]:
    """The section of each device in a plant file that is not checked yet."""
    sections = {key: fields[key] for key in PROTOCOLS if isinstance(fields.get(key), dict)}
    return {str(name): key for key, devices in sections.items() for name in devices}


def _parse_signal(raw: Any, info: ValidationInfo) -> Signal | Composite:
    for kind in COMPOSITES if isinstance(raw, dict) else ():
        if key := next((key for key in kind.known_by if key in raw), None):
            refuse(
                ((stray,), f"belongs to a point; move it into `{key}`")
                for stray in raw
                if stray not in kind.model_fields and _owner_of(stray)
            )
            context = {**(info.context or {}), "parse_point": _parse_point}
            return kind.model_validate(raw, context=context)
    return _parse_point(raw, info)


def _owner_of(key: str) -> type[Signal] | None:
    return next((each for each in signal_types() if key in each.model_fields), None)


def _parse_point(raw: Any, info: ValidationInfo) -> Signal:
    """As a point of the protocol that its `topic`, `device` or `variable` belongs to."""
    if not isinstance(raw, dict):
        return Signal.model_validate(raw)
    raw = {k: v for k, v in raw.items() if (k, v) not in _UNSET}
    if len(places := [key for key in ("topic", "device", "variable") if key in raw]) > 1:
        raise ValueError(f"a signal has a `{places[0]}` or a `{places[1]}`; remove one")
    kind = (_owner_of(places[0]) if places else None) or Signal
    if "device" in raw:  # `Wiring.check` names an unknown one; a backtest does without it
        section = (info.context or {}).get("devices", {}).get(str(raw["device"]))
        kinds = [p.signal for key, p in PROTOCOLS.items() if section in (key, None)]
        kind = max(kinds, key=lambda each: len(raw.keys() & each.model_fields))
    foreign = [key for key in raw if key not in kind.model_fields and key in signal_keys()]
    signal = kind.model_validate({key: v for key, v in raw.items() if key not in foreign})
    for key in foreign:
        raise ValueError(f"`{key}` needs {_needed_by(key, kind)}, or remove `{key}`")
    return signal


def _needed_by(key: str, kind: type[Signal]) -> str:
    if (owner := _owner_of(key)) is None:
        composite = next(c for c in COMPOSITES if key in (*c.model_fields, *c.known_by))
        return f"a signal with `{composite.known_by[0]}`; write it as one"
    if owner.mapped_by != kind.mapped_by:
        return f"a `{owner.mapped_by}`; add one"
    section = next(name for name, protocol in PROTOCOLS.items() if protocol.signal is owner)
    return f"a device under `{section}`; name one"


class Wiring:
    """A plant's signals, their `points` and its devices. An FMU's points are `variables`."""

    def __init__(self, sections: Mapping[str, Any], *, variables: bool = False) -> None:
        signals: Mapping[str, Signal | Composite] = sections.get("signals") or {}
        self.signals = {SignalName.parse(text): signal for text, signal in signals.items()}
        self.points: dict[SignalName, Signal] = {}
        for name, signal in self.signals.items():
            parts = signal.points if isinstance(signal, Composite) else {(): signal}
            self.points |= {replace(name, part=part): point for part, point in parts.items()}
        self.protocols = {n: p for key, p in PROTOCOLS.items() for n in sections.get(key) or ()}
        self.devices: dict[str, Device] = {
            name: device for key in PROTOCOLS for name, device in (sections.get(key) or {}).items()
        }
        self._variables = variables

    def require_libraries(self) -> None:
        for protocol in self.protocols.values():
            protocol.require()

    def device_setup(self, device: str, setup: PlantSetup) -> DeviceSetup[Any, Any]:
        """Its `encode` knows only plain points; `Conversions` has one for all."""
        mapped = {n: s for n, s in self.points.items() if isinstance(s, DeviceSignal)}
        own = {name: signal for name, signal in mapped.items() if signal.device == device}
        return DeviceSetup(
            device,
            self.devices[device],
            {name: signal for name, signal in own.items() if not name.is_output},
            {name: signal for name, signal in own.items() if name.is_output},
            setup.plant.step,
            outbound_value,
            partial(place_of, setup, device),
            interval=setup.plant.realtime.interval if setup.plant.realtime else None,
        )

    def check(self, setup: PlantSetup) -> None:
        problems = [
            f"{setup.place('signals', *name.location)}: signals.{name}: {text}"
            for name, text in self.problems(setup.plant)
        ]
        if problems:
            raise InputError(*problems)

    def problems(self, plant: Plant) -> Iterator[tuple[SignalName, str]]:
        """What shows only beside the plant and the other signals: a name and its problem."""
        written = {
            place: f"{purpose} of {name}"
            for name, device in self.devices.items()
            for place, purpose in device.reserved().items()
        }
        unfit = set()
        for name, signal in self.signals.items():
            if problem := next(signal_problems(name, signal, plant), None):
                unfit.add(name)
                yield name, problem
        for name, point in self.points.items():
            if name.whole in unfit:
                continue
            if problem := next(self._point_problems(name, point, plant), None):
                yield name, problem
            elif name.is_output and isinstance(point, DeviceSignal):
                places = point.places(self.devices[point.device])
                others = [written.setdefault(place, str(name)) for place in places]
                if other := next((other for other in others if other != str(name)), None):
                    yield name, f"it is written where {other} is; move one of them"

    def _point_problems(self, name: SignalName, point: Signal, plant: Plant) -> Iterator[str]:
        if self._variables and not isinstance(point, VariableSignal):
            yield "an FMU's signal needs a `variable`; add one, or move it to the file's `signals`"
        if isinstance(point, VariableSignal) and not self._variables:
            yield "only an FMU has variables; move it to `signals` in the section `fmu`"
        if isinstance(point, DeviceSignal) and point.device not in self.devices:
            hint, sections = choices_hint(point.device, self.devices), "` or `".join(PROTOCOLS)
            yield f"unknown device {point.device!r}; add it under `{sections}` ({hint})"
        yield from point_problems(name, point, plant)
        yield from point.problems(name, plant.name, self.points)


def place_of(setup: PlantSetup, device: str, name: SignalName | None) -> str:
    """The line of a point, or without one that of its device."""
    if name:
        return setup.place("signals", *name.location)
    section = next((key for key in PROTOCOLS if device in (setup.sections.get(key) or ())), "")
    return setup.place(section, device)
