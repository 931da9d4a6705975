"""Has each grid's bid made in a process of its own, and publishes it before the gate closes."""

import logging
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, replace
from datetime import date, timedelta

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.contracts import Span, open_spans, span_of
from hubdispatch.models.market import Market
from hubdispatch.models.times import HOUR, format_time, local_date
from hubdispatch.runtime.bids import BidRequest, LatestBid
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.ports import BidChannel, Jobs

log = logging.getLogger(__name__)

# In seconds.
_ROUNDS = (HOUR, 2400, 1200, 600)  # before the gate, at which work on a bid begins
_RETRY = 60  # the least between two attempts of one round
_PATIENCE = 1200  # with one attempt
_ECHO = 10  # for the broker to pass a bid on
_SIMULATED_ECHO = 5.0  # the same on the host, while the plant waits
_CLEARING = 2 * HOUR  # from the gate until a position is overdue
_SKEW = 60  # between the clocks of two daemons

_UNHEARD = "the broker has not passed it on"


@dataclass
class _Attempt:
    request: BidRequest
    premises: object
    result: Future[LatestBid | str] | None  # None once it is taken


@dataclass
class _Bidding:
    """One grid's, for one delivery day."""

    day: date
    gate: int
    run: str | None
    attempt: _Attempt | None = None
    failure: str | None = None
    sent: float | None = None  # when the latest bid last left
    unheard_since: float | None = None


