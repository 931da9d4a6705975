"""The daemon's status: in the log, on the broker, and as a `View` for other threads."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.estimation.override_book import Bookings, OverrideBook
from hubdispatch.models.learnt import CAPACITY, EFFICIENCY, LOSS
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Hold
from hubdispatch.runtime.bids import LatestBid
from hubdispatch.runtime.dispatch_status import status_of
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.events import NewOverride
from hubdispatch.runtime.messages import Booking, LearntFigures, OverrideEffect, Status
from hubdispatch.runtime.override_effects import override_effects
from hubdispatch.runtime.ports import Clock, Publisher
from hubdispatch.runtime.records import CycleRecord

log = logging.getLogger(__name__)

Outcome = tuple[OverrideEffect | None, Booking | None]


@dataclass(frozen=True)
class Commanding:
    """Which daemon commands, and whether this one's setpoints arrive."""

    commander: str | None = None  # if it is another
    standbys: tuple[str, ...] = ()  # the others that could take over
    is_elected: bool = False  # on etcd, so a standby is expected
    needs_broker: bool = True  # False if some equipment is reached without it
    unconfirmed: tuple[str, ...] = ()  # the components whose last setpoints were not confirmed


@dataclass(frozen=True, eq=False)
class View:
    """The daemon at one instant. Nothing in it changes, so any thread may read it."""

    plant: Plant
    status: Status
    cycle: CycleRecord | None = None
    overrides: Mapping[str, Hold] = field(default_factory=dict)
    effects: Mapping[str, OverrideEffect] = field(default_factory=dict)  # of the overrides
    bids: Mapping[str, LatestBid] = field(default_factory=dict)  # by grid
    bookings: Bookings = field(default_factory=dict)  # as in `OverrideBook`
    clock: Clock | None = None  # only to be read
    commanding: Commanding = Commanding()

    def outcome_of(self, event: NewOverride) -> Outcome:
        """Of an order that was taken: its effect, or its booking while that is still to begin."""
        if (start := event.order.start) is None:
            return self.effects.get(event.name), None
        for hold in self.bookings.get(event.name, ()):
            if hold.covers(start) and hold == self.overrides.get(event.name):
                return self.effects.get(event.name), None
            if hold.covers(start):
                return None, Booking.of(event.name, hold)
        return None, None


class StatusReporter:
    def __init__(self, publisher: Publisher, dispatcher: Dispatcher, now: float) -> None:
        self._publisher = publisher
        self._published: tuple[object, ...] | None = (
            None  # the mode, alarms, estimates and bookings
        )
        self._logged: set[str] = set()
        self.view = View(dispatcher.plant, status_of(dispatcher, now, []))

    def outdate(self) -> None:
        """The next report is published, whether or not the mode or the alarms have changed."""
        self._published = None

    def show_overrides(self, dispatcher: Dispatcher, now: float) -> None:
        book = dispatcher.image.supervisor.book
        self.view = replace(
            self.view,
            status=self.view.status.model_copy(update={"bookings": _coming(book, now)}),
            overrides=dict(book.in_force),
            effects=override_effects(dispatcher, now),
            bookings=book.bookings,
        )

    def report(
        self,
        dispatcher: Dispatcher,
        now: float,
        troubles: list[Alarm],
        commanding: Commanding,
        *,
        standby: bool,
    ) -> None:
        status = status_of(dispatcher, now, troubles, standby=standby)
        book = dispatcher.image.supervisor.book
        if book.bookings:
            status = status.model_copy(update={"bookings": _coming(book, now)})
        if figures := dispatcher.image.supervisor.learner.figures:
            learnt = {name: _shown(figures[name]) for name in sorted(figures)}
            status = status.model_copy(update={"learnt": learnt})
        for alarm in status.alarm_details:
            if alarm.text not in self._logged:
                details = alarm.model_dump(include={"code", "severity", "component"})
                log.warning("%s", alarm.text, extra={"event": "alarm", **details})
        self._logged = set(status.alarms)
        news = status.mode, status.alarms, figures, status.bookings
        if news != self._published and dispatcher.image.in_command:
            is_out = self._publisher.publish("status", status.model_dump_json(), retain=True)
            self._published = news if is_out else None
        self.view = View(
            dispatcher.plant,
            status,
            dispatcher.last,
            dict(book.in_force),
            override_effects(dispatcher, now),
            dispatcher.image.bids,
            book.bookings,
            dispatcher.clock,
            commanding,
        )


def _coming(book: OverrideBook, now: float) -> list[Booking]:
    bookings = (Booking.of(name, hold) for name, hold in book.coming(now))
    return sorted(bookings, key=lambda booking: booking.start)


def _shown(figures: Mapping[str, float]) -> LearntFigures:
    efficiency, capacity, loss = map(figures.get, (EFFICIENCY, CAPACITY, LOSS))
    return LearntFigures(efficiency=efficiency, capacity=capacity, loss_per_hour=loss)
