"""Runs a scenario through a broker, against a running daemon and its rig."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.daemon_client import TAKEOVER_SECONDS, DaemonClient
from hubdispatch.adapters.field.mqtt.inbox import Message
from hubdispatch.adapters.field.mqtt.rig_orders import RigOrders
from hubdispatch.adapters.field.mqtt.rig_recorder import RigRecorder
from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.models.times import format_time
from hubdispatch.runtime.events import NewForecast
from hubdispatch.runtime.messages import Reply, Setpoint, Status, Telemetry, Tick, decode
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.scenario_run import BrokenOffError
from hubdispatch.simulator.dynamics.mismatch import reporting_interval
from hubdispatch.simulator.scenarios.recording import Recording
from hubdispatch.simulator.scenarios.scenario import Scenario
from hubdispatch.simulator.spans import Progress

# In seconds of real time.
TICK_PATIENCE = 60.0  # beyond its pace, for the rig's clock to move
ANSWER_PATIENCE = 30.0  # for a status or a reply that is due
LAST_READINGS = 2.0  # for those of the last instant
_SLICE = 0.05

_MOST_EARLY = 10_000  # messages kept from before the start


class RigRun:
    """It follows the host's clock or, in `lockstep`, the rig's ticks. It never ticks itself."""

    def __init__(
        self,
        scenario: Scenario,
        setup: PlantSetup,
        client: DaemonClient,
        lockstep: bool,
        tell: Callable[[str], None],
    ) -> None:
        self._scenario, self._setup, self._plant = scenario, setup, setup.plant
        self._client, self._lockstep, self._tell = client, lockstep, tell
        self._forecasts = Forecasts(self._plant)
        self._tick: Tick | None = None
        self._status: Status | None = None
        self._ticked = self._reported = time.monotonic()
        self._offline_since = math.inf
        self._early: deque[Message] = deque(maxlen=_MOST_EARLY)
        self._recorder: RigRecorder | None = None
        self._orders: RigOrders | None = None
        self._first_tick: int | None = None
        self._pace: float | None = None  # the most seconds between two ticks so far
        self.reached = 0  # seconds from the start

    def record(self, progress: Progress | None = None) -> Recording:
        topics = "telemetry/+", "setpoint/+", "forecast/+", "clock"
        with self._client.connected(*topics) as (connection, heard):
            if connection.refused:
                raise BrokenOffError(f"the broker denies {connection.refused[0]}; see its ACL")
            self._connection, self._connections = connection, connection.connections
            self._take_all(heard.values())
            try:
                recording = self._run(connection, progress)
            finally:  # also on Ctrl-C
                is_undone = not self._orders or self._orders.undo(self._client, self._tell)
            if not is_undone:
                raise BrokenOffError("not all of its events could be undone")
            return recording

    def _run(self, connection: Connection, progress: Progress | None) -> Recording:
        scenario, plant, step = self._scenario, self._plant, self._plant.step
        self._await(lambda: self._status is not None, "the daemon has published no status")
        first, start = self._status, self._await_start()
        assert first is not None and self._status is not None
        series = self._forecasts.series(start, ahead=scenario.duration)
        orders = RigOrders(scenario, self._setup, connection, start, series, self._status)
        recorder = RigRecorder(scenario, plant, start, first)
        self._orders, self._recorder, self._reported = orders, recorder, time.monotonic()
        for message in self._early:
            self._record(message, recorder)
        while self.reached < scenario.duration:
            self.reached = min(int(self._now() - start), scenario.duration)
            orders.send_due(self._now() - start)
            if progress:
                progress(self.reached // step, scenario.duration // step)
            self._listen()
        self._await(lambda: not orders.unanswered, "the daemon has not answered an order")
        end = start + scenario.duration  # its status follows all alarms of the last step
        self._await(lambda: recorder.reported >= end, "the daemon's status has stopped")
        until = time.monotonic() + LAST_READINGS
        while not recorder.has_heard_all() and time.monotonic() < until:
            self._listen()
        self._await(lambda: self._offline_since == math.inf, "the daemon is offline")
        return recorder.finished(series)

    def _now(self) -> float:
        if not self._lockstep:
            return time.time()
        return self._tick.time if self._tick else -math.inf

    def _await_start(self) -> int:
        """The first step that begins from now on, and not before the scenario's `start`."""
        step, now, origin = self._plant.step, time.time(), 0
        if self._lockstep:
            self._tell("waiting for the rig's clock")
            while self._first_tick is None:
                self._listen()
            now = self._first_tick
            origin = 0 if self._plant.realtime else self._first_tick  # as the daemon has its steps
        start = origin + math.ceil((max(now, self._scenario.start or 0) - origin) / step) * step
        self._tell(f"the scenario starts at {format_time(start)}")
        while self._now() < start:
            self._listen()
        return start

    def _await(self, condition: Callable[[], bool], otherwise: str) -> None:
        until = time.monotonic() + ANSWER_PATIENCE
        while not condition():
            if time.monotonic() > until:
                raise BrokenOffError(f"{otherwise}; see its log, and the broker's ACL")
            self._listen()

    def _listen(self) -> None:
        """Takes in what has come, and breaks off if the rest could not be seen."""
        connection, recorder = self._connection, self._recorder
        self._take_all(connection.receive(_SLICE))
        now = time.monotonic()
        if not connection.is_up or connection.connections != self._connections:
            raise BrokenOffError("the connection to the broker was lost")
        if now - self._offline_since > TAKEOVER_SECONDS:
            raise BrokenOffError("the daemon has gone offline")
        pace = reporting_interval(self._plant) if self._pace is None else self._pace
        if self._lockstep and now - self._ticked > TICK_PATIENCE + pace:
            what = "stands still" if self._tick else "does not tick"
            raise BrokenOffError(f"the rig's clock {what}; see the rig, and the daemon's mode")
        is_behind = recorder and self._now() - recorder.reported > 2 * self._plant.step
        if is_behind and now - self._reported > ANSWER_PATIENCE:
            raise BrokenOffError("the daemon's status has stopped; see its log")

    def _take_all(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if message.refusal and not message.topic.startswith("forecast/"):
                raise BrokenOffError(f"{message.topic} could not be followed: {message.refusal}")
            with suppress(ValueError):  # a broken message tells nothing
                self._take(message)
            if message.retained and not message.topic.startswith("telemetry/"):
                continue
            if self._recorder:
                self._record(message, self._recorder)
            elif self._tick or not self._lockstep:
                self._early.append(message)

    def _take(self, message: Message) -> None:
        kind, _, name = message.topic.partition("/")
        payload, zone, now = message.payload, self._plant.timezone, time.monotonic()
        if kind == "availability":
            is_online = payload == b"online"
            self._offline_since = math.inf if is_online else min(self._offline_since, now)
        elif kind == "forecast" and not self._recorder:
            series = NewForecast.read(self._plant, name, payload).series
            self._forecasts.add(name, self._setup.scaled(name, series))
        elif kind == "status":
            self._status, self._reported = decode(Status, payload, zone), now
            if self._orders:
                self._orders.check(self._status)
        elif kind == "clock" and not message.retained:
            self._follow(decode(Tick, payload, zone))
        elif kind == "reply" and self._orders:
            self._orders.take(decode(Reply, payload, zone), self._now())

    def _record(self, message: Message, recorder: RigRecorder) -> None:
        kind, _, name = message.topic.partition("/")
        payload, zone = message.payload, self._plant.timezone
        with suppress(ValueError):
            if kind == "status":
                recorder.status(decode(Status, payload, zone))
            elif kind == "setpoint":
                recorder.setpoint(name, decode(Setpoint, payload, zone), self._now())
            elif kind == "clock":
                for component, telemetry in decode(Tick, payload, zone).telemetry.items():
                    recorder.telemetry(component, telemetry)
            elif kind == "telemetry" and not (message.retained and self._lockstep):
                recorder.telemetry(name, decode(Telemetry, payload, zone))

    def _follow(self, tick: Tick) -> None:
        if not self._lockstep:
            raise BrokenOffError("the rig has a clock of its own; add --lockstep")
        last, now = self._tick, time.monotonic()
        if last is None:
            self._first_tick, self._ticked = tick.time, now
        elif tick.run != last.run or tick.time < last.time:
            raise BrokenOffError("the rig has begun another run")
        elif tick.time > last.time:
            self._pace, self._ticked = max(self._pace or 0.0, now - self._ticked), now
        self._tick = tick
