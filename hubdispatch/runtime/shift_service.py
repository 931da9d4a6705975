"""Works out each day's shifts in a process of its own, and publishes them."""

import logging
import math
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import Any

from hubdispatch.errors import InputError, first_and_count
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR, format_time, local_date, wall_clock
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.network_loads import AHEAD
from hubdispatch.runtime.ports import Jobs, Publisher, StateStore
from hubdispatch.simulator.network.district import WARM_UP

log = logging.getLogger(__name__)

_KEY = "shifts"  # in the store, and as a topic
_ALARM = "shifts_failed", "shifts:"  # its code and its source
_STEP = 900  # s; periods begin on such marks, and no finer dispatch is solved for them
_NOTICE = 300  # s that a period lies ahead, at least, when work on it begins
_EARLY = HOUR  # before midnight
_SHORTEST = 2 * HOUR
_RETRY, _PATIENCE = 900, 1800  # s


@dataclass(frozen=True)
class _Job:
    dispatcher: Dispatcher
    run: str | None
    start: int
    end: int
    result: Future[dict[str, int] | str]


class ShiftService:
    """What buildings have been told is never changed: a period is only added after the last."""

    def __init__(self, jobs: Jobs, publisher: Publisher, store: StateStore | None) -> None:
        self._jobs, self._publisher, self._store = jobs, publisher, store
        self._job: _Job | None = None
        self._failed: tuple[str | None, float] | None = None  # in which run, and when
        self._published: object = None
        self._updated = -math.inf

    def restore(self, dispatcher: Dispatcher) -> None:
        if self._store and _KEY in self._store.stored:
            try:
                dispatcher.image.shifts.load(self._store.stored[_KEY])
            except ValueError as error:
                dispatcher.image.alarms.set(*_ALARM, f"the stored ones are damaged ({error})")

    def poll(self, dispatcher: Dispatcher, now: float) -> None:
        """Between cycles: an update for each second that passes."""
        if abs(now - self._updated) >= 1:
            self.update(dispatcher, now)

    def update(self, dispatcher: Dispatcher, now: float) -> None:
        """Begins the next period's search if that is due, and publishes what has been found."""
        self._updated, run = now, dispatcher.clock.run
        is_live = dispatcher.image.mode == "live"
        try:
            if is_live and not self._job and self._publisher.ready:
                self._job = self._begin(dispatcher, now)
            if (job := self._job) and job.result.done():
                self._job, result = None, job.result.result()
                if is_live and (job.dispatcher, job.run) == (dispatcher, run):
                    self._commit(job, result, now)
        except Exception as error:  # the plant goes on, unshifted
            if not isinstance(error, InputError):
                log.exception("the shifts could not be worked out")
            self._failed = run, now
            reason = "; ".join(getattr(error, "problems", [repr(error)])[:3])
            dispatcher.image.alarms.set(*_ALARM, f"there are no new ones: {reason}")
        if is_live:
            self._publish(dispatcher)

    def _begin(self, dispatcher: Dispatcher, now: float) -> _Job | None:
        setup, run = dispatcher.image.setup, dispatcher.clock.run
        section, plant, last = setup.sections.get("shifts"), setup.plant, dispatcher.last
        if self._failed and not section:  # a reload has taken it out
            self._failed = None
            dispatcher.image.alarms.set(*_ALARM, None)
        has_failed = self._failed and self._failed[0] == run and 0 <= now - self._failed[1] < _RETRY
        if has_failed or not (section and last and last.snapshot):
            return None
        step = max(plant.step, _STEP)
        # A period further ahead stems from a wrong clock, and must not hold up all before it.
        ends = (
            each.end for each in dispatcher.image.shifts.periods(run) if each.start <= now + AHEAD
        )
        start = max([_mark(now + _NOTICE, step), *ends])
        end = _mark(_next_midnight(start, plant.timezone), step)
        if end - start < _SHORTEST:
            start, end = end, _mark(_next_midnight(end, plant.timezone), step)
        if start - now > max(_EARLY, 2 * plant.step):
            return None
        series = _known_series(dispatcher, last.snapshot, start - WARM_UP, end)
        day = plant.model_copy(update={"series": series, "step": step, "horizon": end - start})
        states, objective = last.snapshot.states, section.objective
        work = partial(_search, start, day, setup.networks, states, objective)
        return _Job(dispatcher, run, start, end, self._jobs.in_process("shifts", work, _PATIENCE))

    def _commit(self, job: _Job, result: dict[str, int] | str, now: float) -> None:
        image = job.dispatcher.image
        if any(p.start < job.end and job.start < p.end for p in image.shifts.periods(job.run)):
            return  # meanwhile the broker has told of shifts that buildings already follow
        if isinstance(result, str):
            raise InputError(result)
        if now >= job.start or not self._publisher.ready:
            raise InputError(f"they could not be sent by {format_time(job.start)}")
        told = image.shifts.add(job.start, job.end, result, job.run)
        if self._store:  # first, so that a crash cannot forget what buildings have heard
            self._store.put({_KEY: told}, wait=min(job.dispatcher.timing.fallback, 1.0))
        image.alarms.set(*_ALARM, None)
        count, span = sum(map(bool, result.values())), map(format_time, (job.start, job.end))
        log.info("%d buildings shift from %s to %s", count, *span, extra={"event": "shifts"})

    def _publish(self, dispatcher: Dispatcher) -> None:
        """Also after each connection, since the broker may have lost what it held."""
        told, publisher = dispatcher.image.shifts.latest, self._publisher
        news = publisher.connections, told
        if not told or told.run != dispatcher.clock.run or news == self._published:
            return
        if publisher.ready and publisher.publish(_KEY, told.encode(), retain=True):
            self._published = news


def _search(*arguments: Any) -> dict[str, int]:
    from hubdispatch.studies.shift.study import shifts_from  # the daemon itself loads no Pyomo

    return shifts_from(*arguments)


def _mark(instant: float, step: int) -> int:
    return -(-int(instant) // step) * step


def _next_midnight(instant: int, timezone: str) -> int:
    return wall_clock(local_date(instant, timezone) + timedelta(days=1), 0, timezone)


def _known_series(
    dispatcher: Dispatcher, snapshot: Snapshot, start: int, end: int
) -> dict[str, Series]:
    """What the last cycle went by, and beyond its horizon what it had been given."""
    forecasting, networks = dispatcher.forecasting, dispatcher.image.setup.networks
    known, inputs = {}, forecasting.loads.inputs
    for name, values in snapshot.series.items():
        given = Series() if name in networks else forecasting.known[name].between(start, end)
        known[name] = Series.regular(snapshot.start, snapshot.step, values).overlaid(given)
    if short := [name for name, series in inputs.items() if series.end < end - DAY // 4]:
        raise InputError(
            f"series {first_and_count(short)} ends long before {format_time(end)}; "
            "publish a forecast"
        )
    return known | {name: series.between(start, end) for name, series in inputs.items()}
