"""Machines with two products: engines, turbines and electrolysers."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Annotated

import numpy as np
from pydantic import AfterValidator

from hubdispatch.models.components.base import Component, register
from hubdispatch.models.components.converter import Converter
from hubdispatch.models.components.operating_map import OperatingMap
from hubdispatch.models.components.presets.data_sheet import (
    HIGHEST_EFFICIENCY,
    DataSheet,
    Efficiencies,
    Outlets,
    at_loads,
    rating,
)
from hubdispatch.models.fields import Efficiency, Fault, NodeName, Positive, Spec
from hubdispatch.models.series import Array


def _one_number(table: dict[float, float]) -> dict[float, float]:
    if len(table) > 1:
        raise ValueError("write one number; part load goes into `condensing_efficiency`")
    return table


_AtFullLoad = Annotated[Efficiencies, AfterValidator(_one_number)]


def _more_out_than_in(key: str, loads: Array, *tables: Mapping[float, float]) -> Iterator[Fault]:
    total = np.sum([at_loads(table, loads) for table in tables], axis=0).max()
    if total > HIGHEST_EFFICIENCY:
        remedy = "give each product's own share of the input"
        yield (key,), f"the efficiencies add up to {total:g}; {remedy}"


@register("engine_chp")
class EngineChp(DataSheet):
    """fuel = power / electric_efficiency;  heat = fuel × thermal_efficiency"""

    fuel: NodeName
    power: NodeName
    heat: Outlets
    electric_efficiency: Efficiencies
    thermal_efficiency: Efficiencies

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        tables = self.electric_efficiency, self.thermal_efficiency
        yield from _more_out_than_in("thermal_efficiency", self.loads(*tables), *tables)

    def _curve(self) -> Array:
        """Point × (power, heat, fuel), per unit of capacity."""
        loads = self.loads(self.electric_efficiency, self.thermal_efficiency)
        fuel = loads / at_loads(self.electric_efficiency, loads)
        return np.column_stack([loads, fuel * at_loads(self.thermal_efficiency, loads), fuel])

    def _flows(self, points: Array) -> dict[str, object]:
        power, heat, fuel = points.T
        outputs = {self.power: power} | {node: share * heat for node, share in self.heat.items()}
        return self.characteristic({self.fuel: fuel}, outputs)

    def build(self) -> Component:
        return self.machine(Converter, **self._flows(self._curve()))

    def _map(self, stages: Sequence[Array], freedoms: int) -> Component:
        """`stages` holds the corners at each load. Two neighbours span a region."""
        numbers: dict[tuple[float, ...], int] = {}
        corners = [
            {numbers.setdefault(tuple(point), len(numbers) + 1) for point in stage.tolist()}
            for stage in stages
        ]
        return self.machine(
            OperatingMap,
            **self._flows(np.array(list(numbers))),
            controls=[self.power, next(iter(self.heat)), self.fuel][:freedoms],
            regions=[sorted(low | high) for low, high in pairwise(corners)],
        )

    def _fixed_load_faults(self) -> Iterator[Fault]:
        if self.min_load == 1:
            yield ("min_load",), "a machine with several controls needs a range of load; write 0.99"


class Firing(Spec):
    """A burner in the exhaust. Its `capacity`, in heat, falls in step with the turbine's load."""

    capacity: Positive
    efficiency: Efficiency = 0.95

    def added_to(self, corners: Array, share: float) -> Array:
        """The corners without it, and with it at a share of its capacity."""
        fired = corners + share * self.capacity * np.array([0.0, 1.0, 1 / self.efficiency])
        return np.vstack([corners, fired])


@register("turbine_chp")
class TurbineChp(EngineChp):
    """As an engine. Supplementary firing adds heat, and heat / efficiency of fuel."""

    supplementary_firing: Firing | None = None

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if self.supplementary_firing:
            yield from self._fixed_load_faults()

    def build(self) -> Component:
        if (firing := self.supplementary_firing) is None:
            return super().build()
        size = rating(self.capacity)
        return self._map([firing.added_to(p[None], p[0] / size) for p in self._curve()], 2)


@register("extraction_turbine")
class ExtractionTurbine(TurbineChp):
    """fuel = (power + β × heat) / condensing_efficiency, with 0 ≤ heat ≤ load × its largest

    β = (condensing_efficiency − electric_efficiency) / thermal_efficiency, at full load

    `capacity` is the power in full condensation. The other two efficiencies hold at full load
    and full extraction.
    """

    condensing_efficiency: Efficiencies
    electric_efficiency: _AtFullLoad
    thermal_efficiency: _AtFullLoad

    def faults(self) -> Iterator[Fault]:
        yield from EngineChp.faults(self)
        yield from self._fixed_load_faults()
        if (condensing := self.condensing_efficiency[1]) < self.electric_efficiency[1]:
            text = f"is above the {condensing:g} of full condensation; extraction costs power, so "
            yield ("electric_efficiency",), text + "swap the two"

    def build(self) -> Component:
        condensing, size = self.condensing_efficiency, rating(self.capacity)
        power, heat = (
            e[1] / condensing[1] for e in (self.electric_efficiency, self.thermal_efficiency)
        )
        loads, firing, stages = self.loads(condensing), self.supplementary_firing, []
        for load, fuel in zip(loads, loads / at_loads(condensing, loads), strict=True):
            corners = np.array([[load, 0.0, fuel], [load * power, load * heat, fuel]])
            stages.append(firing.added_to(corners, load / size) if firing else corners)
        return self._map(stages, 3 if firing else 2)


@register("electrolyser")
class Electrolyser(DataSheet):
    """hydrogen = power × efficiency;  heat = power × thermal_efficiency

    As on its data sheet, `capacity` and the loads refer to the power that it draws.
    """

    power: NodeName
    hydrogen: NodeName
    efficiency: Efficiencies
    heat: NodeName | None = None
    thermal_efficiency: Efficiencies | None = None

    @property
    def _tables(self) -> list[dict[float, float]]:
        return [table for table in (self.efficiency, self.thermal_efficiency) if table]

    def faults(self) -> Iterator[Fault]:
        yield from super().faults()
        if (self.heat is None) != (self.thermal_efficiency is None):
            key = "heat" if self.heat else "thermal_efficiency"
            yield (key,), "`heat` and `thermal_efficiency` go together; add the other"
        loads = self.loads(*self._tables)
        yield from _more_out_than_in("efficiency", loads, *self._tables)
        if any(np.diff(loads * at_loads(self.efficiency, loads)) <= 0):
            yield ("efficiency",), "more power would give less hydrogen; check the table"

    def build(self) -> Component:
        loads = self.loads(*self._tables)
        nodes = zip(filter(None, (self.hydrogen, self.heat)), self._tables, strict=True)
        outputs = {node: loads * at_loads(table, loads) for node, table in nodes}
        return self.machine(Converter, **self.characteristic({self.power: loads}, outputs))
