"""A backtest of the daemon's own decisions, on a plant that moves within a step."""

import time
from collections.abc import Callable, Mapping

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outcomes import planned_gaps
from hubdispatch.models.plan import Plan
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.messages import Setpoint, Telemetry, Tick
from hubdispatch.simulator.backtest import (
    Backtest,
    Cycle,
    Progress,
    WarningTally,
    concluded,
    outlooks,
    true_series,
)
from hubdispatch.simulator.dynamics.setpoints import HeldSetpoints
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.sub_steps import SubStepPlant

# Called at each tick, with its time, its readings and the setpoints that answer it.
Observer = Callable[[int, Mapping[str, Reading], Mapping[str, Setpoint]], None]

_TOLD_BY_PLANS = ("plan_warning", "fallback")  # alarms that only repeat a plan's warnings
_FIELDS = ("level", "running", "power", "flows", "available")


class LockstepBacktest:
    """Ticks a `dispatcher` on a `LockstepClock`, as `simulate --lockstep` does a daemon."""

    def __init__(
        self, dispatcher: Dispatcher, simulated: SubStepPlant, observer: Observer | None = None
    ) -> None:
        self._dispatcher, self._observer, self._plant = dispatcher, observer, dispatcher.plant
        self._simulated, self._setpoints = simulated, HeldSetpoints()
        self._cycles: list[Cycle] = []
        self._plan: Plan | None = None
        self._gaps: Mapping[str, float] | None = None
        self._warnings, self._alarms = WarningTally(), WarningTally("steps had an alarm")

    def run(self, start: int, end: int, progress: Progress | None = None) -> Backtest:
        truth, steps = true_series(self._plant, start, end), []
        for outlook in outlooks(self._plant, truth, progress):
            self._simulated.begin(outlook)
            steps.append(self._step(outlook.start))
        notes = (*self._alarms.summary(len(steps)), *self._warnings.summary(len(self._cycles)))
        return concluded(self._plant, truth, steps, self._cycles, notes)

    def _step(self, start: int) -> StepTotals:
        simulated, now, totals = self._simulated, start, None
        while totals is None:
            if (now - start) % simulated.interval == 0:
                self._tick(now)
            if now + simulated.sub_step == start + self._plant.step:
                details = self._dispatcher.status(now - (now - start) % simulated.interval, [])
                alarms = (a.text for a in details.alarm_details if a.code not in _TOLD_BY_PLANS)
                self._alarms.add(start, alarms)
            now += simulated.sub_step
            totals = simulated.advance(self._setpoints.commands_until(now), self._gaps)
        return totals

    def _tick(self, now: int) -> None:
        dispatcher, readings = self._dispatcher, self._simulated.readings(now)
        telemetry = {name: _telemetry(reading) for name, reading in readings.items()}
        dispatcher.image.receive(Tick(time=now, telemetry=telemetry), now)
        began = time.perf_counter()
        record = dispatcher.decide(now)
        seconds = time.perf_counter() - began
        if record.snapshot and record.decision:
            dispatcher.commanded(record.in_force, record.decision.commands)
            if (plan := record.decision.plan) is not self._plan:
                self._plan, self._gaps = plan, planned_gaps(plan)
                self._cycles.append(Cycle(now, seconds, plan.status, plan.method))
                self._warnings.add(now, plan.warnings)
        for name, setpoint in record.setpoints.items():
            self._setpoints.add(name, setpoint)
        if self._observer:
            self._observer(now, readings, record.setpoints)


def _telemetry(reading: Reading) -> Telemetry:
    values = {key: value for key in _FIELDS if (value := getattr(reading, key)) is not None}
    return Telemetry(time=reading.time, **values)
