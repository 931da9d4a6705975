"""A machine with two or three degrees of freedom, given as a table of operating points."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from hubdispatch.models.checks import tolerance
from hubdispatch.models.components.base import register
from hubdispatch.models.components.characteristic import Characteristic, Points, table_problems
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.components.mesh import Mesh
from hubdispatch.models.fields import Count, Fault, refuse
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot

_CHUNK = 500  # steps that are checked against all simplices at once


@register("operating_map")
class OperatingMap(Unit, Characteristic):
    """The *controls* are the flows that can be chosen; all others follow from them.

    Between the points, flows are linear on triangles, or tetrahedra, of the controls. The machine
    runs within the convex hull of all points or, with `regions`, within that of any one region.
    """

    controls: tuple[str, ...] | None = None  # left out: the outputs
    regions: Annotated[tuple[tuple[Count, ...], ...], Field(min_length=1)] | None = None  # from 1

    @field_validator("inputs", "outputs", mode="before")
    @classmethod
    def _has_every_entry(cls, table: Any) -> Any:
        refuse(
            ((node, i), f"the map has a hole: point {i + 1} has no {node}; give it, or take the "
             "point out of every list")
            for node, points in (table.items() if isinstance(table, dict) else ())
            for i, point in enumerate(points if isinstance(points, list) else ())
            if point in (None, "", "-", "?")
        )  # fmt: skip
        return table

    @field_validator("outputs")
    @classmethod
    def _form_a_table(cls, outputs: dict[str, Points], info: ValidationInfo) -> dict[str, Points]:
        if problems := table_problems(info.data.get("inputs", {}), outputs):
            raise ValueError("; and ".join(problems))
        return outputs

    def _faults(self) -> Iterator[Fault]:
        yield from super()._faults()
        for check in (self._control_faults, self._region_faults, self._mesh_faults):
            if faults := list(check()):  # each builds on the one before
                yield from faults
                return

    def _control_faults(self) -> Iterator[Fault]:
        controls, place = self._controls, ("controls" if self.controls else "outputs",)
        if unknown := [node for node in controls if node not in self.points]:
            yield place, f"{unknown[0]} is no flow of this map; use {', '.join(self.points)}"
        elif len(set(controls)) != len(controls) or len(controls) not in (2, 3):
            text = "name the two or three flows that can be chosen in `controls`"
            yield place, f"{text}; with only one, use `type: converter`"
        elif controls[0] != self.first:
            yield place, f"the first control is the first output; begin with {self.first}"
        else:
            seen: dict[tuple[float, ...], int] = {}
            for i, row in enumerate(self._table[:, : len(controls)].tolist()):
                if (same := seen.setdefault(tuple(row), i)) != i:
                    text = f"points {same + 1} and {i + 1} have the same {' and '.join(controls)}"
                    yield ("outputs", self.first, i), f"{text}; remove one, or add a control"

    def _region_faults(self) -> Iterator[Fault]:
        count, size = len(self._table), len(self._controls)
        places = self._table[:, :size] / np.maximum(abs(self._table[:, :size]).max(axis=0), 1e-9)
        for i, region in enumerate(self._regions):
            place = ("regions", i) if self.regions else ("outputs",)
            if not region or not all(0 <= point < count for point in region):
                yield place, f"list the points by their number, from 1 to {count}"
            elif np.linalg.matrix_rank(places[region] - places[region[0]], tol=1e-7) < size:
                flat = "one line" if size == 2 else "one plane"
                remedy = "add a point beside it, or choose fewer `controls` or `type: converter`"
                yield place, f"the points lie on {flat}; {remedy}"

    def _mesh_faults(self) -> Iterator[Fault]:
        mesh = self.mesh
        if not self.regions:
            for place in mesh.missing_from_grid():
                at = ", ".join(
                    f"{n} {abs(x):g}" for n, x in zip(self._controls, place, strict=True)
                )
                yield ("outputs",), f"the map has a hole at {at}; add that point of its grid"
        elif unused := sorted(set(range(len(self._table))).difference(*mesh.regions)):
            yield (
                ("regions",),
                f"point {unused[0] + 1} is in no region; add it to one, or remove it",
            )
        elif pair := mesh.overlap():
            text = f"overlaps region {pair[0] + 1}; let regions meet at their borders only"
            yield ("regions", pair[1]), text
        elif (apart := mesh.detached()) is not None:
            text = "the map has a hole between this region and the first; add a region that joins "
            yield ("regions", apart), text + "them, or use `type: multi_mode` for separate ranges"
        elif mesh.encloses_a_hole():
            yield ("regions",), "the map has a hole between its regions; add a region that fills it"

    @property
    def parts(self) -> Sequence[Characteristic]:
        return (self,)

    @cached_property
    def _controls(self) -> tuple[str, ...]:
        return self.controls or tuple(self.outputs)

    @cached_property
    def steered(self) -> tuple[str, ...]:
        return self._controls[1:]

    @cached_property
    def _columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self._controls, *self.points]))

    @cached_property
    def _table(self) -> Array:
        return np.column_stack([self.points[node] for node in self._columns])

    @property
    def _regions(self) -> list[list[int]]:
        numbers = self.regions or [range(1, len(self._table) + 1)]
        return [[number - 1 for number in region] for region in numbers]

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(self._table, len(self._controls), self._regions)

    @property
    def cells(self) -> Sequence[Sequence[int]]:
        return self.mesh.cells

    @property
    def can_idle(self) -> bool:
        return not self._table.any(axis=1).all()

    def _fullest(self, node: str) -> int:
        """Of the points with the most for a node, the one that yields the most for its input."""
        return int(np.lexsort([self._table.sum(axis=1), self.points[node]])[-1])

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        return replace(super().trace(flows, reports), steered=self.steered)

    def off_curve(self, flows: Mapping[str, Array]) -> Mask:
        rows = np.column_stack([flows[node] for node in self._columns])
        slack = np.array([tolerance(size) for size in abs(self._table).max(axis=0)])
        chunks = range(0, len(rows), _CHUNK)
        return np.concatenate([self.mesh.misses(rows[i : i + _CHUNK], slack) for i in chunks])

    def at(self, output: float, others: Mapping[str, float]) -> dict[str, float]:
        """A control that is not given is as small as it can be."""
        wanted = [output, *(others.get(node, 0.0) for node in self.steered)]
        flows = self.mesh.nearest(list(enumerate(wanted)))
        return {node: float(flows[self._columns.index(node)]) for node in self.points}

    def directions(self, node: str) -> Array:
        if node not in self._controls:
            return np.zeros((0, len(self._table)))
        return self.mesh.directions(self._controls.index(node))

    def ends(self, node: str, rated: Mapping[str, Array]) -> list[dict[str, Array]]:
        def end(i: int, value: float) -> Array:
            kept = [(k, rated[n][i]) for k, n in enumerate(self._controls) if n != node]
            return self.mesh.nearest([*kept, (self._controls.index(node), value)])

        tables = ([end(i, value) for i in range(len(rated[node]))] for value in (-np.inf, np.inf))
        return [dict(zip(self._columns, np.array(table).T, strict=True)) for table in tables]

    def adjusted(self, action: Action, power: float, running: bool | None) -> Command:
        nodes = (node for node in self.steered if node in self.outputs)
        kept = {node: action.flows[node] / (action.live or 1.0) for node in nodes}
        return Command(power, running, flows=kept)

    def aimed(
        self, action: Action, node: str, flow: float, snapshot: Snapshot, t: int
    ) -> tuple[Command, bool]:
        """The control at that node comes first, and the other outputs stay as near as they can."""
        command = self.adjusted(action, flow if node == self.first else action.power, True)
        if node not in self.steered or node in self.inputs:
            return command, node == self.first
        capacity = float(self.factors(snapshot)[0][t]) or 1.0
        goals = {self.first: action.power, **command.flows, node: flow}
        order = sorted(enumerate(self._controls), key=lambda control: control[1] != node)
        point = self.mesh.nearest([(i, goals.get(n, 0.0) / capacity) for i, n in order]) * capacity
        flows = {n: float(point[self._controls.index(n)]) for n in command.flows}
        return Command(float(point[0]), True, flows=flows), True