class BidService:
    """Only the daemon that speaks for the plant bids. Nothing leaves once the gate has closed."""

    def __init__(
        self,
        jobs: Jobs,
        channel: BidChannel,
        persistence: StatePersistence,
        settings: ControlSettings,
    ) -> None:
        self._jobs, self._channel, self._persistence = jobs, channel, persistence
        self._settings = settings
        self._biddings: dict[str, _Bidding] = {}
        self._closed: dict[str, _Bidding] = {}  # those of the day before
        self._heard: dict[str, str] = {}

    def update(self, dispatcher: Dispatcher) -> None:
        """Begins the bids that are due, and publishes those that are ready."""
        markets = _gated(dispatcher)
        if not (markets and dispatcher.image.in_command):
            self._biddings.clear()  # after a takeover, it bids anew
            return
        for grid, market in markets.items():
            if (now := dispatcher.clock.now()) is None:
                return
            bidding = self._bidding(dispatcher, grid, market, now)
            try:
                self._listen(dispatcher, grid, now)
                self._begin(dispatcher, grid, bidding, now)
                self._collect(dispatcher, grid, bidding)
                self._publish(dispatcher, grid, bidding)
            except Exception as error:  # the plant goes on without a bid
                if bidding.failure != repr(error):
                    log.exception("a bid could not be made")
                bidding.failure = repr(error)

    def _bidding(self, dispatcher: Dispatcher, grid: str, market: Market, now: float) -> _Bidding:
        timezone, run = dispatcher.plant.timezone, dispatcher.clock.run
        day, known = _next_day(market, now, timezone), self._biddings.get(grid)
        if known is None or (known.day, known.run) != (day, run):
            if known:
                self._closed[grid] = known
            known = self._biddings[grid] = _Bidding(day, 0, run)
        known.gate = market.closes(day, timezone)  # a reload may move it
        return known

    def _begin(self, dispatcher: Dispatcher, grid: str, bidding: _Bidding, now: float) -> None:
        attempt, last, image = bidding.attempt, dispatcher.last, dispatcher.image
        leads = (max(_ROUNDS[0], dispatcher.plant.step), *_ROUNDS[1:])
        begun = [bidding.gate - lead for lead in leads if bidding.gate - lead <= now]
        if not (begun and last) or (attempt and attempt.result):
            return
        states = image.supervisor.tracker.states.values()
        orders = dict(image.supervisor.overrides), image.supervisor.book.bookings
        premises = dispatcher, [s.available for s in states], orders
        if attempt and begun[-1] <= attempt.request.now <= now:
            is_spaced = now - attempt.request.now >= _RETRY
            if not (is_spaced and (bidding.failure or premises != attempt.premises)):
                return
        if last.snapshot is None:
            cause = "the daemon is paused" if image.mode == "paused" else "there is no plan"
            bidding.failure = "; ".join([cause, *last.problems[:1]])
        elif last.start == dispatcher.step_start(now):
            request = BidRequest(
                dispatcher.plant,
                image.setup.sections.get("forecasts"),
                self._settings,
                dispatcher.starting_point(last.snapshot),
                grid,
                bidding.day,
                int(now),
                bidding.run,
            )
            seconds = min(dispatcher.clock.real_seconds(bidding.gate - now), _PATIENCE)
            result = self._jobs.in_process("bid", request, seconds)
            bidding.attempt = _Attempt(request, premises, result)

    def _collect(self, dispatcher: Dispatcher, grid: str, bidding: _Bidding) -> None:
        attempt, now = bidding.attempt, dispatcher.clock.now() or 0
        if not (attempt and attempt.result and attempt.result.done() and now < bidding.gate):
            return
        outcome, attempt.result = attempt.result.result(), None
        if isinstance(outcome, str):
            bidding.failure = outcome
            return
        earlier = _latest(dispatcher, grid, now)
        is_out = bool(earlier and earlier.day == outcome.day and earlier.is_out)
        self._keep(dispatcher, grid, replace(outcome, is_out=is_out))
        bidding.failure = bidding.sent = None
        log.info("%s has a bid for %s", grid, outcome.day, extra={"event": "bid"})

    def _publish(self, dispatcher: Dispatcher, grid: str, bidding: _Bidding) -> None:
        """Until the broker has passed it on, and again if the broker has lost it."""
        now = dispatcher.clock.now() or 0
        bid = _latest(dispatcher, grid, now)
        if not (bid and bid.day == bidding.day.isoformat() and now < bidding.gate):
            return
        is_due = bidding.sent is None or abs(now - bidding.sent) >= _ECHO
        if is_due and self._channel.heard().get(grid) != bid.payload:
            wait = _SIMULATED_ECHO if dispatcher.clock.may_jump else 0.0
            if self._channel.publish(grid, bid.payload, wait) or wait:
                bidding.sent = now
            self._listen(dispatcher, grid, now)
        if self._channel.heard().get(grid) == bid.payload:
            bidding.unheard_since = None
        elif bidding.unheard_since is None:
            bidding.unheard_since = now - _ECHO * dispatcher.clock.may_jump

    def _listen(self, dispatcher: Dispatcher, grid: str, now: float) -> None:
        """The broker's copy tells that a bid is out, also one of a predecessor."""
        payload = self._channel.heard().get(grid)
        if payload is None or payload is self._heard.get(grid):
            return
        self._heard[grid], own = payload, _latest(dispatcher, grid, now)
        heard = own if own and own.payload == payload else LatestBid.heard(payload)
        if heard is None or not _counts(heard, dispatcher, now):
            return
        if own is None or (heard.day, heard.made) > (own.day, own.made):
            self._keep(dispatcher, grid, heard)
        elif heard.day == own.day and not own.is_out:
            self._keep(dispatcher, grid, replace(own, is_out=True))

    def _keep(self, dispatcher: Dispatcher, grid: str, bid: LatestBid) -> None:
        dispatcher.image.bids = {**dispatcher.image.bids, grid: bid}
        self._persistence.save_bids(dispatcher, [grid])

    def alarms(self, dispatcher: Dispatcher, now: float) -> Iterator[Alarm]:
        if dispatcher.last is None:  # it has not yet heard what the broker keeps
            return
        for grid, market in _gated(dispatcher).items():
            if text := _missing_position(dispatcher, grid, market, now):
                yield Alarm("position_missing", text, grid)
            if (bidding := self._biddings.get(grid)) and dispatcher.image.in_command:
                texts = {
                    "closed": self._missed(dispatcher, grid, market, now),
                    "open": _trouble(dispatcher, grid, bidding, now),
                }
                yield from (Alarm("bid_failed", t, grid, gate) for gate, t in texts.items() if t)

    def _missed(self, dispatcher: Dispatcher, grid: str, market: Market, now: float) -> str | None:
        """From the gate until the day has a position, or begins."""
        timezone, bid = dispatcher.plant.timezone, _latest(dispatcher, grid, now)
        day = _next_day(market, now, timezone) - timedelta(1)
        span, closed = span_of(day, timezone), self._closed.get(grid)
        was_out = bid and (bid.day, bid.is_out) >= (day.isoformat(), True)
        if was_out or now >= span.start or not _open(dispatcher, market, span):
            return None
        cause = ""
        if closed and closed.day == day:
            text = closed.failure
            if bid and bid.day == day.isoformat():
                text = _UNHEARD
            elif closed.attempt and closed.attempt.result:
                text = "it was not ready"
            cause = f" ({text})" if text else ""
        return (
            f"no bid of {grid} for {day} was out when the gate closed at "
            f"{format_time(market.closes(day, timezone))}{cause}; trade the day by other means, "
            "and send its position"
        )


