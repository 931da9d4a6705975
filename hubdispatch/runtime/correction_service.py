"""Says when a correction, or a plan within the step, is due under `realtime`."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from hubdispatch.controller.alarms import Alarm
from hubdispatch.controller.cycle import Decision
from hubdispatch.controller.realtime.correction import Correction, Situation, correct
from hubdispatch.controller.realtime.corrector import Corrector
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.process_image import ProcessImage

log = logging.getLogger(__name__)

_BETWEEN_REVISIONS = 10  # seconds between two plans for new forecasts


@dataclass(frozen=True, eq=False)
class Proposal:
    situation: Situation
    correction: Correction
    moves_a_unit: bool


class CorrectionService:
    """At most one correction goes out in an interval: as it begins, or as its reading comes."""

    def __init__(self, image: ProcessImage) -> None:
        self._image, self.corrector = image, Corrector(image.plant)
        self.interval = self.corrector.layout.interval
        self._looked = self._sent = -1  # the numbers of the last intervals in which it did
        self._planned_at = -math.inf
        self._premises: object = None  # the outages, overrides and mode that the plan knew of
        self.is_revised = False  # a forecast has changed much since the plan
        self._failure: tuple[float, str] | None = None  # the number of its step, and the cause
        self._owes_plan = False  # to replace the corrections from before a failure

    @contextmanager
    def _guarded(self, now: float) -> Iterator[None]:
        """A fault in the corrector leaves the rest of its step to the plan."""
        try:
            yield
        except Exception as error:
            log.exception("a correction failed")
            self._failure, self._owes_plan = (now // self._image.plant.step, repr(error)), True
            self.corrector = Corrector(self._image.plant)

    def _present_premises(self) -> object:
        supervisor = self._image.supervisor
        available = [state.available for state in supervisor.tracker.states.values()]
        return available, dict(supervisor.overrides), supervisor.book.bookings, self._image.mode

    def is_outdated(self, now: float) -> bool:
        """Whether a simulation's plan has lost its premises. It then plans at the next tick."""
        image = self._image
        if image.clock.may_replan or now // self.interval == self._sent:
            return False
        if self._failure and image.mode == "live":  # only plans can answer its ticks
            return True
        return image.supervisor.book.is_outdated(now) or self._premises != self._present_premises()

    def wants_plan(self, now: float) -> bool:
        if now // self.interval == self._sent:
            return False
        if self._owes_plan:
            return True
        if self.is_revised and abs(now - self._planned_at) >= _BETWEEN_REVISIONS:
            return True
        return self._image.mode == "live" and self.corrector.wants_plan(int(now))

    def begin_cycle(self, now: float) -> None:
        self._planned_at, self._premises, self.is_revised = now, self._present_premises(), False
        self._looked = self._sent = int(now // self.interval)
        if self._image.mode != "live":
            self.corrector.let_go()
        if self._failure and self._failure[0] != now // self._image.plant.step:
            self._failure = None
        self._owes_plan = False

    def present_powers(self, now: float) -> dict[str, float]:
        with self._guarded(now):
            return self.corrector.present_powers(int(now), self._image.supervisor.tracker)
        return {}

    def after_plan(self, snapshot: Snapshot, decision: Decision, now: float) -> Proposal | None:
        """A new plan is corrected before it goes out, or it would undo what the limits need."""
        if self._image.mode == "live" and not self._failure:
            with self._guarded(now):
                self.corrector.follow(snapshot, decision, int(now))
                return self._accepted(self._proposal(now, is_replanning=False))
        self._owes_plan = False
        return None

    def propose(self, now: float, *, is_replanning: bool) -> Proposal | None:
        """A simulation gets one in each interval, equipment only if a unit is to move. Send it."""
        slot, image = int(now // self.interval), self._image
        has_news = self.corrector.has_news(image.supervisor.tracker)
        if slot == self._sent or (slot == self._looked and not has_news):
            return None
        if not self.corrector.has_plan:
            return None
        with self._guarded(now):
            self._looked, proposal = slot, self._proposal(now, is_replanning=is_replanning)
            if image.clock.may_jump or proposal.moves_a_unit:
                return self._accepted(proposal)
            self.corrector.note(proposal.situation, proposal.correction)
        return None

    def _proposal(self, now: float, *, is_replanning: bool) -> Proposal:
        supervisor = self._image.supervisor
        situation = self.corrector.situation(int(now), supervisor, is_replanning=is_replanning)
        correction, slacks = correct(self.corrector.layout, situation), self.corrector.layout.slacks
        moved = (n for n, each in correction.commands.items() if each != situation.in_force[n])
        return Proposal(situation, correction, any(name not in slacks for name in moved))

    def _accepted(self, proposal: Proposal) -> Proposal:
        self._looked = self._sent = proposal.situation.time // self.interval
        self.corrector.note(proposal.situation, proposal.correction)
        return proposal

    def seconds_left(self, now: float) -> float:
        """Until the next interval."""
        return self.interval - now % self.interval

    def alarms(self) -> Iterator[Alarm]:
        yield from self.corrector.alarms()
        if self._failure:
            text = f"a correction failed: {self._failure[1]}; the plan's setpoints stand"
            yield Alarm("correction_failed", text)
