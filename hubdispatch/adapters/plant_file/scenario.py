"""Reads a scenario file, and reports all that is wrong with it at once."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hubdispatch.adapters.plant_file.loader import ANCHORS_PREFIX
from hubdispatch.adapters.plant_file.validation import validated
from hubdispatch.adapters.plant_file.yaml_source import Document, Problem, read_yaml
from hubdispatch.errors import InputError
from hubdispatch.models.times import parse_duration, parse_time
from hubdispatch.simulator.scenarios.entries import Bench
from hubdispatch.simulator.scenarios.scenario import Scenario

SpanCheck = Callable[[int, int], object]  # of a start and an end; it raises an `InputError`


@dataclass(frozen=True)
class ScenarioFile:
    scenario: Scenario
    path: Path
    lines: tuple[int, ...]  # of its limits

    @property
    def name(self) -> str:
        return self.scenario.name or self.path.stem


def load_scenario(path: Path, bench: Bench, check_span: SpanCheck | None = None) -> ScenarioFile:
    document = read_yaml(path)
    data = document.data
    if not isinstance(data, dict) or data.keys().isdisjoint(("duration", "events", "limits")):
        raise InputError(f"{path}:1: {_what_it_is(data)}")
    duration = math.inf
    with suppress(ValueError):
        duration = parse_duration(data.get("duration")) or math.inf

    def validate() -> Scenario:
        fields = {key: value for key, value in data.items() if not key.startswith(ANCHORS_PREFIX)}
        return Scenario.model_validate(fields, context={"bench": bench, "duration": duration})

    scenario, problems = validated(document, (), Scenario, validate)
    problems += _span_problems(document, bench, duration, check_span)
    if scenario and not problems:
        problems += [Problem(keys, text) for keys, text in scenario.idle_events(bench)]
    problems = sorted(dict.fromkeys([*document.problems, *problems]), key=document.line)
    if scenario is None or problems:
        raise InputError(*map(document.describe, problems))
    places = (Problem(("limits", i), "") for i in range(len(scenario.limits)))
    return ScenarioFile(scenario, path, tuple(map(document.line, places)))


def _span_problems(
    document: Document, bench: Bench, duration: float, check: SpanCheck | None
) -> Iterator[Problem]:
    stamp = document.data.get("start")
    if stamp is None and not bench.is_remote:
        yield Problem((), "`start` is missing; add one like 2026-01-12T06:00")
    elif check and isinstance(stamp, str) and duration < math.inf:
        with suppress(ValueError):  # a bad stamp has been named
            try:
                start = parse_time(stamp, bench.plant.timezone)
                check(start, start + int(duration))
            except InputError as error:
                yield from (Problem(("start",), text) for text in error.problems)


def _what_it_is(data: Any) -> str:
    keys = "`start`, `duration`, `events` and `limits`"
    entries = data if isinstance(data, dict) else {}
    if "nodes" in entries:
        return "this is a plant file; name the plant first, and then its scenarios"
    if "components" in entries or "seed" in entries:
        return f"this is a mismatch file, for --mismatch; a scenario has {keys}"
    if any("." in key for each in entries.values() if isinstance(each, dict) for key in each):
        return f"these are cases for `hubdispatch sweep --cases`; a scenario to test has {keys}"
    return f"this is not a scenario; one has {keys}"
