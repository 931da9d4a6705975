"""One cycle always decides, and a failed one leaves no trace."""

from dataclasses import replace

import highspy
import numpy as np
import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.errors import NoPlanError
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.solvers.options import METHODS, Deadline, Options
from hubdispatch.models.times import HOUR
from hubdispatch.models.verifier import violations
from tests.support import START, make_plant

PLANT = make_plant(
    """
    horizon: 6h
    nodes: {power: {}, heat: {}, gas: {}}
    components:
      grid: {type: grid, node: power, buy_price: price, sell_price: {series: price, scale: 0.8}}
      gas: {type: grid, node: gas, buy_price: 0.05, max_import: 900}
      houses: {type: load, node: heat, demand: demand}
      chp: {type: converter, inputs: {gas: [200, 400, 600]}, start_cost: 12,
            outputs: {heat: [100, 200, 300], power: [40, 90, 180]}}
      boiler: {type: converter, inputs: {gas: [0, 330]}, outputs: {heat: [0, 300]}}
      tank: {type: storage, node: heat, capacity: 150, end_level: free}
    """,
    price=[0.3, 0.05, 0.25, 0.02, 0.2, 0.4] * 3,
    demand=[120, 60, 180, 90, 40, 150] * 3,
)


def snapshot(hour=0, **states):
    known = PLANT.initial_states()
    known |= {name: replace(known[name], **fields) for name, fields in states.items()}
    return take_snapshot(PLANT, START + hour * HOUR, known)


def new_controller(*options):
    return Controller(PLANT, Planner(PLANT, Options(*options)))


def crash_the_solver(monkeypatch, error=RuntimeError):
    def run(self):
        raise error("the solver broke")

    monkeypatch.setattr(highspy.Highs, "run", run)
    return snapshot(1)


def refuse_the_model(monkeypatch):
    return crash_the_solver(monkeypatch, NoPlanError)


def return_nonsense(monkeypatch):
    schedule = DispatchModel.schedule
    monkeypatch.setattr(DispatchModel, "schedule", lambda m, i, x, _: schedule(m, i, x * 0.9))
    return snapshot(1)


def ask_the_impossible(monkeypatch):
    return snapshot(1, gas={"available": False}, chp={"hold": Hold(Command(200), START + 2 * HOUR)})


def read_nan(monkeypatch):
    spoilt = snapshot(1)
    return replace(spoilt, series=spoilt.series | {"price": np.full(PLANT.steps, np.nan)})


def test_the_commands_are_the_first_step_of_the_plan():
    decision = new_controller().cycle(snapshot())
    traces = decision.plan.schedule.components
    assert decision.source == "plan"
    assert decision.commands.keys() == {"grid", "gas", "chp", "boiler", "tank"}
    assert decision.commands["chp"] == Command(traces["chp"].flows["heat"][0], running=True)
    assert decision.commands["tank"] == Command(traces["tank"].flows["heat"][0])


@pytest.mark.parametrize("fail", [crash_the_solver, refuse_the_model, return_nonsense])
def test_without_a_new_plan_the_previous_one_serves_until_it_ends(fail, monkeypatch):
    controller = new_controller()
    traces = controller.cycle(snapshot()).plan.schedule.components
    fail(monkeypatch)
    carried = snapshot(1, chp={"running": True}, tank={"level": traces["tank"].level[0]})
    for outlook, source in ((carried, "previous_plan"), (snapshot(6), "rules")):
        decision = controller.cycle(outlook)
        plan = decision.plan
        assert (decision.source, plan.status) == (source, "fallback")
        assert plan.warnings[-1].startswith("no new plan")
        assert violations(PLANT, outlook.first(plan.steps), plan.schedule) == []


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "fail", [crash_the_solver, refuse_the_model, return_nonsense, ask_the_impossible, read_nan]
)
def test_the_cycle_after_a_failure_is_as_good_as_a_fresh_one(fail, method, monkeypatch):
    planner = Planner(PLANT, Options(method))
    planner.plan(snapshot())
    with monkeypatch.context() as patch, pytest.raises((NoPlanError, RuntimeError)):
        planner.plan(fail(patch))
    after, fresh = planner.plan(snapshot(2)), Planner(PLANT, Options(method)).plan(snapshot(2))
    assert (after.method, after.warnings) == (method, ())
    assert after.cost == pytest.approx(fresh.cost)


