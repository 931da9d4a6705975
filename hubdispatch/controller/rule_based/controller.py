"""Rule-based dispatch: merit order, demand-led units, stores as buffers."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from enum import IntEnum
from functools import cached_property

from hubdispatch.controller.outcomes import StepOutcome, reserve_lacks
from hubdispatch.controller.rule_based.balancing import balance
from hubdispatch.controller.rule_based.gaps import GapCloser, Move
from hubdispatch.controller.rule_based.interlocks import corrections
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.needs import Needs
from hubdispatch.controller.rule_based.staging import Staging
from hubdispatch.controller.rule_based.step_balance import EPS, Layout, StepBalance
from hubdispatch.models.estimates import Network
from hubdispatch.models.plan import Action
from hubdispatch.models.reserve.rule import Reserve
from hubdispatch.models.snapshot import Command, Snapshot

_NEARBY = 0.8  # a store serves loads that this share of its energy reaches; others only at need
_WORTHWHILE = 0.9  # a store is charged for at most this share of the price that it saves


class _Tier(IntEnum):
    UNDO = 0  # stop doing what widens the gap
    FOLLOW = 1
    STORE = 2
    MERIT = 3
    RESERVE = 4
    DUMP = 5
    RESORT = 6


class RuleBasedController:
    """Decides the steps of one snapshot, each from the states that the last one left.

    With `staging`, a step without any command is reviewed for its cost. That takes much longer.
    """

    def __init__(self, layout: Layout, snapshot: Snapshot, *, staging: bool = True) -> None:
        self._layout, self._snapshot, self._staging = layout, snapshot, staging
        self._merit = Merit(layout, snapshot)
        # Heat and cold come first: what their units draw and yield then counts at the grids.
        networks = list(dict.fromkeys(layout.networks.values()))
        networks.sort(key=lambda network: network in self._merit.grids)
        self._all_needs = {n: Needs(layout, self._merit, snapshot, n) for n in networks}

    def run(self) -> Iterator[StepOutcome]:
        """All steps, from the snapshot's states."""
        states = self._snapshot.states
        for t in range(self._snapshot.steps):
            step = StepBalance(self._layout, self._snapshot, t, states, {})
            self.decide(step, {})
            yield balance(step)
            states = step.next_states()

    def decide(self, step: StepBalance, commands: Mapping[str, Command]) -> None:
        """Set all components in the step that have neither a command nor a hold."""
        fixed = {*commands, *step.held}
        decision = _Decision(step, self._merit, self._all_needs, fixed)
        slow = [n for n in step.plant.machines if n not in fixed and not step.live_share(n)]
        if slow:  # they close no gap in this step, so they are ordered as if they did
            prompt = StepBalance(self._without_delays, step.snapshot, step.t, step.states, commands)
            _Decision(prompt, self._merit, self._all_needs, fixed).decide()
            for name in slow:
                decision.order(name, prompt.actions[name])
        decision.decide()
        if self._staging and not commands and step.plant.machines:
            Staging(step, self._merit, self._all_needs).review()

    @cached_property
    def _without_delays(self) -> Layout:
        plant = self._layout.plant
        slow = (name for name, machine in plant.machines.items() if machine.start_delay)
        prompt = {name: plant.components[name].altered(start_delay=0) for name in slow}
        return self._layout.with_components(prompt)


