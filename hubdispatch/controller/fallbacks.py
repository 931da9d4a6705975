"""Plans for a cycle without a new one: the rest of the previous plan, or a rule-based one."""

import math
import time
from collections.abc import Iterator

from hubdispatch.controller.outcomes import StepOutcome, planned_gaps, schedule_of
from hubdispatch.controller.rule_based.balancing import balance
from hubdispatch.controller.rule_based.controller import RuleBasedController
from hubdispatch.controller.rule_based.step_balance import Layout, StepBalance
from hubdispatch.errors import NoPlanError
from hubdispatch.models.accounts import account
from hubdispatch.models.checks import tolerance
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.verifier import violations


def fallback_plan(
    plant: Plant, snapshot: Snapshot, previous: Plan | None, seconds: float = math.inf
) -> Plan:
    """A verified plan without the optimiser. A previous plan keeps its old end.

    When `seconds` run out the plan ends early, after one step at the least. That never changes
    its first step.
    """
    layout = Layout(plant)
    if previous is not None and (rest := _rest_of(previous, layout, snapshot, seconds / 2)):
        return rest
    outcomes = _within(seconds / 2, RuleBasedController(layout, snapshot, staging=False).run())
    schedule, snapshot = schedule_of(outcomes), snapshot.first(len(outcomes))
    if found := violations(plant, snapshot, schedule):
        raise NoPlanError(f"the rules' plan failed verification: {'; '.join(found[:3])}")
    return account(plant, snapshot, schedule, "fallback", "rules")


def _within(seconds: float, steps: Iterator[StepOutcome]) -> list[StepOutcome]:
    end, outcomes = time.perf_counter() + seconds, []
    for outcome in steps:
        outcomes.append(outcome)
        if time.perf_counter() >= end:
            break
    return outcomes


def _rest_of(previous: Plan, layout: Layout, snapshot: Snapshot, seconds: float) -> Plan | None:
    """The previous plan's remaining commands, as the plant would carry them out today."""
    elapsed, off_step = divmod(snapshot.start - previous.start, previous.step)
    if off_step or not 0 <= elapsed < previous.steps:
        return None
    plant, rest = layout.plant, snapshot.first(min(previous.steps - elapsed, snapshot.steps))

    def replay() -> Iterator[StepOutcome]:
        states, traces = rest.states, previous.schedule.components
        for t in range(rest.steps):
            commands = {name: trace.command(elapsed + t) for name, trace in traces.items()}
            step = StepBalance(layout, rest, t, states, commands)
            yield balance(step, planned_gaps(previous, elapsed + t))
            states = step.next_states()

    outcomes = _within(seconds, replay())
    schedule, rest = schedule_of(outcomes), rest.first(len(outcomes))
    span = slice(elapsed, elapsed + rest.steps)
    for name, node in schedule.nodes.items():
        before = previous.schedule.nodes[name]
        gaps = [(node.unserved, before.unserved[span])]
        if not plant.nodes[name].dump:
            gaps.append((node.dumped, before.dumped[span]))
        if any((now > then + tolerance(then.max())).any() for now, then in gaps):
            return None
    if violations(plant, rest, schedule):
        return None
    return account(plant, rest, schedule, "fallback", "previous_plan")
