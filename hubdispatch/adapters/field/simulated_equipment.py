"""The simulated plant as equipment: it follows setpoints and sends telemetry, as real plants do."""

import json
import logging
import secrets
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.served_devices import ServedDevices
from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime.contract_book import ContractBook
from hubdispatch.runtime.events import NewForecast
from hubdispatch.runtime.messages import PlanGaps, Setpoint, decode
from hubdispatch.runtime.network_loads import NetworkLoads, PublishedShifts
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.simulator.dynamics.mismatch import reporting_interval
from hubdispatch.simulator.dynamics.setpoints import HeldSetpoints
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.faults import Fault, Faults
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.spans import account_span
from hubdispatch.simulator.sub_steps import SubStepPlant

log = logging.getLogger(__name__)

REPEAT_SECONDS = 0.5  # between ticks that go unanswered
PATIENCE_SECONDS = 5.0  # before saying what it waits for


@dataclass(frozen=True, eq=False)
class SimulatedStep:
    truth: Snapshot  # of this step alone, with the states before it
    commands: Mapping[str, Command]  # the last of those that were in force throughout
    outcome: StepOutcome
    planned: bool  # none came from a fallback
    totals: StepTotals | None = None  # if it ran in sub-steps


class SimulatedEquipment:
    """Each of its three paces yields the steps as they happen, until the connection is closed."""

    def __init__(
        self,
        setup: PlantSetup,
        connection: Connection,
        faults: Sequence[Fault] = (),
        devices: ServedDevices | None = None,
        simulated: SubStepPlant | None = None,
    ) -> None:
        """Without `simulated`, the plant file's own model is played in whole steps."""
        self._faults, self._devices = Faults(faults), devices
        self._setup, self._plant, self._connection = setup, setup.plant, connection
        self._simulated = simulated or SimulatedPlant(self._plant)
        self._stride = simulated.sub_step if simulated else self._plant.step
        self._interval = reporting_interval(self._plant)
        self._origin = 0  # the start of the first step
        self._reached = 0  # the end of the last sub-step
        self._held = HeldSetpoints()
        self._uncommanded: set[str] = set()  # at some time in this step
        self._forecasts, self._contracts = Forecasts(self._plant), ContractBook(setup)
        self._loads, self._shifts = NetworkLoads(setup, files_first=True), PublishedShifts()
        self._commanded = {n for n, c in self._plant.components.items() if c.takes_commands}
        self._setpoints: dict[str, Setpoint] = {}  # the last that came
        self._plan: PlanGaps | None = None
        self._truth: Snapshot | None = None
        self._run = secrets.token_hex(8)
        self._warned = ""

    def real_time(self, end: int | None = None) -> Iterator[SimulatedStep]:
        """Settles each step or sub-step just before its end, so that its telemetry is in time."""
        step, stride = self._plant.step, self._stride
        lead = min(stride / 10, 1.0)
        if self._devices:  # they need no broker
            self._connection.open()
        else:
            self._connect()
        now = int(time.time())
        self._origin = now - now % step
        log.info("the first step ends at %s", format_time(self._origin + step))
        self._report(self._origin)
        for moment in self._moments(now - now % stride, end):
            self._listen_until(moment + stride - lead, time.time)
            if not self._connection.closed and self._prepare(moment):
                done = self._advance(moment)
                if self._is_tick(moment + stride):
                    self._report(moment + stride)
                if time.time() > moment + stride + max(self._interval, PATIENCE_SECONDS):
                    self._warn("the plant is behind the clock; if that lasts, use --lockstep")
                yield from done
        if self._devices:
            self._devices.close()

    def accelerated(self, start: int, end: int | None, speed: float) -> Iterator[SimulatedStep]:
        """Waits for the first setpoints, and then runs at `speed` times real time."""
        self._origin = start
        self._connect()
        self._await_answer(start)
        due = time.monotonic()
        for moment in self._moments(start, end):
            if self._is_tick(moment):
                self._tick(moment)
            due += self._stride / speed
            self._listen_until(due, time.monotonic)
            if not self._connection.closed and self._prepare(moment):
                yield from self._advance(moment)

    def lockstep(self, start: int, end: int | None) -> Iterator[SimulatedStep]:
        """Goes on from each tick as soon as all its setpoints are in, however long that is."""
        self._origin = start
        self._connect()
        for moment in self._moments(start, end):
            if not self._is_tick(moment) or self._await_answer(moment):
                yield from self._advance(moment)

    def close(self) -> None:
        self._connection.close()

    def _moments(self, moment: int, end: int | None) -> Iterator[int]:
        """The starts of the sub-steps, if any, of the steps that begin before `end`."""
        while not self._connection.closed and (end is None or self._step_start(moment) < end):
            yield moment
            moment += self._stride

    def _step_start(self, moment: int) -> int:
        return moment - (moment - self._origin) % self._plant.step

    def _is_tick(self, moment: int) -> bool:
        return (moment - self._origin) % self._interval == 0

    def _connect(self) -> None:
        self._connection.open()
        while not (self._connection.ready or self._connection.closed):
            self._listen(1.0)

    def _await_answer(self, moment: int) -> bool:
        """Repeats the tick until it is answered: either side may start first, or lose a message."""
        began = repeat = time.monotonic()
        while not self._connection.closed:
            if time.monotonic() >= repeat:
                self._tick(moment)
                repeat = time.monotonic() + REPEAT_SECONDS
            self._listen(max(repeat - time.monotonic(), 0.0))
            answered = {name for name, sent in self._setpoints.items() if sent.time == moment}
            if answered == self._commanded:
                if self._prepare(moment):
                    return True
            elif time.monotonic() - began > PATIENCE_SECONDS:
                self._warn(
                    f"waiting for the setpoints of {format_time(moment)}; "
                    "start `hubdispatch run --lockstep`, or see the alarms in its status"
                )
        return False

    def _listen_until(self, moment: float, clock: Callable[[], float]) -> None:
        self._listen(0.0)
        while not self._connection.closed and (left := moment - clock()) > 0:
            self._listen(min(left, 1.0))

    def _listen(self, seconds: float) -> None:
        for message in self._connection.receive(seconds):
            try:
                self._take(message)
            except ValueError as error:
                self._warn(f"{message.topic!r} refused: {error}")

    def _take(self, message: Message) -> None:
        kind, _, name = message.topic.partition("/")
        if message.refusal:
            raise ValueError(message.refusal)
        if not message.payload:  # it only clears a retained message
            return
        if kind == "shifts":
            self._shifts.load(message.payload)
        elif kind == "forecast":
            new = NewForecast.read(self._plant, name, message.payload)
            series = self._setup.scaled(name, new.series)
            if name in self._contracts.kinds:  # it is settled by what the daemon takes
                self._contracts.check(name, series, new.unit, None)
            self._forecasts.add(name, series)
        elif kind == "plan" and not message.retained:
            self._plan = decode(PlanGaps, message.payload, self._plant.timezone)
        elif kind == "setpoint" and name in self._commanded and not message.retained:
            self._setpoints[name] = decode(Setpoint, message.payload, self._plant.timezone)
            if not isinstance(self._simulated, SimulatedPlant):
                self._held.add(name, self._setpoints[name])

    def _warn(self, text: str) -> None:
        if text != self._warned:
            log.warning("%s", text)
        self._warned = text

    def _prepare(self, moment: int) -> bool:
        """Whether the series of the step that `moment` lies in are known."""
        if isinstance(self._simulated, SimulatedPlant):
            return self._update_truth(moment)
        start = self._step_start(moment)
        if (self._truth is None or self._truth.start != start) and self._update_truth(start):
            assert self._truth is not None
            self._simulated.begin(self._truth)
            self._reached, self._uncommanded = start, set()
        return self._truth is not None

    def _update_truth(self, moment: int) -> bool:
        """The series' true values from a step on. Where they have run out, the last ones hold."""
        states = dict(self._simulated.states)
        series = self._forecasts.series(moment, files_first=True)
        periods = self._shifts.periods(self._run) or self._shifts.periods(None)
        self._loads.added_to(self._forecasts, moment, periods)
        for name, load in self._loads.computed.items():
            series[name] = series[name].between(moment - DAY, load.end + DAY).overlaid(load)
        self._forecasts.forget_before(moment)
        try:
            self._truth = take_snapshot(self._plant, moment, states, series)
        except InputError as error:
            self._warn(str(error))
            if self._truth is not None:
                self._truth = replace(self._truth, start=moment, states=states)
        return self._truth is not None

    def _advance(self, moment: int) -> list[SimulatedStep]:
        """Runs to the end of the step or sub-step from `moment`. Gives the step, if that ends."""
        truth, simulated, end = self._truth, self._simulated, moment + self._stride
        assert truth is not None
        valid = {n: s for n, s in self._setpoints.items() if s.time < end <= s.valid_until}
        optimised = all(sent.source in ("plan", "correction") for sent in valid.values())
        if isinstance(simulated, SimulatedPlant):
            commands, gaps = self._in_force(moment, {n: s.command() for n, s in valid.items()})
            outcome = simulated.step(truth, commands, gaps)
            return [SimulatedStep(truth.first(1), commands, outcome, optimised)]
        while self._reached < end:  # more than once only in the step in which the run begins
            begin, self._reached = self._reached, self._reached + self._stride
            commands, gaps = self._in_force(begin, self._held.commands_until(self._reached))
            self._uncommanded |= self._commanded - commands.keys()
            if totals := simulated.advance(commands, gaps):
                kept = {n: c for n, c in commands.items() if n not in self._uncommanded}
                return [SimulatedStep(truth.first(1), kept, totals.outcome, optimised, totals)]
        return []

    def _in_force(
        self, moment: int, commands: dict[str, Command]
    ) -> tuple[dict[str, Command], dict[str, float] | None]:
        """Lets the faults act, and gives all commands and the gaps that the plan leaves."""
        if (devices := self._devices) and self._truth:  # what is wired listens to nothing else
            commands = {n: c for n, c in commands.items() if n not in devices.commanded}
            commands |= devices.commands(self._truth, time.time())
        self._simulated.states = self._faults.afflict(self._simulated.states, moment)
        gaps = self._plan.at(self._step_start(moment)) if self._plan and commands else None
        return commands, gaps

    def _telemetry(self, moment: int) -> dict[str, dict[str, Any]]:
        """The readings, which faults may have made unfit for any message model."""
        if not isinstance(self._simulated, SimulatedPlant):
            readings = self._faults.distorted(self._simulated.readings(moment), moment)
        else:
            readings = self._faults.readings(self._simulated.states, moment)
        telemetry = {}
        wired = self._devices.reported if self._devices else set()
        if self._devices:
            self._devices.report(readings, self._truth, moment)
        for name, reading in readings.items():
            flows = {
                n: f for n, f in (reading.flows or {}).items() if (name, "flow", n) not in wired
            }
            fields = asdict(reading) | {"time": format_time(reading.time), "flows": flows or None}
            telemetry[name] = {
                key: value
                for key, value in fields.items()
                if value is not None and (name, key, "") not in wired
            }
        return telemetry

    def _report(self, moment: int) -> None:
        for name, fields in self._telemetry(moment).items():
            self._connection.publish(f"telemetry/{name}", json.dumps(fields))

    def _tick(self, moment: int) -> None:
        readings = self._telemetry(moment)  # a NaN would spoil the whole tick
        usable = {n: r for n, r in readings.items() if all(v == v for v in r.values())}
        tick = {"time": format_time(moment), "run": self._run, "telemetry": usable}
        self._connection.publish("clock", json.dumps(tick))
        self._report(moment)  # for onlookers


def result_of(plant: Plant, steps: list[SimulatedStep]) -> Plan:
    """What the plant did, and what that cost."""
    first = steps[0].truth
    series = {name: np.concatenate([s.truth.series[name] for s in steps]) for name in first.series}
    wanted = sum(component.takes_commands for component in plant.components.values())
    local = sum(len(step.commands) < wanted for step in steps)
    warnings = (f"local rules stood in for missing setpoints in {local} steps",) if local else ()
    span = replace(first, steps=len(steps), series=series, warnings=warnings)
    planned = not local and all(step.planned for step in steps)
    totals = [step.totals for step in steps if step.totals]
    done = totals or schedule_of([step.outcome for step in steps])
    return account_span(plant, span, done, "feasible" if planned else "fallback", "simulate")
