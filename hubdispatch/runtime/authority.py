"""Only one daemon commands a plant, and only it speaks for it. This decides whether this one does.

Each daemon repeats a `Claim` through the broker, which gives all of them the same order of
messages. Of two claims the first wins, and a claim that is not repeated lapses. With a `Lease`,
a daemon claims only while it holds that, and need not heed the others in its election.
"""

import logging
import math
import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from hubdispatch.controller.alarms import Alarm
from hubdispatch.runtime.claims import Claim, Orders, Role
from hubdispatch.runtime.messages import decode
from hubdispatch.runtime.ports import ClaimChannel, Lease

log = logging.getLogger(__name__)

# All in seconds of the host's monotonic clock.
TICK = 0.1
LAPSE = 3.0  # for which a claim holds, from when it was sent
_SPARE = 0.5  # that the others wait on top of that
_BEAT = 0.5  # between two claims; twice that for a daemon that knows of no other
_ENDING = 0.5  # before its right runs out, a commander lets go
_ECHO = 0.5  # without an echo, a new connection is taken not to carry claims
_UNREACHED = 3.0  # that field devices wait for the broker


class Outputs(Protocol):
    def let_go(self) -> None:
        """Withdraws the setpoints, while that is still allowed."""

    def abandon(self) -> None:
        """Leaves them to a successor."""


@dataclass(frozen=True, slots=True)
class Heard:
    claim: Claim
    time: float
    retained: bool  # then its sender may be long gone

    @property
    def content(self) -> tuple[object, ...]:
        """All that the daemon's loop goes by."""
        claim = self.claim
        return claim.orders, claim.valid_until, claim.role, claim.has_commanded, self.retained


