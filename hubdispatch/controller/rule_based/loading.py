"""Shares one step's load among the machines at the least cost, by trying one machine at a time."""

import math
from collections.abc import Collection, Iterator, Mapping
from enum import Enum, auto
from functools import cache

from hubdispatch.controller.outcomes import reserve_lacks
from hubdispatch.controller.rule_based.gaps import GapCloser, Move
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.needs import Needs
from hubdispatch.controller.rule_based.step_balance import EPS, StepBalance
from hubdispatch.controller.rule_based.step_costs import StepCosts
from hubdispatch.models.checks import tolerance
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Command

Saved = tuple[dict[str, Action], dict[str, float]]  # a step's actions, and its nodes' sums

_LEAST_GAIN = 2e-4  # of the step's turnover
_PASSES = 3
_SMALL_MOVES = (0.06, -0.06)  # of a machine's capacity
_MOST_TRIALS = 4  # of other machines, to make up for one
_MOST_POINTS = 5  # of one curve


class _First(Enum):
    """What takes up a gap first."""

    CHEAPEST = auto()
    OUTLETS = auto()  # grids and dumps
    MACHINES = auto()


class Loading:
    """It moves `machines`, grids, sources and links, and starts or stops none of the `staged`."""

    def __init__(
        self,
        step: StepBalance,
        merit: Merit,
        all_needs: Mapping[Network, Needs],
        machines: Collection[str],
        staged: Collection[str],
        stores: Collection[str] = (),
    ) -> None:
        """`stores` take up a gap that nothing else can."""
        self.step, self._merit, self._all_needs = step, merit, all_needs
        self._machines, self._staged, self._stores = machines, staged, stores
        self._limit = cache(self._import_limit)
        self.costs = StepCosts(step, merit.estimates.dearest_price, self._limit)
        self._by_price, self._by_outlets, self._by_machines = map(self._closer, _First)
        self._nodes = [node for network in all_needs for node in network.nodes]
        self._dumps = {name for name, node in step.plant.nodes.items() if node.dump}
        self.least_gain = _LEAST_GAIN * self.costs.turnover() + 1e-9
        self._imbalance, self._lacks = self.costs.imbalance(), self._reserve_lacks()

    def save(self) -> Saved:
        return dict(self.step.actions), dict(self.step.net)

    def restore(self, saved: Saved) -> None:
        self.step.actions, self.step.net = dict(saved[0]), dict(saved[1])

    def close_gaps(self) -> None:
        for node in self._nodes * 2:  # closing one may leave room at another
            self._by_price.serve(node)

    def is_sound(self) -> bool:
        """Whether the step lacks no more balance and no more reserve than it did at first."""
        return self.costs.imbalance() <= self._imbalance + tolerance(0) and all(
            lack <= self._lacks[n] + EPS for n, lack in self._reserve_lacks().items()
        )

    def improve(self, names: Collection[str], passes: int = _PASSES) -> float:
        """Moves these machines while that pays, and gives the step's cost."""
        cost, best, unchanged = self.costs.total(), self.save(), 0
        for name in [*names] * passes:
            unchanged += 1
            for action, closer in self._trials(name):
                closer.attempt(name, action)
                if (tried := self.costs.total()) < cost - self.least_gain and self.is_sound():
                    cost, best, unchanged = tried, self.save(), 0
                self.restore(best)
            if unchanged >= len(names):
                break
        return cost

    def _trials(self, name: str) -> Iterator[tuple[Action, GapCloser]]:
        step, tried = self.step, list[Mapping[str, float]]()
        if name in self._staged and not step.actions[name].running:
            return
        for action in self._corners(name):
            now = step.actions[name]
            if action.flows in (now.flows, *tried) or (name in self._staged and not action.running):
                continue
            tried.append(action.flows)
            yield action, self._by_outlets
            if self._is_at_a_kink(action, now):
                yield action, self._by_machines
        yield from ((action, self._by_machines) for action in self._small_moves(name))

    def _small_moves(self, name: str) -> Iterator[Action]:
        """Where several machines hold a grid at zero together, none of them is at a corner."""
        step, machine = self.step, self.step.plant.machines[name]
        for share in _SMALL_MOVES:
            before = None
            while (now := step.actions[name]).running and now is not before:  # while it pays
                before = now
                action = step.response(name, now.power + share * machine.most, True)
                if action.running and action.flows != now.flows and self._is_at_a_kink(action, now):
                    yield action

    def _is_at_a_kink(self, action: Action, now: Action) -> bool:
        """Whether a move would begin to dump, to buy or to sell, which others could avert."""
        step, networks = self.step, self.step.layout.networks
        return any(
            (node in self._dumps and action.flows[node] - flow > EPS)
            or any(
                abs(step.actions[g].power) <= EPS for g in self._merit.grids.get(networks[node], ())
            )
            for node, flow in now.flows.items()
        )

    def _closer(self, first: _First) -> GapCloser:
        closer = GapCloser(self.step, cache(lambda *key: list(self._moves(first, *key))))
        closer.may_dump = first is not _First.MACHINES
        if first is not _First.CHEAPEST:
            closer.most_trials = _MOST_TRIALS
        return closer

    def _corners(self, name: str) -> Iterator[Action]:
        """The cost is linear between a curve's points, and those at which a grid's price jumps."""
        step, machine = self.step, self.step.plant.components[name]
        if name not in self._staged:
            yield step.response(name, 0.0, False)
        unit = step.plant.with_curves(name)
        parts = unit.parts if unit else ()
        inner = sorted({float(power) for part in parts for power in part.points[part.first]})[1:-1]
        powers = (math.inf, 0.0, *inner[:: len(inner) // _MOST_POINTS + 1])
        for mode in step.plant.machines[name].modes or (None,):
            for power in powers:
                command = Command(power, True, mode)
                command = command if mode else machine.adjusted(step.actions[name], power, True)
                yield machine.respond(command, step.snapshot, step.t, step.states[name])
        for node in dict.fromkeys(machine.nodes) if step.actions[name].running else ():
            if step.net[node] > EPS:
                yield step.running_for(name, node, step.actions[name].flows[node] - step.net[node])
            for grid in self._merit.grids.get(step.layout.networks[node], ()):
                tariff = step.layout.tariffs[grid]
                kinks = [0.0] * (tariff.sell_price is not None)
                for kink in kinks + ([self._limit(grid)[0]] if tariff.demand_charge else []):
                    flow = step.actions[name].flows[node] + step.actions[grid].power - kink
                    yield step.running_for(name, node, flow)

    def _moves(self, first: _First, network: Network, adding: bool) -> Iterator[Move]:
        step, is_traded = self.step, network in self._merit.grids
        trade = 2 if first is _First.MACHINES else 0
        for name, node in network.connections:
            component = step.plant.components[name]
            if name in self._stores and first is _First.CHEAPEST:
                yield Move(5, node, name)
            if not (component.tariff or component.supply or name in self._machines):
                continue
            price = self._merit.price(step, name, node)
            if component.tariff:
                prices = self._merit.sell_price(name, step.t), price or 0.0
                yield Move(0, node, name, prices[not adding], bound=0.0)
                yield Move(trade, node, name, prices[bool(adding)])
            elif component.supply:
                yield Move(0, node, name, price or 0.0)
            else:
                tier, starts = 3 if price is None else int(is_traded), adding == (price is not None)
                switches = name not in self._staged
                yield Move(tier, node, name, price or 0.0, switches=switches and starts)
                if switches and not starts:
                    yield Move(4, node, name, price or 0.0, switches=True)
        if not adding:
            tier = -1 if first is _First.OUTLETS else 0
            yield from (Move(tier, node) for node in network.nodes if node in self._dumps)

    def _import_limit(self, grid: str) -> tuple[float, float]:
        step = self.step
        needs = self._all_needs[step.layout.networks[step.plant.components[grid].nodes[0]]]
        if grid not in needs.metered:
            return 0.0, 0.0
        return needs.import_limit(grid, step.states[grid], step.t)

    def _reserve_lacks(self) -> dict[str, float]:
        plant = self.step.plant
        return (
            reserve_lacks(plant, self.costs.window, self.costs.outcome()) if plant.reserves else {}
        )
