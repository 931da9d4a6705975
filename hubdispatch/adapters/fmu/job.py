"""What an FMU's process is started with. It imports little, so that the process starts fast."""

from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Literal

Value = bool | int | float | str  # of a variable
Interface = Literal["co_simulation", "model_exchange"]
Kind = Literal["real", "integer", "enumeration", "boolean", "string", "other"]

FILES, LOG = "fmu", "log"  # in the job's folder
_KINDS: dict[str, Kind] = {
    "Real": "real",
    "Float": "real",
    "Integer": "integer",
    "Int": "integer",
    "UInt": "integer",
    "Enumeration": "enumeration",
    "Boolean": "boolean",
    "String": "string",
}


@dataclass(frozen=True, slots=True)
class Variable:
    """A scalar, or the element `index` of an array that has `size` of them."""

    name: str
    reference: int
    type: str  # as the standard names it, like Real or UInt8
    causality: str
    variability: str
    has_start: bool  # that may be set before the FMU is initialised
    unit: str | None = None
    items: tuple[tuple[str, int], ...] = ()  # of an enumeration
    index: int = 0
    size: int = 1

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self.type.rstrip("0123456789"), "other")

    @property
    def is_input(self) -> bool:
        """Whether it may be set while the FMU runs."""
        is_tunable = self.causality == "parameter" and self.variability == "tunable"
        return self.causality == "input" or is_tunable

    @property
    def takes_start_value(self) -> bool:
        if self.causality == "structuralParameter" or self.variability == "constant":
            return False
        return self.has_start or self.causality == "input"


@dataclass(frozen=True)
class Model:
    """What it takes to run an FMU through one of its interfaces."""

    version: int
    interface: Interface
    identifier: str  # the name of its library
    token: str
    start_time: float = 0.0
    tolerance: float | None = None
    own_step: Fraction | None = None  # that a communication step is a multiple of
    takes_any_step: bool = True
    states: int = 0
    event_indicators: int = 0
    log_categories: tuple[str, ...] = ()


@dataclass(frozen=True)
class Stepping:
    """A sub-step is made of communication steps, each of which gives one sample.

    An input jumps at a step's start, and outputs may not be read right after that. So a sample
    is taken in the middle where the FMU can stop there: it is exact for a jump and for a ramp.
    """

    sub_step: int  # seconds
    step: Fraction
    is_halved: bool


@dataclass(frozen=True)
class Job:
    model: Model
    folder: Path
    stepping: Stepping
    start_values: Mapping[Variable, Value]
    watched: tuple[Variable, ...]  # read in each sub-step; none is a text
