"""The plant file's sections `signals` and `modbus`."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, model_validator

from hubdispatch.controller.estimation.plausibility import Limits
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Duration, Name, Number, Spec, choices_hint
from hubdispatch.models.plant import Plant

Table = Literal["holding", "input", "coil", "discrete"]
RegisterType = Literal["int16", "uint16", "int32", "uint32", "int64", "float32", "float64"]
WordOrder = Literal["big", "little"]
Address = Annotated[int, Field(ge=0, le=65535)]

FIELDS = {
    "telemetry": ("level", "running", "power", "available"),
    "setpoint": ("power", "running", "mode", "flow", "valid_until"),
}
SWITCHES = ("running", "available")
_ONLY_WITH = {
    "topic": ("field", "time_field"),
    "device": ("address", "table", "type", "word_order", "read_back"),
}


@dataclass(frozen=True)
class SignalName:
    """`forecast/<series>`, `telemetry/<component>/<field>` or `setpoint/<component>/<field>`.

    A machine's further flows are `setpoint/<component>/flow/<node>`.
    """

    kind: str
    owner: str
    field: str = ""
    node: str = ""

    @classmethod
    def parse(cls, text: str) -> "SignalName":
        return cls(*text.split("/", 3)) if "/" in text else cls(text, "")

    def __str__(self) -> str:
        return "/".join(filter(None, (self.kind, self.owner, self.field, self.node)))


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


def _check_topic(topic: str) -> str:
    if not 0 < len(topic) <= 1000 or not topic.isprintable() or set(topic) & set("+#"):
        raise ValueError("write one whole topic, without + or #")
    return topic


class Signal(Limits):
    """value = raw × scale + offset, in both directions."""

    topic: Annotated[str, AfterValidator(_check_topic)] | None = None
    field: str | None = None  # a path into a JSON payload, like data.soc
    time_field: str | None = None
    device: str | None = None
    address: Address | None = None
    table: Table = "holding"
    type: RegisterType = "int16"
    word_order: WordOrder | None = None  # left out: the device's
    read_back: bool = True
    scale: Number = 1.0
    offset: Number = 0.0
    words: tuple[str, ...] | None = None  # for off and on; or a machine's modes, from 0
    on_expiry: Number | None = None  # the value to write when no setpoint is in force

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.topic and self.device:
            raise ValueError("a signal has a `topic` or a `device`; remove one")
        for needed, keys in _ONLY_WITH.items():
            for key in self.model_fields_set.intersection(keys):
                if getattr(self, needed) is None:
                    raise ValueError(f"`{key}` needs a `{needed}`; add one, or remove `{key}`")
        if not self.is_mapped and self.model_fields_set & {"scale", "offset", "words", "on_expiry"}:
            raise ValueError("only limits stand without a `topic` or a `device`; add one of these")
        if self.device and self.address is None:
            raise ValueError("`address` is missing; add it, counting from 0")
        if (self.address or 0) + self.size > 65536:
            raise ValueError("the value reaches past the last register; lower `address`")
        if self.scale == 0:
            raise ValueError("a scale of 0 makes every value the same; write 1, or -1 for the sign")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("`min` is above `max`; swap them")
        return self

    @property
    def is_mapped(self) -> bool:
        return bool(self.topic or self.device)

    @property
    def is_bit(self) -> bool:
        return self.table in ("coil", "discrete")

    @property
    def size(self) -> int:
        """In registers, or bits."""
        return 1 if self.is_bit else int(self.type[-2:]) // 16


class Device(Spec):
    host: str = Field(min_length=1)
    port: int = Field(default=502, ge=1, le=65535)
    unit: int = Field(default=1, ge=0, le=255)
    word_order: WordOrder = "big"
    poll: Duration | None = None  # left out: a quarter of the step, at most 5 s
    timeout: Duration = 1
    heartbeat: Address | None = None  # a holding register

    @model_validator(mode="after")
    def _takes_time(self) -> Self:
        if self.poll == 0 or self.timeout == 0:
            raise ValueError("`poll` and `timeout` are 1s or more; raise the one that is 0")
        return self

    def poll_seconds(self, step: int) -> float:
        return self.poll or min(step / 4, 5.0)


SignalsSection = dict[Annotated[str, AfterValidator(_check_name)], Signal]
ModbusSection = dict[Name, Device]


class Wiring:
    """A plant's signals and devices."""

    def __init__(self, sections: Mapping[str, Any]) -> None:
        self.limits: Mapping[str, Signal] = sections.get("signals") or {}
        self.signals = {SignalName.parse(text): signal for text, signal in self.limits.items()}
        self.devices: Mapping[str, Device] = sections.get("modbus") or {}

    def on_topics(self, *, outbound: bool) -> dict[str, dict[SignalName, Signal]]:
        topics: dict[str, dict[SignalName, Signal]] = {}
        for name, signal in self.signals.items():
            if signal.topic and (name.kind == "setpoint") == outbound:
                topics.setdefault(signal.topic, {})[name] = signal
        return topics

    def on_device(self, device: str, *, outbound: bool) -> dict[SignalName, Signal]:
        return {
            name: signal
            for name, signal in self.signals.items()
            if signal.device == device and (name.kind == "setpoint") == outbound
        }

    def check(self, plant: Plant, path: Path) -> None:
        if problems := [f"{path}: signals.{name}: {text}" for name, text in self.problems(plant)]:
            raise InputError(*problems)

    def problems(self, plant: Plant) -> Iterator[tuple[str, str]]:
        """What shows only beside the plant and the other signals: a signal and its problem."""
        written: dict[object, str] = {
            (d.host, d.port, d.unit, "holding", d.heartbeat): f"the heartbeat of {name}"
            for name, d in self.devices.items()
        }
        for name, signal in self.signals.items():
            if problem := self._misfit(name, signal, plant):
                yield str(name), problem
            elif name.kind == "setpoint":
                others = [written.setdefault(place, str(name)) for place in self._places(signal)]
                if other := next((other for other in others if other != str(name)), None):
                    yield str(name), f"it is written where {other} is; move one of them"
        for signals in self.on_topics(outbound=True).values():
            paths = {name: f"{s.field}." if s.field else "" for name, s in signals.items()}
            for name, path in paths.items():
                if any(other != name and paths[other].startswith(path) for other in paths):
                    yield str(name), "it shares its topic; give each signal a `field` of its own"

    def _places(self, signal: Signal) -> list[object]:
        if signal.device is None or signal.address is None:
            return []
        device = self.devices[signal.device]
        where = device.host, device.port, device.unit, signal.table
        return [(*where, signal.address + i) for i in range(signal.size)]

    def _misfit(self, name: SignalName, signal: Signal, plant: Plant) -> str | None:
        if signal.device and signal.device not in self.devices:
            hint = choices_hint(signal.device, self.devices)
            return f"unknown device {signal.device!r}; add it under `modbus` ({hint})"
        if signal.topic and signal.topic.startswith(f"hubdispatch/{plant.name}/"):
            return "the plant's own topics need no map; name the equipment's topic"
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
        return _unwritable(name, signal, plant) if name.kind == "setpoint" else None


def _unwritable(name: SignalName, signal: Signal, plant: Plant) -> str | None:
    component = plant.components[name.owner]
    if not component.takes_commands:
        return f"a {component.type} gets no setpoints; remove the signal"
    if not signal.is_mapped or signal.model_fields_set & Limits.model_fields.keys():
        return "a setpoint has a `topic` or a `device`, and its limits are the component's"
    if signal.table in ("input", "discrete"):
        return f"the table `{signal.table}` cannot be written; use holding or coil"
    if signal.is_bit and name.field != "running":
        return "a coil holds only on or off; use a holding register"
    if name.node and name.node not in component.nodes:
        return f"it has no flow at {name.node!r}; {choices_hint(name.node, component.nodes)}"
    if name.field == "mode" and signal.device and not signal.words:
        return "a register holds a mode as a number; list the modes under `words`, from 0"
    if (
        name.field == "valid_until"
        and signal.device
        and signal.type not in ("uint32", "int64", "float64")
    ):
        return "a Unix time does not fit this type; use uint32"
    return None
