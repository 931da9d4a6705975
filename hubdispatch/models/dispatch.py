"""A plant's dispatch model: from a snapshot to a problem, and from a solution to a schedule."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.core as pyo

from hubdispatch.errors import NoPlanError
from hubdispatch.models.checks import flag
from hubdispatch.models.compiler import Program
from hubdispatch.models.components.base import Givens
from hubdispatch.models.estimates import PlantEstimates, find_networks
from hubdispatch.models.holds import yielding_steps
from hubdispatch.models.plan import Action, NodeTrace, Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Problem, Resort
from hubdispatch.models.reserve.model import ReserveModel
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.statement import Statement
from hubdispatch.models.verifier import node_demand

_HIGHEST_PRICE = 0.4 * Resort.TARGET.weight  # times the plant's dearest; above it lie penalties
_UNREADY = 5.0  # the same, for energy that a later hold misses: above all money, below any penalty


@dataclass(frozen=True, eq=False)
class Instance:
    """The model filled with one snapshot."""

    problem: Problem
    givens: Array
    estimates: PlantEstimates


class DispatchModel:
    """Stated in Pyomo and compiled once. A cycle only fills in numbers.

    `components` and `nodes` hold the statements, whose columns and rows `program` knows.
    Only a model that `learns` heeds the estimates in a snapshot. It has the same columns and rows
    as one that does not, so either can start from the other's solution.
    """

    def __init__(self, plant: Plant, *, learns: bool = False) -> None:
        self.plant, self._learns = plant, learns
        self._networks = find_networks(plant)
        self._pyomo = pyo.ConcreteModel()
        self._pyomo.penalty = pyo.Param(mutable=True, initialize=1.0)
        self.components = {name: self._new_statement() for name in plant.components}
        for name, component in plant.components.items():
            component.formulate(self.components[name])
        self._balances: list[Any] = []
        self.nodes = {name: self._state_node(name) for name in plant.nodes}
        self._rules = [self._new_statement() for _ in plant.all_rules]
        for (_, rule), statement in zip(plant.all_rules, self._rules, strict=True):
            rule.formulate(statement, plant, self.components)
        statements = [*self.components.values(), *self.nodes.values(), *self._rules]
        self.reserves: ReserveModel | None = None
        if plant.reserves:
            statements.append(self._new_statement())
            self.reserves = ReserveModel(statements[-1], plant, self.components, self.nodes)
        self.program = Program(statements, [self._pyomo.penalty])
        self.balance_rows = np.array([self.program.rows_of(rows) for rows in self._balances])

        # Each flow and report is one line of the table that a solution is read into.
        lines: list[list[Any]] = []
        self._flow_lines = {s: _append(lines, s.flows) for s in statements}
        self._report_lines = {s: _append(lines, s.reports) for s in statements}
        self._readout = self.program.compile(entry for line in lines for entry in line)

    def _new_statement(self) -> Statement:
        block = pyo.Block(concrete=True)
        self._pyomo.add_component(f"part_{len(self._pyomo.component_map())}", block)
        plant, penalty = self.plant, self._pyomo.penalty
        return Statement(block, plant.steps, plant.hours, penalty, learns=self._learns)

    def _state_node(self, name: str) -> Statement:
        """Σ flows + unserved − dumped = 0, with unserved ≤ the demand of the node's loads."""
        node, model = self.plant.nodes[name], self._new_statement()
        if node.unserved_cost is None:
            unserved = model.last_resort(
                "unserved", Resort.SHORTFALL, model.hours, model.given("demand")
            )
        else:
            price = node.unserved_cost
            unserved = model.variable("unserved", upper=model.given("demand"))
            model.cost(lambda t: model.hours * price * unserved[t])
        if node.dump:
            dumped = model.variable("dumped")
        else:
            dumped = model.last_resort("dumped", Resort.SURPLUS, model.hours)
        flows = [self.components[other].flows[name] for other in self.plant.attached[name]]
        self._balances.append(
            model.require(
                "balance", lambda t: sum(f[t] for f in flows) + unserved[t] - dumped[t] == 0
            )
        )
        model.shared |= {"unserved": unserved, "dumped": dumped}
        model.report("unserved", lambda t: unserved[t])
        model.report("dumped", lambda t: dumped[t])
        return model

    def instance(self, snapshot: Snapshot, expected: dict[str, Array] | None = None) -> Instance:
        """`expected` holds each component's power in the last plan, for these steps."""
        estimates = PlantEstimates(self.plant, self._networks, snapshot)
        givens = np.full(self.program.given_count, np.nan)
        givens[self.program.place(self._pyomo.penalty)] = estimates.dearest_price
        for name, component in self.plant.components.items():
            power = expected[name] if expected else None
            values = component.givens(snapshot, snapshot.states[name], estimates, power)
            self._fill(givens, self.components[name], values)
        for name, statement in self.nodes.items():
            self._fill(givens, statement, {"demand": node_demand(self.plant, name, snapshot)})
        for (_, rule), statement in zip(self.plant.all_rules, self._rules, strict=True):
            self._fill(givens, statement, rule.givens(self.plant, snapshot))
        if self.reserves:
            self._fill(givens, self.reserves.statement, self.reserves.givens(snapshot))
        if not np.isfinite(givens).all():  # one NaN can hang HiGHS
            raise NoPlanError(f"{next(self._unusable(givens))} is not a finite number")
        problem = self._with_holds(self.program.problem(givens), givens, snapshot)
        if snapshot.steering:
            problem = replace(problem, is_steered=True)
        return Instance(problem, givens, estimates)

    def _fill(self, givens: Array, statement: Statement, values: Givens) -> None:
        for name, parameter in statement.givens.items():
            givens[self.program.place(parameter)] = values[name]

    def _unusable(self, givens: Array) -> Iterator[str]:
        rules = zip((name for name, _ in self.plant.all_rules), self._rules, strict=True)
        for owner, statement in [*self.components.items(), *self.nodes.items(), *rules]:
            for name, parameter in statement.givens.items():
                if not np.isfinite(givens[self.program.place(parameter)]).all():
                    yield f"{owner}: {name}"
        yield "a price"

    def _with_holds(self, problem: Problem, givens: Array, snapshot: Snapshot) -> Problem:
        """Pin the flows of held components to what the devices will do.

        Where a hold may yield, 0 ≤ flow / target ≤ 1, and the rest of the target has a price.
        """
        pinned: list[tuple[int, int, float, bool]] = []
        for name, actions in self.plant.held_actions(snapshot).items():
            yields = yielding_steps(self.plant.components[name], snapshot, snapshot.states[name])
            pinned += [
                (line * problem.steps + t, t, value, yields[t])
                for t, action in actions.items()
                for line, value in self._lines_of(name, action)
            ]
        if not pinned:
            return problem
        entries, steps, flows, yields = map(np.array, zip(*pinned, strict=True))
        constant = self._readout.constant(givens)[entries]
        matrix = self._readout.matrix(givens).tocsr()[entries]
        if yields.any():
            dearest = givens[self.program.place(self._pyomo.penalty)] * snapshot.hours
            # Earlier steps weigh more, since a store gives until it is empty.
            price = yields * np.sign(flows) * dearest * _UNREADY * (2 - steps / problem.steps)
            offset = problem.offset + float(price @ (flows - constant))
            problem = replace(problem, cost=problem.cost - price @ matrix, offset=offset)
        lower, upper = np.sort([flows, flows * ~yields], axis=0) - constant
        return problem.with_rows(matrix, lower, upper, steps)

    def _lines_of(self, name: str, action: Action) -> Iterator[tuple[int, float]]:
        statement, machine = self.components[name], self.plant.machines.get(name)
        for node, flow in action.flows.items():
            yield self._flow_lines[statement][node], flow
        if machine and machine.start_delay:  # no flow shows whether it is starting
            yield self._report_lines[statement]["running"], float(bool(action.running))

    def schedule(self, instance: Instance, x: Array, duals: Array | None = None) -> Schedule:
        readout, givens = self._readout, instance.givens
        values = readout.matrix(givens) @ x + readout.constant(givens)
        table = values.reshape(-1, self.plant.steps)
        table[abs(table) < 1e-9] = 0.0
        components = {}
        for name, statement in self.components.items():
            flows = {node: table[line] for node, line in self._flow_lines[statement].items()}
            reports = {key: table[line] for key, line in self._report_lines[statement].items()}
            components[name] = self.plant.components[name].trace(flows, reports)
        prices, nodes = None if duals is None else self._prices(instance, duals), {}
        for i, (name, statement) in enumerate(self.nodes.items()):
            gaps = {key: table[line] for key, line in self._report_lines[statement].items()}
            nodes[name] = NodeTrace(**gaps, price=None if prices is None else prices[i])
        if not self.reserves:
            return Schedule(components, nodes)
        lines = self._report_lines[self.reserves.statement].items()
        holdings = self.reserves.holdings({key: table[line] for key, line in lines})
        return Schedule(components, nodes, holdings)

    def _prices(self, instance: Instance, duals: Array) -> Array:
        """Node × step. A penalty is not money, so a price that one has set is unknown."""
        prices = duals[self.balance_rows] / self.plant.hours + 0.0
        dearest = instance.givens[self.program.place(self._pyomo.penalty)]
        return np.where(abs(prices) < _HIGHEST_PRICE * dearest, prices, np.nan)

    def runaway_flows(
        self, instance: Instance, schedule: Schedule, snapshot: Snapshot
    ) -> Iterator[str]:
        """Warnings for trades that would grow without end, had they not been given a ceiling."""
        for name, component in self.plant.components.items():
            if component.tariff:
                ceiling = instance.estimates.ceiling(component.nodes[0])
                endless = abs(schedule.components[name].power) > 0.999 * ceiling
                what = f"{name}: set max_import and max_export, since trading without limit pays"
                yield from flag(endless, what, snapshot)


def _append(lines: list[list[Any]], named: dict[str, list[Any]]) -> dict[str, int]:
    numbers = {name: len(lines) + i for i, name in enumerate(named)}
    lines += named.values()
    return numbers
