"""What the runtime is told of a plant and of how to control it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.simulator.network.district import District


class Scaling(Protocol):
    """value = raw × scale + offset"""

    @property
    def scale(self) -> float: ...

    @property
    def offset(self) -> float: ...


@dataclass(frozen=True)
class PlantSetup:
    plant: Plant
    sources: Mapping[str, Scaling]  # by series
    sections: Mapping[str, Any]  # the plant file's other sections, such as `signals`
    networks: Mapping[str, District]

    def place(self, *keys: str | int) -> str:
        """Where these keys stand in the plant file, like `plant.yaml:12`."""
        return "the plant file"

    def scaled(self, name: str, series: Series) -> Series:
        """From a sender's units to the plant's."""
        return series.scaled(self.sources[name].scale, self.sources[name].offset)


@dataclass(frozen=True)
class ControlSettings:
    options: Options = field(default_factory=Options)
    builtin: bool = False  # built-in forecasts go on where the given ones end
    steering: bool = True  # cycles follow a plan for the yearly rules
    blind: bool = False  # that plan may not read the series' future
    shadow: bool = False  # plan, but never command


@dataclass(frozen=True)
class SignalName:
    """`forecast/<series>`, `telemetry/<component>/<field>` or `setpoint/<component>/<field>`.

    A machine's further flows have the field `flow`, and end in `/<node>`. A signal that is made of
    several points on the equipment has a name for each, with its keys in the plant file as `part`.
    """

    kind: str
    owner: str
    field: str = ""
    node: str = ""
    part: tuple[str | int, ...] = ()

    @classmethod
    def parse(cls, text: str) -> "SignalName":
        kind, owner, field, node = (*text.split("/", 3), "", "", "")[:4]
        return cls(kind, owner, field, node)

    @property
    def whole(self) -> "SignalName":
        return replace(self, part=())

    @property
    def is_output(self) -> bool:
        """A setpoint that is given as a temperature writes `supply`, and reads its other parts."""
        return self.kind == "setpoint" and self.part in ((), ("supply",))

    @property
    def location(self) -> tuple[str | int, ...]:
        """Its keys below `signals`."""
        return str(self.whole), *self.part

    def __str__(self) -> str:
        keys = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in self.part)
        return "/".join(filter(None, (self.kind, self.owner, self.field, self.node))) + keys
