"""The keys of the plant file's `fmu` section, and what they map."""

import re
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from hubdispatch.adapters.field.signals import VariableSignal
from hubdispatch.adapters.field.wiring import Wiring, signal_map
from hubdispatch.adapters.fmu.job import Interface, Value
from hubdispatch.models.fields import NUMBER, NodeName, Spec
from hubdispatch.models.times import parse_duration
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.simulator.dynamics.coverage import Coverage
from hubdispatch.simulator.dynamics.mismatch import Span

Keys = tuple[str | int, ...]  # below `fmu`

_SECONDS = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) ?s")


def _parse_step(text: Any) -> Fraction:
    match = _SECONDS.fullmatch(text.strip()) if isinstance(text, str) else None
    try:
        seconds = Fraction(match[1] if match else parse_duration(text))
    except ValueError:
        raise ValueError(f"{text!r} is not a duration; write it like 0.1s, 10s or 1min") from None
    if not seconds:
        raise ValueError("it has to last; write it like 10s or 0.5s")
    return seconds


def _parse_value(raw: Any) -> Value:
    if isinstance(raw, float):
        return NUMBER.validate_python(raw)
    if not isinstance(raw, bool | int | str):
        raise ValueError("write one number, true, false or a text; name an array's elements T[1]")
    return raw


_Step = Annotated[Fraction, PlainValidator(_parse_step, json_schema_input_type=str)]
_Value = Annotated[Value, PlainValidator(_parse_value, json_schema_input_type=Value)]
_Signals = signal_map()


class FmuSection(Spec):
    """How the FMU of `--fmu` stands for the plant. The daemon ignores it."""

    step: _Step | None = None  # the communication step
    timeout: Span = 60  # of real time, for one call into the FMU
    interface: Interface | None = None  # left out: co-simulation, if the FMU has it
    parameters: dict[str, _Value] = Field(default_factory=dict)  # and start values
    unserved: dict[NodeName, VariableSignal] = Field(default_factory=dict)  # a power
    signals: _Signals = Field(min_length=1)  # type: ignore[valid-type]

    @cached_property
    def wiring(self) -> Wiring:
        return Wiring({"signals": self.signals}, variables=True)

    @cached_property
    def points(self) -> dict[SignalName, VariableSignal]:
        """Those of its signals, and each node's lack under the name `unserved/<node>`."""
        points = {n: p for n, p in self.wiring.points.items() if isinstance(p, VariableSignal)}
        return points | {SignalName("unserved", n): p for n, p in self.unserved.items()}

    @cached_property
    def coverage(self) -> Coverage:
        def owners(*kinds: str) -> Iterator[str]:
            return (name.owner for name in self.wiring.signals if name.kind in kinds)

        return Coverage(
            played=frozenset(owners("setpoint", "telemetry")),
            commanded=frozenset(owners("setpoint")),
            series=frozenset(owners("forecast")),
            unserved=frozenset(self.unserved),
        )


def is_written(name: SignalName) -> bool:
    """Whether a point is an input of the FMU."""
    return name.is_output or name.kind == "forecast"


def keys_of(name: SignalName) -> Keys:
    return ("unserved", name.owner) if name.kind == "unserved" else ("signals", *name.location)
