"""A backtest of the daemon's own decisions, on a plant that moves within a step."""

import time
from collections.abc import Callable, Mapping

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.outcomes import planned_gaps
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.dispatch_status import status_of
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.events import NewReading
from hubdispatch.runtime.messages import Setpoint, Telemetry, Tick
from hubdispatch.simulator.backtest import Backtest, Cycle, WarningTally, concluded
from hubdispatch.simulator.dynamics.setpoints import HeldSetpoints
from hubdispatch.simulator.dynamics.totals import StepTotals
from hubdispatch.simulator.market import MarketReplay
from hubdispatch.simulator.reserves import ReserveReplay
from hubdispatch.simulator.spans import Progress, outlooks, true_series
from hubdispatch.simulator.sub_steps import SubStepPlant

# Called at each tick, with its time, its readings and the setpoints that answer it.
Observer = Callable[[int, Mapping[str, Reading], Mapping[str, Setpoint]], None]

_TOLD_BY_PLANS = ("plan_warning", "fallback")  # alarms that only repeat a plan's warnings
_FIELDS = ("level", "running", "power", "flows", "available")


class LockstepBacktest:
    """Ticks a `dispatcher` on a `LockstepClock`, as `simulate --lockstep` does a daemon."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        simulated: SubStepPlant,
        observer: Observer | None = None,
        market: MarketReplay | None = None,
    ) -> None:
        self._market = market
        self._dispatcher, self._observer, self._plant = dispatcher, observer, dispatcher.plant
        self._simulated, self._setpoints = simulated, HeldSetpoints()
        self._reserves = ReserveReplay(self._plant) if self._plant.reserves else None
        self._cycles: list[Cycle] = []
        self._plan: Plan | None = None
        self._gaps: Mapping[str, float] | None = None
        self._warnings, self._alarms = WarningTally(), WarningTally("steps had an alarm")

    def run(self, start: int, end: int, progress: Progress | None = None) -> Backtest:
        truth, steps = self._steps(self._plant, start, end, progress)
        notes = (*self._alarms.summary(len(steps)), *self._warnings.summary(len(self._cycles)))
        return concluded(
            self._plant, truth, steps, self._cycles, notes, self._market, self._reserves
        )

    def _steps(
        self, true: Plant, start: int, end: int, progress: Progress | None
    ) -> tuple[Snapshot, list[StepTotals]]:
        """The series of `true` over the span, and what the plant did on them."""
        truth, steps = true_series(true, start, end), []
        for outlook in outlooks(true, truth, progress):
            if self._market:
                self._trade(self._market, outlook.start)
            self._simulated.begin(outlook)
            steps.append(self._step(outlook.start))
        return truth, steps

    def _trade(self, market: MarketReplay, start: int) -> None:
        """A bid sets out from the last cycle's states, as the daemon's does."""
        last = self._dispatcher.last and self._dispatcher.last.snapshot
        point = StartingPoint(start, self._plant.initial_states())
        market.advance(
            StartingPoint(last.start, last.states, steering=last.steering) if last else point
        )
        self._dispatcher.image.forecasts.live |= market.known_at(start)

    def _step(self, start: int) -> StepTotals:
        simulated, now, totals = self._simulated, start, None
        while totals is None:
            if (now - start) % simulated.interval == 0:
                self._tick(now)
            if now + simulated.sub_step == start + self._plant.step:
                details = status_of(self._dispatcher, now - (now - start) % simulated.interval, [])
                alarms = (a.text for a in details.alarm_details if a.code not in _TOLD_BY_PLANS)
                self._alarms.add(start, alarms)
            totals = self._advance(now)
            now += simulated.sub_step
        return totals

    def _advance(self, now: int) -> StepTotals | None:
        """Runs the sub-step from `now`."""
        commands = self._setpoints.commands_until(now + self._simulated.sub_step)
        return self._simulated.advance(commands, self._gaps if commands else None)

    def _readings(self, now: int) -> Mapping[str, Reading]:
        return self._simulated.readings(now)

    def _deliver(self, setpoints: Mapping[str, Setpoint], now: int) -> None:
        for name, setpoint in setpoints.items():
            self._setpoints.add(name, setpoint)

    def _tick(self, now: int) -> None:
        dispatcher, readings = self._dispatcher, self._readings(now)
        dispatcher.image.receive(Tick(time=now), now)
        for name, reading in readings.items():
            dispatcher.image.receive(NewReading.of(self._plant, name, _telemetry(reading)), now)
        began = time.perf_counter()
        record = dispatcher.decide(now)
        seconds, is_live = time.perf_counter() - began, dispatcher.image.mode == "live"
        if record.snapshot and record.decision:
            if is_live:
                dispatcher.commanded(record.in_force, record.decision.commands)
                self._deliver(record.setpoints, now)
            if (plan := record.decision.plan) is not self._plan:
                self._plan, self._gaps = plan, planned_gaps(plan)
                self._cycles.append(Cycle(now, seconds, plan.status, plan.method))
                self._warnings.add(now, plan.warnings)
                if self._reserves:
                    self._reserves.note(plan)
        if self._observer:
            self._observer(now, readings, record.setpoints)


def _telemetry(reading: Reading) -> Telemetry:
    """Unchecked, so that it is the daemon's checks that refuse what a fault has made of it."""
    values = {key: value for key in _FIELDS if (value := getattr(reading, key)) is not None}
    return Telemetry.model_construct(time=reading.time, **values)