class _Decision:
    """Decides one step, network by network."""

    def __init__(
        self, step: StepBalance, merit: Merit, all_needs: Mapping[Network, Needs], fixed: set[str]
    ) -> None:
        self._step, self._merit, self._all_needs, self._fixed = step, merit, all_needs, fixed
        self._components = step.plant.components
        self._closer = GapCloser(step, self._order, fixed)
        self._orders: dict[tuple[object, ...], list[Move]] = {}
        self._filling: Network | None = None

    def decide(self) -> None:
        step, all_needs = self._step, self._all_needs.values()
        for name, action in corrections(step, self._fixed.__contains__):
            step.set(name, action)
        for needs in all_needs:
            self._take_free_supply(needs)
        for needs in all_needs:
            self._keep_running(needs)
            for node in needs.network.nodes:
                if step.net[node] < 0:
                    self._closer.serve(node)
        for needs in all_needs:
            self._fill_to_floors(needs)
            self._fill_reserve(needs)
            self._sell(needs)
        for node in step.net:
            self._closer.serve(node)
        for name, rule in step.plant.reserves.items():
            self._hold_reserve(name, rule)

    def order(self, name: str, wanted: Action) -> None:
        """Starts a machine towards an action, unless its rules or its start fuel forbid that."""
        step = self._step
        if wanted.running:
            command = Command(wanted.power, True, wanted.mode)
            machine, state = self._components[name], step.states[name]
            self._closer.attempt(name, machine.respond(command, step.snapshot, step.t, state))

    def _hold_reserve(self, name: str, rule: Reserve) -> None:
        """Start units at their minimum, the cheapest first, where that makes a lack smaller."""
        step, members = self._step, rule.members(self._step.plant)
        needs = self._all_needs[step.layout.networks[rule.node]]
        offered = {unit: node for unit, node, _ in needs.offers}
        idle = [
            unit
            for unit in dict.fromkeys([*offered, *members])
            if unit in members and unit not in self._fixed and step.live_share(unit)
            if step.actions[unit].running is False
        ]
        lack = self._lack(name) if idle else 0.0
        for unit in idle:
            if not lack:
                return
            before = dict(step.actions)
            least = step.response(unit, 0.0, True)
            if unit in offered:
                least = step.running_for(unit, offered[unit], EPS / 10)
            self._closer.attempt(unit, least)
            if (left := self._lack(name)) < lack:
                lack = left
            else:
                for other, action in before.items():
                    step.set(other, action)

    def _lack(self, name: str) -> float:
        step = self._step
        dumped = {node: max(net, 0.0) for node, net in step.net.items()}
        outcome = StepOutcome(step.actions, dict.fromkeys(dumped, 0.0), dumped)
        snapshot = replace(step.snapshot.window(step.t, 1), states=step.states)
        return reserve_lacks(step.plant, snapshot, outcome)[name]

    def _take_free_supply(self, needs: Needs) -> None:
        step, sold = self._step, self._merit.sell_prices.get(needs.network)
        worth = 0.0 if sold is None else max(sold[step.t], 0.0)
        for name, node in needs.network.connections:
            is_source = self._components[name].supply and name not in self._fixed
            if is_source and self._price(needs, name, node) <= worth:
                step.set(name, step.response(name, math.inf))

    def _keep_running(self, needs: Needs) -> None:
        """A unit in merit stays on while loads and stores take its minimum: the hysteresis."""
        step, covered = self._step, 0.0
        if not any(step.states[name].running for name, _, _ in needs.offers):
            return
        self._closer.may_dump = False
        by_price = sorted(needs.offers, key=lambda entry: self._price(needs, *entry[:2]))
        for name, _, offer in by_price:
            stops = step.states[name].running and not step.actions[name].running
            machine = self._components[name].switching
            if stops and name not in self._fixed and machine and machine.is_sticky:
                self._closer.attempt(name, step.response(name, 0.0, True))
            if step.response(name, math.inf, True).power > 0:
                covered += offer.capacity
            if covered > max(needs.demand[step.t], 0.0):
                break
        self._closer.may_dump = True

    def _fill_to_floors(self, needs: Needs) -> None:
        """Charge, at any price, for a floor that has risen or is about to."""
        self._filling = needs.network
        for name in needs.bands:
            self._charge(needs, name, 0.0, math.inf)
        self._filling = None

    def _fill_reserve(self, needs: Needs) -> None:
        """Charge for coming peaks: from any unit if need be, else from a cheap one that runs."""
        step, t = self._step, self._step.t
        if not needs.stores or not needs.peak_reserve[t]:
            return
        targets = [(needs.firm_reserve[t], math.inf)]
        if len(needs.offers) > 1 and step.actions[needs.offers[0][0]].running:
            targets.append((needs.peak_reserve[t], self._peak_price(needs)))
        self._filling = needs.network
        for reserve, cap in targets:
            for name in needs.stores:
                self._charge(needs, name, reserve, cap)
        self._filling = None

    def _charge(self, needs: Needs, name: str, reserve: float, cap: float) -> None:
        """Up to its share of a reserve, as far as that saves a price of `cap`."""
        step, store = self._step, needs.stores[name]
        power = self._power_keeping(needs, name, reserve)
        if name in self._fixed or power >= min(step.actions[name].power, 0.0) - EPS:
            return
        accepted, before = step.net[store.node], step.actions[name].power
        if accepted < -EPS:
            return
        step.set(name, step.response(name, power))
        left = self._closer.close(store.node, accepted, cap * store.round_trip * _WORTHWHILE)
        step.set(name, step.response(name, min(step.actions[name].power - left, before)))

    def _sell(self, needs: Needs) -> None:
        """A generator that has no other output runs flat out while the market pays for it."""
        step, sold = self._step, self._merit.sell_prices.get(needs.network)
        if sold is None:
            return
        for name, node, _ in needs.offers:
            if name in self._fixed or step.actions[name].running is None:
                continue
            full = step.response(name, math.inf, True)
            outputs = [other for other, flow in full.flows.items() if flow > 0]
            if outputs == [node] and self._price(needs, name, node) < sold[step.t]:
                self._closer.attempt(name, full)

    def _price(self, needs: Needs, name: str, node: str) -> float:
        offer = self._merit.offer(name, node)
        price = self._merit.price(self._step, name, node)
        assert offer is not None and price is not None
        running = self._step.states[name].running
        return price if running else price + needs.start_surcharge(offer, self._step.t)

    def _peak_price(self, needs: Needs) -> float:
        """What the peak reserve saves: just under the price of the second unit."""
        if len(needs.offers) < 2:
            return 0.0
        price = self._price(needs, *needs.offers[1][:2])
        return price - 1e-6 * abs(price)

    def _power_keeping(self, needs: Needs, name: str, reserve: float) -> float:
        """The power that leaves a store with its share of a reserve."""
        store, share = needs.stores[name], reserve / needs.capacity if reserve else 0.0
        if name not in needs.bands:
            return self._power_to(needs, name, store.min_level + share * store.usable)
        least, most = (edge[self._step.t] for edge in needs.bands[name])
        return self._power_to(needs, name, float(min(least + share * store.usable, most)))

    def _power_to(self, needs: Needs, name: str, level: float) -> float:
        store, idle = needs.stores[name], self._step.response(name, 0.0).level
        assert idle is not None
        spare = idle - level
        spare *= store.discharge_efficiency if spare > 0 else 1 / store.charge_efficiency
        return spare / self._step.snapshot.hours

    def _order(self, network: Network, adding: bool) -> list[Move]:
        exporting = (self._merit.is_exporting(self._step, n) for n in self._merit.sell_prices)
        key = network, adding, self._filling, *exporting
        if key not in self._orders:
            needs = self._all_needs[network]
            self._orders[key] = list(self._to_add(needs) if adding else self._to_take(needs))
        return self._orders[key]

    def _members(self, needs: Needs) -> Iterator[tuple[str, str]]:
        """All that can be moved, but for stores."""
        for name, node in needs.network.connections:
            if self._components[name].takes_commands and name not in needs.stores:
                yield name, node

    def _to_add(self, needs: Needs) -> Iterator[Move]:
        t = self._step.t
        for name, store in needs.stores.items() if needs.network is not self._filling else ():
            spare, firm = (
                max(self._power_keeping(needs, name, reserve[t]), 0.0)
                for reserve in (needs.peak_reserve, needs.firm_reserve)
            )
            worn = store.wear_cost and store.wear_cost >= self._merit.estimates.price(store.node)[t]
            if not worn:
                yield Move(_Tier.STORE, store.node, name, bound=spare, least_efficiency=_NEARBY)
            elif name in needs.bands:  # whatever the wear, it gives what will not fit
                excess = max(self._power_to(needs, name, needs.bands[name][1][t]), 0.0)
                yield Move(_Tier.STORE, store.node, name, bound=excess)
            if firm > spare:
                price = self._peak_price(needs)
                yield Move(_Tier.MERIT, store.node, name, price, firm, least_efficiency=_NEARBY)
            yield Move(_Tier.RESERVE, store.node, name)
        for name, node in self._members(needs):
            if self._merit.offer(name, node) is None:  # a consumer, whose product others can make
                yield Move(_Tier.RESORT, node, name)
                yield Move(_Tier.RESORT, node, name, switches=True)
                continue
            price = self._price(needs, name, node)
            if self._components[name].tariff:
                yield Move(_Tier.UNDO, node, name, bound=0.0)
            if name in needs.metered:
                yield from self._under_demand_charge(needs, name, price)
            elif self._components[name].supply and price <= 0:
                yield Move(_Tier.FOLLOW, node, name, price)
            else:
                tier = _Tier.RESORT if self._is_led_elsewhere(needs, name) else _Tier.MERIT
                yield Move(tier, node, name, price, switches=True)

    def _under_demand_charge(self, needs: Needs, name: str, price: float) -> Iterator[Move]:
        """The grid up to its limit; then the stores, and only then a new peak."""
        node = self._components[name].nodes[0]
        limit, surcharge = needs.import_limit(name, self._step.states[name], self._step.t)
        yield Move(_Tier.MERIT, node, name, price, bound=limit)
        if needs.network is not self._filling:
            for other, store in needs.stores.items():
                yield Move(_Tier.MERIT, store.node, other, price + surcharge / 2)
            yield Move(_Tier.MERIT, node, name, price + surcharge)

    def _is_led_elsewhere(self, needs: Needs, name: str) -> bool:
        """Beside a grid, a unit follows the output that can be neither traded nor dumped."""
        step, grids = self._step, self._merit.grids
        return needs.network in grids and any(
            (network := step.layout.networks[node]) not in grids
            and not network.has_outlet
            and self._merit.offer(name, node) is not None
            for node in self._components[name].nodes
        )

    def _to_take(self, needs: Needs) -> Iterator[Move]:
        step = self._step
        for name, store in needs.stores.items():
            yield Move(_Tier.UNDO, store.node, name, bound=0.0)
            if name in needs.bands:
                room = min(self._power_to(needs, name, needs.bands[name][1][step.t]), 0.0)
                yield Move(_Tier.STORE, store.node, name, bound=room)
            yield Move(_Tier.RESORT if name in needs.bands else _Tier.STORE, store.node, name)
        for name, node in self._members(needs):
            price = self._merit.price(step, name, node)
            if price is None:  # a consumer, such as a cooler
                yield Move(_Tier.RESORT, node, name, switches=True)
            elif self._components[name].tariff:
                yield Move(_Tier.UNDO, node, name, price, bound=0.0)
                yield Move(_Tier.MERIT, node, name, self._merit.sell_price(name, step.t))
            elif step.actions[name].running is None:
                yield Move(_Tier.FOLLOW if price > 0 else _Tier.MERIT, node, name, price)
            else:  # beside a grid, a unit is led by its other output
                traded = needs.network in self._merit.grids
                yield Move(_Tier.RESERVE if traded else _Tier.FOLLOW, node, name, price)
                yield Move(_Tier.RESORT, node, name, price, switches=True)
        for node in needs.network.nodes:
            if step.plant.nodes[node].dump:
                yield Move(_Tier.DUMP, node)
