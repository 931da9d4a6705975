"""A plant's local control: follow the commands, and close the gaps that they leave."""

from collections.abc import Iterator, Mapping
from enum import IntEnum
from functools import cache

from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.gaps import GapCloser, Move
from hubdispatch.controller.rule_based.interlocks import broken_interlocks
from hubdispatch.controller.rule_based.merit import Merit
from hubdispatch.controller.rule_based.step_balance import EPS, StepBalance
from hubdispatch.models.checks import tolerance
from hubdispatch.models.estimates import Network


class _Tier(IntEnum):
    PASSIVE = -1
    GRID = 0
    STORE = 1
    SOURCE = 2
    MODULATE = 3
    DUMP = 4
    SWITCH = 5
    SWITCH_CONSUMER = 6
    LOAD = 7


def balance(step: StepBalance, planned: Mapping[str, float] | None = None) -> StepOutcome:
    """The outcome of a step's actions, once local control has closed their gaps.

    `planned` holds the gaps that the commands leave on purpose: dumped − unserved at each node.
    Without it, a surplus at a node that may dump counts as planned, unless a passive store stands
    there. No deficit does.
    """
    if planned is None:
        dumps = {name for name, node in step.plant.nodes.items() if node.dump}
        dumps -= {store.node for store in step.plant.stores.values() if store.passive}
        planned = {node: net for node, net in step.net.items() if net > 0 and node in dumps}
    rounding = {
        node: net
        for node, net in step.net.items()
        if _is_rounding(step, node, net - planned.get(node, 0.0)) or _is_rounding(step, node, net)
    }
    if len(rounding) < len(step.net) or broken_interlocks(step):
        merit = Merit(step.layout, step.snapshot)
        order = cache(lambda network, adding: list(_moves_at(step, merit, network, adding)))
        GapCloser(step, order).settle({**planned, **rounding})

    unserved, dumped = dict.fromkeys(step.net, 0.0), dict.fromkeys(step.net, 0.0)
    for node, net in step.net.items():
        if not _is_rounding(step, node, net):
            (dumped if net > 0 else unserved)[node] = abs(net)
    return StepOutcome(step.actions, unserved, dumped)


def _is_rounding(step: StepBalance, node: str, gap: float) -> bool:
    if abs(gap) <= EPS:
        return True
    size = 0.0
    for name in step.plant.attached[node]:
        action, component = step.actions[name], step.plant.components[name]
        size = max(size, abs(action.flows[node]))
        if action.running is not None:  # a solver's rounding of on and off scales with the unit
            size = max(size, component.reach(node, step.snapshot, step.states[name]))
    return abs(gap) <= tolerance(size)


def _moves_at(step: StepBalance, merit: Merit, network: Network, adding: bool) -> Iterator[Move]:
    for name, node in network.connections:
        component, action = step.plant.components[name], step.actions[name]
        if not component.takes_commands:
            continue
        offered = merit.price(step, name, node)
        price = offered or 0.0
        if action.running is not None:
            yield Move(_Tier.MODULATE, node, name, price)
            tier = _Tier.SWITCH_CONSUMER if offered is None else _Tier.SWITCH
            yield Move(tier, node, name, price, switches=True)
        elif component.store and component.store.passive:
            yield Move(_Tier.PASSIVE, node, name)
        elif component.tariff:
            # Back to zero first, so that one grid does not buy what another sells.
            sell_price = merit.sell_price(name, step.t)
            yield Move(_Tier.GRID, node, name, sell_price if adding else price, bound=0.0)
            yield Move(_Tier.GRID, node, name, price if adding else sell_price)
        elif not component.supplies(node):
            yield Move(_Tier.LOAD, node, name, price)
        else:
            yield Move(_Tier.SOURCE if action.level is None else _Tier.STORE, node, name, price)
    if not adding:
        nodes = step.plant.nodes
        yield from (Move(_Tier.DUMP, node) for node in network.nodes if nodes[node].dump)
