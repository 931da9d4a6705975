"""Fetches a plant's URLs a single time, for a command that runs and ends."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import reduce

from hubdispatch.adapters.feeds.feed import Failure, Feed, Outcomes, failure_among, feeds_of
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.notices import unit_misfit
from hubdispatch.adapters.series.reader import LoadedSeries
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series

_MOST_RETRIES = 3


def with_feeds_fetched(plant_file: PlantFile) -> PlantFile:
    """The plant file with data in the series that have a `url`, and with their notices.

    If a component needs a series that cannot be had, an outage raises `ConnectionError` and
    anything else `InputError`.
    """
    plant, sources = plant_file.plant, plant_file.sources
    feeds = {name: each for name, each in feeds_of(plant_file).items() if sources[name].url}
    if not feeds:
        return plant_file
    distinct = list(dict.fromkeys(feed for each in feeds.values() for feed in each))
    stopping, now = threading.Event(), time.time()
    with ThreadPoolExecutor(8) as pool:
        try:
            fetched_once = pool.map(lambda feed: _poll_patiently(feed, stopping, now), distinct)
            polls = dict(zip(distinct, fetched_once, strict=True))
        finally:
            stopping.set()  # on Ctrl-C

    series, notices, fatal = dict(plant.series), list(plant_file.notices), list[Failure]()
    replies: dict[str, Series] = {}
    for name, each in feeds.items():
        place, outcomes = f"{plant_file.path}: series.{name}: ", [polls[f][name] for f in each]
        texts: list[str | None] = []
        if reads := [outcome for outcome in outcomes if isinstance(outcome, LoadedSeries)]:
            replies[name] = reduce(Series.overlaid, (read.series for read in reads))
            series[name] = series[name].overlaid(replies[name])
            texts += [notice for read in reads for notice in read.notices]
            texts.append(unit_misfit(plant, name, sources[name], reads[0].unit))
        if failure := failure_among([*outcomes]):
            texts.append(failure.text)
            if series[name].is_empty and name in plant.series_in_use:
                fatal.append(replace(failure, text=place + failure.text))
        told = tuple(notices)
        notices += [
            place + text
            for text in texts
            if text and not any(old.endswith(f"series.{name}: {text}") for old in told)
        ]
    if fatal and all(failure.cause == "outage" for failure in fatal):
        raise ConnectionError("\n".join(failure.text for failure in fatal))
    if fatal:
        raise InputError(*(failure.text for failure in fatal))
    fetched = plant.model_copy(update={"series": series})
    return replace(plant_file, plant=fetched, notices=tuple(notices), fetched=replies)


def _poll_patiently(feed: Feed, stopping: threading.Event, now: float) -> Outcomes:
    """Asks again when a busy service says so, if that is within the feed's time-out."""
    deadline = time.monotonic() + feed.timeout
    for _ in range(_MOST_RETRIES):
        outcomes = feed.poll(stopping, now)
        failures = (each for each in outcomes.values() if isinstance(each, Failure))
        wait = max((each.wait for each in failures if each.cause == "outage"), default=0)
        if not 0 < wait < deadline - time.monotonic() or stopping.wait(wait):
            return outcomes
    return feed.poll(stopping, now)
