"""Tiny plants against an enumeration that shares no code with the product."""

import math
import random
from itertools import accumulate, groupby, pairwise, product

import numpy as np
import pytest

from tests.models.components.test_components import site
from tests.support import plan_once

STEPS = 4


def draw(dice):
    """Whole numbers and lossless storage, so that some optimum has whole outputs and levels."""
    outputs = list(accumulate([dice.randint(1, 2) for _ in range(dice.randint(1, 3))]))
    return {
        "outputs": outputs,
        "gas": list(accumulate(dice.randint(1, 7) for _ in outputs)),
        "start_cost": dice.choice([0, 2, 6]),
        "stop_cost": dice.choice([0, 3]),
        "min_up": dice.randint(0, 3),
        "min_down": dice.randint(0, 3),
        "ramps": dice.choice([(9, 9), (1, 9), (9, 1), (1, 2)]),
        "output": dice.choice([0, *outputs]),
        "duration": dice.randint(1, 3),
        "demand": [dice.randint(0, 6) for _ in range(STEPS)],
        "price": [dice.randint(-2, 8) for _ in range(STEPS)],
        "spread": dice.choice([-3, -1, 1]),
        "capacity": dice.choice([0, 3]),
    }


def engine_cost(case, outputs):
    running = [case["output"] > 0] * case["duration"] + [output > 0 for output in outputs]
    spells = [(on, len(list(steps))) for on, steps in groupby(running)]
    if any(length < case["min_up" if on else "min_down"] for on, length in spells[:-1]):
        return math.inf
    up, down = case["ramps"]
    if any(a and b and not -down <= b - a <= up for a, b in pairwise([case["output"], *outputs])):
        return math.inf
    switching = sum(case["start_cost" if on else "stop_cost"] for on, _ in spells[1:])
    return switching + sum(np.interp(o, case["outputs"], case["gas"]) for o in outputs if o)


def trading_cost(case, outputs):
    cheapest = {0: 0.0}  # by the store's level
    for demand, price, output in zip(case["demand"], case["price"], outputs, strict=True):
        reached = {}
        for (level, cost), after in product(cheapest.items(), range(case["capacity"] + 1)):
            bought = demand - output + after - level
            cost += bought * (price if bought > 0 else price + case["spread"])
            reached[after] = min(cost, reached.get(after, math.inf))
        cheapest = reached
    return min(cheapest.values())


def enumerated_optimum(case):
    choices = [0, *range(case["outputs"][0], case["outputs"][-1] + 1)]
    return min(
        cost + trading_cost(case, outputs)
        for outputs in product(choices, repeat=STEPS)
        if (cost := engine_cost(case, outputs)) < math.inf
    )


@pytest.mark.parametrize("seed", range(30))
def test_every_method_finds_the_enumerated_optimum(seed):
    case = draw(random.Random(seed))
    if case["capacity"]:
        case["ramps"] = (9, 9)  # with a store and ramps, optima may lie between whole numbers
    engine = """
        type: converter, inputs: {{gas: {gas}}}, outputs: {{site: {outputs}}},
        start_cost: {start_cost}, stop_cost: {stop_cost}, min_up: {min_up}h, min_down: {min_down}h,
        ramp_up: {ramps[0]}, ramp_down: {ramps[1]},
        initial: {{running: {running}, duration: {duration}h, output: {output}}}
    """.format(**case, running=case["output"] > 0)
    parts = {"engine": engine, "grid": f"sell_price: {{series: price, offset: {case['spread']}}}"}
    if case["capacity"]:
        parts["store"] = f"type: storage, node: site, capacity: {case['capacity']}, end_level: free"
    plant, optimum = site(case["demand"], case["price"], **parts), enumerated_optimum(case)
    for method in ("standard", "milp", "auto"):
        assert plan_once(plant, method).cost == pytest.approx(optimum, abs=1e-5), method
    assert plan_once(plant, gap=None).cost >= optimum - 1e-5
