"""What `static/charts.js` draws: for each carrier its flows, prices and store levels."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from hubdispatch.adapters.reports.groups import (
    Group,
    carrier_of,
    carriers_of,
    groups_of,
    load_nodes,
)
from hubdispatch.models.plan import Plan, Schedule
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot

Json = dict[str, Any]
# ("flow", component, node), ("power" | "level" | "buy" | "sell", component),
# ("position" | "day-ahead" | "short" | "long", grid), or ("price" | "unserved" | "dumped", node).
# NaN marks a step without data.
Columns = Mapping[tuple[str, ...], Array]

_DIGITS = 5  # of a line's largest value
_NOTHING = 1e-6


def schedule_columns(schedule: Schedule) -> dict[tuple[str, ...], Array]:
    columns: dict[tuple[str, ...], Array] = {}
    for name, trace in schedule.components.items():
        columns |= {("flow", name, node): flow for node, flow in trace.flows.items()}
        columns["power", name] = trace.mean_power
        if trace.level is not None:
            columns["level", name] = trace.level
    for name, node in schedule.nodes.items():
        columns |= {("unserved", name): node.unserved, ("dumped", name): node.dumped}
        if node.price is not None:
            columns["price", name] = node.price
    return columns


def position_columns(plan: Plan) -> dict[tuple[str, ...], Array]:
    columns: dict[tuple[str, ...], Array] = {}
    for name, position in plan.positions.items():
        columns |= {("position", name): position.held_power, ("day-ahead", name): position.price}
        for side, price in (("short", position.short_price), ("long", position.long_price)):
            columns[side, name] = np.where(position.is_held, price, np.nan)
    return columns


def tariff_columns(plant: Plant, snapshot: Snapshot) -> dict[tuple[str, ...], Array]:
    columns: dict[tuple[str, ...], Array] = {}
    for name, tariff in plant.tariffs.items():
        with suppress(KeyError):  # a series that was not recorded
            columns["buy", name] = tariff.price(snapshot, "bought")
            if tariff.sell_price is not None:
                columns["sell", name] = tariff.price(snapshot, "sold")
    return columns


def line(label: str, values: Array, colour: int | str, **style: bool) -> Json:
    """`colour` is a place in the palette, or the name of a colour in the style sheet."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=_NOTHING)
    rounded = np.round(values, _DIGITS - math.ceil(math.log10(largest))) + 0.0
    short = [
        (int(value) if value.is_integer() else value) if math.isfinite(value) else None
        for value in rounded.tolist()
    ]
    return {"label": label, "colour": colour, "values": short, **style}


def chart(title: str, unit: str, kind: str, lines: list[Json]) -> Json:
    return {"title": title, "unit": unit, "kind": kind, "lines": lines}


