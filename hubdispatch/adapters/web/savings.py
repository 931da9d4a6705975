"""What the plans save over the rule-based operator. Both sides are priced on the forecasts.

The rules trade freely. Held to the plan's position, they would pay for not following it.
"""

from dataclasses import replace

from hubdispatch.controller.outcomes import StepOutcome, schedule_of
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout
from hubdispatch.models.accounts import account
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.simulator.backtest import without_positions
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.saving import Saving, saving_over_rules


def saving_ahead(plant: Plant, snapshot: Snapshot, plan: Plan) -> Saving:
    """The plan's saving over its horizon, against rules that start from the same state."""
    snapshot = without_positions(plant, snapshot.first(plan.steps))
    schedule = schedule_of(RuleBasedController(Layout(plant), snapshot).run())
    rules = account(plant, snapshot, schedule, "fallback", "rules")
    return saving_over_rules(_with_series(plant, snapshot), plan, rules)


def _with_series(plant: Plant, snapshot: Snapshot) -> Plant:
    series = {
        name: Series.regular(snapshot.start, snapshot.step, values)
        for name, values in snapshot.series.items()
    }
    return plant.model_copy(update={"series": series})


class RunningSaving:
    """Sums the saving so far, against a simulated twin that runs each commanded step on rules.

    After a gap, the twin begins again from the plant's state.
    """

    def __init__(self) -> None:
        self.saving, self.steps = Saving(0.0, 0.0, 0.0), 0
        self._twin: SimulatedPlant | None = None
        self._next, self._stored_by_earlier_twins = 0, 0.0

    def add(self, plant: Plant, snapshot: Snapshot, plan: Plan) -> None:
        twin, snapshot = self._twin, without_positions(plant, snapshot)
        if twin is None or twin.plant is not plant or snapshot.start != self._next:
            states = {
                name: replace(state, hold=None, bookings=())
                for name, state in snapshot.states.items()
            }
            twin = self._twin = SimulatedPlant(plant, states)
            self._stored_by_earlier_twins = self.saving.stored_value
        for name, state in snapshot.states.items():
            available = state.during(snapshot, 0).available
            if available != twin.states[name].available:
                twin.set_available(name, available)
        before = replace(snapshot.first(1), states=twin.states)
        rules = account(plant, before, schedule_of([twin.step(snapshot, {})]), "fallback", "rules")
        # The levels after this one step, valued by the prices of the whole horizon.
        ends = schedule_of([StepOutcome.of(plan.schedule, 0)]), rules.schedule
        ours, theirs = (replace(plan, schedule=schedule) for schedule in ends)
        stored = saving_over_rules(_with_series(plant, snapshot), ours, theirs).stored_value
        cost = float(sum(money[0] for items in plan.costs.values() for money in items.values()))
        self.saving = Saving(
            self.saving.cost + cost,
            self.saving.rules_cost + rules.cost,
            self._stored_by_earlier_twins + stored,
        )
        self.steps, self._next = self.steps + 1, snapshot.start + snapshot.step
