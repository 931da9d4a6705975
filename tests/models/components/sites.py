"""Small plants for optima that are derived on paper."""

import pytest
import yaml

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.fallbacks import fallback_plan
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import parse_duration
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.backtest import backtest
from hubdispatch.simulator.spans import true_series
from tests.support import START, make_plant, plan_once

# Its power costs 2, and it gives 4 to 10.
ENGINE = "type: converter, inputs: {gas: [8, 20]}, outputs: {power: [4, 10]}"


def site(hours=1, head="", series=None, **components):
    """Gas costs 1. `power`, `heat` and `cold` are the demands, and `price` is that of the grid.

    START is midnight before a Monday. Each component is the inside of a YAML mapping.
    """
    series = dict(series or {})
    fields = {"horizon": f"{hours}h", "nodes": {}} | (yaml.safe_load(head) or {})
    fields["nodes"] = {n: {} for n in ("power", "heat", "cold", "gas")} | fields["nodes"]
    parts = {"gas": {"type": "grid", "node": "gas", "buy_price": 1}}
    if "price" in series:
        parts["grid"] = {"type": "grid", "node": "power", "buy_price": "price"}
    for node in series.keys() & fields["nodes"].keys():
        parts[f"{node}_load"] = {"type": "load", "node": node, "demand": node}
    for name, text in components.items():
        parts[name] = parts.get(name, {}) | yaml.safe_load(f"{{{text}}}")
    fields["components"] = dict(sorted(parts.items()))
    steps = parse_duration(fields["horizon"]) // parse_duration(fields.get("step", "1h"))
    series = {name: v if isinstance(v, list) else [v] * 3 * steps for name, v in series.items()}
    return make_plant(yaml.safe_dump(fields, sort_keys=False), **series)


def cost(plant):
    """The optimum, which has to meet all that is asked."""
    plan = plan_once(plant)
    assert plan.warnings == ()
    return pytest.approx(plan.cost, abs=1e-6)


def by_rules(plant):
    return fallback_plan(plant, take_snapshot(plant, START, plant.initial_states()), None)


def closed_loop(plant, steps):
    """What the simulated plant did, which as a whole has to pass the verifier."""
    controller, end = (
        Controller(plant, Planner(plant, Options("auto", 0.0))),
        START + steps * plant.step,
    )
    result = backtest(plant, START, end, controller)
    assert {cycle.method for cycle in result.cycles} == {"auto"}
    assert violations(plant, true_series(plant, START, end), result.plan.schedule) == []
    return result.plan


def power(plan, name):
    return pytest.approx(plan.schedule.components[name].power.tolist(), abs=1e-6)


def running(plan, name):
    return plan.schedule.components[name].running.astype(int).tolist()


def objections(plant, lenient):
    """What the verifier says to the optimum of a plant that lacks a rule."""
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return "; ".join(violations(plant, snapshot, plan_once(lenient).schedule))
