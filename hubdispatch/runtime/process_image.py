"""The daemon's picture of the plant between cycles: readings, forecasts, orders and alarms."""

import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.estimation.override_book import OverrideBook, check_hold
from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.contracts import day_of, known_span
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Hold
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime import events
from hubdispatch.runtime.alarms import Alarms
from hubdispatch.runtime.bids import LatestBid
from hubdispatch.runtime.claims import Orders
from hubdispatch.runtime.contract_book import KEPT, REMEMBERED, ContractBook, changes_in, digest_of
from hubdispatch.runtime.messages import Control, OperatingMode, Override, Tick
from hubdispatch.runtime.network_loads import PublishedShifts
from hubdispatch.runtime.overrides import enter_order
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.ports import Clock
from hubdispatch.runtime.received_series import ReceivedSeries

OLDEST_ORDER = 300  # seconds
_REMEMBERED_FORECASTS = 32


@dataclass
class Changes:
    """What events have changed, for the daemon to act on and reset."""

    outdated: bool = False  # the last cycle should not stand until the next step
    state: bool = False
    forecasts: set[str] = field(default_factory=set)
    contracts: set[str] = field(default_factory=set)  # those that are to be stored at once
    recontracted: bool = False  # what is agreed for the running step, since the last plan
    ticked: bool = False  # a simulation asks for its step's setpoints
    restarted: bool = False  # a simulation began afresh


