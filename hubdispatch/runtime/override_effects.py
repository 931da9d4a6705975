"""What each override in force makes its component do."""

import copy
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Hold, Snapshot
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.messages import OverrideEffect
from hubdispatch.runtime.override_reasons import HeldStep
from hubdispatch.runtime.overrides import first_instant, outlook_from

log = logging.getLogger(__name__)

_WAITING = "The daemon is waiting for inputs, so nothing is commanded."
_OUT = "It is out of service, as was ordered."


def override_effects(dispatcher: Dispatcher, now: float) -> dict[str, OverrideEffect]:
    """As the last cycle decided or, where a cycle is still to come, as that will decide.

    It changes nothing, and never raises.
    """
    effects, cycles = {}, _Cycles(dispatcher, now)
    for name, hold in dispatcher.image.supervisor.overrides.items():
        try:
            effects[name] = cycles.effect(name, hold)
        except Exception:  # as from a registered type; the order must be answered all the same
            log.debug("the effect of an override could not be worked out", exc_info=True)
            effects[name] = _without_setpoint(hold, "What it is given is not known.")
    return effects


def _without_setpoint(hold: Hold, reason: str) -> OverrideEffect:
    return OverrideEffect(asked=hold.command.power, reason=reason, until=hold.until)


class _Cycles:
    """The last cycle and the next, as seen at one instant."""

    def __init__(self, dispatcher: Dispatcher, now: float) -> None:
        self._plant, self._image, self._now = dispatcher.plant, dispatcher.image, now
        self._start, last, changes = (
            dispatcher.step_start(now),
            dispatcher.last,
            self._image.changes,
        )
        stands = last and last.start == self._start and not (changes.outdated or changes.restarted)
        self._standing = last if stands else None

    def effect(self, name: str, hold: Hold) -> OverrideEffect:
        if reason := self._why_nothing_is_commanded():
            return _without_setpoint(hold, reason)
        if hold.is_outage:  # a load then draws what it needs
            given = None if self._plant.components[name].has_demand else 0.0
            return OverrideEffect(asked=0.0, given=given, reason=_OUT, until=hold.until)
        last = self._standing
        if last and last.snapshot and last.decision and last.snapshot.states[name].hold == hold:
            snapshot, trace = last.snapshot, last.decision.plan.schedule.components[name]
            steps = min(snapshot.whole_steps(hold.until - snapshot.start), len(trace.power))
            return self._described(name, hold, snapshot, map(trace.action, range(steps)))
        if (coming := self._next_snapshot) is None:
            return _without_setpoint(hold, _WAITING)
        if hold.until <= max(self._now, coming.start):
            return _without_setpoint(hold, "The override is over.")
        return self._described(name, hold, coming, self._responses(name, hold, coming))

    def _why_nothing_is_commanded(self) -> str | None:
        image = self._image
        if not (image.in_command or image.is_shadow):
            return "This daemon is on standby, and commands nothing."
        if image.mode == "paused":
            return "The daemon is paused, so nothing is commanded."
        if image.mode == "shadow":
            return "The daemon is in shadow mode, so nothing is commanded."
        if image.clock.trouble or (self._standing and self._standing.problems):
            return _WAITING
        return None

    @cached_property
    def _next_snapshot(self) -> Snapshot | None:
        image, now, start = self._image, self._now, self._start
        tracker, last = image.supervisor.tracker, image.supervisor.plausibility.outlook
        if not image.clock.may_replan:
            now = start = first_instant(image.clock, now, last)
        if (outlook := outlook_from(start, self._plant, image.forecasts, last)) is None:
            return None
        # Moving on uses up a tracker's readings, so a copy does it. That shares what is constant.
        shared = (self._plant, last, *tracker.states.values())
        ahead = copy.deepcopy(tracker, {id(part): part for part in shared})
        book, states = image.supervisor.book, ahead.states_for(start, now)
        for name in book.bookings:
            bookings = book.bookings_for(name, states[name], start, now)
            states[name] = replace(states[name], bookings=bookings)
        return replace(outlook, states=states)

    def _responses(self, name: str, hold: Hold, snapshot: Snapshot) -> Iterator[Action]:
        """As `Plant.held_actions`, but only as far as they are asked for."""
        component, state = self._plant.components[name], replace(snapshot.states[name], hold=hold)
        for t in range(min(snapshot.whole_steps(hold.until - snapshot.start), snapshot.steps)):
            yield (action := component.respond(hold.command, snapshot, t, state))
            state = component.advance(action, snapshot, t, state)

    def _described(
        self, name: str, hold: Hold, snapshot: Snapshot, actions: Iterator[Action]
    ) -> OverrideEffect:
        action, state = next(actions), replace(snapshot.states[name], hold=hold)
        component, unit = self._plant.components[name], self._plant.power_unit
        step = HeldStep(component, hold.command, snapshot, state, action, unit)
        reason, reason_until = step.reason(actions)
        return OverrideEffect(
            asked=hold.command.power,
            given=round(action.power, 6) + 0.0,  # without the solver's noise, or the sign of -0
            reason=reason,
            reason_until=reason_until,
            start=snapshot.start if snapshot.start > self._now else None,
            until=hold.until,
        )
