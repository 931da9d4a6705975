"""The saving of the plan in force over the rules. It is worked out only while a page asks."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.errors import NoPlanError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.status_reporter import View
from hubdispatch.simulator.backtest import account_span, without_positions
from hubdispatch.simulator.saving import Saving, with_shared_charges
from hubdispatch.studies.audit.accounts import Account, Worths

log = logging.getLogger(__name__)

_REST = 5  # times as long as it took, so that it has a sixth of the processor at most


def saving_ahead(
    plant: Plant, snapshot: Snapshot, plan: Plan, give_way: Callable[[], None] = lambda: None
) -> Saving:
    """The rules start from the same state. They heed no override, and trade freely."""
    snapshot = snapshot.first(plan.steps)
    free = {n: replace(s, hold=None, bookings=s.outages) for n, s in snapshot.states.items()}
    unbound = without_positions(plant, replace(snapshot, states=free))

    def steps() -> Iterator[StepOutcome]:
        give_way()
        for outcome in RuleBasedController(Layout(plant), unbound).run():
            yield outcome
            give_way()

    rules = account_span(plant, unbound, schedule_of(steps()), "fallback", "rules")
    worths = Worths.at(plant, snapshot)
    ours, theirs = (
        Account(with_shared_charges(plant, run), worths.allowances(snapshot, run.schedule))
        for run in (plan, rules)
    )
    return ours.saving_over(theirs)


class SavingAhead:
    def __init__(self, give_way: Callable[[], None]) -> None:
        self._give_way, self._rests_until = give_way, 0.0
        self._thread = threading.Thread()
        self._plan: Plan | None = None
        self._saving: Saving | None = None

    def latest(self, view: View) -> Saving | None:
        """At once, and so perhaps that of an earlier plan. For one thread."""
        cycle = view.cycle
        if not (cycle and cycle.snapshot and cycle.decision):
            return None
        is_free = not self._thread.is_alive() and time.monotonic() >= self._rests_until
        if is_free and cycle.decision.plan is not self._plan:
            self._plan = cycle.decision.plan
            work = view.plant, cycle.snapshot, self._plan
            self._thread = threading.Thread(target=self._work, args=work, name="ahead", daemon=True)
            self._thread.start()
        return self._saving

    def _work(self, plant: Plant, snapshot: Snapshot, plan: Plan) -> None:
        saving = None
        try:
            with suppress(NoPlanError):  # the rules cannot serve every plant in every state
                saving = saving_ahead(plant, snapshot, plan, self._give_way)
        except Exception:  # as from a registered type
            log.exception("the plan's saving could not be worked out")
        self._saving, self._rests_until = saving, time.monotonic() + _REST * time.thread_time()
