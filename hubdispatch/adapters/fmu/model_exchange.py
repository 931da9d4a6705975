"""Integrates an FMI 2 Model Exchange FMU with CVode. Only the FMU's own process imports this."""

import math
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

from fmpy.fmi1 import FMICallException
from fmpy.sundials import CVodeSolver

from hubdispatch.adapters.fmu.instance import DISCARD, Instance, TerminatedError, Writes
from hubdispatch.adapters.fmu.job import Model

_USUAL_TOLERANCE = 1e-6
_MOST_RETRIES = 100  # in one call; else CVode creeps up to a time that always fails
_MOST_SOLVER_STEPS = 1_000_000  # in one call; `timeout` is the real limit


class _Solver(CVodeSolver):  # type: ignore[misc]
    """An exception cannot pass through CVode, so it is kept, and CVode gets a status."""

    failure: FMICallException | None = None
    retries = 0  # that are left

    def f(self, *arguments: Any) -> int:
        return self._guarded(super().f, arguments)

    def g(self, *arguments: Any) -> int:
        return self._guarded(super().g, arguments)

    def _guarded(self, function: Callable[..., int], arguments: Any) -> int:
        """After 1, CVode tries a shorter step. After −1, it gives up."""
        try:
            return function(*arguments)
        except FMICallException as error:
            self.failure, self.retries = error, self.retries - 1
            return 1 if error.status == DISCARD and self.retries > 0 else -1


class IntegratedInstance(Instance):
    """It handles time, state and step events, and makes an event of each change of an input."""

    def __init__(self, model: Model, folder: str, start_values: Writes, step: float) -> None:
        super().__init__(model, folder, start_values)
        fmu = self._fmu
        self._next_event = self._settle_events()
        self._solver = _Solver(
            nx=model.states,
            nz=model.event_indicators,
            get_x=fmu.getContinuousStates,
            set_x=fmu.setContinuousStates,
            get_dx=fmu.getDerivatives,
            get_z=fmu.getEventIndicators,
            get_nominals=fmu.getNominalsOfContinuousStates,
            set_time=fmu.setTime,
            input=SimpleNamespace(apply=lambda _time: None),  # inputs hold between events
            startTime=self.time,
            maxStep=step,
            relativeTolerance=model.tolerance or _USUAL_TOLERANCE,
            maxNumSteps=_MOST_SOLVER_STEPS,
        )

    def _settle_events(self) -> float:
        """Leaves event mode, and gives the time of the next time event."""
        again = True
        while again:
            again, terminates, _, _, has_next, next_time = self._fmu.newDiscreteStates()
            if terminates:
                raise TerminatedError
        self._fmu.enterContinuousTimeMode()
        return float(next_time) if has_next else math.inf

    def write(self, writes: Writes) -> None:
        """An event, also without any writes."""
        self._fmu.enterEventMode()
        self._set(writes)
        self._next_event = self._settle_events()
        self._solver.reset(self.time)

    def advance(self, end: float, seconds: float) -> None:
        instant = 1e-13 * max(abs(end), 1.0)  # CVode refuses a span that is lost in rounding
        while self.time < end:
            stop = self._next_event if self.time < self._next_event < end else end
            has_crossed = False
            if stop - self.time > instant:
                has_crossed, stop = self._integrate(stop)
            self.time = stop
            self._fmu.setTime(stop)
            wants_event, terminates = self._fmu.completedIntegratorStep()
            if terminates:
                raise TerminatedError
            if has_crossed or wants_event or self._next_event <= stop:
                self.write({})

    def _integrate(self, stop: float) -> tuple[bool, float]:
        """Whether an event indicator has crossed zero, and the time that was reached."""
        self._solver.failure, self._solver.retries = None, _MOST_RETRIES
        try:
            has_crossed, _, reached = self._solver.step(self.time, stop)
        except RuntimeError as error:
            reason = self._solver.error_info[-1]
            raise self._solver.failure or RuntimeError(f"CVode failed: {reason}") from error
        return has_crossed, reached