class Picture:
    """A plant's columns, summed up by carrier and group."""

    def __init__(self, plant: Plant, columns: Columns) -> None:
        self._plant, self._columns = plant, columns
        self._groups, self._carriers = groups_of(plant), carriers_of(plant)

    def sections(self) -> list[Json]:
        plant, sections = self._plant, []
        for carrier in self._carriers:
            price_unit = f"{plant.currency}/{plant.energy_unit}"
            charts = [
                chart("Supply (+) and use (−)", plant.power_unit, "stack", self._flows(carrier)),
                chart("Prices", price_unit, "steps", self._prices(carrier)),
                chart("Store levels", "%", "levels", self._levels(carrier)),
            ]
            sections.append({"title": carrier, "charts": [c for c in charts if c["lines"]]})
        sections += map(self._market, plant.markets)
        return [section for section in sections if section["charts"]]

    def _market(self, grid: str) -> Json:
        """Without a position, it has no charts."""
        plant, columns = self._plant, self._columns
        charts = []
        if np.isfinite(columns.get(("position", grid), np.nan)).any():
            flows = [line("flow", flow, "good") for flow in self._present([("power", grid)])]
            flows.append(line("position", columns["position", grid], "ink", dashed=True))
            prices = [
                line(side, columns[side, grid], colour, dashed=side != "day-ahead")
                for side, colour in (("day-ahead", "ink"), ("short", "bad"), ("long", "good"))
            ]
            title = "Position and flow, bought (+) and sold (−)"
            charts = [
                chart(title, plant.power_unit, "steps", flows),
                chart("Market prices", f"{plant.currency}/{plant.energy_unit}", "steps", prices),
            ]
        return {"title": f"market of {grid}", "charts": charts}

    def diagram(self, steps: slice, levels: Mapping[str, float]) -> Json:
        """Each group's mean flows into its carriers over some steps, with stores at `levels`."""
        boxes = []
        for colour, group in enumerate(self._groups):
            capacity, level = self._capacity(group), sum(levels.get(n, 0.0) for n in group.members)
            flows = [
                {"carrier": carrier, "power": float(flow[steps].mean())}
                for carrier in group.carriers
                for flow in self._group_flows(group, carrier).values()
            ]
            boxes.append(
                {
                    "label": group.label,
                    "members": group.members,
                    "role": group.role,
                    "colour": colour,
                    "flows": flows,
                    "filled": 100 * level / capacity if capacity and levels else None,
                }
            )
        return {"carriers": list(self._carriers), "boxes": boxes, "unit": self._plant.power_unit}

    def _present(self, keys: Iterable[tuple[str, ...]]) -> list[Array]:
        return [self._columns[key] for key in keys if key in self._columns]

    def _group_flows(self, group: Group, carrier: str) -> dict[str, Array]:
        """By label. A heat pump both takes heat and gives it; their sum would hide its output."""
        plant = self._plant
        flows = self._present(
            ("flow", name, node)
            for name in group.members
            for node in dict.fromkeys(plant.components[name].nodes)
            if carrier_of(plant, node) == carrier
        )
        if group.role == "machine" and len(flows) > len(group.members):
            given, taken = np.maximum(flows, 0).sum(axis=0), np.minimum(flows, 0).sum(axis=0)
            return {group.label: given} | ({f"{group.label} intake": taken} if taken.any() else {})
        return {group.label: np.sum(flows, axis=0)} if flows else {}

    def _capacity(self, group: Group) -> float:
        stores = ((name, self._plant.components[name].store) for name in group.members)
        return sum(
            store.full_scale(np.append(self._present([("level", name)]), 0.0))
            for name, store in stores
            if store
        )

    def _flows(self, carrier: str) -> list[Json]:
        found: list[tuple[str, Array, int | str]] = [
            (label, flow, colour)
            for colour, group in enumerate(self._groups)
            for label, flow in self._group_flows(group, carrier).items()
        ]
        for fate, sign, shade in (("unserved", 1, "bad"), ("dumped", -1, "note")):
            gaps = self._present((fate, node) for node in self._carriers[carrier])
            found.append((fate, sign * np.nansum(gaps, axis=0), shade))
        return [line(*entry) for entry in found if (abs(entry[1]) > _NOTHING).any()]

    def _prices(self, carrier: str) -> list[Json]:
        lines = []
        for colour, group in enumerate(self._groups):
            for side in ("buy", "sell") if carrier in group.carriers else ():
                if prices := self._present((side, name) for name in group.members):
                    label, mean = f"{group.label} {side}", np.mean(prices, axis=0)
                    lines.append(line(label, mean, colour, dashed=side == "sell"))
        nodes = self._carriers[carrier]
        nodes = sorted(load_nodes(self._plant).intersection(nodes)) or nodes
        if prices := self._present(("price", node) for node in nodes):
            known = np.isfinite(prices).any(axis=0)
            marginal = np.where(known, np.nanmedian(np.where(known, prices, 0.0), axis=0), np.nan)
            # Where nothing flows, a whole range of prices is right, and the solver's pick misleads.
            flows = [f for g in self._groups for f in self._group_flows(g, carrier).values()]
            marginal = np.where(np.nansum(np.abs(flows), axis=0) > _NOTHING, marginal, np.nan)
            if np.isfinite(marginal).any():
                label = "marginal price" + (f", median of {len(nodes)} nodes" * (len(nodes) > 1))
                lines.append(line(label, marginal, "ink"))
        return lines

    def _levels(self, carrier: str) -> list[Json]:
        lines = []
        for colour, group in enumerate(self._groups):
            levels = self._present(("level", name) for name in group.members)
            if carrier in group.carriers and levels and (capacity := self._capacity(group)):
                lines.append(line(group.label, 100 * np.sum(levels, axis=0) / capacity, colour))
        return lines
