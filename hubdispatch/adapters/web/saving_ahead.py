"""The saving of the plan in force over the rules. It is worked out only while a page asks."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from hubdispatch.errors import NoPlanError
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.status_reporter import View
from hubdispatch.simulator.baseline import rules_ahead
from hubdispatch.simulator.saving import Saving, saving_over_rules

log = logging.getLogger(__name__)

_REST = 5  # times as long as it took, so that it has a sixth of the processor at most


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
                snapshot = snapshot.first(plan.steps)
                rules = rules_ahead(plant, snapshot, self._give_way)
                saving = saving_over_rules(plant, plan, rules, snapshot)
        except Exception:  # as from a registered type
            log.exception("the plan's saving could not be worked out")
        self._saving, self._rests_until = saving, time.monotonic() + _REST * time.thread_time()
