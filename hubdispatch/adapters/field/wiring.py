"""The field protocols, and the plant file's `signals` and devices, read and checked together."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Union

from pydantic import AfterValidator, PlainValidator, ValidationInfo

from hubdispatch.adapters.field.modbus.protocol import MODBUS
from hubdispatch.adapters.field.mqtt.keys import TopicSignal
from hubdispatch.adapters.field.raw_values import outbound_value
from hubdispatch.adapters.field.signals import (
    SWITCHES,
    Device,
    DeviceSetup,
    DeviceSignal,
    FieldProtocol,
    Signal,
)
from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Name, choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import SignalName

PROTOCOLS: dict[str, FieldProtocol] = {"modbus": MODBUS}  # by the section of their devices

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
    return [Signal, TopicSignal, *(protocol.signal for protocol in PROTOCOLS.values())]


def field_sections() -> dict[str, Any]:
    """Each section's pydantic type."""
    signal = PlainValidator(_parse_signal, json_schema_input_type=Union[*signal_types()])
    names = Annotated[str, AfterValidator(_check_name)]
    devices = {key: dict[Name, p.device] for key, p in PROTOCOLS.items()}  # type: ignore[name-defined]
    return {"signals": dict[names, Annotated[Signal, signal]], **devices}


def declared_devices(fields: Mapping[str, Any]) -> dict[str, str]:
    """The section of each device in a plant file that is not checked yet."""
    sections = {key: fields[key] for key in PROTOCOLS if isinstance(fields.get(key), dict)}
    return {str(name): key for key, devices in sections.items() for name in devices}


def _parse_signal(raw: Any, info: ValidationInfo) -> Signal:
    """As a signal of the protocol that its `topic` or its `device` belongs to."""
    if not isinstance(raw, dict):
        return Signal.model_validate(raw)
    raw = {k: v for k, v in raw.items() if (k, v) not in _UNSET}
    kind: type[Signal] = TopicSignal if "topic" in raw else Signal
    if "device" in raw and "topic" in raw:
        raise ValueError("a signal has a `topic` or a `device`; remove one")
    if "device" in raw:  # `Wiring.check` names an unknown one; a backtest does without it
        section = (info.context or {}).get("devices", {}).get(str(raw["device"]))
        kinds = [p.signal for key, p in PROTOCOLS.items() if section in (key, None)]
        kind = max(kinds, key=lambda each: len(raw.keys() & each.model_fields))
    others = {key: each for each in signal_types() for key in each.model_fields}
    foreign = [key for key in raw if key in others and key not in kind.model_fields]
    signal = kind.model_validate({key: v for key, v in raw.items() if key not in foreign})
    for key in foreign:
        raise ValueError(f"`{key}` needs a `{others[key].mapped_by}`; add one, or remove `{key}`")
    return signal


class Wiring:
    """A plant's signals and devices."""

    def __init__(self, sections: Mapping[str, Any]) -> None:
        signals: Mapping[str, Signal] = sections.get("signals") or {}
        self.signals = {SignalName.parse(text): signal for text, signal in signals.items()}
        self.protocols = {n: p for key, p in PROTOCOLS.items() for n in sections.get(key) or ()}
        self.devices: dict[str, Device] = {
            name: device for key in PROTOCOLS for name, device in (sections.get(key) or {}).items()
        }

    def require_libraries(self) -> None:
        for protocol in self.protocols.values():
            protocol.require()

    def device_setup(self, device: str, step: int) -> DeviceSetup[Any, Any]:
        mapped = {n: s for n, s in self.signals.items() if isinstance(s, DeviceSignal)}
        own = {name: signal for name, signal in mapped.items() if signal.device == device}
        inputs = {name: signal for name, signal in own.items() if name.kind != "setpoint"}
        outputs = {name: signal for name, signal in own.items() if name.kind == "setpoint"}
        return DeviceSetup(device, self.devices[device], inputs, outputs, step, outbound_value)

    def check(self, plant: Plant, path: Path) -> None:
        if problems := [f"{path}: signals.{name}: {text}" for name, text in self.problems(plant)]:
            raise InputError(*problems)

    def problems(self, plant: Plant) -> Iterator[tuple[str, str]]:
        """What shows only beside the plant and the other signals: a signal and its problem."""
        written = {
            place: f"{purpose} of {name}"
            for name, device in self.devices.items()
            for place, purpose in device.reserved().items()
        }
        for name, signal in self.signals.items():
            own = signal.problems(name, plant.name, self.signals)
            if problem := self._problem(name, signal, plant) or next(own, None):
                yield str(name), problem
            elif name.kind == "setpoint" and isinstance(signal, DeviceSignal):
                places = signal.places(self.devices[signal.device])
                others = [written.setdefault(place, str(name)) for place in places]
                if other := next((other for other in others if other != str(name)), None):
                    yield str(name), f"it is written where {other} is; move one of them"

    def _problem(self, name: SignalName, signal: Signal, plant: Plant) -> str | None:
        if isinstance(signal, DeviceSignal) and signal.device not in self.devices:
            hint, sections = choices_hint(signal.device, self.devices), "` or `".join(PROTOCOLS)
            return f"unknown device {signal.device!r}; add it under `{sections}` ({hint})"
        if name.field in SWITCHES and signal.words is not None and len(signal.words) != 2:
            return "a switch has two `words`; write them like [OFF, ON]"
        if signal.words and name.field not in (*SWITCHES, "mode"):
            return "only a switch or a mode has `words`; remove them"
        if name.kind != "setpoint" and signal.on_expiry is not None:
            return "`on_expiry` is for setpoints; remove it"
        if name.kind == "forecast":
            return None
        component = plant.components[name.owner]
        if (
            name.field in ("level", "running")
            and getattr(component.initial_state(), name.field) is None
        ):
            return f"a {component.type} has no `{name.field}`; map its `power`"
        if name.kind == "telemetry" and name.node and not component.switching:
            return f"a {component.type} reports no further flows; map its `power`"
        if name.node and name.node not in component.nodes:
            return f"it has no flow at {name.node!r}; {choices_hint(name.node, component.nodes)}"
        has_modes = component.switching and component.switching.modes
        if name.kind == "telemetry" and name.node == component.nodes[0] and not has_modes:
            return f"its flow at {name.node!r} is its power; write telemetry/{name.owner}/power"
        return _unwritable(name, signal, plant) if name.kind == "setpoint" else None


def _unwritable(name: SignalName, signal: Signal, plant: Plant) -> str | None:
    component = plant.components[name.owner]
    if not component.takes_commands:
        return f"a {component.type} gets no setpoints; remove the signal"
    if not signal.mapped_by or signal.model_fields_set & Limits.model_fields.keys():
        return "a setpoint has a `topic` or a `device`, and its limits are the component's"
    return None
