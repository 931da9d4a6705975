"""All that a plan holds is called, from every step, and the simulated plant judges the outcome.

HUBDISPATCH_SEEDS=300 tries more plants.
"""

import os
from contextlib import nullcontext
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from hubdispatch.controller.cycle import Controller, Decision
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outcomes import StepOutcome, planned_gaps, schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.plan import Holding
from hubdispatch.models.snapshot import ReserveState
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.plant import SimulatedPlant
from hubdispatch.simulator.spans import true_series
from tests.models.reserve.seeded_plants import STEPS, seeded_plant
from tests.models.reserve.test_optima import REMEDIES, remedied
from tests.support import START, make_plant, plan_once

SEEDS = range(int(os.environ.get("HUBDISPATCH_SEEDS", "4")))
NEAR = {"abs": 2e-3}


def from_step(plan, t):
    """The plan, as if it began with a later step."""
    schedule = schedule_of(StepOutcome.of(plan.schedule, k) for k in range(t, plan.steps))
    reserves = {
        name: Holding(h.amount[t:], h.held[t:], tuple(size[t:] for size in h.moves))
        for name, h in plan.schedule.reserves.items()
    }
    return replace(plan, start=plan.times[t], schedule=replace(schedule, reserves=reserves))


def call_everything(plant, snapshot, plan, names, first):
    """Gives the energy that was delivered.

    Once one call has ended, its stores are no longer where the plan has them, and a daemon would
    plan anew. From then on the limits still have to hold, but local control may help.
    """
    simulated, outcomes, energy = SimulatedPlant(plant), [], 0.0
    steps = {name: plant.reserves[name].duration / plant.step for name in names}
    for t in range(min(first + int(np.ceil(max(steps.values()))), plan.steps)):
        shares = {n: np.clip(first + steps[n] - t, 0, 1) * (t >= first) for n in names}
        calls = {n: shares[n] * plan.schedule.reserves[n].held[t] for n in names}
        now = replace(snapshot.window(t, 1), states=simulated.states)
        now = replace(now, reserves={n: ReserveState(called=p) for n, p in calls.items()})
        decision = Decision.of(plant, now, from_step(plan, t), "plan")
        outcomes.append(done := simulated.step(now, decision.commands, planned_gaps(decision.plan)))
        change = sum(plant.reserves[n].sign * power for n, power in calls.items())
        baseline = plan.schedule.components["grid"].power[t]
        if len(set(shares.values())) == 1:
            assert done.actions["grid"].power == pytest.approx(baseline - change, **NEAR)
            for name, command in decision.commands.items():  # so no local control had to step in
                assert done.actions[name].power == pytest.approx(command.power, **NEAR), name
        for name, node in plan.schedule.nodes.items():
            assert done.unserved[name] <= node.unserved[t] + 2e-3
            assert plant.nodes[name].dump or done.dumped[name] <= node.dumped[t] + 2e-3
        energy += sum(calls.values()) * plant.hours
    assert violations(plant, snapshot.first(len(outcomes)), schedule_of(outcomes)) == []
    for name in plant.machines if (t := len(outcomes)) < plan.steps else ():  # the way back
        command = plan.schedule.components[name].command(t)
        back = plant.components[name].respond(command, snapshot, t, simulated.states[name])
        assert back.power == pytest.approx(command.power, **NEAR), name
    return energy


# 22 has a call for a part of a step, 30 opposite calls on one ramp, and 56 a discharge curve.
HARD = [pytest.param(seed, marks=pytest.mark.slow) for seed in (22, 30, 56) if seed not in SEEDS]


@pytest.mark.parametrize("seed", [*SEEDS, *HARD])
def test_all_that_is_held_can_be_called_at_any_time(seed):
    plant = seeded_plant(seed)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    groups = [group for size in (1, 2) for group in combinations(plant.reserves, size)]
    optimised, energy = Planner(plant, Options()).plan(snapshot), 0.0
    for plan in (optimised, fallback_plan(plant, snapshot, None)):
        for names in groups:
            energy += sum(call_everything(plant, snapshot, plan, names, t) for t in range(STEPS))
    assert energy > 0 or seed >= 4


@pytest.mark.parametrize("cause", [None, *REMEDIES])
def test_the_calls_find_out_a_plan_that_overlooks_a_limit(cause):
    """The plan is made for a plant without that limit."""
    lenient, true = make_plant(remedied()), make_plant(remedied(but=cause))
    snapshot = take_snapshot(true, START, true.initial_states())
    plan = plan_once(lenient)
    with pytest.raises(AssertionError) if cause else nullcontext():
        assert call_everything(true, snapshot, plan, ["afrr"], 0) == pytest.approx(2000) or cause


class Recording(Planner):
    def plan(self, snapshot):
        self.plans = [*getattr(self, "plans", []), super().plan(snapshot)]
        return self.plans[-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[: max(len(SEEDS) // 2, 1)])
def test_new_plans_do_not_undo_an_activation(seed):
    name, rule = list(seeded_plant(seed).reserves.items())[seed % 2 - 1]
    first, steps = seed % 3, max(rule.duration // seeded_plant(seed).step, 1)
    share = min(rule.duration / seeded_plant(seed).step, 1)
    plant = seeded_plant(seed, **{f"{name}_call": [0] * first + [1e3] * steps})
    if share < 1:
        series = plant.series[rule.activation]
        edges = np.append(series.edges[:-1], series.edges[-2] + rule.duration)
        plant.series[rule.activation] = replace(series, edges=edges)
    planner, end = Recording(plant, Options()), START + (first + steps) * plant.step
    done = backtest(plant, START, end, Controller(plant, planner)).plan.schedule
    before = planner.plans[first].schedule
    held = before.reserves[name].held[:steps]
    if not any(each.lack.any() for each in before.reserves.values()):
        expected = before.components["grid"].power[:steps] - rule.sign * share * held
        assert done.components["grid"].power[first:] == pytest.approx(expected, **NEAR)
    assert violations(plant, true_series(plant, START, end), done) == []
    for node, gaps in done.nodes.items():
        assert gaps.unserved[first:].sum() <= before.nodes[node].unserved[:steps].sum() + 2e-3
