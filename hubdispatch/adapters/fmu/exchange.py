"""Turns commands and series into an FMU's inputs, and its variables into readings."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from hubdispatch.adapters.field.composites import Composite, Counters
from hubdispatch.adapters.field.conversions import Conversions
from hubdispatch.adapters.field.raw_values import inbound_value, raw_value
from hubdispatch.adapters.field.signals import SWITCHES, VariableSignal
from hubdispatch.adapters.fmu.job import Value, Variable
from hubdispatch.adapters.fmu.process import FmuError, FmuProcess
from hubdispatch.adapters.fmu.section import FmuSection, is_written, keys_of
from hubdispatch.adapters.fmu.values import nearest
from hubdispatch.adapters.fmu.variable_checks import Variables
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.fields import LARGEST_NUMBER
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.models.times import HOUR
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName
from hubdispatch.simulator.dynamics.measured_balance import Measurement


def watched_variables(section: FmuSection, variables: Variables) -> tuple[Variable, ...]:
    """One for each point that is read."""
    return tuple(variables[p.variable] for n, p in section.points.items() if not is_written(n))


@dataclass(frozen=True, slots=True)
class _ReadPoint:
    name: SignalName
    point: VariableSignal
    composite: Composite | None  # that it is a part of
    is_mean: bool  # else it counts at the end of a sub-step, as states and counters do
    is_linear: bool
    least: float
    most: float


def _read_point(
    name: SignalName, point: VariableSignal, section: FmuSection, plant: Plant
) -> _ReadPoint:
    signal = section.wiring.signals.get(name.whole)
    composite = signal if isinstance(signal, Composite) else None
    is_state = name.field in ("level", *SWITCHES) or name.kind == "setpoint"
    is_mean = not (is_state or isinstance(signal, Counters))
    is_linear = not (point.lookup or name.field in SWITCHES)
    least, most = composite.range_of(name.part, plant) if composite else (-math.inf, math.inf)
    limits = max(least, -LARGEST_NUMBER), min(most, LARGEST_NUMBER)
    return _ReadPoint(name, point, composite, is_mean, is_linear, *limits)


class Exchange:
    """An `ExternalModel`. `pending` holds further values for the next sub-step."""

    def __init__(
        self, setup: PlantSetup, variables: Variables, process: FmuProcess, sub_step: int
    ) -> None:
        section: FmuSection = setup.sections["fmu"]
        self._setup, self._variables, self._process = setup, variables, process
        self._sub_step = sub_step
        self._conversions = Conversions(section.wiring, setup.plant)
        self._written = {name: p for name, p in section.points.items() if is_written(name)}
        self._read = [
            _read_point(name, point, section, setup.plant)
            for name, point in section.points.items()
            if not is_written(name)
        ]
        places = defaultdict(list)  # of each signal's points in `_read`
        for i, each in enumerate(self._read):
            places[each.name.whole].append(i)
        self._wholes = [(name, self._read[at[0]].composite, at) for name, at in places.items()]
        self._inputs: dict[Variable, Value] = {}  # as last written
        self._counts: dict[int, float | None] = {  # each counter's last energy
            i: None for i, each in enumerate(self._read) if isinstance(each.composite, Counters)
        }
        self._feedback: list[Sample] = []  # what a setpoint in °C depends on
        self.pending: dict[Variable, Value] = {}
        self.coverage = section.coverage
        first = zip(self._read, process.start(), strict=True)  # no power has a mean yet
        values = [0.0 if each.is_mean else self._value(each, raw) for each, raw in first]
        self.initial = self._measured(0, values)

    def advance(
        self,
        outlook: Snapshot,
        time: int,
        series: Mapping[str, float],
        commands: Mapping[str, Command],
    ) -> Measurement:
        self._conversions.outlook = outlook
        if self._feedback:
            self._conversions.inbound(self._feedback, time)
        wanted = dict(self._writes(time, series, commands)) | self.pending
        # An input that stays is not set again, since that would be an event.
        changed = {v: value for v, value in wanted.items() if self._inputs.get(v) != value}
        self._inputs, self.pending = self._inputs | changed, {}
        raws = zip(self._read, *self._process.advance(time, changed), strict=True)
        values = [self._value(each, mean if each.is_mean else end) for each, mean, end in raws]
        return self._measured(time + self._sub_step, values)

    def _writes(
        self, time: int, series: Mapping[str, float], commands: Mapping[str, Command]
    ) -> Iterator[tuple[Variable, Value]]:
        end = time + self._sub_step
        setpoints = {name: _setpoint(time, end, command) for name, command in commands.items()}
        for name, point in self._written.items():
            variable, raw = self._variables[point.variable], None
            try:
                if name.kind == "forecast":
                    raw = raw_value(name, point, series[name.owner])
                elif name.field == "mode" and _takes_names(point, variable):
                    raw = commands[name.owner].mode
                else:
                    raw = self._conversions.encode(name, point, setpoints[name.owner])
                if raw is not None:
                    yield variable, nearest(variable, raw)
            except ValueError as error:
                raise self._error(name, f"could not be given {name}", str(error)) from None

    def _measured(self, time: int, values: list[float]) -> Measurement:
        for i, before in self._counts.items():
            self._counts[i] = values[i]
            values[i] = 0.0 if before is None else (values[i] - before) * HOUR / self._sub_step
        fields: defaultdict[str, dict[str, Any]] = defaultdict(dict)
        unserved, self._feedback = {}, []
        for name, signal, places in self._wholes:
            if name.kind == "setpoint":
                self._feedback += [Sample(self._read[i].name, values[i], None) for i in places]
                continue
            value = values[places[0]]
            if signal:
                parts = {self._read[i].name.part: values[i] for i in places}
                value = signal.joined(name, self._setup.plant, parts)
            if name.kind == "unserved":
                unserved[name.owner] = max(value, 0.0)
            elif name.node:
                fields[name.owner].setdefault("flows", {})[name.node] = value
            else:
                fields[name.owner][name.field] = value
        return Measurement({owner: Reading(time, **own) for owner, own in fields.items()}, unserved)

    def _value(self, read: _ReadPoint, raw: Any) -> float:
        name, point = read.name, read.point
        try:
            if read.is_linear:  # as `inbound_value`, but many times as fast
                value = raw * point.scale + point.offset
            else:
                value = inbound_value(name, point, raw + 0)  # a Boolean too is a number
            if not read.least <= value <= read.most:
                raise ValueError(f"it is {raw:g}, which makes {value:g}")
        except ValueError as error:
            what = f"gave an unusable {point.variable!r} ({str(error).partition(';')[0]})"
            remedy = "check this point's conversion; if the model diverges, try a shorter `step`"
            raise self._error(name, what, remedy) from None
        return value

    def sign_error(self, component: str, node: str) -> FmuError:
        name = SignalName("telemetry", component, "flow" if node else "power", node)
        remedy = "turn the sign of its `scale`: a flow is positive into its node"
        return self._error(name, f"has given {name} the wrong sign for a whole step", remedy)

    def _error(self, name: SignalName, what: str, remedy: str) -> FmuError:
        return self._process.error(what, remedy, self._setup.place("fmu", *keys_of(name)))


def _takes_names(point: VariableSignal, variable: Variable) -> bool:
    return variable.kind == "string" or (bool(variable.items) and not point.words)


def _setpoint(time: int, end: int, command: Command) -> Setpoint:
    return Setpoint.model_construct(
        time=time,
        valid_until=end,
        sequence=0,
        power=float(command.power),
        running=command.running,
        mode=command.mode,
        flows={node: float(flow) for node, flow in command.flows.items()},
        source="plan",
    )
