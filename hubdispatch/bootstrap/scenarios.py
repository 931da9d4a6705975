"""Runs scenarios, in this process or through a broker, and gives their verdicts."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, cast

from hubdispatch.adapters.field.mqtt.daemon_client import DaemonClient
from hubdispatch.adapters.field.mqtt.rig_run import RigRun
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.plant_file.scenario import ScenarioFile, SpanCheck, load_scenario
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.bootstrap.outlooks import checked_outlook
from hubdispatch.bootstrap.true_plants import TruePlant
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.scenario_run import ScenarioRun, WithVariables
from hubdispatch.simulator.scenarios.entries import Bench, elapsed
from hubdispatch.simulator.scenarios.events import SeriesEvent
from hubdispatch.simulator.scenarios.recording import Recording
from hubdispatch.simulator.scenarios.scenario import Scenario
from hubdispatch.simulator.scenarios.verdict import Judgement, Verdict, judge, key_figures
from hubdispatch.simulator.spans import Progress, true_series


class _Run(Protocol):
    reached: int  # seconds from the start

    def record(self, progress: Progress | None = None) -> Recording: ...


@dataclass(frozen=True)
class InProcess:
    """The daemon's decisions against the built-in simulator or an FMU."""

    true: TruePlant
    settings: ControlSettings

    def load(self, paths: Sequence[Path]) -> list[ScenarioFile]:
        with self.true.opened() as simulated:
            loaded = self.true.loaded
            bench = replace(_bench(loaded), sub_step=simulated.sub_step)
            if self.true.fmu:
                check = cast(WithVariables, simulated).problem_with
                coverage = loaded.sections["fmu"].coverage
                bench = replace(bench, variable_problem=check, coverage=coverage)
            return _load_all(paths, bench, self._check_span)

    def _check_span(self, start: int, end: int) -> None:
        loaded, settings = self.true.loaded, self.settings
        checked_outlook(loaded, settings.options, settings.builtin, start)
        true_series(loaded.plant, start, end)

    @contextmanager
    def prepared(self, scenario: Scenario) -> Iterator[_Run]:
        loaded, start = self.true.loaded, scenario.start
        assert start is not None
        plant, changes = loaded.plant, scenario.entries(SeriesEvent)
        series = plant.series | scenario.changed(plant.series, start, plant.step, changes)
        changed = replace(loaded, plant=plant.model_copy(update={"series": series}))
        with replace(self.true, loaded=changed).opened() as simulated:
            dispatcher = build_dispatcher(loaded, self.settings, LockstepClock())
            yield ScenarioRun(scenario, start, dispatcher, simulated, changed.plant)


@dataclass(frozen=True)
class ThroughBroker:
    """A running daemon and its rig."""

    loaded: PlantFile
    client: DaemonClient
    lockstep: bool
    tell: Callable[[str], None]

    def load(self, paths: Sequence[Path]) -> list[ScenarioFile]:
        return _load_all(paths, replace(_bench(self.loaded), is_remote=True))

    @contextmanager
    def prepared(self, scenario: Scenario) -> Iterator[_Run]:
        yield RigRun(scenario, self.loaded, self.client, self.lockstep, self.tell)


def _bench(loaded: PlantFile) -> Bench:
    inputs = {name: tuple(district.inputs) for name, district in loaded.networks.items()}
    return Bench(loaded.plant, network_inputs=inputs)


def _load_all(
    paths: Sequence[Path], bench: Bench, check: SpanCheck | None = None
) -> list[ScenarioFile]:
    files, problems = [], list[str]()
    for path in paths:
        try:
            files.append(load_scenario(path, bench, check))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return files


def verdict_on(
    file: ScenarioFile, way: InProcess | ThroughBroker, plant: Plant, progress: Progress | None
) -> Verdict:
    """Whatever stops the run is the verdict's error."""
    scenario, began, run = file.scenario, time.monotonic(), None
    try:
        with way.prepared(scenario) as run:
            recording = run.record(progress)
    except Exception as error:
        cause = (
            str(error) if isinstance(error, OSError | ValueError | RuntimeError) else repr(error)
        )
        when = f"after {elapsed(run.reached)}" if run and run.reached else "at its start"
        broken = unjudged(file, f"the run broke off {when}: {cause}")
        return replace(broken, seconds=time.monotonic() - began)
    judgements = []
    for limit, line in zip(scenario.limits, file.lines, strict=True):
        holds, text = judge(limit, scenario, plant, recording)
        judgements.append(Judgement(limit.title, line, "passed" if holds else "failed", text))
    figures, seconds = key_figures(recording, scenario.duration), time.monotonic() - began
    return Verdict(file.name, str(file.path), judgements, recording.start, figures, None, seconds)


def unjudged(file: ScenarioFile, cause: str) -> Verdict:
    lines = zip(file.scenario.limits, file.lines, strict=True)
    judgements = [Judgement(limit.title, line, "error", cause) for limit, line in lines]
    return Verdict(file.name, str(file.path), judgements, error=cause)
