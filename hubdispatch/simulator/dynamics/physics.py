"""What closes a plant's gaps when no controller does: passive stores, and the grids."""

from collections.abc import Iterator
from enum import IntEnum

from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.controller.rule_based.gaps import GapCloser, Move
from hubdispatch.controller.rule_based.interlocks import broken_interlocks
from hubdispatch.controller.rule_based.step_balance import EPS, Layout, StepBalance
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.limits import in_step
from hubdispatch.models.estimates import Network
from hubdispatch.models.plant import Plant


class _Tier(IntEnum):
    PASSIVE_STORE = 0
    GRID_TO_ZERO = 1  # so that one grid does not buy what another sells
    GRID_TO_LIMIT = 2
    GRID_BEYOND = 3


class Physics:
    """`plant` has the grids' limits, which the plant in the `layout` has not."""

    def __init__(self, plant: Plant, layout: Layout) -> None:
        self._plant = plant
        self._passive = {name: s.node for name, s in plant.stores.items() if s.passive}
        self._grids = {name: plant.components[name].nodes[0] for name in layout.tariffs}
        nodes = list(self._grids.values())
        self._sole_grids = {  # nothing else can take their node's gap, which saves the search
            name: node
            for name, node in self._grids.items()
            if nodes.count(node) == 1 == len(layout.networks[node].nodes)
        }

    def fill_passive_stores(self, step: StepBalance) -> None:
        _absorb(step, self._passive)

    def settle(self, step: StepBalance) -> StepOutcome:
        """What stays is unserved or dumped. A unit whose input is lacking is cut back."""
        _absorb(step, self._sole_grids)
        if any(abs(net) > EPS for net in step.net.values()) or broken_interlocks(step):
            GapCloser(step, lambda network, adds: list(self._moves(step, network, adds))).settle({})
        gaps = {node: net if abs(net) > tolerance(0) else 0.0 for node, net in step.net.items()}
        return StepOutcome(
            step.actions,
            {node: max(-gap, 0.0) for node, gap in gaps.items()},
            {node: max(gap, 0.0) for node, gap in gaps.items()},
        )

    def _moves(self, step: StepBalance, network: Network, adding: bool) -> Iterator[Move]:
        for name, node in network.connections:
            if name in self._passive:
                yield Move(_Tier.PASSIVE_STORE, node, name)
            elif name in self._grids:
                limit = self._plant.components[name].power_limits(step.snapshot)[int(adding)]
                yield Move(_Tier.GRID_TO_ZERO, node, name, bound=0.0)
                yield Move(_Tier.GRID_TO_LIMIT, node, name, bound=in_step(limit, step.t))
                yield Move(_Tier.GRID_BEYOND, node, name)


def _absorb(step: StepBalance, nodes: dict[str, str]) -> None:
    """Each of these components takes as much of its node's gap as it can."""
    for name, node in nodes.items():
        if step.net[node] and name not in step.held:
            step.set(name, step.response(name, step.actions[name].power - step.net[node]))
