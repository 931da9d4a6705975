"""What the runtime is told of a plant and of how to control it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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

    A machine's further flows have the field `flow`, and end in `/<node>`.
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
