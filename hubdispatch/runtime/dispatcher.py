"""Decides each step from the process image, for one plant file."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import replace

from hubdispatch.controller.cycle import Controller, Decision, SetpointSource
from hubdispatch.controller.markets.starting_point import StartingPoint
from hubdispatch.controller.realtime.correction import departs
from hubdispatch.errors import InputError
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import format_time
from hubdispatch.runtime.annual_accounting import AnnualAccounting
from hubdispatch.runtime.claims import Orders
from hubdispatch.runtime.correction_service import CorrectionService, Proposal
from hubdispatch.runtime.forecast_service import ForecastService
from hubdispatch.runtime.messages import CycleFigures, Setpoint
from hubdispatch.runtime.plant_setup import ControlSettings, PlantSetup
from hubdispatch.runtime.ports import Clock, Jobs
from hubdispatch.runtime.process_image import ProcessImage
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.reserve_service import ReserveService
from hubdispatch.runtime.saved_state import SavedState
from hubdispatch.runtime.timing import Timing

log = logging.getLogger(__name__)

SPACING = 0.25  # seconds between two cycles of one step, however often a signal flaps
# A daemon without a state starts its sequence from the time, so that must not be overtaken.
_SPACING_AHEAD = 2.0


class Dispatcher:
    """Its `image` takes the events. When it `is_due`, call `cycle`, and send if it `may_send`."""

    def __init__(
        self,
        setup: PlantSetup,
        new_controller: Callable[[], Controller],
        clock: Clock,
        settings: ControlSettings,
        jobs: Jobs | None = None,
        sequence: int = 0,
    ) -> None:
        """Without `jobs`, a cycle fits forecasts and plans the year itself, as a backtest does."""
        self.plant, self.clock = setup.plant, clock
        self.image = ProcessImage(setup, clock, shadow=settings.shadow)
        self.forecasting = ForecastService(setup, settings, jobs)
        has_rules = bool(self.plant.yearly_rules)
        self.accounting = AnnualAccounting(self.plant, settings, jobs) if has_rules else None
        self.timing = Timing.of(self.plant.step, settings.options.time_limit)
        self._new_controller, self._controller = new_controller, new_controller()
        self.corrections = CorrectionService(self.image) if self.plant.realtime else None
        self._reserves = ReserveService(self.image) if self.plant.reserves else None
        self._sequence = sequence
        self.alone_until: int | None = None
        self._types = {name: component.type for name, component in self.plant.components.items()}
        self.last: CycleRecord | None = None

    def memory(self) -> SavedState:
        image, supervisor = self.image, self.image.supervisor
        return SavedState(
            self.plant.name,
            self.plant.power_unit,
            self._types,
            supervisor.tracker.track(),
            self._sequence,
            image.ordered_mode,
            dict(supervisor.overrides),
            {name: dict(times) for name, times in supervisor.heard.items()},
            self.clock.run,
            self.accounting.memory() if self.accounting else None,
            not image.orders_unknown,
            image.order_stamp,
            image.taken,
            dict(supervisor.book.skipped),
            self.alone_until,
            learnt=supervisor.learner.memory(),
            builtin=self.forecasting.is_builtin,
            bookings=supervisor.book.bookings,
        )

    def continue_after(self, sequence: int) -> None:
        self._sequence = max(self._sequence, sequence)

    def resume(self, memory: SavedState) -> None:
        """Goes on with the components that have kept their name and type."""
        image, supervisor = self.image, self.image.supervisor
        self._sequence, self.alone_until = max(self._sequence, memory.sequence), memory.alone_until
        names = {name for name, kind in self._types.items() if memory.types.get(name) == kind}
        supervisor.tracker.resume(memory.track, names)
        supervisor.learner.resume(memory.learnt)
        supervisor.heard = {n: dict(times) for n, times in memory.heard.items() if n in names}
        stamp, known = max(memory.order_stamp, 1), memory.orders_known
        orders = Orders(memory.mode, memory.overrides, known, stamp, memory.taken, memory.bookings)
        image.adopt_orders(orders, names)
        supervisor.book.skipped = {n: each for n, each in memory.skipped.items() if n in names}
        if self.accounting and memory.year:
            self.accounting.resume(memory.year, names)
        if memory.simulation is not None and memory.track.time is not None:
            self.clock.resume(memory.simulation, memory.track.time)

    def adopt_history(self, old: "Dispatcher") -> None:
        """What the forecasts are fitted to. It may be read while `old` still runs."""
        self.forecasting.restore(old.forecasting.history)
        self.image.shifts = old.image.shifts

    def take_over(self, old: "Dispatcher") -> None:
        """Goes on from the dispatcher of the plant file before a reload."""
        # A reload is the operator's way to say that a sensor is gone for good.
        self.resume(replace(old.memory(), heard={}))
        self.adopt_history(old)
        self.forecasting.feedback.adopt(old.forecasting.feedback)
        if self.corrections and old.corrections:
            self.corrections.corrector.adopt(old.corrections.corrector)
        if self._reserves and old._reserves:
            self._reserves.activations.adopt(old._reserves.activations)
        image = self.image
        image.supervisor.tracker.adopt_readings(old.image.supervisor.tracker)
        image.restore_forecasts(old.image.deliveries)
        image.changes.forecasts = old.image.changes.forecasts & image.deliveries.keys()
        image.bids = old.image.bids
        image.alarms, image.in_command = old.image.alarms, old.image.in_command
        image.orders_unknown, image.order_stamp = old.image.orders_unknown, old.image.order_stamp
        image.dropped, image.changes.state = old.image.dropped | image.dropped, True

    def step_start(self, now: float) -> int:
        step = self.plant.step  # under `realtime`, a simulation also ticks within its steps
        return int(now // step) * step if self.corrections else self.clock.step_start(now, step)

    def is_due(self, now: float) -> bool:
        return self._needs_plan(now) or self._is_called_anew(now)

    def _is_called_anew(self, now: float) -> bool:
        """Whether an activation has begun, changed or ended. A simulation's next tick sees that."""
        last = self.last
        if not (self._reserves and last and last.decision and self._may_count(now)):
            return False
        return (self.clock.may_replan or now != last.now) and self._reserves.has_news(now)

    def _plan_stands(self, now: float) -> bool:
        """Whether only a call has changed, which the plan in force is ready for."""
        if not (self._reserves and self._is_called_anew(now)) or self._reserves.needs_plan(now):
            return False
        is_live = self.image.mode != "paused"
        return is_live and not (self._needs_plan(now) or self.image.changes.outdated)

    def _needs_plan(self, now: float) -> bool:
        last, changes = self.last, self.image.changes
        if last is None or changes.restarted or last.start != self.step_start(now):
            return True
        if changes.forecasts and self.image.mode != "paused":
            news = self.clock.may_replan and self.forecasting.has_news(last.start, self.image)
            if last.decision is None or (news and self._sequence < now):
                return True
            changes.outdated |= news
        spacing = SPACING if self._sequence < now else _SPACING_AHEAD
        if self.corrections and self.corrections.is_outdated(now):
            return True
        if self.corrections and last.decision:
            self.corrections.is_revised |= self.forecasting.has_changed_much(self.image)
            self.corrections.is_revised |= changes.recontracted
            if self._may_count(now) and self.corrections.wants_plan(now):
                return True
        outdated = changes.outdated or self.image.supervisor.book.is_outdated(now)
        outdated |= changes.recontracted
        if self.accounting and last.decision:
            outdated |= self.accounting.has_news(last.start)
        return outdated and self.clock.may_replan and abs(now - last.now) >= spacing

    def _may_count(self, now: float) -> bool:
        """Whether one more number leaves the sequence behind the time, or lets that catch up."""
        is_spaced = self.last is None or abs(now - self.last.now) >= _SPACING_AHEAD
        return self.clock.may_jump or self._sequence < now or is_spaced

    def cycle(self, now: float) -> CycleRecord:
        """Decides the step that `now` lies in. Every time in the record derives from `now`."""
        start, changes = self.step_start(now), self.image.changes
        decide = self._deliver if self._plan_stands(now) else self._decide
        if changes.restarted:
            self._controller, self.last = self._new_controller(), None
            self.forecasting.start_afresh()
            self.corrections = self.corrections and CorrectionService(self.image)
            self._reserves = self._reserves and ReserveService(self.image)
            if self.accounting:
                self.accounting.start_afresh()
        changes.outdated = changes.restarted = False
        self._check_clock(start, now)
        try:
            self.last = decide(start, now)
        except InputError as error:
            self.last = CycleRecord(now, start, problems=error.problems)
        except Exception as error:  # even the rules failed; the next step may fare better
            log.exception("a cycle failed")
            self.last = CycleRecord(now, start, problems=(f"no setpoints: {error!r}",))
        return self.last

    def decide(self, now: float) -> CycleRecord:
        """A cycle, or between two of them a correction. What is missing is an exception."""
        proposal = None if not self.corrections or self.is_due(now) else self.propose(now)
        decide = self._deliver if self._plan_stands(now) else self._decide
        self.image.changes.forecasts, self.image.changes.restarted = set(), False
        self.last = self.corrected(proposal) if proposal else decide(self.step_start(now), now)
        return self.last

    def propose(self, now: float, *, is_replanning: bool = False) -> Proposal | None:
        """A correction to the setpoints in force, if one is due. `corrected` makes it a record."""
        last = self.last
        if not (self.corrections and last and last.situation and last.decision):
            return None
        is_valid = all(each.time <= now < each.valid_until for each in last.setpoints.values())
        if not (is_valid and self.image.mode == "live" and self._may_count(now)):
            return None
        return self.corrections.propose(now, is_replanning=is_replanning)

    def corrected(self, proposal: Proposal) -> CycleRecord:
        """It ends when the setpoints that it corrects would have."""
        last, situation, now = self.last, proposal.situation, proposal.situation.time
        assert self.corrections and last and last.decision and last.figures
        self._sequence, start = self._sequence + 1, self.step_start(now)
        tracked = last.in_force
        if proposal.moves_a_unit:
            states = self._states_under_the_plan(start, now)
            tracked = replace(situation.step, start=start, states=states)
        commands, end = proposal.correction.commands, situation.step.start + self._validity
        self.last = replace(
            last,
            now=now,
            start=start,
            decision=replace(last.decision, commands=commands),
            setpoints={n: self._setpoint(c, now, end, "correction") for n, c in commands.items()},
            figures=last.figures.model_copy(update={"sequence": self._sequence}),
            situation=situation,
            tracked=tracked,
            is_repeat=not proposal.moves_a_unit,
        )
        return self.last

    def _states_under_the_plan(self, start: int, now: float) -> dict[str, State]:
        """Moves on without a new plan, which a hold that has begun or ended is still owed."""
        self.image.changes.outdated |= self.image.supervisor.book.is_outdated(now)
        return self.image.supervisor.states_for(start, now)

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        self.image.supervisor.commanded(snapshot, commands)
        self.forecasting.commanded(snapshot, commands)
        if self.accounting:
            self.accounting.commanded(commands)

    def outlook(self, now: float) -> Snapshot:
        """The states and the steering that a cycle at `now` would have, in place of that cycle."""
        plant, start = self.plant, self.step_start(now)
        states = self.image.supervisor.states_for(start, now)
        if self.accounting:
            return self.accounting.steered(self.forecasting.snapshot(start, states, self.image))
        return Snapshot(start, plant.step, plant.steps, plant.timezone, {}, states)

    def starting_point(self, snapshot: Snapshot) -> StartingPoint:
        """That of a cycle, with all that is known by now of the days after it."""
        series = self.forecasting.known_ahead(snapshot.start, self.image)
        return StartingPoint(snapshot.start, snapshot.states, series, snapshot.steering)

    def note_gap(self, gap: float) -> None:
        """What a check has proven of the last cycle's plan."""
        if self.last and (figures := self.last.figures):
            self.last = replace(self.last, figures=figures.model_copy(update={"gap": gap}))

    def start_background_jobs(self, now: float) -> None:
        """Those that are due: fitting forecasts, and planning the year."""
        self.forecasting.refit(self.step_start(now), self.image)
        is_standby = not (self.image.in_command or self.image.is_shadow)  # it gets the year's plan
        if self.accounting and self.last and self.last.snapshot and not is_standby:
            self.accounting.renew(self.last.start)

    def _check_clock(self, start: int, now: float) -> None:
        alarms, step = self.image.alarms, self.plant.step
        if self.last is None or self.clock.may_jump or 0 <= start - self.last.start <= step:
            alarms.resolve("the clock")
            return
        moved = f"from {format_time(self.last.now)} to {format_time(now)}"
        if start < self.last.start:
            alarms.report(
                "clock_stepped", "the clock", f"went back {moved}; check its synchronisation", now
            )
        else:
            alarms.report(
                "clock_stepped", "the clock", f"skipped {moved}, or the host stood still", now
            )

    def _decide(self, start: int, now: float) -> CycleRecord:
        image = self.image
        image.changes.recontracted = False
        states = image.supervisor.states_for(start, now)
        if self.corrections:
            self.corrections.begin_cycle(now)
        self.forecasting.record(start, image)
        if self.accounting:
            self.accounting.record(start, states, image.supervisor)
        if image.mode == "paused":
            return CycleRecord(now, start)
        present = self.corrections.present_powers(now) if self.corrections else {}
        corrector = self.corrections.corrector if self.corrections else None
        is_earlier = corrector is not None and corrector.is_before(start)
        snapshot = self.forecasting.snapshot(start, states, image, present, is_earlier=is_earlier)
        snapshot = replace(
            snapshot, is_receding=True, backoffs=corrector.backoffs() if corrector else {}
        )
        if self.accounting:
            snapshot = self.accounting.steered(snapshot)
        if self._reserves:
            snapshot = self._reserves.told(snapshot, now)
        image.supervisor.plausibility.outlook = snapshot
        record = self._record(now, snapshot, decision := self._controller.cycle(snapshot))
        if self._reserves:
            self._reserves.activations.note(decision.baseline or decision.plan)
        went_on = decision.source == "previous_plan"
        return replace(record, previous=self._controller.previous) if went_on else record

    def _deliver(self, start: int, now: float) -> CycleRecord:
        """The plan in force, with the reserve that is called now."""
        last = self.last
        assert self._reserves and last and last.snapshot and last.decision
        self._states_under_the_plan(start, now)  # so far, the old setpoints have held
        snapshot, before = self._reserves.called(last.snapshot, now), last.decision
        decision = Decision.of(self.plant, snapshot, before.baseline or before.plan, before.source)
        return replace(self._record(now, snapshot, decision), previous=last.previous)

    def _record(self, now: float, snapshot: Snapshot, decision: Decision) -> CycleRecord:
        self._sequence += 1
        time, planned, situation = snapshot.start, decision.commands, None
        after = now
        if self.corrections:
            time = int(now) if self.clock.may_jump else time
            after = now if self.clock.may_jump else self.clock.now() or now  # a solve takes time
            if proposal := self.corrections.after_plan(snapshot, decision, after):
                situation = proposal.situation
                decision = replace(decision, commands=proposal.correction.commands)
        setpoints, end = {}, snapshot.start + self._validity
        for name, command in decision.commands.items():
            source = "correction" if departs(command, planned[name]) else decision.source
            since = int(after) if source == "correction" else time
            setpoints[name] = self._setpoint(command, since, end, source)
        plan = decision.plan
        figures = CycleFigures(
            sequence=self._sequence,
            source=decision.source,
            status=plan.status,
            method=plan.method,
            cost=plan.cost,
            gap=plan.gap,
            seconds=plan.seconds,
        )
        return CycleRecord(
            now, snapshot.start, snapshot, decision, setpoints, figures, situation=situation
        )

    @property
    def _validity(self) -> int:
        return self.plant.step + self.timing.grace

    def _setpoint(self, command: Command, time: int, end: int, source: SetpointSource) -> Setpoint:
        return Setpoint(
            time=time,
            valid_until=end,
            sequence=self._sequence,
            power=command.power,
            running=command.running,
            mode=command.mode,
            flows=dict(command.flows) or None,
            source=source,
        )

    def may_send(self, record: CycleRecord, now: float) -> bool:
        """Whether the record is still the latest, and its step still runs."""
        current = record is self.last and not self.image.changes.restarted
        is_running = record.start <= now < record.start + self.plant.step
        return current and is_running and not self._starts_in_an_outage(record, now)

    def _starts_in_an_outage(self, record: CycleRecord, now: float) -> bool:
        """One may have begun during the solve. The next cycle follows at once."""
        for name, hold in self.image.supervisor.book.coming(now):
            setpoint = record.setpoints.get(name)
            is_start = setpoint and setpoint.running and not record.in_force.states[name].running
            if is_start and hold.is_outage and hold.covers(now):
                return True
        return False
