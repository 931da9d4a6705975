"""What a span of sub-steps cost, and which limits it breached."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

import numpy as np

from hubdispatch.models.billing import DEMAND_CHARGE
from hubdispatch.models.checks import tolerance
from hubdispatch.models.market import SETTLED
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration
from hubdispatch.simulator.dynamics.totals import StepTotals


@dataclass(frozen=True)
class GridBreaches:
    over_import: float  # energy
    over_export: float
    intervals_over: int  # billing intervals whose mean import is over `max_import`
    intervals: int


@dataclass(frozen=True)
class Breaches:
    grids: Mapping[str, GridBreaches] = field(default_factory=dict)
    unserved: Mapping[str, float] = field(default_factory=dict)  # energy, by node
    seconds_outside_band: Mapping[str, int] = field(default_factory=dict)  # by store

    def to_json(self) -> dict[str, Any]:
        return {
            "grids": {name: asdict(grid) for name, grid in self.grids.items()},
            "nodes": {name: {"unserved": energy} for name, energy in self.unserved.items()},
            "stores": {
                name: {"seconds_outside_band": seconds}
                for name, seconds in self.seconds_outside_band.items()
            },
        }

    def described(self, energy_unit: str) -> Iterator[str]:
        """A line for each that is not zero."""
        for name, grid in self.grids.items():
            for key, energy in ("max_import", grid.over_import), ("max_export", grid.over_export):
                if energy > tolerance(0):
                    yield f"{name}: {energy:.6g} {energy_unit} over {key}"
            if grid.intervals_over:
                count = f"{grid.intervals_over} of {grid.intervals} billing intervals"
                yield f"{name}: {count} with a mean over max_import"
        for name, energy in self.unserved.items():
            if energy > tolerance(0):
                yield f"{name}: {energy:.6g} {energy_unit} lacking"
        for name, seconds in self.seconds_outside_band.items():
            if seconds:
                yield f"{name}: {format_duration(seconds)} outside its band"


@dataclass(frozen=True, eq=False)
class DynamicRun(Plan):
    """What a plant did in sub-steps. Its schedule has the steps' means."""

    breaches: Breaches = field(default_factory=Breaches)
    starts: Mapping[str, int] = field(default_factory=dict)  # by machine, failed ones included

    def to_json(self) -> dict[str, Any]:
        return super().to_json() | {"breaches": self.breaches.to_json(), "starts": {**self.starts}}


def refined(plant: Plant, span: Snapshot, means: Plan, steps: Sequence[StepTotals]) -> DynamicRun:
    """`means` is the account of the steps' mean flows; its figures give way to the sub-steps'."""
    costs, grids = {name: dict(items) for name, items in means.costs.items()}, {}
    for name, component in plant.components.items():
        trace, state = means.schedule.components[name], span.states[name]
        exact: dict[str, Array] = {}
        if component.tariff:
            bought = np.array([step.grids[name].bought for step in steps])
            grids[name] = _grid_breaches(plant, name, span, bought, steps)
            if component.tariff.demand_charge:
                billed = component.costs(replace(trace, power=bought), span, state)
                exact[DEMAND_CHARGE] = billed[DEMAND_CHARGE]
        # A rule may have added to an item, so only the component's own part is exchanged.
        for item, rough in component.costs(trace, span, state).items():
            if item in SETTLED:
                continue
            if item not in exact:
                exact[item] = np.array([step.costs[name][item] for step in steps])
            costs[name][item] = costs[name][item] - rough + exact[item]
    nodes = means.schedule.nodes
    breaches = Breaches(
        grids,
        {name: float(node.unserved.sum()) * span.hours for name, node in nodes.items()},
        {name: sum(step.seconds_outside_band[name] for step in steps) for name in plant.stores},
    )
    starts = {name: sum(step.starts[name] for step in steps) for name in steps[0].starts}
    kept = {each.name: getattr(means, each.name) for each in fields(Plan)}
    run = DynamicRun(**kept, breaches=breaches, starts=starts)
    return replace(run, costs=costs, emissions=np.array([step.emissions for step in steps]))


def _grid_breaches(
    plant: Plant, name: str, span: Snapshot, bought: Array, steps: Sequence[StepTotals]
) -> GridBreaches:
    intervals = plant.tariffs[name].intervals(span)
    limit = np.broadcast_to(plant.components[name].power_limits(span)[1], span.steps)
    over = intervals.means(bought) > intervals.means(limit) + tolerance(float(bought.max()))
    return GridBreaches(
        sum(step.grids[name].over_import for step in steps),
        sum(step.grids[name].over_export for step in steps),
        len(np.unique(intervals.starts[over])),
        len(np.unique(intervals.starts)),
    )
