"""Works out each day's shifts in a process of its own, and publishes them."""

import logging
import threading
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import timedelta
from functools import partial

from hubdispatch.adapters.field.mqtt.client import Connection
from hubdispatch.adapters.plant_file.networks.loading import some_of
from hubdispatch.adapters.solver_process.once import call_aside
from hubdispatch.adapters.state.store import Store
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR, format_time, local_date, wall_clock
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.events import Trouble
from hubdispatch.runtime.network_loads import AHEAD, ShiftBook
from hubdispatch.simulator.network.district import WARM_UP

log = logging.getLogger(__name__)

_KEY = "shifts"  # in the store, and as a topic
_ALARM = "shifts:"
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
    """Call `tend` from one thread, and in real time not from the daemon's.

    What buildings have been told is never changed: a period is only ever added after the last.
    """

    def __init__(
        self, book: ShiftBook, daemon: Daemon, connection: Connection, store: Store | None
    ) -> None:
        self._book, self._daemon, self._connection, self._store = book, daemon, connection, store
        self._job: _Job | None = None
        self._failed: tuple[str | None, float] | None = None  # in which run, and when
        self._published: object = None
        if store and _KEY in store.stored and book.told is None:
            try:
                book.hear(store.stored[_KEY])
            except ValueError as error:
                daemon.submit(Trouble(_ALARM, f"the stored ones are damaged ({error})"))

    def tend(self, dispatcher: Dispatcher, now: float) -> None:
        """Simulated time waits for the result; real time does not."""
        is_live = dispatcher.image.mode == "live"
        try:
            if is_live and not self._job and self._connection.ready:
                self._job = self._begun(dispatcher, now)
            if (job := self._job) and (dispatcher.lockstep or job.result.done()):
                self._job, result = None, job.result.result()
                if is_live and (job.dispatcher, job.run) == (dispatcher, dispatcher.image.run):
                    self._tell(job, result, now)
        except Exception as error:  # the plant goes on, unshifted
            if not isinstance(error, InputError):
                log.exception("the shifts could not be worked out")
            self._failed = dispatcher.image.run, now
            reason = "; ".join(getattr(error, "problems", [repr(error)])[:3])
            self._daemon.submit(Trouble(_ALARM, f"there are no new ones: {reason}"))
        if is_live:
            self._publish(dispatcher)

    def _begun(self, dispatcher: Dispatcher, now: float) -> _Job | None:
        plant_file, run = dispatcher.image.plant_file, dispatcher.image.run
        section, plant, last = plant_file.sections.get("shifts"), plant_file.plant, dispatcher.last
        if self._failed and not section:  # a reload has taken it out
            self._failed = None
            self._daemon.submit(Trouble(_ALARM))
        has_failed = self._failed and self._failed[0] == run and 0 <= now - self._failed[1] < _RETRY
        if has_failed or not (section and last and last.snapshot):
            return None
        step = max(plant.step, _STEP)
        # A period further ahead stems from a wrong clock, and must not hold up all before it.
        ends = (each.end for each in self._book.periods(run) if each.start <= now + AHEAD)
        start = max([_mark(now + _NOTICE, step), *ends])
        end = _mark(_next_midnight(start, plant.timezone), step)
        if end - start < _SHORTEST:
            start, end = end, _mark(_next_midnight(end, plant.timezone), step)
        if start - now > max(_EARLY, 2 * plant.step):
            return None
        from hubdispatch.studies.shift.study import shifts_from

        series = _known_series(dispatcher, last.snapshot, start - WARM_UP, end)
        day = plant.model_copy(update={"series": series, "step": step, "horizon": end - start})
        states, objective = last.snapshot.states, section.objective
        work = partial(shifts_from, start, day, plant_file.networks, states, objective)
        job = _Job(dispatcher, run, start, end, Future())

        def wait() -> None:
            try:  # a simulated clock waits for it, so there is no cycle to yield to
                job.result.set_result(call_aside(work, _PATIENCE, not dispatcher.lockstep))
            except Exception as error:
                job.result.set_exception(error)

        threading.Thread(target=wait, name="shifts", daemon=True).start()
        return job

    def _tell(self, job: _Job, result: dict[str, int] | str, now: float) -> None:
        if any(p.start < job.end and job.start < p.end for p in self._book.periods(job.run)):
            return  # meanwhile the broker has told of shifts that buildings already follow
        if isinstance(result, str):
            raise InputError(result)
        if now >= job.start or not self._connection.ready:
            raise InputError(f"they could not be sent by {format_time(job.start)}")
        told = self._book.add(job.start, job.end, result, job.run)
        if self._store:  # first, so that a crash cannot forget what buildings have heard
            self._store.put({_KEY: told}, wait=1.0)
        self._daemon.submit(Trouble(_ALARM))
        count, span = sum(map(bool, result.values())), map(format_time, (job.start, job.end))
        log.info("%d buildings shift from %s to %s", count, *span, extra={"event": "shifts"})

    def _publish(self, dispatcher: Dispatcher) -> None:
        """Also after each connection, since the broker may have lost what it held."""
        told, connection = self._book.told, self._connection
        news = connection.connections, told
        if not told or told.run != dispatcher.image.run or news == self._published:
            return
        if connection.ready and connection.publish(_KEY, told.encode(), retain=True):
            self._published = news


def _mark(instant: float, step: int) -> int:
    return -(-int(instant) // step) * step


def _next_midnight(instant: int, timezone: str) -> int:
    return wall_clock(local_date(instant, timezone) + timedelta(days=1), 0, timezone)


def _known_series(
    dispatcher: Dispatcher, snapshot: Snapshot, start: int, end: int
) -> dict[str, Series]:
    """What the last cycle went by, and beyond its horizon what it had been given."""
    forecasting, networks = dispatcher.forecasting, dispatcher.image.plant_file.networks
    known, inputs = {}, forecasting.loads.inputs
    for name, values in snapshot.series.items():
        given = Series() if name in networks else forecasting.known[name].between(start, end)
        known[name] = Series.regular(snapshot.start, snapshot.step, values).overlaid(given)
    if short := [name for name, series in inputs.items() if series.end < end - DAY // 4]:
        raise InputError(
            f"series {some_of(short)} ends long before {format_time(end)}; publish a forecast"
        )
    return known | {name: series.between(start, end) for name, series in inputs.items()}
