"""Runs a scenario in this process: the daemon's own decisions against a simulated plant."""

import math
from collections.abc import Mapping, Sequence
from typing import Protocol, cast

import numpy as np

from hubdispatch.controller.estimation.override_book import LONGEST_OVERRIDE
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration
from hubdispatch.runtime.dispatch_status import status_of
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.events import NewOverride, NewSeries, source_of
from hubdispatch.runtime.lockstep_backtest import LockstepBacktest
from hubdispatch.runtime.messages import Control, OperatingMode, Override, Setpoint
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.faults import Fault, Faults
from hubdispatch.simulator.scenarios import events, limits
from hubdispatch.simulator.scenarios.entries import VariableValue
from hubdispatch.simulator.scenarios.recording import Recording, measured
from hubdispatch.simulator.scenarios.scenario import Scenario, Timeline
from hubdispatch.simulator.spans import Progress, account_span
from hubdispatch.simulator.sub_steps import SubStepPlant


class WithVariables(Protocol):
    """What an FMU has beyond a `SubStepPlant`."""

    def set_variables(self, values: Mapping[str, VariableValue]) -> None: ...
    def variables(self, names: Sequence[str]) -> Mapping[str, VariableValue]: ...
    def problem_with(self, name: str, writing: bool, value: VariableValue | None) -> str | None: ...


class BrokenOffError(RuntimeError):
    """A scenario cannot go on as it is written."""


def order_for(
    target: tuple[str, str], event: events.Event | None, seconds: int, usual: OperatingMode
) -> Control | NewOverride:
    """What puts an event in force for so long. Without one, it sets the target back."""
    if target[0] == "mode":
        return Control(mode=event.mode if isinstance(event, events.ModeEvent) else usual)
    if not isinstance(event, events.OverrideEvent):
        return NewOverride(target[1], Override(clear=True))
    fields = event.model_dump(include={"power", "running", "mode"})
    fields["duration"] = format_duration(min(max(seconds, 1), LONGEST_OVERRIDE))
    return NewOverride(target[1], Override.model_validate(fields))


class ScenarioRun(LockstepBacktest):
    """`true` is the dispatcher's plant with the series as the scenario changes them."""

    def __init__(
        self,
        scenario: Scenario,
        start: int,
        dispatcher: Dispatcher,
        simulated: SubStepPlant,
        true: Plant,
    ) -> None:
        super().__init__(dispatcher, simulated)
        self._true = true
        self._scenario, self._start, self._timeline = scenario, start, Timeline(scenario)
        self._fmu = cast(WithVariables, simulated)  # only an FMU's scenario names variables
        self._usual: dict[str, VariableValue] = {}  # the variables before their events
        faults = scenario.entries(events.FaultEvent)
        self._outages = [each for each in faults if each.fault == events.LINK_LOST]
        self._faults = Faults(
            [
                Fault(each.fault, each.component, each.at, each.lasting or math.inf)
                for each in faults
                if each.component and each.fault != events.LINK_LOST
            ]
        )
        self._recording = Recording(start, self._plant.step)
        self._recording.watch(each.signal for each in scenario.entries(limits.SignalLimit))
        self._variables = sorted({each.variable for each in scenario.entries(limits.VariableLimit)})
        self.reached = 0  # seconds from the start

    def record(self, progress: Progress | None = None) -> Recording:
        end = self._start + self._scenario.duration
        self._count(self._true, *self._steps(self._true, self._start, end, progress))
        return self._recording

    def _tick(self, now: int) -> None:
        self._apply_events(now)
        super()._tick(now)
        alarms = status_of(self._dispatcher, now, []).alarm_details
        self._recording.note_alarms(self.reached, ((a.code, a.component, a.text) for a in alarms))

    def _apply_events(self, now: int) -> None:
        scenario, timeline, plant = self._scenario, self._timeline, self._plant
        for target, event in timeline.settings(self.reached):
            if target[0] == "variable":
                self._set_variable(target[1], event)
                continue
            seconds = event.end(scenario.duration) - self.reached if event else 0
            # Under `realtime`, an order acts from the tick after it.
            self._tell(order_for(target, event, seconds, "live"), now - bool(plant.realtime))
        if news := timeline.announcements(self.reached):
            known = scenario.changed(plant.series, self._start, plant.step, timeline.known)
            for event in news:
                span = scenario.span_of(event, known[event.series], self._start, plant.step)
                self._tell(NewSeries(event.series, span), now)

    def _tell(self, event: Control | NewOverride | NewSeries, now: int) -> None:
        for problem in self._dispatcher.image.receive(event, now):
            if problem.startswith("refused"):
                raise BrokenOffError(f"{source_of(event)} was {problem}")

    def _set_variable(self, name: str, event: events.Event | None) -> None:
        if isinstance(event, events.VariableEvent):
            if name not in self._usual:
                self._usual |= self._fmu.variables([name])
            self._fmu.set_variables({name: event.value})
        else:
            self._fmu.set_variables({name: self._usual.pop(name)})

    def _is_linked(self, name: str) -> bool:
        outages = (each for each in self._outages if each.component in (None, name))
        return not any(each.is_active(self.reached) for each in outages)

    def _readings(self, now: int) -> Mapping[str, Reading]:
        readings = self._faults.distorted(super()._readings(now), now)
        return {name: reading for name, reading in readings.items() if self._is_linked(name)}

    def _deliver(self, setpoints: Mapping[str, Setpoint], now: int) -> None:
        arrived = {name: setpoint for name, setpoint in setpoints.items() if self._is_linked(name)}
        super()._deliver(arrived, now)
        for name, setpoint in arrived.items():
            until = setpoint.valid_until - self._start
            self._recording.add_setpoint(name, self.reached, until, setpoint.command())

    def _advance(self, now: int) -> StepTotals | None:
        simulated, recording = self._simulated, self._recording
        self._apply_events(now)
        simulated.states = self._faults.afflict(simulated.states, now)
        totals = super()._advance(now)
        begin, self.reached = self.reached, self.reached + simulated.sub_step
        for name, action in simulated.outcome.actions.items():
            for signal, true in measured(name, action).items():
                recording.add(signal, begin, self.reached, true)
        if self._variables:
            for name, value in self._fmu.variables(self._variables).items():
                recording.variables[name].add(begin, self.reached, value)
        return totals

    def _count(self, true: Plant, truth: Snapshot, steps: Sequence[StepTotals]) -> None:
        done, amounts = account_span(true, truth, steps, "feasible", ""), self._recording.amounts
        items = (money for costs in done.costs.values() for money in costs.values())
        amounts["cost", ""], amounts["co2", ""] = sum(items, np.zeros(len(steps))), done.emissions
        for name, node in done.schedule.nodes.items():
            amounts["unserved", name] = node.unserved * truth.hours
        for name in steps[0].starts:
            amounts["starts", name] = np.array([float(step.starts[name]) for step in steps])
        for name in steps[0].grids:
            for key in ("over_import", "over_export"):
                amounts[key, name] = np.array([getattr(step.grids[name], key) for step in steps])
        fallbacks = amounts["fallbacks", ""] = np.zeros(len(steps))
        for cycle in self._cycles:
            fallbacks[(cycle.time - self._start) // true.step] += cycle.status == "fallback"
        self._recording.seconds_outside_band = {
            name: sum(step.seconds_outside_band[name] for step in steps) for name in true.stores
        }
