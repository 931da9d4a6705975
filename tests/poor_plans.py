"""A plant, and a planner whose cold start is poor on purpose. Run, this is a solver process."""

from dataclasses import replace
from unittest.mock import patch

from hubdispatch.controller.planner import Planner
from hubdispatch.models.problem import ignore
from hubdispatch.models.solvers.methods import methods_for

# Without its heat pump, a plan costs 4 × 30 × 0.2 = 24. With it, a third of that.
PLANT = """
version: 1
name: test
step: 1h
horizon: 4h
nodes: {heat: {}, power: {}}
components:
  house: {type: load, node: heat, demand: 30}
  grid: {type: grid, node: power, buy_price: 0.2}
  heat_pump: {type: converter, inputs: {power: [10]}, outputs: {heat: [30]}}
  heater: {type: converter, inputs: {power: [0, 100]}, outputs: {heat: [0, 100]}}
"""
POOR_GAP = 2 / 3


class PoorAtFirst:
    """From cold, it leaves the first unit off and proves nothing."""

    def __init__(self, method):
        self._method, self.name = method, method.name

    def solve(self, problem, start, report=ignore):
        if start:
            return self._method.solve(problem, start, report)
        upper = problem.upper.copy()
        upper[problem.switches.on[0]] = 0.0
        return replace(self._method.solve(replace(problem, upper=upper), None), bound=None)


def poor_methods():
    def methods(options):
        return [PoorAtFirst(method) for method in methods_for(options)]

    return patch("hubdispatch.controller.planner.methods_for", methods)


def poor_planner(plant, options):
    with poor_methods():
        return Planner(plant, options)


if __name__ == "__main__":
    from hubdispatch.adapters.solver_process.__main__ import main

    with poor_methods():
        main()
