"""A network's tables of nodes and pipes."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter, ValidationError

from hubdispatch.adapters.plant_file.networks.sheets import Sheet
from hubdispatch.errors import InputError
from hubdispatch.models.fields import Name, choices_hint
from hubdispatch.models.series import Array
from hubdispatch.simulator.network.district import Building
from hubdispatch.simulator.network.pipework import Pipework
from hubdispatch.simulator.network.shifting import LONGEST_SHIFT

_KINDS = ("plant", "junction", "building")
_FOR_BUILDINGS = ("demand", "scale", "earlier_min", "later_min")
_NODE_COLUMNS = ("node", "kind"), _FOR_BUILDINGS
_LOSS, _INSULATION, _CONDUCTIVITY = "loss_w_per_m_k", "insulation_mm", "conductivity_w_per_m_k"
_PIPE_COLUMNS = (
    ("from", "to", "length_m", "diameter_mm"),
    (_LOSS, _INSULATION, _CONDUCTIVITY, "wall_mm", "wall_kj_per_m3_k", "roughness_mm"),
)
_STEEL = 3700.0  # kJ/(m³ K)
_NAME: TypeAdapter[str] = TypeAdapter(Name)


@dataclass(frozen=True, eq=False)
class NetworkTables:
    pipework: Pipework
    buildings: tuple[Building, ...]


def read_network(
    nodes: Path,
    pipes: Path,
    shifts: tuple[int, int] = (0, 0),
    series: Collection[str] | None = None,
    decimal: str | None = None,
) -> NetworkTables:
    """The network, or an `InputError` with every fault.

    `shifts` is how much earlier and later buildings may heat, where their rows do not say.
    `series` are the names that a demand may have; any, if None.
    """
    sheets, unreadable = [], list[str]()
    for path, (needed, optional) in ((nodes, _NODE_COLUMNS), (pipes, _PIPE_COLUMNS)):
        try:
            sheets.append(Sheet(path, needed, optional, decimal))
        except InputError as error:
            unreadable += error.problems
    if unreadable:
        raise InputError(*unreadable)
    node_sheet, pipe_sheet = sheets
    rows = _node_rows(node_sheet)
    buildings = _buildings(node_sheet, rows, shifts, series)
    ends = _ends(pipe_sheet, rows, nodes)
    sizes = _sizes(pipe_sheet)
    _check_connected(node_sheet, rows, ends, pipes)
    if faults := [fault for sheet in sheets for fault in sorted(sheet.faults, key=_line_of)]:
        raise InputError(*faults)
    return NetworkTables(Pipework(np.array(ends).T, *sizes), buildings)


def _line_of(fault: str) -> int:
    return int(next((part for part in fault.split(":") if part.isdecimal()), 0))


def _kinds(sheet: Sheet) -> list[str]:
    return [kind.lower() for kind in sheet.texts("kind")]


def _node_rows(sheet: Sheet) -> dict[str, int]:
    """The row of each node, in the order of the nodes' numbers: the plant comes first."""
    rows: dict[str, int] = {}
    kinds = _kinds(sheet)
    for row, (name, kind) in enumerate(zip(sheet.texts("node"), kinds, strict=True)):
        if not name:
            sheet.add_fault(row, "the node has no name; give it one")
        elif rows.setdefault(name, row) != row:
            where = f"line {sheet.lines[rows[name]]}"
            sheet.add_fault(row, f"node {name!r} stands in {where} too; rename or remove one")
        if kind not in _KINDS:
            sheet.add_fault(row, f"unknown kind {kind!r}; {choices_hint(kind, _KINDS)}")
    plants = [row for row in rows.values() if kinds[row] == "plant"]
    for row in plants[1:]:
        sheet.add_fault(row, "a network has one plant; make this node a junction")
    if set(kinds) <= set(_KINDS):
        for kind in ("plant", "building"):
            if kind not in kinds:
                sheet.add_fault(0, f"no node is a {kind}; give one `{kind}` as its kind")
    return dict(sorted(rows.items(), key=lambda entry: kinds[entry[1]] != "plant"))


def _buildings(
    sheet: Sheet, rows: dict[str, int], shifts: tuple[int, int], series: Collection[str] | None
) -> tuple[Building, ...]:
    kinds, demands = _kinds(sheet), sheet.texts("demand")
    scales = sheet.numbers("scale", 0, 1e9, default=1.0)
    earlier, later = (
        60 * np.nan_to_num(sheet.numbers(title, 0, LONGEST_SHIFT / 60, usual / 60), posinf=0)
        for title, usual in zip(("earlier_min", "later_min"), shifts, strict=True)
    )
    buildings = []
    for node, (name, row) in enumerate(rows.items()):
        if kinds[row] != "building":
            if demands[row] and kinds[row] in _KINDS:
                sheet.add_fault(row, f"a {kinds[row]} has no demand; make it a building")
            continue
        demand = demands[row] or name
        if series is not None and demand not in series:
            remedy = "add it under `series`, give the network `demands`"
            remedy += f", or {choices_hint(demand, series)}" if series else ""
            sheet.add_fault(row, f"the demand of {name!r} is no series {demand!r}; {remedy}")
        try:
            _NAME.validate_python(demand)
        except ValidationError as error:
            sheet.add_fault(row, error.errors()[0]["msg"].removeprefix("Value error, "))
        ranges = round(earlier[row]), round(later[row])
        buildings.append(Building(name, node, demand, float(scales[row]), *ranges))
    return tuple(buildings)


