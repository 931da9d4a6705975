"""Polls a plant's feeds in the background."""

import logging
import threading
import time
from collections.abc import Callable, Collection
from functools import reduce

from hubdispatch.adapters.feeds.feed import Failure, Feed, failure_among, feeds_of
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.notices import unit_misfit
from hubdispatch.adapters.series.reader import LoadedSeries
from hubdispatch.models.series import Series
from hubdispatch.runtime.events import NewSeries

_FIRST_RETRY = 30.0  # seconds
_LONGEST_RETRY = 900.0  # seconds, unless the feed's own interval is longer
_STOPPING_TIME = 2.0  # seconds

log = logging.getLogger(__name__)


class FeedPoller:
    """Calls `deliver` with scaled data after each good reply, from its own threads.

    A poll that fails delivers nothing, so the last good reply stays in use. Calls do not overlap,
    and none starts after `stop`. Each feed has a thread, so that a slow one holds up no other.
    """

    def __init__(
        self,
        plant_file: PlantFile,
        deliver: Callable[[NewSeries], object],
        now: Callable[[], float | None] = time.time,
    ) -> None:
        self._plant_file, self._now = plant_file, now
        self._deliver = deliver
        self._feeds = feeds_of(plant_file)
        self._latest: dict[tuple[str, Feed], LoadedSeries | Failure] = {}
        self._good: dict[tuple[str, Feed], LoadedSeries] = {}
        self._problems: dict[str, str] = {}  # replaced whole, so that reading it takes no lock
        self._recording = threading.Lock()
        self._stopping = threading.Event()
        distinct = dict.fromkeys(feed for feeds in self._feeds.values() for feed in feeds)
        self._threads = [
            threading.Thread(target=self._run, args=(feed,), name="feed", daemon=True)
            for feed in distinct
        ]

    def start(self) -> None:
        """Returns at once; the first polls begin now."""
        for thread in self._threads:
            thread.start()

    def stop(self) -> None:
        """Cancels the requests under way, and waits briefly for the threads."""
        self._stopping.set()
        deadline = time.monotonic() + _STOPPING_TIME
        for thread in self._threads:
            if thread.is_alive() and thread is not threading.current_thread():
                thread.join(max(deadline - time.monotonic(), 0))

    def problems(self) -> dict[str, str]:
        """What is wrong now, by series. It never blocks, and holds no secret."""
        return dict(self._problems)

    def _run(self, feed: Feed) -> None:
        streak = 0
        while not self._stopping.is_set():
            try:
                outcomes = feed.poll(self._stopping, self._now())
            except Exception as error:  # its text may quote the request
                failure = Failure(f"polling failed with {type(error).__name__}", "outage")
                outcomes = dict.fromkeys(feed.sources, failure)
            with self._recording:
                for name, outcome in outcomes.items():
                    if not self._stopping.is_set():
                        self._record(name, feed, outcome)
            failures = [each for each in outcomes.values() if isinstance(each, Failure)]
            failed = bool(failures) and len(failures) == len(outcomes)
            streak = streak + 1 if failed else 0
            is_file = not any(source.url for source in feed.sources.values())
            self._stopping.wait(pause(feed.interval, failures if failed else (), streak, is_file))

    def _record(self, name: str, feed: Feed, outcome: LoadedSeries | Failure) -> None:
        self._latest[name, feed] = outcome
        keys = [(name, each) for each in self._feeds[name]]
        failure = failure_among([self._latest.get(key) for key in keys])
        problem = failure.text if failure else None
        if isinstance(outcome, LoadedSeries):
            told = self._good[name, feed].notices if (name, feed) in self._good else []
            for notice in outcome.notices:
                if notice not in told:
                    log.warning("feed %s: %s", name, notice)
            self._good[name, feed] = outcome
            # A URL that fails keeps its older reply, which must not hide a newer one.
            by_age = sorted(keys, key=lambda key: isinstance(self._latest.get(key), LoadedSeries))
            parts = [self._good[key].series for key in by_age if key in self._good]
            try:
                if not (series := reduce(Series.overlaid, parts)).is_empty:
                    self._deliver(NewSeries(name, series, is_fed=True, has_unit=bool(outcome.unit)))
            except Exception as error:
                log.exception("feed %s: its data was not taken", name)
                problem = f"its data was not taken ({error})"
        good = [self._good[key] for key in keys if key in self._good]
        if good and not problem:
            source = self._plant_file.sources[name]
            problem = unit_misfit(self._plant_file.plant, name, source, good[0].unit)
        self._report(name, problem)

    def _report(self, name: str, problem: str | None) -> None:
        if problem != self._problems.get(name):
            log.log(
                logging.WARNING if problem else logging.INFO, "feed %s: %s", name, problem or "ok"
            )
            others = {key: text for key, text in self._problems.items() if key != name}
            self._problems = others | ({name: problem} if problem else {})


def pause(interval: float, failures: Collection[Failure], streak: int, is_file: bool) -> float:
    """Seconds until the next poll, after `streak` failed ones in a row."""
    if not failures:
        return interval
    asked = max(failure.wait for failure in failures)
    first = min(interval, _FIRST_RETRY, max(asked, 1.0) if asked else _FIRST_RETRY)
    backed_off = first * 2 ** min(streak - 1, 20)
    if is_file:  # nobody to spare
        return min(backed_off, interval)
    backed_off = min(backed_off, max(interval, _LONGEST_RETRY))
    causes = {failure.cause for failure in failures}
    if causes != {"outage"}:  # asking again soon would only use up the quota
        backed_off = interval if causes == {"empty"} else max(backed_off, interval)
    return max(backed_off, asked)
