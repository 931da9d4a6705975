"""Turns commands and series into an FMU's inputs, and its variables into readings."""

from collections.abc import Iterator, Mapping, Sequence

from hubdispatch.adapters.field.composites import Composite, Counters, Part
from hubdispatch.adapters.field.conversions import Conversions, readings_of
from hubdispatch.adapters.field.raw_values import inbound_value, raw_value
from hubdispatch.adapters.field.signals import SWITCHES, VariableSignal
from hubdispatch.adapters.fmu.process import FmuError, FmuProcess
from hubdispatch.adapters.fmu.section import FmuSection, Value, is_written, keys_of
from hubdispatch.adapters.fmu.variable_checks import Variables
from hubdispatch.adapters.fmu.variables import Variable
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.models.times import HOUR
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName
from hubdispatch.simulator.dynamics.measured_balance import Measurement


def watched_variables(section: FmuSection, variables: Variables) -> tuple[Variable, ...]:
    """One for each point that is read."""
    return tuple(variables[p.variable] for n, p in section.points.items() if not is_written(n))


class Exchange:
    """An `ExternalModel`. `pending` holds further values for the next sub-step."""

    def __init__(
        self, setup: PlantSetup, variables: Variables, process: FmuProcess, sub_step: int
    ) -> None:
        section: FmuSection = setup.sections["fmu"]
        self._setup, self._variables, self._process = setup, variables, process
        self._sub_step, self._signals = sub_step, section.wiring.signals
        self._conversions = Conversions(section.wiring, setup.plant)
        self._written = {name: p for name, p in section.points.items() if is_written(name)}
        self._read = [
            (name, name.whole, point, self._is_mean(name))
            for name, point in section.points.items()
            if not is_written(name)
        ]
        self._inputs: dict[Variable, Value] = {}  # as last written
        self._counts: dict[SignalName, float] = {}  # each counter's last energy
        self._feedback: list[Sample] = []  # what a setpoint in °C depends on
        self.pending: dict[Variable, Value] = {}
        self.coverage = section.coverage
        values = process.start()
        self.initial = self._measured(0, values, values)

    def _is_mean(self, name: SignalName) -> bool:
        """Powers and what they are made of count as a sub-step's means, and states at its end."""
        is_state = name.field in ("level", *SWITCHES) or name.kind == "setpoint"
        return not (is_state or isinstance(self._signals.get(name.whole), Counters))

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
        means, ends = self._process.advance(time, changed)
        return self._measured(time + self._sub_step, means, ends)

    def _writes(
        self, time: int, series: Mapping[str, float], commands: Mapping[str, Command]
    ) -> Iterator[tuple[Variable, Value]]:
        setpoints = {name: _setpoint(time, command) for name, command in commands.items()}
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
                    yield variable, variable.nearest(raw)
            except ValueError as error:
                raise self._error(name, f"could not be given {name}", str(error)) from None

    def _measured(self, time: int, means: Sequence[Value], ends: Sequence[Value]) -> Measurement:
        samples, unserved, self._feedback = [], {}, []
        parts: dict[SignalName, dict[Part, float]] = {}
        for (name, whole, point, is_mean), mean, end in zip(self._read, means, ends, strict=True):
            value = self._value(name, whole, point, mean if is_mean else end)
            if name.kind == "unserved":
                unserved[name.owner] = max(value, 0.0)
            elif name.kind == "setpoint":
                self._feedback.append(Sample(name, value, None))
            elif not name.part:
                samples.append(Sample(name, value, time))
            elif isinstance(self._signals[whole], Counters):
                before, self._counts[name] = self._counts.get(name, value), value
                parts.setdefault(whole, {})[name.part] = (value - before) * HOUR / self._sub_step
            else:
                parts.setdefault(whole, {})[name.part] = value
        for name, values in parts.items():
            signal = self._signals[name]
            assert isinstance(signal, Composite)
            samples.append(Sample(name, signal.joined(name, self._setup.plant, values), time))
        return Measurement(readings_of(samples), unserved)

    def _value(
        self, name: SignalName, whole: SignalName, point: VariableSignal, raw: Value
    ) -> float:
        if isinstance(raw, bool) and name.field not in SWITCHES:
            raw = int(raw)
        try:
            value = inbound_value(name, point, raw)
            assert not isinstance(value, str)
            if isinstance(signal := self._signals.get(whole), Composite):
                least, most = signal.range_of(name.part, self._setup.plant)
                if not least <= value <= most:
                    unit = signal.unit(name.part, self._setup.plant)
                    raise ValueError(f"{value:g} {unit} is outside {least:g} to {most:g}")
        except ValueError as error:
            what = f"gave an unusable {point.variable!r} ({str(error).partition(';')[0]})"
            remedy = "check this point's conversion; if the model diverges, try a shorter `step`"
            raise self._error(name, what, remedy) from None
        return value

    def _error(self, name: SignalName, what: str, remedy: str) -> FmuError:
        return self._process.error(what, remedy, self._setup.place("fmu", *keys_of(name)))


def _takes_names(point: VariableSignal, variable: Variable) -> bool:
    return variable.kind == "string" or (bool(variable.items) and not point.words)


def _setpoint(time: int, command: Command) -> Setpoint:
    return Setpoint.model_construct(
        time=time,
        valid_until=time,
        sequence=0,
        power=float(command.power),
        running=command.running,
        mode=command.mode,
        flows={node: float(flow) for node, flow in command.flows.items()},
        source="plan",
    )
