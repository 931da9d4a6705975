"""Sends a scenario's events to a running daemon and its rig, and undoes them."""

import json
import secrets
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.field.mqtt.daemon_client import DaemonClient
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.times import format_duration, format_time
from hubdispatch.runtime.events import source_of
from hubdispatch.runtime.messages import Control, OperatingMode, Order, Reply, Status
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.scenario_run import BrokenOffError, order_for
from hubdispatch.simulator.scenarios.entries import elapsed
from hubdispatch.simulator.scenarios.events import Event, ModeEvent, OverrideEvent, SeriesEvent
from hubdispatch.simulator.scenarios.scenario import Scenario, Timeline

_Target = tuple[str, str]

_STEPS_LATE, _SECONDS_LATE = 2, 10  # an event may be late by the longer of these


class RigOrders:
    """`series` are those that the daemon is known to have, and `before` is its status."""

    def __init__(
        self,
        scenario: Scenario,
        setup: PlantSetup,
        connection: Connection,
        start: int,
        series: Mapping[str, Series],
        before: Status,
    ) -> None:
        self._scenario, self._setup, self._connection = scenario, setup, connection
        self._start, self._series, self._timeline = start, series, Timeline(scenario)
        self._instants = scenario.instants()  # at which something is still to be sent
        self._usual: OperatingMode = "live"
        if before.mode == "paused" or before.mode == "shadow":
            self._usual = before.mode
        self.unanswered: dict[str, tuple[_Target, Event | None, int]] = {}  # by the order's id
        self._altered: set[_Target] = set()  # until the daemon has confirmed their setting back
        self._alarms_before = before.alarms
        self._require_undoable(before)
        if self._usual != "live" and all(event.at for event in scenario.entries(ModeEvent)):
            raise BrokenOffError(  # local control alone might keep every limit
                f"the daemon's mode is {self._usual}, so it commands nothing; set it to live, or "
                "begin the scenario with a `mode` event"
            )

    def _require_undoable(self, before: Status) -> None:
        held = {alarm.component for alarm in before.alarm_details if alarm.code == "overridden"}
        for event in self._scenario.entries(OverrideEvent):
            if event.override in held:
                raise BrokenOffError(f"{event.override} is overridden already; clear that first")
        if any(alarm.code == "orders_unknown" for alarm in before.alarm_details):
            raise BrokenOffError("the daemon has lost its orders; give it a mode first")
        for change in self._scenario.entries(SeriesEvent):
            if np.isnan(self._span(change, self._series).values).any():
                raise BrokenOffError(
                    f"series {change.series} has no data to go back to; give it some in the plant "
                    "file, or by a retained forecast"
                )

    def send_due(self, seconds: float) -> None:
        """All that is due so long after the start."""
        while self._instants and self._instants[0] <= seconds:
            self._require_in_time(self._instants[0], seconds)
            self._send(self._instants.pop(0))

    def _require_in_time(self, due: int, seconds: float) -> None:
        if seconds - due > max(_STEPS_LATE * self._setup.plant.step, _SECONDS_LATE):
            raise BrokenOffError(
                f"the event at {elapsed(due)} came {elapsed(seconds - due)} late; slow the rig down"
            )

    def _send(self, seconds: int) -> None:
        scenario, timeline, root = self._scenario, self._timeline, self._connection.root
        for target, event in timeline.settings(seconds):
            left = event.end(scenario.duration) - seconds if event else 0
            (topic, order), identity = self._order(target, event, left), secrets.token_hex(8)
            self._altered.add(target)
            self.unanswered[identity] = target, event, seconds
            stamped = order.model_copy(update={"id": identity, "time": int(time.time())})
            self._publish(root + topic, stamped.encode())
        if news := timeline.announcements(seconds):
            step = self._setup.plant.step
            known = scenario.changed(self._series, self._start, step, timeline.known)
            for change in news:
                self._publish(f"{root}forecast/{change.series}", self._forecast(change, known))
        for message in timeline.messages(seconds):
            self._publish(message.publish, message.payload)

    def take(self, reply: Reply, now: float) -> None:
        if sent := self.unanswered.pop(reply.id, None):
            target, event, due = sent
            if reply.refused:
                raise BrokenOffError(f"the daemon refuses the {target[0]}: {reply.refused}")
            if event is None and all(target != each[0] for each in self.unanswered.values()):
                self._altered.discard(target)
            self._require_in_time(due, now - self._start)

    def check(self, status: Status) -> None:
        """A forecast gets no reply, so only an alarm tells of its refusal."""
        refusals = tuple(f"forecast/{change.series} refused" for change in self._timeline.known)
        for text in status.alarms:
            if text.startswith(refusals) and text not in self._alarms_before:
                raise BrokenOffError(f"the daemon says: {text}")

    def undo(self, client: DaemonClient, tell: Callable[[str], None]) -> bool:
        """Whether all is as it was. Orders go by a new connection, and are confirmed."""
        is_undone = True
        for change in self._timeline.known:
            topic, usual = f"forecast/{change.series}", self._forecast(change, self._series)
            if not self._connection.publish(topic, usual):
                is_undone = False
                tell(f"{topic} is still the scenario's; send it anew")
        try:
            for target in sorted(self._altered):
                topic, order = self._order(target, None, 0)
                with suppress(OSError, InputError):
                    client.order(topic, type(order), order.model_dump(exclude_none=True))
                    self._altered.remove(target)
        finally:  # also on a second Ctrl-C
            for kind, name in sorted(self._altered):
                remedy = f"clear that of {name}" if name else f"set it to {self._usual}"
                tell(f"the daemon has not confirmed the end of the {kind}; {remedy} yourself")
        return is_undone and not self._altered

    def _order(self, target: _Target, event: Event | None, seconds: int) -> tuple[str, Order]:
        order = order_for(target, event, seconds, self._usual)
        return source_of(order), order if isinstance(order, Control) else order.order

    def _span(self, change: SeriesEvent, series: Mapping[str, Series]) -> Series:
        step = self._setup.plant.step
        return self._scenario.span_of(change, series[change.series], self._start, step)

    def _forecast(self, change: SeriesEvent, series: Mapping[str, Series]) -> str:
        """In the sender's units, since the daemon scales what it hears."""
        span, source = self._span(change, series), self._setup.sources[change.series]
        values = (span.values - source.offset) / (source.scale or 1.0)
        step = format_duration(self._setup.plant.step)
        return json.dumps({"start": format_time(span.start), "step": step, "values": list(values)})

    def _publish(self, topic: str, payload: str) -> None:
        if not self._connection.publish_foreign(topic, payload):
            raise BrokenOffError(f"the broker has not taken the message on {topic}")
