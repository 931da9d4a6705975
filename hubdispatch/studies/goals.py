"""The dispatch of one snapshot for least cost or least CO2, with an optional limit on CO2."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from hubdispatch.errors import NoPlanError
from hubdispatch.models.accounts import account
from hubdispatch.models.dispatch import DispatchModel, Instance
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem, Resort, Solution
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.encodings import ordering_binaries
from hubdispatch.models.solvers.exact import BranchAndBound
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.statement import Part
from hubdispatch.models.verifier import violations

Goal = Literal["cost", "co2"]

_TIE_BREAK = 2e-5  # the weight of the other goal
_FEW_BINARIES, _GAP, _NODES = 100, 1e-5, 300  # nodes, unlike seconds, repeat exactly


@dataclass(frozen=True, eq=False)
class Span:
    """A snapshot's dispatch problem, with what each column emits."""

    model: DispatchModel
    snapshot: Snapshot
    instance: Instance
    rates: Array  # kg of CO2 per unit of each column

    @classmethod
    def of(cls, model: DispatchModel, snapshot: Snapshot) -> "Span":
        instance = model.instance(snapshot)
        rates = np.zeros(len(instance.problem.cost))
        for name, tariff in model.plant.tariffs.items():
            for flow in tariff.emitting_flows:
                for columns in map(model.program.columns_of, model.components[name].summands(flow)):
                    rates[columns] = snapshot.hours * tariff.co2_factors(snapshot, flow)
        return cls(model, snapshot, instance, rates)

    def columns(self, shared: Part) -> list[int]:
        """Those of all the variables that components and nodes share under a name."""
        statements = [*self.model.components.values(), *self.model.nodes.values()]
        found = [s.shared[shared] for s in statements if shared in s.shared]
        variables = [v for each in found for v in (each if isinstance(each, list) else [each])]
        return [column for v in variables for column in self.model.program.columns_of(v)]

    def problem(self, goal: Goal = "cost", co2_limit: float | None = None) -> Problem:
        """Demand is never left unserved to save CO2, even where that has a price."""
        problem = self.instance.problem
        if goal == "co2" or co2_limit is not None:
            cost, resort = problem.cost.copy(), problem.resort.copy()
            unserved = self.columns("unserved")
            dearest = self.instance.estimates.dearest_price
            cost[unserved] = Resort.SHORTFALL.weight * self.snapshot.hours * dearest
            resort[unserved] = Resort.SHORTFALL
            problem = replace(problem, cost=cost, resort=resort)
        return for_goal(problem, self.rates, goal, co2_limit)

    def plan(self, solution: Solution, options: Options) -> Plan:
        """Verified, and priced by plain arithmetic. Further columns at the end are ignored."""
        plant, snapshot = self.model.plant, self.snapshot
        schedule = self.model.schedule(self.instance, solution.x[: len(self.rates)])
        if found := violations(plant, snapshot, schedule):
            raise NoPlanError(f"a plan failed verification: {'; '.join(found[:3])}")
        is_proven = solution.is_within(options.target_gap)
        plan = account(plant, snapshot, schedule, "optimal" if is_proven else "feasible", "auto")
        return replace(plan, gap=solution.gap)

    def best(self, options: Options, goal: Goal = "cost", co2_limit: float | None = None) -> Plan:
        return self.plan(solve(self.problem(goal, co2_limit), options), options)


def emits(plant: Plant) -> bool:
    return any(tariff.emits for tariff in plant.tariffs.values())


def for_goal(problem: Problem, rates: Array, goal: Goal, co2_limit: float | None) -> Problem:
    """CO2 is scaled to the size of the prices, so that the last resorts' penalties still hold."""
    emitting, money = rates != 0, problem.resort == 0
    if not emitting.any():
        return problem
    as_money = rates * (abs(problem.cost[emitting]).sum() or 1.0) / abs(rates).sum()
    if goal == "co2":
        cost = np.where(money, as_money + _TIE_BREAK * problem.cost, problem.cost)
        problem = replace(problem, cost=cost, offset=0.0)
    else:
        problem = replace(problem, cost=problem.cost + _TIE_BREAK * as_money)
    if co2_limit is None:
        return problem
    row, last = sparse.csr_array(rates[None, :]), np.array([problem.steps - 1])
    return problem.with_rows(row, np.array([-np.inf]), np.array([co2_limit]), last)


def solve(problem: Problem, options: Options, start: Array | None = None) -> Solution:
    """By `auto`, no worse than a feasible `start`. Small problems get a proof unasked.

    Under a tight limit, a start saves a long search for any solution at all.
    """
    auto = Auto(options)
    solution = auto.solve(problem, None) if start is None else auto.improve(problem, start)
    if options.gap is not None or problem.binary.sum() > _FEW_BINARIES:
        return solution
    proof = BranchAndBound(ordering_binaries, solution.memory)
    return proof.solve(problem, solution, _GAP, options.deadline(), _NODES) or solution
