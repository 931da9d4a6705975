"""Which request a device gets next."""

from collections.abc import Sequence
from math import inf
from operator import attrgetter
from typing import Any

from hubdispatch.adapters.field.devices.health import Health
from hubdispatch.adapters.field.devices.outputs import Outputs
from hubdispatch.adapters.field.devices.requests import (
    Heartbeat,
    Probe,
    ReadBack,
    ReadInput,
    Request,
    Write,
    direction_of,
)
from hubdispatch.adapters.field.signals import DeviceSetup

_TIMEOUTS_BETWEEN_RETRIES = 3  # so that silent signals take a small share of the time
_POLLS_BEHIND = 10  # in an outage, how far signals that were silent before stand back
_WITHHELD_SECONDS = 0.1  # until `may_send` is asked again

_due = attrgetter("due")


class Schedule:
    """Writes go first, in the order in which they came up. Then come the heartbeat and the reads.

    Those two get a turn between writes once they are late. Each request recurs a poll after its
    last try, so no fault makes it more frequent than that.
    """

    def __init__(
        self,
        setup: DeviceSetup[Any, Any],
        outputs: Outputs,
        now: float,
        *,
        polls_inputs: bool,
        beats: bool,
    ) -> None:
        device, self._outputs, self._step = setup.device, outputs, setup.step
        self.poll = device.poll_seconds(setup.step, setup.interval)
        self._retry_pause = max(self.poll, _TIMEOUTS_BETWEEN_RETRIES * device.timeout)
        self.writes = [Write(output=output) for output in outputs]
        self.read_backs = [ReadBack(output=o) for o in outputs if o.signal.read_back]
        polled = setup.inputs.items() if polls_inputs else ()
        self.inputs = [ReadInput(now, name=name, signal=signal) for name, signal in polled]
        self.heartbeats: list[Request] = [Heartbeat()] if beats else []
        self._probes: list[Request] = [Probe(output=write.output) for write in self.writes[:1]]
        count = len([*self.writes, *self.read_backs, *self.inputs, *self.heartbeats])
        self.health = Health(setup.step, self.poll, count)
        self._retry_at = {"read": -inf, "write": -inf}  # of any request that gets no answer
        self._last_try = self._withheld_until = -inf
        self._had_turn = {"read", "write"}  # the directions served since the last write

    @property
    def is_commanding(self) -> bool:
        return self._outputs.valid_until is not None

    def renew(self, now: float) -> None:
        """The outputs have new values. One that is still waiting keeps its place."""
        self._withheld_until = -inf
        for write in self.needed_writes():
            if not write.is_new:
                write.is_new, write.due = True, now

    def withhold(self, now: float) -> None:
        self._withheld_until = now + _WITHHELD_SECONDS

    def begin(self, request: Request) -> None:
        if isinstance(request, Write):
            request.is_new = False
            self._had_turn.clear()
        elif not (isinstance(request, ReadBack) and _follows_write(request)):
            self._had_turn.add(direction_of(request))

    def end(self, request: Request, now: float, *, unanswered_again: bool) -> None:
        request.tried_at = self._last_try = now
        if not (isinstance(request, Write) and request.is_new):
            request.due = now + self.poll
        if unanswered_again:
            self._retry_at[direction_of(request)] = now + self._retry_pause
        if self.health.outage:
            for write in self.writes:
                write.is_new = False

    def needed_writes(self) -> list[Write]:
        return [w for w in self.writes if w.output.wanted not in (None, w.output.held)]

    def next(self, now: float) -> Request | float | None:
        """A request, or the time of the next. None if there is nothing to ask the device."""
        may_write = now >= self._withheld_until
        writes = self.needed_writes() if may_write else []
        beats = self.heartbeats if may_write and self._outputs.allows_heartbeat else []
        read_backs = [each for each in self.read_backs if each.output.held is not None]
        reads: list[Request] = [*read_backs, *self.inputs]
        has_values = any(output.wanted is not None for output in self._outputs)
        if has_values and all(r.is_unanswered for r in (*beats, *reads)):
            reads += self._probes
        everything = [*writes, *beats, *reads]
        if self.health.suspect and (witness := self._witness(everything, now)):
            return witness
        if self.health.suspect and self.health.suspect.error:
            self.health.begin_outage(self.health.suspect.error)
            self._outputs.miss_all()
        if not everything:
            return None if may_write else self._withheld_until
        if self.health.outage:
            return self._in_outage(writes, everything, now)
        unverified = [each for each in read_backs if _follows_write(each)]
        if urgent := self._for_outputs(writes, unverified, beats, reads, now):
            return urgent
        if self._outputs.awaits_answer:
            if witness := self._witness([*beats, *reads], now):
                return witness
            self._outputs.forget_written()  # it answers nothing but writes
            self.renew(now)
            return now
        if ready := self._ready(beats, now) or self._ready(reads, now):
            return min(ready, key=_due)
        return min(*map(self._ready_at, everything), inf if may_write else self._withheld_until)

    def _for_outputs(
        self,
        writes: Sequence[Write],
        unverified: Sequence[ReadBack],
        beats: Sequence[Request],
        reads: Sequence[Request],
        now: float,
    ) -> Request | None:
        """What to do while outputs are waiting."""
        ready = [write for write in writes if write.is_new or self._ready_at(write) <= now]
        if expiring := [write for write in ready if write.is_new and not write.output.in_force]:
            return min(expiring, key=attrgetter("is_unanswered"))
        if unverified:
            return unverified[0]
        if not ready:
            return None
        for requests, patience in ((beats, self.poll), (reads, self._step)):
            late = [r for r in self._ready(requests, now) if r.due + patience <= now]
            if late and direction_of(late[0]) not in self._had_turn:
                return min(late, key=_due)
        return min(ready, key=lambda write: write.due + self._step * write.is_unanswered)

    def _in_outage(
        self, writes: Sequence[Write], everything: Sequence[Request], now: float
    ) -> Request | float:
        """One request a poll, and one for each new command. They take turns, as some are silent."""
        new = [write for write in writes if write.is_new]
        if not new and now < self._last_try + self.poll:
            return self._last_try + self.poll
        behind = _POLLS_BEHIND * self.poll
        candidates: Sequence[Request] = new or everything
        return min(candidates, key=lambda each: each.tried_at + behind * each.is_unanswered)

    def _witness(self, requests: Sequence[Request], now: float) -> Request | None:
        """The request that is most likely to be answered, if the device is there at all."""

        def promise(request: Request) -> tuple[bool, int, float]:
            # A write is preferred if it is to be made anyway, and avoided if it is not.
            wish = 0
            if isinstance(request, Write):
                wish = 1 if request.is_new or request.due <= now else -1
            return request.answered_at > -inf, wish, request.answered_at

        return max((r for r in requests if not r.is_unanswered), key=promise, default=None)

    def _ready(self, requests: Sequence[Request], now: float) -> list[Request]:
        return [each for each in requests if each.due <= now and self._ready_at(each) <= now]

    def _ready_at(self, request: Request) -> float:
        if request.is_unanswered:
            return max(request.due, self._retry_at[direction_of(request)])
        return request.due


def _follows_write(read_back: ReadBack) -> bool:
    return not (read_back.output.verified or read_back.error)