class ProcessImage:
    """`receive` takes in each event. The `supervisor` checks every reading before it counts."""

    def __init__(self, setup: PlantSetup, clock: Clock, *, shadow: bool) -> None:
        self.setup, self.plant, self.clock, self.is_shadow = setup, setup.plant, clock, shadow
        self._limits = SignalLimits(self.plant.step, setup.sections.get("signals") or {})
        self.supervisor = Supervisor(self.plant, self._limits)
        self.forecasts, self.alarms = Forecasts(self.plant), Alarms(self.plant.step)
        self.contracts = ContractBook(setup)
        self.deliveries: dict[str, ReceivedSeries] = {}
        self.ordered_mode: OperatingMode = "live"
        self.orders_unknown: str | None = None  # why the daemon cannot tell what was ordered
        self.order_stamp = 0
        self.taken: Mapping[str, int] = {}  # as in `Orders`
        self.dropped: dict[str, tuple[int, str]] = {}  # overrides that no longer fit: end and cause
        self.in_command = True  # False while another daemon is, or may be
        self.changes = Changes()
        self.shifts = PublishedShifts()
        self.bids: Mapping[str, LatestBid] = {}  # by grid; replaced whole

    @property
    def mode(self) -> OperatingMode:
        if self.orders_unknown:
            return "shadow" if self.is_shadow else "paused"
        may_command = self.in_command and not self.is_shadow
        return "shadow" if self.ordered_mode == "live" and not may_command else self.ordered_mode

    def orders(self) -> Orders:
        book, known = self.supervisor.book, not self.orders_unknown
        return Orders(
            self.ordered_mode,
            dict(book.in_force),
            known,
            self.order_stamp,
            self.taken,
            book.bookings,
        )

    def adopt_orders(self, orders: Orders, names: Collection[str]) -> None:
        """`names` are the components that are the same as when the orders were given."""

        def fits(name: str, hold: Hold) -> bool:
            try:
                if name not in names:
                    raise ValueError("the component is gone, or has another type")
                check_hold(name, self.plant.components[name], hold)
            except ValueError as error:
                self.dropped[name] = hold.until, str(error).partition(";")[0]
                return False
            return True

        before, book = self.orders(), OverrideBook(self.plant)
        book.in_force = {name: hold for name, hold in orders.overrides.items() if fits(name, hold)}
        kept = {n: tuple(h for h in holds if fits(n, h)) for n, holds in orders.bookings.items()}
        book.bookings = {name: holds for name, holds in kept.items() if holds}
        self.supervisor.book = book
        self.ordered_mode, self.order_stamp, self.taken = orders.mode, orders.stamp, orders.taken
        lacked = self.orders_unknown or "the daemon that commanded before could not tell"
        self.orders_unknown = None if orders.known else lacked
        after = self.orders()
        if replace(before, stamp=0, taken={}) != replace(after, stamp=0, taken={}):
            self.changes.outdated |= self.clock.may_replan

    def order_alarms(self, now: float) -> Iterator[Alarm]:
        if cause := self.orders_unknown:
            text = (
                f"the last orders are unknown, so nothing is commanded: {cause}. If that can be "
                "mended, do so and restart. Otherwise give the overrides that should hold, and "
                "then the mode, as with `hubdispatch mode`"
            )
            yield Alarm("orders_unknown", text)
        for name, (until, cause) in self.dropped.items():
            if now < until:
                text = f"the override of {name} no longer fits, and was dropped: {cause}"
                yield Alarm("override_dropped", f"{text}; give a new one, or clear it", name)

    def receive(self, event: events.Event, now: float | None) -> list[str]:
        """Takes in an event. Its problems are returned, and become an alarm."""
        if isinstance(event, events.SetAlarm):
            self.alarms.set(event.code, event.source, event.text, event.component)
            return []
        try:
            problems = self._apply(event, now)
        except ValueError as error:
            problems = [f"refused: {error}"]
        self.report(event, problems, now)
        return problems

    def report(self, event: events.Event, problems: list[str], now: float | None) -> None:
        source = events.source_of(event)
        if not problems:
            self.alarms.resolve(source)
            return
        code = "input_refused"
        if source == "control" or source.startswith("override/"):
            code = "order_refused"
        elif all("doubted: " in problem for problem in problems):
            code = "input_doubted"
        component = events.component_of(event, self.plant)
        self.alarms.report(code, source, "; ".join(problems), now, component)

    def _apply(self, event: events.Event, now: float | None) -> list[str]:
        match event:
            case events.NewReading():
                return [*event.problems, *self._observe(event.name, event.reading, now)]
            case events.Sample():
                return self._sample(event, now)
            case events.Samples():
                for sample in event.samples:
                    self.receive(sample, now)
                return list(event.problems)
            case events.NewForecast():
                return self._forecast_message(event, now)
            case events.NewSeries() if event.name in self.contracts.kinds:
                return self._contract_series(event, now)
            case events.NewSeries():
                return self._forecast(event.name, event.series, now)
            case Tick():
                return self._follow(event)
            case Control() | events.NewOverride():
                self._order(event, now)
            case events.ShiftsEcho() if event.retained or self.mode != "live":
                self.shifts.load(event.payload, if_newer=True)
        return []

    def _sample(self, sample: events.Sample, now: float | None) -> list[str]:
        name, step = sample.name.owner, self.plant.step
        time = int(now or 0) if sample.time is None else int(sample.time)
        if sample.retained and sample.time is None and sample.value is True:
            time = 0  # of unknown age, it cannot end an outage
        if sample.name.kind == "telemetry":
            events.require_component(self.plant, name)
            value: dict[str, Any] = {sample.name.field: sample.value}
            if sample.name.node:
                value = {"flows": {sample.name.node: sample.value}}
            reading = Reading(time, retained=sample.retained, **value)
            return self._observe(name, reading, now)
        events.require_series(self.plant, name)
        is_contract = name in self.contracts.kinds  # it counts for its own step alone
        lasts = step if is_contract else self._limits.of(str(sample.name)).max_age or 2 * step
        is_call = name in self.plant.activation_series  # it counts from its own second
        start = time if is_call else time // step * step
        series = self.setup.scaled(name, Series.regular(start, lasts, [float(sample.value)]))
        if (is_contract or is_call) and sample.retained and sample.time is None:
            return []  # nobody knows what time it was for
        if not is_contract:
            return self._forecast(name, series, now)
        return self._contract_series(events.NewSeries(name, series, is_fed=True), now)

    def _observe(self, name: str, reading: Reading, now: float | None) -> list[str]:
        states = self.supervisor.tracker.states
        was_available = states[name].available
        unheard = {"level", "running"}.difference(self.supervisor.heard.get(name, ()))
        problems = self.supervisor.observe(name, reading, reading.time if now is None else now)
        # Until a first reading, the setpoints rest on the plant file's `initial`.
        is_first = not unheard.isdisjoint(self.supervisor.heard.get(name, ()))
        if is_first or states[name].available != was_available:
            self._changed()
        if reading.available and not states[name].available:
            text = "`available: true` may be older than the trip; send it anew, and not retained"
            problems = [*problems, f"doubted: {text}"]
        return problems

    def _changed(self) -> None:
        self.changes.state = True
        self.changes.outdated |= self.clock.may_replan

    def _forecast_message(self, message: events.NewForecast, now: float | None) -> list[str]:
        name, digest, known = message.name, message.digest, self.deliveries.get(message.name)
        if message.retained and known and digest in (known.retained_digest, *known.digests):
            # The broker repeats it on every reconnection; it must not undo what came since.
            self.deliveries[name] = replace(known, retained_digest=digest)
            return []
        events.require_series(self.plant, name)  # a reload may have removed it
        series = self.setup.scaled(name, message.series)
        if name in self.contracts.kinds:
            # Also one that is refused, which the broker may keep and repeat.
            self._note_heard(name, digest, retained=message.retained)
            self._check_contract(name, series, message.unit, now)
            return self._take_contract(name, series, digest, now, has_unit=bool(message.unit))
        doubts = self._forecast(name, series, now)
        known = self.deliveries[name]
        self.deliveries[name] = replace(
            known,
            digests=(*known.digests, digest)[-_REMEMBERED_FORECASTS:],
            retained_digest=digest if message.retained else known.retained_digest,
        )
        return doubts

    def _contract_series(self, event: events.NewSeries, now: float | None) -> list[str]:
        """Of a file or a feed only the changes count, so that it undoes no later message."""
        name, series, digest = event.name, event.series, digest_of(event.series)
        if now is not None and not self.clock.may_jump:
            recent = series.between(day_of(now, self.plant.timezone).start, series.end)
            is_log = event.is_fed and self.contracts.kinds[name].is_sparse  # of old trades alone
            series = recent if is_log or known_span(recent) else series
        news = changes_in(series, self._delivery(name).fed) if event.is_fed else series
        if known_span(news) is None:
            return []
        self._check_contract(name, series, None, now)
        self._note_heard(name, digest)
        if event.is_fed:
            self.deliveries[name] = replace(self.deliveries[name], fed=series)
        return self._take_contract(name, news, digest, now, has_unit=event.has_unit)

    def _delivery(self, name: str) -> ReceivedSeries:
        source = self.setup.sources[name]
        return self.deliveries.get(name) or ReceivedSeries(Series(), source.scale, source.offset)

    def _note_heard(self, name: str, digest: int, *, retained: bool = False) -> None:
        known = self._delivery(name)
        self.deliveries[name] = replace(
            known,
            digests=(*(d for d in known.digests if d != digest), digest)[-REMEMBERED:],
            retained_digest=digest if retained else known.retained_digest,
        )
        self.changes.contracts.add(name)

    def _check_contract(
        self, name: str, series: Series, unit: str | None, now: float | None
    ) -> None:
        try:
            self.contracts.check(name, series, unit, now)
            self.supervisor.plausibility.forecast(name, series, Series())  # the stated limits
        except ValueError as error:
            raise ValueError(f"{error}. {KEPT}") from None

    def _take_contract(
        self, name: str, series: Series, digest: int, now: float | None, *, has_unit: bool
    ) -> list[str]:
        self._add(name, series, now)
        self.contracts.note(name, series, digest, now)
        whole = self.forecasts.agreed(name, series.start - 2 * DAY)
        return self.contracts.doubts(name, series, whole, now, has_unit=has_unit)

    def _forecast(self, name: str, series: Series, now: float | None) -> list[str]:
        events.require_series(self.plant, name)
        live = self.forecasts.live[name]
        known = self.plant.series[name] if live.is_empty else live
        may_jump = name in self.plant.contract_series or name in self.plant.activation_series
        usual = Series() if may_jump else known
        doubts = self.supervisor.plausibility.forecast(name, series, usual)
        self._add(name, series, now)
        return doubts

    def _add(self, name: str, series: Series, now: float | None) -> None:
        forecasts, before = self.forecasts, self._agreed_now(name, now)
        forecasts.add(name, series)
        if now is not None and not self.clock.may_jump:
            # By the sender's time as well, so that a clock that jumps ahead deletes nothing.
            forecasts.forget_before(min(int(now), series.start), name)
        if kept := self.plant.activation_series.get(name):  # it may come every second
            live = forecasts.live[name]
            forecasts.live[name] = live.between(min(int(now or 0), series.start) - kept, live.end)
        received = None if now is None else int(now)
        delivery = replace(self._delivery(name), series=forecasts.live[name], received=received)
        self.deliveries[name] = delivery
        self.changes.forecasts.add(name)
        self.changes.recontracted |= before != self._agreed_now(name, now)

    def _agreed_now(self, name: str, now: float | None) -> float | None:
        """A contract's value in the running step."""
        if now is None or name not in self.plant.contract_series:
            return None
        start = int(now) // self.plant.step * self.plant.step
        value = float(self.forecasts.agreed(name, start).sample(start, self.plant.step, 1)[0])
        return None if math.isnan(value) else value

    def restore_forecasts(self, deliveries: Mapping[str, ReceivedSeries]) -> None:
        for name in deliveries.keys() & self.plant.series.keys():
            own, source = self.deliveries.get(name), self.setup.sources[name]
            if name in self.contracts.kinds:
                new = self.contracts.restored(name, own, deliveries[name])
            elif (old := deliveries[name].rescaled(source.scale, source.offset)) is None:
                continue
            elif own and _has_later_news(own, old):
                later = own.series.between(old.series.start, own.series.end)
                new = replace(own, series=old.series.overlaid(later))
            else:
                new = old
            self.forecasts.live[name], self.deliveries[name] = new.series, new

    def _order(self, event: Control | events.NewOverride, now: float | None) -> None:
        order = event if isinstance(event, Control) else event.order
        if now and order.time and abs(now - order.time) > self.clock.real_seconds(OLDEST_ORDER):
            raise ValueError(
                f"its time {format_time(order.time)} is over {OLDEST_ORDER} s off; "
                "send it again, and check the clocks"
            )
        if order.expires is not None and self.clock.host_time() >= order.expires:
            raise ValueError(
                f"it expired at {format_time(order.expires)}; send it again, and check the clocks"
            )
        if not isinstance(event, Control):
            self._override(event.name, event.order, now)
        elif event.mode:
            self._set_mode(event.mode)
        else:
            self._reset_learning(event)
        self.order_stamp = max(self.order_stamp + 1, int(1000 * (now or 0)))
        self._changed()

    def _set_mode(self, mode: OperatingMode) -> None:
        if mode == "live" and self.is_shadow:
            raise ValueError("the daemon was started with --shadow; restart it without")
        self.ordered_mode, self.orders_unknown = mode, None

    def _reset_learning(self, order: Control) -> None:
        names = order.reset_learning if isinstance(order.reset_learning, list) else None
        for name in names or ():
            events.require_component(self.plant, name[:200])
        self.supervisor.learner.reset(names)

    def mirror(self, event: Control | events.NewOverride) -> None:
        """Follows an order that the commander has taken. A standby learns on its own."""
        if isinstance(event, Control) and event.reset_learning:
            with suppress(ValueError):
                self._reset_learning(event)

    def _override(self, name: str, order: Override, now: float | None) -> None:
        if not (order.clear and name in self.dropped):
            events.require_component(self.plant, name)
        if now is None and not order.clear:
            raise ValueError("there is no clock yet; start the simulation first")
        book, last = self.supervisor.book, self.supervisor.plausibility.outlook
        enter_order(book, name, order, self.plant, self.clock, now or 0, last, self.forecasts)
        self.dropped.pop(name, None)

    def _follow(self, tick: Tick) -> list[str]:
        readings = [events.NewReading.of(self.plant, n, t) for n, t in tick.telemetry.items()]
        heard = (time for times in self.supervisor.heard.values() for time in times.values())
        if self.clock.follow(tick, max(heard, default=-math.inf)):
            self.supervisor, self.changes.restarted = Supervisor(self.plant, self._limits), True
        self.changes.ticked = True
        return [
            f"telemetry/{new.name} {problem}"
            for new in readings
            for problem in self._observe(new.name, new.reading, tick.time)
        ]


def _has_later_news(own: ReceivedSeries, shared: ReceivedSeries) -> bool:
    """Whether a standby has heard a forecast that its commander had not yet."""
    unshared = not set(own.digests[-1:]) <= set(shared.digests)
    return (own.received or 0, unshared) > (shared.received or 0, False)