@pytest.mark.parametrize("method", METHODS)
def test_an_outage_or_a_hold_does_not_outlast_its_cycle(method):
    controller = new_controller(method, 0.0)
    hold = Hold(Command(100), START + 3 * HOUR)
    controller.cycle(snapshot(chp={"available": False}, boiler={"hold": hold}))
    after, fresh = (c.cycle(snapshot(1)).plan for c in (controller, new_controller(method, 0.0)))
    assert after.cost == pytest.approx(fresh.cost)


def test_a_hold_that_nothing_can_feed_still_gives_setpoints():
    decision = new_controller().cycle(ask_the_impossible(None))
    assert decision.commands["gas"].power == 0
    assert not decision.commands["chp"].running
    assert "the holds on chp cannot all be fed" in decision.plan.warnings[-1]


@pytest.mark.parametrize("method", METHODS)
def test_the_best_plan_at_the_time_limit_is_verified_and_used(method, monkeypatch):
    """HiGHS is stopped at its first solution and the time is up, on any machine."""
    run, stopped = highspy.Highs.run, []

    def run_out_of_time(highs):
        highs.setOptionValue("mip_max_improving_sols", 1)
        highs.setOptionValue("presolve", "off")
        status = run(highs)
        if highspy.HighsVarType.kInteger in highs.getLp().integrality_:
            stopped.append(highs.getModelStatus())
        return status

    optimum = new_controller(method, 0.0).cycle(snapshot()).plan.cost
    monkeypatch.setattr(highspy.Highs, "run", run_out_of_time)
    monkeypatch.setattr(Deadline, "left", property(lambda _: 0.0 if stopped else 60.0))
    decision = new_controller(method, 0.0, 60.0).cycle(snapshot())
    plan = decision.plan
    assert stopped
    made_by = "milp" if method == "mpcc" else method  # its first plan comes from the MILP
    assert (decision.source, plan.method) == ("plan", made_by)
    assert violations(PLANT, snapshot(), plan.schedule) == []
    assert plan.cost >= optimum - 1e-6
    assert plan.status == "feasible" or plan.cost == pytest.approx(optimum)


def test_rounding_errors_never_carry_a_setpoint_past_a_rating():
    planner = Planner(PLANT, Options())
    plan = planner.plan(snapshot())
    traces = plan.schedule.components
    traces["chp"].running[0], traces["boiler"].running[0] = True, True
    traces["chp"].power[0], traces["boiler"].power[0] = 100 - 1e-9, 300 + 1e-9
    traces["gas"].power[0] = 900 + 1e-9
    planner.plan = lambda _: plan
    commands = Controller(PLANT, planner).cycle(snapshot()).commands
    assert [commands[name].power for name in ("chp", "boiler", "gas")] == [100, 300, 900]


def test_a_hold_that_cannot_be_fed_later_stands_now():
    plant = make_plant(
        """
        horizon: 3h
        nodes: {power: {}, heat: {dump: true}}
        components:
          grid: {type: grid, node: power, buy_price: 1, max_import: limit}
          battery: {type: storage, node: power, capacity: 100}
        """,
        limit=[50, 50, 0],
    )
    states = plant.initial_states()
    states["battery"] = replace(states["battery"], hold=Hold(Command(-20), START + 3 * HOUR))
    snapshot = take_snapshot(plant, START, states)
    decision = Controller(plant, Planner(plant, Options())).cycle(snapshot)
    assert decision.commands["battery"].power == pytest.approx(-20)
    assert "planned for this step only" in decision.plan.warnings[-1]
