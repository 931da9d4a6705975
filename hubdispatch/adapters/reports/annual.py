"""A year's plan as tables and charts."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hubdispatch.adapters.reports.study import Part, Table, Text, TimeChart, warnings_card
from hubdispatch.models.ledger import Standing
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.times import DAY, HOUR, local_date
from hubdispatch.models.yearly.kinds import SeasonalStore
from hubdispatch.studies.annual.results import YearPlan

_BASIS = "This is a plan, made week by week. Its series count as known in advance."


def standings_table(standings: Iterable[Standing]) -> Table:
    rows = [(s.rule, str(s.year), s.figure_text, s.limit_text, s.verdict) for s in standings]
    return Table("Yearly rules", ("Yearly rule", "year", "figure", "limit", ""), rows)


class YearView:
    def __init__(self, plant: Plant, year: YearPlan) -> None:
        self._plant, self._year, self._weeks = plant, year, year.weeks
        start, end = year.weeks[0].start, year.weeks[-1].end
        self.title = f"{plant.name}: {self._date(start)} to {self._date(end - 1)}"
        self.totals = f"{year.cost:,.2f} {plant.currency}"
        self.totals += f", {year.co2:,.0f} kg CO2" if year.co2 else ""

    def _date(self, instant: int) -> str:
        return local_date(instant, self._plant.timezone).isoformat()

    def _figures(self, name: str) -> tuple[str, Array, float]:
        """The unit, the figure at each week's end, and the limit."""
        rule = self._plant.yearly_rules[name]
        unit, scale = (measure, 1.0) if (measure := rule.measure(self._plant)) else ("%", 100.0)
        figures = np.array([week.figures[name] for week in self._weeks], float)
        return unit, scale * figures, scale * rule.limit(self._plant)

    def _prices(self, name: str) -> tuple[str, str, Array]:
        """The prices' label, their unit, and each week's price."""
        plant, rule = self._plant, self._plant.yearly_rules[name]
        noun = "worth" if isinstance(rule, SeasonalStore) else "price"
        prices = np.array([week.prices[name] for week in self._weeks])
        return noun, f"{plant.currency}/{rule.usage_measure(plant)}", prices

    def table(self, *, brief: bool = False) -> Table:
        """A brief one has only what steers: the stores' levels, and prices that are not zero."""
        columns = {f"cost ({self._plant.currency})": np.array([w.cost for w in self._weeks])}
        for name, rule in self._plant.yearly_rules.items():
            (unit, figures, _), (noun, per, prices) = self._figures(name), self._prices(name)
            if isinstance(rule, SeasonalStore) or not brief:
                columns[f"{name} ({unit})"] = figures
            if prices.any() or not brief:
                columns[f"{name} {noun} ({per})"] = prices
        rows = [
            [self._date(week.start), *(None if np.isnan(v) else float(v) for v in values)]
            for week, *values in zip(self._weeks, *columns.values(), strict=True)
        ]
        note = "Figures run from the year's start to the week's end. Prices are not money."
        return Table("Weeks", ["week from", *columns], rows, note if len(columns) > 1 else "")

    def parts(self) -> Iterator[Part]:
        yield Text("The year", [self.totals, _BASIS])
        if self._year.standings:
            yield standings_table(self._year.standings)
        yield from warnings_card(self._year.warnings, self._plant.timezone)
        yield from self._rule_charts()
        yield from self._node_charts()
        yield self.table()

    def _chart(self, title: str, unit: str, lines: dict[str, Array], **style: Any) -> TimeChart:
        edges = [self._weeks[0].start, *(week.end for week in self._weeks)]
        zone = self._plant.timezone
        return TimeChart(title, unit, edges[0], 7 * DAY, zone, lines, edges=edges, **style)

    def _rule_charts(self) -> Iterator[TimeChart]:
        for name in self._plant.yearly_rules:
            (unit, figures, limit), (noun, per, prices) = self._figures(name), self._prices(name)
            lines = {name: figures, "limit at the year's end": np.full(len(figures), limit)}
            title = f"{name}, at each week's end"
            yield self._chart(title, unit, lines, kind="totals", dashed=list(lines)[1:])
            if prices.any():
                yield self._chart(f"{name}: {noun}", per, {name: prices})

    def _node_charts(self) -> Iterator[TimeChart]:
        weeks = self._weeks
        hours = np.array([(week.end - week.start) / HOUR for week in weeks])
        for node, attached in self._plant.attached.items():
            energy = {name: [week.energy[name][node] for week in weeks] for name in attached}
            energy["unserved"] = [week.unserved[node] for week in weeks]
            energy["dumped"] = [-week.dumped[node] for week in weeks]
            lines = {label: np.array(e) / hours for label, e in energy.items() if any(e)}
            if lines:
                title = f"{node}: mean flows of each week"
                yield self._chart(title, self._plant.power_unit, lines, kind="stack")
