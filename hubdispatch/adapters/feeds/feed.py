"""A plant's feeds, and one poll of each."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal

from hubdispatch.adapters.feeds.request import Request
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.notices import contract_flaws
from hubdispatch.adapters.series.formats import MOST_BYTES
from hubdispatch.adapters.series.reader import LoadedSeries, Reply, SeriesReader, SourceError
from hubdispatch.adapters.series.services import USUAL_POLL
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.adapters.series.templates import host_of
from hubdispatch.adapters.series.text_files import read_bytes
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.runtime.contract_book import KEPT

_USUAL_TIMEOUT = 30  # seconds
_PASSING = (408, 425, 429)  # statuses that blame the moment, and not the request
_SETTLING = 0.5  # seconds without a change, before a file counts as written

Cause = Literal["empty", "refused", "outage"]  # only an outage is worth an early retry


@dataclass(frozen=True)
class Failure:
    text: str
    cause: Cause
    wait: float = 0.0  # seconds that the service asks for


Outcomes = dict[str, LoadedSeries | Failure]  # by series


@dataclass(eq=False)
class Feed:
    """One request or file, and the series that read it."""

    origin: Request | Path
    plant: Plant
    sources: dict[str, SeriesSource] = field(default_factory=dict)
    _last_read: tuple[int, ...] = ()  # the state of the file

    @property
    def interval(self) -> int:
        return min(source.poll or USUAL_POLL for source in self.sources.values())

    @property
    def timeout(self) -> int:
        return max(source.timeout or _USUAL_TIMEOUT for source in self.sources.values())

    def poll(self, stopping: threading.Event, now: float | None = None) -> Outcomes:
        """The outcome for each series; none if a file has not changed.

        `now` is the plant's time. Before its day, a contract may have flaws.
        """
        if isinstance(self.origin, Path):
            outcomes = self._poll_file(self.origin, stopping)
        else:
            outcomes = self._poll_url(self.origin, stopping)
        for name in outcomes.keys() & self.plant.contracts.keys():
            outcomes[name] = self._as_contract(name, outcomes[name], now)
        return outcomes

    def _as_contract(
        self, name: str, outcome: LoadedSeries | Failure, now: float | None
    ) -> LoadedSeries | Failure:
        if isinstance(outcome, Failure):
            has_no_trades = outcome.cause == "empty" and self.plant.contracts[name].is_sparse
            return LoadedSeries(Series(), []) if has_no_trades else outcome
        flaw = next(contract_flaws(self.plant, name, self.sources[name], outcome, now), None)
        place = self.origin if isinstance(self.origin, Path) else host_of(self.origin.url)
        return Failure(f"{place}: {flaw}. {KEPT}", "refused") if flaw else outcome

    def _poll_url(self, origin: Request, stopping: threading.Event) -> Outcomes:
        from hubdispatch.adapters.feeds.download import DownloadError  # slow to load
        from hubdispatch.adapters.feeds.pages import all_pages

        host = host_of(origin.url)
        try:
            request = origin.filled(time.time())
            content = all_pages(request, self.timeout, stopping)
        except InputError as error:
            return self._failed(Failure(str(error), "refused"))
        except DownloadError as error:
            refused = 300 <= error.status < 500 and error.status not in _PASSING
            cause: Cause = "empty" if error.status == 404 else "refused" if refused else "outage"
            return self._failed(Failure(f"{host}: {error}", cause, error.wait))
        if not content.strip():
            return self._failed(Failure(f"{host}: the reply is empty; try later", "empty"))
        outcomes = self._read(Reply(host, content))
        text = content.decode(errors="replace")
        if request.reveals(text):  # messages quote the reply, so word them from a clean copy
            clean = self._read(Reply(host, request.redacted(text).encode()))
            unreadable = Failure(f"{host}: the reply cannot be read; check it", "refused")
            for name, outcome in outcomes.items():
                if isinstance(outcome, Failure):
                    outcomes[name] = clean[name] if isinstance(clean[name], Failure) else unreadable
        return outcomes

    def _poll_file(self, path: Path, stopping: threading.Event) -> Outcomes:
        state = _state_of(path)
        if state and state == self._last_read:
            return {}
        self._last_read = ()
        try:
            content = read_bytes(path, MOST_BYTES)
        except InputError as error:
            return self._failed(Failure(str(error), "outage"))
        stopping.wait(_SETTLING)  # half a file may end in half a number
        if _state_of(path) != state:
            text = f"{path}: changed while it was read; write another file, then rename it"
            return self._failed(Failure(text, "outage"))
        self._last_read = state
        return self._read(Reply(str(path), content))

    def _failed(self, failure: Failure) -> Outcomes:
        return dict.fromkeys(self.sources, failure)

    def _read(self, reply: Reply) -> Outcomes:
        reader = SeriesReader(self.sources.values(), self.plant.step, self.plant.timezone)
        outcomes: Outcomes = {}
        contracts = self.plant.contracts
        for name, source in self.sources.items():
            try:
                outcomes[name] = reader.read(source, reply, contracts.get(name))
            except SourceError as error:
                cause: Cause = "empty" if error.is_empty else "refused"
                outcomes[name] = Failure(error.problems[0], cause)
        return outcomes


def _state_of(path: Path) -> tuple[int, ...]:
    with suppress(OSError):
        found = path.stat()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
    return ()


def feeds_of(plant_file: PlantFile) -> dict[str, list[Feed]]:
    """The feeds of each series that has some, in the order of its URLs."""
    plant, shared, feeds = plant_file.plant, dict[Request | Path, Feed](), dict[str, list[Feed]]()
    for name, source in plant_file.sources.items():
        headers = tuple(sorted((source.headers or {}).items()))
        origins: list[Request | Path] = [source.file] if source.file and source.polls_file else []
        for url in source.url or ():
            is_dated = "${day" in f"{url}{headers}{source.body}"
            zone = source.timezone if source.timezone and is_dated else plant.timezone
            origins.append(Request(url, headers, source.body, zone, plant_file.path.parent))
        for origin in origins:
            feed = shared.setdefault(origin, Feed(origin, plant))
            feed.sources[name] = source
            feeds.setdefault(name, []).append(feed)
    return feeds


def without_polled_contracts(plant_file: PlantFile) -> PlantFile:
    """In the daemon, such a file counts only through its polls, which may refuse it."""
    plant = plant_file.plant
    polled = {name: Series() for name in plant.contracts if plant_file.sources[name].polls_file}
    if not polled:
        return plant_file
    return replace(plant_file, plant=plant.model_copy(update={"series": plant.series | polled}))


def failure_among(outcomes: list[LoadedSeries | Failure | None]) -> Failure | None:
    """The failure to report. One of several URLs may be empty, like tomorrow's; None is pending."""
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    serious = [failure for failure in failures if failure.cause != "empty"]
    return next(iter(failures if len(failures) == len(outcomes) and not serious else serious), None)