class Authority:
    """`tick` has a thread of its own, so that no solve lets a claim lapse. Any thread may ask."""

    def __init__(
        self,
        channel: ClaimChannel,
        name: str,
        lease: Lease | None = None,
        *,
        shadow: bool = False,
        simulated: bool = False,
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self._channel, self.lease, self.monotonic = channel, lease, monotonic
        self._own = Claim(
            id=secrets.token_hex(8),
            name=name,
            role="standby",
            shadow=shadow,
            simulated=simulated,
            elected=lease is not None,
        )
        self.tenure = 0  # 0 unless it commands; another number each time that it begins to
        self.is_standby = False  # it does not command, and that is settled
        self.sequence = 0  # the highest that another commander has told of
        self.needs_broker = True  # else it may command devices before it has reached the broker
        self.heard: deque[Heard] = deque(maxlen=100)  # claims whose orders or setpoints are news
        self._others: dict[str, Heard] = {}
        self._tenures = self._lease_tenure = self._highest_term = 0
        self.session, self._echoed = 0, False  # the channel's, as far as its claims are read
        self._began = self._ticked = monotonic()  # the session, or the lack of one; the last tick
        self._sent: dict[int, tuple[float, Role]] = {}  # by beat, until its echo
        self._beaten = self._proven = -math.inf  # when the last claim, and the last echoed, left
        self._valid_until = -math.inf
        self._withdrawing = self._silenced = self._leaving = self._closed = False
        self._lock, self._news = threading.RLock(), threading.Event()

    def open(
        self, outputs: Outputs, wake: Callable[[], None], is_responsive: Callable[[], bool]
    ) -> None:
        self._outputs, self._wake, self._is_responsive = outputs, wake, is_responsive
        self._began = self._ticked = self.monotonic()
        self._channel.open(self._news.set)
        if self.lease:
            self.lease.open(self._on_lease)

    def _on_lease(self) -> None:
        self._news.set()
        self._wake()

    def run(self) -> None:
        while not self._closed:
            self._news.wait(TICK)
            self._news.clear()
            try:
                self.tick()
            except Exception:  # if it keeps happening, the claim lapses
                log.exception("the claim to the plant could not be renewed")
                time.sleep(TICK)

    def may_send(self) -> bool:
        """To be asked right before each write. It turns false by itself, as after a freeze."""
        leased = self.lease is None or self.lease.seconds_left() > 0
        return leased and self.monotonic() < self._valid_until

    def may_speak(self) -> bool:
        """Whether to be connected as the plant's daemon, once the broker's claims are read."""
        in_office = bool(self.tenure) or self._withdrawing
        return in_office and self.session == self._channel.session != 0

    @property
    def commander(self) -> str | None:
        """The name of another daemon that commands."""
        others = (heard.claim for heard in self._others.values() if not heard.retained)
        named = next((claim.name for claim in others if claim.is_holding), None)
        return named or (self.lease.holder if self.lease else None)

    @property
    def is_relieved(self) -> bool:
        """Whether another daemon has begun to command. One that has only won may yet fail to."""
        others = (heard.claim for heard in self._others.values() if not heard.retained)
        has_begun = any(claim.role == "commander" and claim.has_commanded for claim in others)
        return has_begun or bool(self.lease and self.lease.holder)

    @property
    def standbys(self) -> tuple[str, ...]:
        """The names of the other daemons that could take over, as far as the broker tells."""
        others = (heard.claim for heard in self._others.values() if not heard.retained)
        waiting = (claim for claim in others if claim.role == "standby" and not claim.shadow)
        ready = (claim.name for claim in waiting if claim.eligible or not claim.elected)
        return tuple(sorted(ready)) if self.session else ()

    @property
    def is_heard(self) -> bool:
        """Whether the broker passes its claims on."""
        return self._echoed

    @property
    def has_given_way(self) -> bool:
        return self._silenced or self.commander is not None

    def describe(self, tenure: int, sequence: int, orders: Orders, valid_until: int | None) -> None:
        """What a successor has to know. A commander sends it before this returns.

        Others go by it only once the caller has taken note of the `tenure`, and so of all before.
        """
        with self._lock:
            before = self._own
            self._change(sequence=sequence, orders=orders, valid_until=valid_until)
            if self.tenure == tenure != 0:
                self._change(has_commanded=True)
            if self.tenure and self._own is not before:
                self.tick()

    def note_withdrawal(self) -> None:
        with self._lock:
            self._change(valid_until=None)

    def tick(self) -> None:
        with self._lock:
            if self._closed:
                return
            now, before = self.monotonic(), (self.tenure, self.is_standby, self._others.keys())
            if now - self._ticked > LAPSE:  # it was frozen, and the broker deserves a new chance
                self._began = now
            self._ticked = now
            self._listen(now)
            if self.lease:
                fit = bool(self.session) and self._is_responsive() and not self._leaving
                self.lease.stand(fit=fit)
                self._change(eligible=fit and self.lease.trouble is None)
            if self.tenure:
                self._renew(now)
            elif self._withdrawing and not self.may_send():
                self._step_down(None)
            if not (self.tenure or self._withdrawing or self._silenced):
                self._seek(now)
            if not (self.tenure or self.is_standby):
                self.is_standby = self.has_given_way or bool(self.lease and self.lease.trouble)
            self._beat(now)
            if self.heard or before != (self.tenure, self.is_standby, self._others.keys()):
                self._wake()

    def _change(self, **fields: object) -> None:
        """A claim that has changed goes out with the next tick."""
        if any(getattr(self._own, name) != value for name, value in fields.items()):
            self._own, self._beaten = self._own.model_copy(update=fields), -math.inf

    def _listen(self, now: float) -> None:
        others = self._others = dict(self._others)  # other threads may be reading the old one
        if (session := self._channel.session) != self.session:
            self._echoed, self._began, self._beaten, self._sent = False, now, -math.inf, {}
            for key, heard in others.items():  # they may have been cut off too
                others[key] = Heard(heard.claim, max(heard.time, now - _SPARE), heard.retained)
            if self._own.role == "claiming":
                self._change(role="standby")
        for payload, retained in self._channel.claims():
            try:
                claim = decode(Claim, payload, "UTC")
            except ValueError:
                continue
            if claim.id != self._own.id:
                self._hear(Heard(claim, now, retained))
            elif not retained and claim.beat in self._sent:
                self._echo(claim.beat, now)
        self.session = session
        # Silence counts only up to the last echo: until then, the broker would have passed them on.
        self._others = {
            k: h for k, h in self._others.items() if self._proven - h.time < LAPSE + _SPARE
        }

    def _echo(self, beat: int, now: float) -> None:
        (self._proven, role), self._echoed = self._sent[beat], True
        self._sent = {later: sent for later, sent in self._sent.items() if later > beat}
        is_timely = now < self._proven + LAPSE - 2 * _ENDING
        if role == self._own.role == "claiming" and is_timely and self._is_allowed():
            self._take_over(self._proven + LAPSE)

    def _hear(self, heard: Heard) -> None:
        claim, own, known = heard.claim, self._own, self._others.get(heard.claim.id)
        self._highest_term = max(self._highest_term, claim.term)
        if claim.role != "standby":
            self.sequence = max(self.sequence, claim.sequence)
        if claim.shadow and not own.shadow:
            return
        is_news = known is None or known.content != heard.content
        is_alike = (claim.shadow, claim.simulated) == (own.shadow, own.simulated)
        if is_news and is_alike and self._is_rival(claim):
            self.heard.append(heard)
        others = {key: each for key, each in self._others.items() if key != claim.id}
        self._others = others if claim.role == "stopped" else others | {claim.id: heard}
        if known is None:
            self._beaten = -math.inf  # a newcomer need not wait for the next beat
        outranks = own.shadow and not claim.shadow
        if outranks and not (heard.retained or self._silenced):
            # For good: were it to speak up after a crash, it would hide that, and take orders.
            self._silenced = True
            log.info("the daemon %s is live, so this shadow publishes nothing more", claim.name)
        elif not (claim.is_holding and self._is_rival(claim)):
            return
        outranks |= heard.time >= self._valid_until
        outranks |= claim.role == "commander" and (claim.term, claim.id) > (own.term, own.id)
        if (self.tenure and outranks) or self._withdrawing:
            self._step_down(f"the daemon {claim.name} does")
        elif own.role == "claiming":
            self._change(role="standby")

    def _is_rival(self, claim: Claim) -> bool:
        return not (claim.elected and self._own.elected)

    def _rivals(self) -> list[Heard]:
        return [heard for heard in self._others.values() if self._is_rival(heard.claim)]

    def _is_cut_off(self, now: float) -> bool:
        """Whether waiting for an echo is in vain."""
        if self.session:
            return not self._echoed and now - self._began > _ECHO
        return now - self._began > _UNREACHED

    def _is_allowed(self) -> bool:
        return self.lease is None or self.lease.seconds_left() > 3 * _ENDING

    def _seek(self, now: float) -> None:
        rivals = self._rivals()
        if not self._is_allowed() or any(heard.claim.is_holding for heard in rivals):
            self._change(role="standby")
        elif self._is_cut_off(now):
            if not rivals and (self.session or not self.needs_broker):
                self._take_over(now + LAPSE)
        elif self.session and self._echoed and self._own.role == "standby":
            self._change(role="claiming", term=max(self._highest_term, self._own.term) + 1)

    def _take_over(self, valid_until: float) -> None:
        if self.is_standby:
            log.warning("this daemon takes over the plant", extra={"event": "takeover"})
        self._lease_tenure = self.lease.tenure if self.lease else 0
        self._valid_until, self._tenures = valid_until, self._tenures + 1
        self.tenure, self.is_standby = self._tenures, False
        self._change(role="commander", has_commanded=False)

    def _renew(self, now: float) -> None:
        """A daemon that knows of no rival goes on without the broker, as its devices need."""
        rivals, lease = self._rivals(), self.lease
        goes_on = not rivals and (now < self._valid_until or self._is_cut_off(now))
        self._valid_until = (now if goes_on else self._proven) + LAPSE
        if lease and (lease.seconds_left() < _ENDING or lease.tenure != self._lease_tenure):
            lately = (heard for heard in self._others.values() if now - heard.time < 2.5 * _BEAT)
            relieved = any(heard.claim.eligible for heard in lately)
            self._step_down("it has lost the lease on etcd", withdraw=not relieved)
        elif rivals and self._valid_until - now < _ENDING:
            self._step_down("without the broker, another daemon may take over", withdraw=True)

    def _step_down(self, reason: str | None, *, withdraw: bool = False) -> None:
        if reason and self.tenure:
            log.warning("this daemon no longer commands: %s", reason, extra={"event": "standby"})
        self._withdrawing = withdraw and self.may_send()
        self._valid_until = min(self._valid_until, self._ticked + _ENDING * self._withdrawing)
        self.tenure, self.is_standby = 0, True
        self._change(role="standby")
        if self._withdrawing:
            self._outputs.let_go()
        else:
            self._valid_until = -math.inf
            self._outputs.abandon()

    def _beat(self, now: float) -> None:
        is_due = now - self._beaten >= (_BEAT if self._others or self.lease else 2 * _BEAT)
        if not self.session or self._silenced or self._withdrawing:
            return
        if is_due or (self.tenure and now >= self._valid_until and now - self._beaten > TICK):
            self._announce(retain=self._own.is_holding)
            self._sent[self._own.beat], self._beaten = (now, self._own.role), now
            if len(self._sent) > 100:
                del self._sent[next(iter(self._sent))]

    def _announce(self, *, retain: bool) -> None:
        own = self._own = self._own.model_copy(update={"beat": self._own.beat + 1})
        claim = own.model_copy(update={"sequence": max(own.sequence, self.sequence)})
        self._channel.announce(claim.encode(), retain=retain)

    def alarms(self) -> Iterator[Alarm]:
        if self.lease and (trouble := self.lease.trouble):
            yield Alarm("etcd_lost", f"etcd {trouble}")
        unheard = self.session and not self._echoed and self.monotonic() - self._began > LAPSE / 2
        if unheard and not self._silenced and self._channel.has_inputs:
            text = (
                "the broker passes on inputs, but not `commander`, so a second daemon would go "
                "unnoticed; let the ACL allow what deploy/mosquitto.acl does"
            )
            yield Alarm("acl_incomplete", text)
        elif unheard and not self._silenced:
            text = "the broker does not pass on `commander`; check its ACL, and the plant's name"
            yield Alarm("broker_denies", text, source="commander")
        for heard in () if self._silenced else self._rivals():
            if not heard.retained and (self.tenure or heard.claim.is_holding):
                does = "waits to command" if self.tenure else "commands, so this one does not"
                text = f"another daemon, {heard.claim.name}, {does}; stop one, or give both --etcd"
                yield Alarm("second_daemon", text, source=heard.claim.id)

    def hand_over(self, seconds: float = 2.0) -> None:
        """Lets a standby take over, if there is one. It still commands afterwards if none did."""
        lease, end = self.lease, time.monotonic() + seconds
        self._leaving = bool(lease and self.tenure and lease.has_successor)
        while lease and self._leaving and time.monotonic() < end:
            self.tick()
            if lease.holder or (self.tenure and not lease.has_successor):
                return
            time.sleep(0.02)

    def close(self) -> None:
        with self._lock:
            if self._closed:
                return
            was_holding = self._own.is_holding and self.may_send()
            self._closed, self.tenure, self._valid_until = True, 0, -math.inf
            self._change(role="stopped")
            if self.session and not self._silenced:
                self._announce(retain=was_holding)
        self._news.set()
        self._channel.close()
        if self.lease:
            self.lease.close()
