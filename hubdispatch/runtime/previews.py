"""From an order that has not been given to the question of what it would cost."""

from dataclasses import dataclass, replace

from hubdispatch.controller.estimation.override_book import OverrideBook
from hubdispatch.controller.preview import Difference, difference
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Hold, Snapshot, State
from hubdispatch.models.times import format_time
from hubdispatch.runtime.messages import Override
from hubdispatch.runtime.overrides import enter_order
from hubdispatch.runtime.status_reporter import View


@dataclass(frozen=True, eq=False)
class PreviewRequest:
    """All that another process needs. `start` and `until` are the steps that are priced."""

    plant: Plant
    snapshot: Snapshot
    name: str
    ordered: State
    start: int
    until: int
    notes: tuple[str, ...] = ()

    def __call__(self) -> Difference | NoPlanError:
        """The error is returned, to tell it from a process that fails."""
        try:
            found = difference(self.plant, self.snapshot, self.name, self.ordered)
        except NoPlanError as error:
            return error
        return replace(found, warnings=(*self.notes, *found.warnings))


def preview_request(view: View, name: str, order: Override) -> PreviewRequest:
    """It sets out from the last cycle, and changes nothing. An order that the daemon would
    refuse, or that cannot be priced, is a `ValueError`."""
    last = view.cycle.snapshot if view.cycle else None
    now = view.clock.now() if view.clock else None
    if last is None or view.clock is None or now is None:
        raise ValueError("there is no plan now to compare with; the status says why")
    book = OverrideBook(view.plant)
    book.in_force, book.bookings = dict(view.overrides), view.bookings
    instant = min(now, last.start + last.step - 1)
    astray = {a.component for a in view.status.alarm_details if a.code == "not_following"}

    def state_of(name: str) -> State:
        """With the orders of now, which may be newer than the cycle."""
        state = last.states[name]
        hold = book.in_force.get(name) or (state.hold if name in astray else None)
        bookings = book.bookings_for(name, state, last.start, instant)
        return replace(state, hold=None if hold and hold.is_outage else hold, bookings=bookings)

    snapshot = replace(last, states={each: state_of(each) for each in last.states}, scenarios={})
    hold = enter_order(book, name, order, view.plant, view.clock, now, last)
    if hold is None:
        return PreviewRequest(view.plant, snapshot, name, state_of(name), last.start, last.end)
    priced = _in_whole_steps(hold, order.duration or hold.until - (hold.start or now), last)
    start, horizon = priced.start or last.start, f"the plan ends at {format_time(last.end)}"
    if start >= last.end:
        raise ValueError(f"{horizon}, before this begins; ask again nearer the time")
    if hold.start is None:
        book.in_force[name] = priced
    else:
        holds = (priced if each == hold else each for each in book.bookings[name])
        book.bookings = {name: tuple(holds)}
    notes = (f"{horizon}, so the rest is not counted",) if priced.until > last.end else ()
    until = min(priced.until, last.end)
    return PreviewRequest(view.plant, snapshot, name, state_of(name), start, until, notes)


def _in_whole_steps(hold: Hold, seconds: float, last: Snapshot) -> Hold:
    """The nearest ones. All that it reaches into could be twice as long as it is."""
    step = last.step
    start = last.start + step * max(round(((hold.start or 0) - last.start) / step), 0)
    return replace(
        hold, start=hold.start and start, until=start + step * max(round(seconds / step), 1)
    )
