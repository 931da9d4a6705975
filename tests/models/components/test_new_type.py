"""A type with a state and equations of its own needs one module, and no change anywhere else."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pytest

from hubdispatch.controller.estimation.reading_checks import PlausibilityCheck, SignalLimits
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.reasons import explain
from hubdispatch.models.capabilities import Store
from hubdispatch.models.checks import differs, flag, outside
from hubdispatch.models.components.base import COMPONENT_TYPES, Component, register
from hubdispatch.models.components.limits import clip
from hubdispatch.models.fields import NodeName, Positive
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import State
from hubdispatch.models.times import HOUR
from hubdispatch.models.verifier import violations
from tests.models.components.sites import by_rules, closed_loop, power, site
from tests.support import START, plan_once

WHEEL = "type: flywheel, node: power, energy: 8, max_power: 9, rate: 0.5"


class Flywheel(Component):
    """Its torque limits what it gives, so that falls as it slows down.

    level[t] = level[t−1] − h × flow, with −max_power ≤ flow ≤ min(max_power, rate × level[t−1])
    """

    node: NodeName
    energy: Positive
    max_power: Positive
    rate: Positive  # per hour

    role = "store"

    @property
    def nodes(self):
        return (self.node,)

    @property
    def power_range(self):
        return -self.max_power, self.max_power

    @cached_property
    def store(self):
        return Store(self.node, self.energy)

    def initial_state(self):
        return State(level=0.0)

    def formulate(self, model):
        most = model.given_once("most")
        flow = model.variable("flow", lambda _: -most, most)
        level = model.variable("level", upper=self.energy, part="content")
        before = [model.carried("level", level), *level.values()]
        model.require("level", lambda t: level[t] == before[t] - model.hours * flow[t])
        model.require("torque", lambda t: flow[t] <= self.rate * before[t])
        model.flow(self.node, lambda t: flow[t])
        model.report("level", lambda t: level[t])

    def givens(self, snapshot, state, estimates, expected):
        return {"level": state.level, "most": self.max_power * state.available}

    def reach(self, node, snapshot, state):
        return self.max_power

    def violations(self, trace, snapshot, state):
        before = np.append(state.level, trace.level[:-1])
        most = np.minimum(self.max_power, self.rate * before)
        yield from flag(outside(trace.power, -self.max_power, most), "exceeds its torque", snapshot)
        wrong = differs(trace.level, before - snapshot.hours * trace.power)
        yield from flag(wrong | outside(trace.level, 0, self.energy), "has a wrong level", snapshot)

    def respond(self, command, snapshot, t, state):
        most, room = self.max_power * state.available, (self.energy - state.level) / snapshot.hours
        flow = clip(command.power, -min(most, room), min(most, self.rate * state.level))
        return Action({self.node: flow}, flow, level=state.level - snapshot.hours * flow)

    def reason(self, case):
        if 0 < case.power == pytest.approx(self.rate * case.state.level):
            return "limit", f"its torque allows no more at {case.energy(case.state.level)}"
        return None


@pytest.fixture
def plant():
    register("flywheel")(Flywheel)
    yield site(3, series={"price": [1, 5, 3, 0.5, 0.5, 0.5], "power": 10}, wheel=WHEEL)
    del COMPONENT_TYPES["flywheel"]


def snapshot(plant, hour=0, level=0.0):
    states = plant.initial_states() | {"wheel": State(level=level)}
    return take_snapshot(plant, START + hour * HOUR, states)


@pytest.mark.parametrize("method", ["auto", "milp"])
def test_it_plans(plant, method):
    # A kWh bought at 1 returns 0.5 × 5 + 0.25 × 3, so it fills up, and then gives all it can.
    plan = plan_once(plant, method)
    assert (plan.method, power(plan, "wheel")) == (method, [-8, 4, 2])
    assert plan.cost == pytest.approx(18 * 1 + 6 * 5 + 8 * 3)


def test_it_is_verified(plant):
    schedule = plan_once(plant).schedule
    assert violations(plant, snapshot(plant), schedule) == []
    traces = dict(schedule.components)
    for name, flow in (("wheel", np.array([-8.0, 8, 0])), ("grid", np.array([18.0, 2, 10]))):
        traces[name] = replace(traces[name], flows={"power": flow}, power=flow)
    traces["wheel"] = replace(traces["wheel"], level=np.array([8.0, 0, 0]))
    found = violations(plant, snapshot(plant), replace(schedule, components=traces))
    assert found == ["wheel exceeds its torque at 2026-01-12T01:00:00Z"]


def test_it_is_simulated(plant):
    done = closed_loop(plant, 3)
    assert done.schedule.components["wheel"].level == pytest.approx([8, 4, 2])
    assert done.cost == pytest.approx(72)


def test_it_falls_back_on_the_previous_plan(plant):
    plan = fallback_plan(plant, snapshot(plant, 1, level=8.0), plan_once(plant))
    assert (plan.method, power(plan, "wheel")) == ("previous_plan", [4, 2])


def test_the_rule_based_controller_uses_it_as_a_store(plant):
    plan = fallback_plan(plant, snapshot(plant, level=8.0), None)
    assert (plan.method, power(plan, "wheel")) == ("rules", [4, 2, 1])
    assert power(by_rules(plant), "wheel") == [0, 0, 0]


def test_implausible_readings_are_refused(plant):
    check = PlausibilityCheck(plant, SignalLimits(plant.step, {}))
    assert check.reading("wheel", Reading(START, level=1, power=-9), START)[1] == []
    kept, problems = check.reading("wheel", Reading(START, level=8000, power=4000), START)
    assert kept == Reading(START)
    assert "level 8000 is outside -0.8 to 12" in problems[0]
    assert "power 4000 is outside -13.5 to 13.5" in problems[1]
    assert "jumps from 1 to 8" in check.reading("wheel", Reading(START + 60, level=8), START)[1][0]


def test_it_gives_its_own_reason_and_else_that_of_any_store(plant):
    full = {"wheel": State(level=8.0)}
    draining = site(1, series={"price": 5, "power": 10}, wheel=WHEEL)
    own = explain(draining, snapshot(draining, level=8.0), plan_once(draining, states=full))
    assert own["wheel"].text == "Discharges 4 kW: its torque allows no more at 8 kWh."
    general = explain(plant, snapshot(plant), plan_once(plant))["wheel"]
    assert general.kind == "stores"
    assert general.text.startswith("Charges 8 kW: it stores energy at 1 EUR/kWh for 01:00")


@pytest.mark.parametrize("forgotten", ["power_range", "store"])
def test_a_type_that_forgets_a_range_is_refused(monkeypatch, forgotten):
    forgetful = type("Forgetful", (Flywheel,), {forgotten: vars(Component)[forgotten]})
    monkeypatch.setitem(COMPONENT_TYPES, "flywheel", forgetful)
    with pytest.raises(TypeError, match=forgotten):
        site(wheel=WHEEL)
