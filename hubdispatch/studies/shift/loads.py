"""The heat that a plant feeds into its networks over one horizon, for any choice of shifts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hubdispatch.errors import InputError
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, format_time
from hubdispatch.simulator.network.district import Building, District
from hubdispatch.simulator.network.heat import Conditions, Run, stored_heat
from hubdispatch.simulator.network.shifting import longest_shift, shifted


@dataclass(frozen=True, eq=False)
class HeatLoad:
    """The heat fed into a network under some shifts, and its return temperature."""

    load: Array  # in the plant's unit and steps
    returning: Array  # °C at the plant, in the network's steps; NaN while nothing flows


@dataclass(frozen=True, eq=False)
class NetworkHorizon:
    """One network over a horizon. It starts as the unshifted days before have left it."""

    district: District
    snapshot: Snapshot  # for the plant's steps
    conditions: Conditions
    content: Array | None
    _demands: dict[tuple[int, int], Array] = field(default_factory=dict, init=False)  # a cache

    @classmethod
    def of(
        cls, name: str, district: District, series: Mapping[str, Series], snapshot: Snapshot
    ) -> "NetworkHorizon":
        dated = district.conditions(series, snapshot.start, snapshot.end)
        if dated is None or dated.start > snapshot.start:
            raise InputError(f"network {name} has no data at {format_time(snapshot.start)}")
        first = (snapshot.start - dated.start) // district.step
        before = list(district.runs(dated.conditions.part(0, first)))
        content = before[-1].content if before else None
        return cls(district, snapshot, dated.conditions.part(first), content)

    @cached_property
    def _days(self) -> list[tuple[int, int]]:
        """The days, each of which keeps its energy. A rest under half a day joins the last."""
        start, end = self.snapshot.start, self.snapshot.end
        starts = list(range(start, max(end - DAY // 2, start) + 1, DAY))
        return list(zip(starts, [*starts[1:], end], strict=True))

    def allowed(self, building: Building) -> Indices:
        """A building's allowed shifts in s, rising. Without any demand, only 0."""
        unit = self.district.shift_step
        most = min(longest_shift(end - start) for start, end in self._days)
        most *= bool(self.conditions.demand[building.node].any())
        earlier, later = (min(each, most) // unit for each in (building.earlier, building.later))
        return unit * np.arange(-earlier, later + 1)

    def demand(self, building: Building, shift: int) -> Array:
        """The building's shifted demand in W, in the network's steps."""
        if (building.node, shift) not in self._demands:
            demand = self.conditions.demand[building.node]
            edges = self.conditions.edges(self.snapshot.start)
            for start, end in self._days:
                demand = shifted(demand, edges, start, end, shift)
            self._demands[building.node, shift] = demand
        return self._demands[building.node, shift]

    def _runs(self, shifts: Mapping[str, int]) -> list[Run]:
        demand = self.conditions.demand.copy()
        for building in self.district.buildings:
            if shift := shifts.get(building.name):
                demand[building.node] = self.demand(building, shift)
        return list(self.district.runs(replace(self.conditions, demand=demand), self.content))

    @cached_property
    def _left_unshifted(self) -> float:
        return stored_heat(self.district.pipework, self._runs({})[-1].content)

    def fed(self, shifts: Mapping[str, int]) -> HeatLoad:
        """The load under these shifts. Heat that the pipes end up short of is added pro rata."""
        runs = self._runs(shifts)
        fed = np.concatenate([run.fed for run in runs])
        lacking = self._left_unshifted - stored_heat(self.district.pipework, runs[-1].content)
        if lacking > 0 and fed.sum() > 0:
            fed *= 1 + lacking / (fed.sum() * self.district.step)
        returning = np.concatenate([run.back.temperatures[0] for run in runs])
        return HeatLoad(self.in_plant_terms(fed), returning)

    def in_plant_terms(self, watts: Array) -> Array:
        """From W in the network's steps to the plant's unit and steps, on the last axis."""
        step, steps = self.snapshot.step, self.snapshot.steps
        whole, rest = np.divmod(step * np.arange(steps + 1), self.district.step)
        padded = np.concatenate([watts, np.zeros((*watts.shape[:-1], 1))], axis=-1)
        energy = self.district.step * (padded.cumsum(axis=-1) - padded)[..., whole]
        energy += rest * padded[..., whole]
        return np.diff(energy) / (step * self.district.watts)

    def response(self, around: HeatLoad, changes: Array) -> Array:
        """To first order, how the load follows changes of demand (W, change × network's step).

        More demand draws more water, at once. The water that comes back to the plant keeps its
        order, so by any time the plant has warmed that much more of what is just arriving.
        """
        conditions, flowing = self.conditions, ~np.isnan(around.returning)
        middles = np.arange(len(flowing)) + 0.5
        returning = np.interp(middles + 0.5, middles[flowing], around.returning[flowing])
        water = changes / conditions.spread  # ṁ × c
        returned = np.diff(returning * water.cumsum(axis=-1), prepend=0.0)
        return self.in_plant_terms(conditions.supply * water - returned)