def _gated(dispatcher: Dispatcher) -> dict[str, Market]:
    return {grid: each for grid, each in dispatcher.plant.markets.items() if each.gate_closure}


def _next_day(market: Market, now: float, timezone: str) -> date:
    """The first delivery day whose gate is still open."""
    tomorrow = local_date(now, timezone) + timedelta(1)
    return tomorrow if now < market.closes(tomorrow, timezone) else tomorrow + timedelta(1)


def _counts(bid: LatestBid, dispatcher: Dispatcher, now: float) -> bool:
    """Not one of another simulation, or of a clock that was ahead."""
    return bid.run == dispatcher.clock.run and bid.made <= now + _SKEW


def _latest(dispatcher: Dispatcher, grid: str, now: float) -> LatestBid | None:
    bid = dispatcher.image.bids.get(grid)
    return bid if bid and _counts(bid, dispatcher, now) else None


def _trouble(dispatcher: Dispatcher, grid: str, bidding: _Bidding, now: float) -> str | None:
    """With the bid for a gate that is still open."""
    if now >= bidding.gate:
        return None
    bid, subject = _latest(dispatcher, grid, now), f"the bid of {grid} for {bidding.day}"
    if bidding.unheard_since is not None and now - bidding.unheard_since >= _ECHO:
        return (
            f"{subject} is made, but {_UNHEARD}; let the daemon read and write bid/+ in the "
            "broker's ACL, and check its max_packet_size"
        )
    if not bidding.failure:
        return None
    if bid and bid.day == bidding.day.isoformat():
        return f"{subject} stays as it was at {format_time(bid.made)}: {bidding.failure}"
    return (
        f"{subject} could not be made, and the gate closes at {format_time(bidding.gate)}: "
        f"{bidding.failure}"
    )


def _open(dispatcher: Dispatcher, market: Market, span: Span) -> list[Span]:
    if market.position is None:
        return [span]
    return open_spans(dispatcher.image.forecasts.agreed(market.position, span.start), *span)


def _missing_position(dispatcher: Dispatcher, grid: str, market: Market, now: float) -> str | None:
    """For the rest of today, and for tomorrow once its results are overdue."""
    timezone, gaps = dispatcher.plant.timezone, []
    today = local_date(now, timezone)
    for day in (today, today + timedelta(1)):
        span = span_of(day, timezone)
        if day == today or now >= market.closes(day, timezone) + _CLEARING:
            spans = _open(dispatcher, market, Span(max(span.start, int(now)), span.end))
            gaps += [f"{day}{_part(spans[0], span, now)}"] if spans else []
    if not gaps:
        return None
    remedy = f"send it to forecast/{market.position}, with 0 where nothing was traded"
    if market.position is None:
        remedy = "name a series for it under `market`, like `position: traded`, and send it there"
    return (
        f"{grid} has no position for {' and '.join(gaps)}, and is planned as if it traded freely; "
        f"{remedy}"
    )


def _part(gap: Span, day: Span, now: float) -> str:
    """Without the present time, so that the alarm's text stays the same."""
    since = "" if gap.start <= max(day.start, now) else f" from {format_time(gap.start)}"
    return since + ("" if gap.end == day.end else f" until {format_time(gap.end)}")
