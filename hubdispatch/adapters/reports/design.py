"""A design as tables, charts and a JSON document."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hubdispatch.adapters.reports.charts import Json
from hubdispatch.adapters.reports.study import (
    Bars,
    Cell,
    Part,
    Table,
    TimeChart,
    warnings_card,
)
from hubdispatch.models.series import Array
from hubdispatch.models.times import DAY, format_span, format_time
from hubdispatch.studies.design.check import shortfalls
from hubdispatch.studies.design.study import Study

_DAILY_FROM = 31 * DAY  # longer spans are drawn as daily means


@dataclass(frozen=True, eq=False)
class DesignView:
    study: Study

    @property
    def title(self) -> str:
        return f"{self.study.site.plant.name}: design"

    @property
    def subtitle(self) -> str:
        design, span = self.study.design, self.study.site.span
        basis = "every step" if design.days is None else f"{len(design.days)} typical days"
        gap = "" if design.gap is None else f", gap {100 * design.gap:.2f} %"
        times = format_span(span.start, span.end, span.timezone)
        return f"{times}, on {basis}; {design.method}{gap}"

    def to_json(self, status: str, seconds: float) -> Json:
        site, design, check = self.study.site, self.study.design, self.study.check
        purchases, span = design.purchases(site), site.span
        unserved = {node: check.energy(power) for node, power in self._unserved().items()}
        owning = {key: sum(p[key] for p in purchases.values()) for key in ("annuity", "upkeep")}
        share = check.renewable_share(site) if site.section.renewable else None
        return {
            "status": status,
            "method": design.method,
            "sizes": design.sizes(site),
            "cost": design.cost(site),
            "costs": owning | {"operation": design.operation},
            "investment": {name: each["investment"] for name, each in purchases.items()},
            "gap": design.gap,
            "seconds": seconds,
            "from": format_time(span.start),
            "to": format_time(span.end),
            "days": design.days and [format_time(span.times[first]) for first in design.days],
            "check": {
                "cost": design.owning(site) + check.operation,
                "co2": check.co2,
                "renewable_share": share,
                "unserved": unserved,
            },
            "warnings": list(self.study.warnings()),
        }

    def _unserved(self) -> dict[str, Array]:
        check = self.study.check
        short, nodes = shortfalls(check.site, check.unserved), check.site.plant.nodes
        return {
            node: short.get(node, power * (nodes[node].unserved_cost is not None))
            for node, power in check.unserved.items()
        }

    def sizes(self) -> Table:
        site, design = self.study.site, self.study.design
        plant, purchases, money = site.plant, design.purchases(site), site.plant.currency
        units = {"power": plant.power_unit, "energy": plant.energy_unit}
        rows: list[list[Cell]] = []
        notes = []
        for name, size in design.sizes(site).items():
            if size:
                paid, unit = purchases[name], units.get(plant.components[name].size.unit)
                if unit is None:
                    notes.append(f"{name} is {size:,.4g} times as large as in the plant file.")
                    size, unit = self._highest_power(name), f"{plant.power_unit} at most"
                yearly = paid["annuity"] + paid["upkeep"]
                rows.append([name, size, unit, paid["investment"], yearly])
        left_out = [name for name, scale in design.scales.items() if not scale]
        notes += [f"Not built: {', '.join(left_out)}."] if left_out else []
        investment = sum(paid["investment"] for paid in purchases.values())
        rows.append(["total", "", "", investment, design.owning(site)])
        header = ["to build", "size", "unit", f"investment, {money}", f"{money} a year"]
        return Table("What to build", header, rows, " ".join(notes))

    def _highest_power(self, name: str) -> float:
        """What a source offers at best, and else the most that the component carries."""
        check = self.study.check
        if supply := check.site.plant.components[name].supply:
            return float(check.site.span.value(supply.available).max())
        return max(float(np.abs(flow).max()) for flow in check.flows[name].values())

    def year(self) -> Table:
        site, design, check = self.study.site, self.study.design, self.study.check
        plant, owning = site.plant, design.owning(site)
        unserved = sum(map(check.energy, self._unserved().values()))
        rows: list[list[Cell]] = [
            [f"annuity and upkeep, {plant.currency}", owning, owning],
            [f"operation, {plant.currency}", design.operation, check.operation],
            [f"cost, {plant.currency}", design.cost(site), owning + check.operation],
            [f"unserved, {plant.energy_unit}", None, unserved],
        ]
        if check.co2:
            rows.append(["CO2, kg", None, check.co2])
        if site.section.renewable:
            rows.append(["renewable, %", None, 100 * check.renewable_share(site)])
        note = "The check dispatches and verifies the designed plant in every step."
        return Table("One year", ["a year", "design", "check"], rows, note)

    def parts(self) -> Iterator[Part]:
        site, design, check = self.study.site, self.study.design, self.study.check
        yield from warnings_card(self.study.warnings(), site.plant.timezone)
        yield self.sizes()
        yield self.year()
        paid = design.purchases(site).items()
        owning = {name: each["annuity"] + each["upkeep"] for name, each in paid}
        for title, costs in (("Annuity and upkeep", owning), ("Operation", check.costs)):
            shown = {name: cost for name, cost in costs.items() if cost}
            yield Bars(title, f"{site.plant.currency} a year", shown)
        yield from self._time_charts()

    def _time_charts(self) -> Iterator[TimeChart]:
        check = self.study.check
        plant, span = check.site.plant, check.site.span
        length = DAY // span.step if span.end - span.start > _DAILY_FROM else 1
        axis = (span.start, span.step * length, span.timezone)

        def by_day(values: Array) -> Array:
            return values[: span.steps // length * length].reshape(-1, length)

        for node, attached in plant.attached.items():
            flows = {name: check.flows[name][node] for name in attached}
            flows |= {"(unserved)": check.unserved[node], "(dumped)": -check.dumped[node]}
            lines = {n: by_day(f).mean(axis=1) for n, f in flows.items() if np.abs(f).max() > 1e-4}
            if lines:
                title = f"{node}, daily means" if length > 1 else node
                yield TimeChart(title, plant.power_unit, *axis, lines, "stack")
        if check.levels:
            lines = {name: by_day(level).max(axis=1) for name, level in check.levels.items()}
            title = "Stores, daily highest level" if length > 1 else "Stores"
            yield TimeChart(
                title, plant.energy_unit, *axis, lines, "steps" if length > 1 else "totals"
            )