def _ends(sheet: Sheet, nodes: Collection[str], node_file: Path) -> list[tuple[int, int]]:
    """The two node numbers of each pipe that joins known nodes."""
    numbers = {name: number for number, name in enumerate(nodes)}
    ends, seen = [], dict[tuple[object, ...], int]()
    columns = [sheet.texts(title) for title in _PIPE_COLUMNS[0]]
    for row, (first, second, *size) in enumerate(zip(*columns, strict=True)):
        for title, name in (("from", first), ("to", second)):
            if not name:
                sheet.add_fault(row, f"`{title}` is empty; name a node")
            elif name not in numbers:
                remedy = f"add it to {node_file.name}, or {choices_hint(name, nodes)}"
                sheet.add_fault(row, f"unknown node {name!r}; {remedy}")
        if first and first == second:
            sheet.add_fault(row, f"the pipe leads from {first!r} to itself; correct one end")
        elif (twin := seen.setdefault((frozenset((first, second)), *size), row)) != row:
            sheet.add_fault(
                row,
                f"the pipe repeats line {sheet.lines[twin]}; remove it, since one row stands for "
                "supply and return, or lead a parallel pipe through a junction",
            )
        if first in numbers and second in numbers:
            ends.append((numbers[first], numbers[second]))
    return ends


def _sizes(sheet: Sheet) -> tuple[Array, ...]:
    """The pipes' length, diameter, roughness, loss and wall, in the units of `Pipework`."""
    length = sheet.numbers("length_m", 0.01, 100_000)
    diameter = sheet.numbers("diameter_mm", 5, 3000) / 1000
    roughness = sheet.numbers("roughness_mm", 0, 5, default=0.1) / 1000
    wall = sheet.numbers("wall_mm", 0, 200, default=0.0) / 1000
    wall_heat = sheet.numbers("wall_kj_per_m3_k", 100, 10_000, default=_STEEL) * 1000
    loss = sheet.numbers(_LOSS, 0, 100, default=np.nan)
    insulation = sheet.numbers(_INSULATION, 1, 1000, default=np.nan) / 1000
    conductivity = sheet.numbers(_CONDUCTIVITY, 0.001, 5, default=np.nan)
    for row in np.flatnonzero(
        np.isnan(loss) & (np.isnan(insulation) | np.isnan(conductivity))
    ).tolist():
        remedy = f"give {_LOSS}, or {_INSULATION} and {_CONDUCTIVITY}"
        sheet.add_fault(row, f"the heat loss is unknown; {remedy}")
    with np.errstate(all="ignore"):  # of the cells at fault
        outside = diameter + 2 * wall
        # A cylinder's shell conducts 2 π λ / ln(outer / inner diameter).
        conducted = 2 * np.pi * conductivity / np.log1p(2 * insulation / outside)
        capacity = wall_heat * np.pi / 4 * (outside**2 - diameter**2)
    return length, diameter, roughness, np.where(np.isnan(loss), conducted, loss), capacity


def _check_connected(
    sheet: Sheet, rows: dict[str, int], ends: list[tuple[int, int]], pipe_file: Path
) -> None:
    """One fault for each part that is cut off, at the row of its first building."""
    from scipy import sparse  # slow to load, and most plants have no network

    kinds, names = _kinds(sheet), list(rows)
    if not names or kinds[rows[names[0]]] != "plant":
        return
    first, second = np.array(ends, int).reshape(-1, 2).T
    graph = sparse.coo_array((np.ones(len(ends)), (first, second)), shape=(len(rows), len(rows)))
    parts = sparse.csgraph.connected_components(graph, directed=False)[1]
    for part in set(parts.tolist()) - {parts[0]}:
        members = [names[node] for node in np.flatnonzero(parts == part)]
        name, *others = sorted(members, key=lambda name: kinds[rows[name]] != "building")
        more = ", ..." if len(others) > 5 else ""
        along = f", along with {', '.join(others[:5])}{more}" if others else ""
        sheet.add_fault(
            rows[name],
            f"{kinds[rows[name]] or 'node'} {name!r} is cut off from the plant{along}; "
            f"add a pipe to it in {pipe_file.name}, or remove it",
        )
