"""Values that HiGHS calls optimal, though they miss the rows, are computed again."""

from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.models.solvers.improving import Improvement
from tests.support import make_plant, plan_once

PLANT = """
horizon: 4h
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  load: {type: load, node: power, demand: 100}
  battery: {type: storage, node: power, capacity: 400, max_charge: 200, max_discharge: 200}
"""


def test_a_plan_from_inaccurate_values_is_verified_and_costs_the_same(monkeypatch):
    plant = make_plant(PLANT, price=[0.1, 0.3, 0.1, 0.3])
    accurate, run = plan_once(plant, gap=None), Improvement.run

    def inaccurate(self):
        run(self)
        best = self.search.best
        off = 0.005 * (best.x > 1) * (-1) ** np.arange(len(best.x))
        self.search.best = replace(best, x=best.x + off)

    monkeypatch.setattr(Improvement, "run", inaccurate)
    plan = plan_once(plant, gap=None)
    assert plan.method == "auto"
    assert plan.cost == pytest.approx(accurate.cost, abs=1e-6)
