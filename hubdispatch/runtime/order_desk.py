"""Orders between their arrival and their answer."""

import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from hubdispatch.runtime.event_queue import Answer
from hubdispatch.runtime.events import NewOverride, source_of
from hubdispatch.runtime.messages import Control, Order, Reply
from hubdispatch.runtime.ports import Publisher
from hubdispatch.runtime.status_reporter import Outcome

_KEPT_SECONDS = 30.0
_MOST_KEPT = 1000


@dataclass(eq=False)
class PendingOrder:
    event: Control | NewOverride
    answer: Answer | None  # None if it came through the broker, where every daemon hears it
    arrived: float  # on the monotonic clock
    problems: tuple[str, ...] = ()

    @property
    def order(self) -> Order:
        return self.event if isinstance(self.event, Control) else self.event.order

    @property
    def topic(self) -> str:
        return source_of(self.event)

    @property
    def digest(self) -> int:
        return zlib.crc32(self.order.encode().encode())

    def refuse(self, reason: str) -> None:
        answer = self.answer
        if answer and (answer.running() or answer.set_running_or_notify_cancel()):
            answer.set_result([reason])


class OrderDesk:
    """A daemon that does not command keeps orders for a while, in case it takes over before
    anybody has obeyed them. One that does answers them once they are stored."""

    def __init__(self, publisher: Publisher) -> None:
        self._publisher = publisher
        self._kept: list[PendingOrder] = []
        self.obeyed: list[PendingOrder] = []  # or refused; not answered yet

    def keep(self, pending: PendingOrder) -> None:
        self._kept.append(pending)
        if len(self._kept) > _MOST_KEPT:
            self._kept.pop(0).refuse("refused: too many orders wait for the daemon's start")

    def review(
        self, taken: Mapping[str, int], now: float, refusal: str | None
    ) -> list[PendingOrder]:
        """Forgets what is too old, and what the commander has `taken`, which it gives. `refusal` is
        for those who wait on this very daemon."""
        kept, obeyed, done = list[PendingOrder](), list[PendingOrder](), set[str]()
        for pending in reversed(self._kept):
            is_old = now - pending.arrived > _KEPT_SECONDS
            if pending.answer is None and taken.get(pending.topic) == pending.digest:
                done.add(pending.topic)
            if pending.answer and (refusal or is_old):
                pending.refuse(f"refused: {refusal or 'the daemon does not command yet'}")
            elif pending.answer or not (is_old or pending.topic in done):
                kept.append(pending)
            elif pending.topic in done:
                obeyed.append(pending)
        self._kept = kept[::-1]
        return obeyed[::-1]

    def forget_heard(self) -> None:
        """After a break in the connection, a later order may have been missed."""
        self._kept = [pending for pending in self._kept if pending.answer]

    def release(self) -> list[PendingOrder]:
        kept, self._kept = self._kept, []
        return kept

    def answer(
        self, outcome_of: Callable[[NewOverride], Outcome], warning: str | None, now: float
    ) -> None:
        """A reply that the broker cannot take yet waits for the next call."""
        waiting = []
        for pending in self.obeyed:
            event, order = pending.event, pending.order
            refusal = pending.problems[0].removeprefix("refused: ") if pending.problems else None
            if pending.answer:
                pending.answer.set_result(list(pending.problems or filter(None, [warning])))
                pending.answer = None
            if order.id is None:
                continue
            reply = Reply(id=order.id, refused=refusal)
            if refusal is None:
                effect, booking = (None, None) if isinstance(event, Control) else outcome_of(event)
                reply = Reply(id=order.id, warning=warning, override=effect, booking=booking)
            is_young = now - pending.arrived < _KEPT_SECONDS
            if not self._publisher.publish("reply", reply.encode()) and is_young:
                waiting.append(pending)
        self.obeyed = waiting[-_MOST_KEPT:]

    def step_down(self) -> None:
        """A successor may or may not know of the orders that are not answered."""
        for pending in self.obeyed:
            pending.refuse("failed: the daemon has stopped commanding; look whether it holds")
        self.obeyed = []
