"""Plays seeded runs of events, and cuts a failing one down."""

import itertools
import logging
import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from typing import NamedTuple
from unittest.mock import patch

from benchmarks.four_rules.judge import Failure
from benchmarks.four_rules.scheduler import Scheduler
from benchmarks.four_rules.site import Event, Site, draw_events
from hubdispatch.adapters.field.mqtt import batch, inbox
from hubdispatch.runtime import authority, daemon, event_queue, sender, setpoint_outputs

EVENTS_IN_A_RUN = 200
_WAITING_MODULES = authority, daemon, event_queue, sender, setpoint_outputs, batch, inbox


class Outcome(NamedTuple):
    failure: Failure | None
    events: list[Event]  # up to the failure
    counts: Counter[str]


class _Errors(logging.Handler):
    """The daemon outlives an exception, and logs it. Here that is a failure."""

    def __init__(self, site: Site) -> None:
        super().__init__(logging.ERROR)
        self._site = site

    def emit(self, record: logging.LogRecord) -> None:
        self._site.judge.fail("no exception", self.format(record))


@contextmanager
def _simulated(seed: int) -> Iterator[Site]:
    """Gives the runtime the scheduler's threads and time."""
    scheduler, draw = Scheduler(seed), random.Random(seed)
    site, log = Site(seed, scheduler), logging.getLogger("hubdispatch")
    fakes = {
        "threading": scheduler.as_threading(),
        "time": scheduler.as_time(),
        "secrets": SimpleNamespace(token_hex=lambda size: draw.randbytes(size).hex()),
    }
    with ExitStack() as stack:
        for module, name in itertools.product(_WAITING_MODULES, fakes):
            if hasattr(module, name):
                stack.enter_context(patch.object(module, name, fakes[name]))
        stack.enter_context(patch.multiple(log, handlers=[_Errors(site)], propagate=False))
        stack.callback(scheduler.close)
        yield site


def play(seed: int, events: Iterable[Event] | None = None) -> Outcome:
    played = []
    if events is None:
        events = itertools.islice(draw_events(seed), EVENTS_IN_A_RUN)
    with _simulated(seed) as site:
        for event in events:
            played.append(event)
            site.apply(event)
            site.judge.review()
            if site.judge.failures:
                break
        counts = site.judge.counts + Counter(events=len(played), seconds=int(site.scheduler.now))
        return Outcome(next(iter(site.judge.failures), None), played, counts)


def shrink(seed: int, outcome: Outcome) -> Outcome:
    """Leaves out ever smaller parts, for as long as the same rule is broken."""
    size = len(outcome.events) // 2
    while size:
        before, first = outcome, 0
        while first < len(outcome.events):
            tried = play(seed, _without(outcome.events, first, size))
            if tried.failure and tried.failure.rule == outcome.failure.rule:
                outcome = tried
            else:
                first += size
        if size > 1 or outcome is before:
            size //= 2
    return outcome


def _without(events: list[Event], first: int, size: int) -> list[Event]:
    """The others keep their times."""
    kept, pause = events[:first], sum(event.pause for event in events[first : first + size])
    if kept:
        kept[-1] = kept[-1]._replace(pause=kept[-1].pause + pause)
    return kept + events[first + size :]


def first_failure(seeds: Sequence[int]) -> tuple[int | None, Counter[str]]:
    """The first seed that fails, if any, and how much there was to judge."""
    counts = Counter[str]()
    for seed in seeds:
        outcome = play(seed)
        counts += outcome.counts
        if outcome.failure:
            return seed, counts
    return None, counts


def describe(seed: int) -> str:
    failure, events, _ = shrink(seed, play(seed))
    lines = [f"seed {seed} breaks the rule '{failure.rule}': {failure.text}", *map(str, events)]
    return "\n    ".join(lines)
