"""The keys of a scenario file, and which of its events are in force at a time."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, ValidationInfo, field_validator

from hubdispatch.models.fields import Fault, Spec
from hubdispatch.models.series import Series
from hubdispatch.models.times import format_duration, parse_time
from hubdispatch.simulator.dynamics.mismatch import Span
from hubdispatch.simulator.scenarios.entries import Bench, Entry, elapsed, grid_faults
from hubdispatch.simulator.scenarios.events import AnyEvent, Event, PublishEvent, SeriesEvent
from hubdispatch.simulator.scenarios.limits import AnyLimit

_Kind = TypeVar("_Kind", bound=Entry)


def _start(raw: Any, info: ValidationInfo) -> int:
    if not isinstance(raw, str):
        raise ValueError("write a time like 2026-01-12T06:00")
    if info.context is None:
        return parse_time(raw)
    plant = info.context["bench"].plant
    start = parse_time(raw, plant.timezone)
    if plant.realtime and start % plant.step:
        raise ValueError(f"steps begin every {format_duration(plant.step)}; start with one")
    return start


class Scenario(Spec):
    """Validate it as an `Entry`."""

    version: Literal[1] = 1
    name: str | None = Field(default=None, min_length=1, max_length=200)
    start: Annotated[int, PlainValidator(_start)] | None = None
    duration: Span
    events: Annotated[tuple[AnyEvent, ...], BeforeValidator(lambda raw: raw or ())] = ()
    limits: tuple[AnyLimit, ...] = Field(min_length=1)

    @field_validator("duration")
    @classmethod
    def _is_whole_steps(cls, seconds: int, info: ValidationInfo) -> int:
        step = info.context["bench"].plant.step if info.context else 1
        for _, text in grid_faults(step, "a step ends", {"duration": seconds}):
            raise ValueError(text)
        return seconds

    def entries(self, kind: type[_Kind]) -> list[_Kind]:
        return [entry for entry in (*self.events, *self.limits) if isinstance(entry, kind)]

    def instants(self) -> list[int]:
        """At which an event has to be acted on, in their order."""
        times: set[int | None] = set()
        for event in self.events:
            if isinstance(event, SeriesEvent):
                times.add(event.known_from)
            else:
                times |= {event.at, event.end(self.duration)}
        return sorted(time for time in times if time is not None and time < self.duration)

    def idle_events(self, bench: Bench) -> Iterator[Fault]:
        """Those that another one hides throughout, or that have no data to change."""
        timeline, plant = Timeline(self), bench.plant
        acting = {id(event) for time in self.instants() for _, event in timeline.settings(time)}
        for i, event in enumerate(self.events):
            if event.target and id(event) not in acting:
                yield ("events", i), "later events replace it for all its time; change the times"
            if isinstance(event, SeriesEvent) and event.value is None and not bench.is_remote:
                span = self.span_of(event, plant.series[event.series], self.start or 0, plant.step)
                if (holes := np.flatnonzero(np.isnan(span.values))).size:
                    first = elapsed(event.at + plant.step * holes[0])
                    text = f"it has no data to change at {first}; add some, or give a `value`"
                    yield ("events", i, "series"), text

    def changed(
        self, series: Mapping[str, Series], start: int, step: int, events: Iterable[SeriesEvent]
    ) -> dict[str, Series]:
        """The series that these events change, each after the one before."""
        changed: dict[str, Series] = {}
        for event in sorted(events, key=lambda event: event.at):
            before = changed.get(event.series, series[event.series])
            span = self.span_of(event, before, start, step)
            changed[event.series] = before.overlaid(Series(span.edges, event.changed(span.values)))
        return changed

    def span_of(self, event: Event, series: Series, start: int, step: int) -> Series:
        """The series in each step that the event lasts."""
        first, count = start + event.at, (event.end(self.duration) - event.at) // step
        return Series.regular(first, step, series.sample(first, step, count))


class Timeline:
    """Tells what is due, as the time from the start goes on. Each thing is told once."""

    def __init__(self, scenario: Scenario) -> None:
        self._events = sorted(scenario.events, key=lambda event: event.at)
        self.in_force: dict[tuple[str, str], Event] = {}  # by target
        self._unpublished = [each for each in self._events if isinstance(each, PublishEvent)]
        self._changes = [each for each in self._events if isinstance(each, SeriesEvent)]
        self.known: list[SeriesEvent] = []

    def settings(self, time: float) -> Iterator[tuple[tuple[str, str], Event | None]]:
        """The targets to set, each with the latest event in force; None sets one back."""
        now = {e.target: e for e in self._events if e.target and e.is_active(time)}
        before, self.in_force = self.in_force, now
        for target in before | now:
            if before.get(target) is not now.get(target):
                yield target, now.get(target)

    def messages(self, time: float) -> list[PublishEvent]:
        due = [event for event in self._unpublished if event.at <= time]
        del self._unpublished[: len(due)]
        return due

    def announcements(self, time: float) -> list[SeriesEvent]:
        """The changes that have just become `known`."""
        told = set(map(id, self.known))
        self.known = [e for e in self._changes if e.known_from is not None and e.known_from <= time]
        return [event for event in self.known if id(event) not in told]
