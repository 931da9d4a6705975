"""A Pareto front as a table, a plot and a JSON document."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from hubdispatch.adapters.reports.charts import Json
from hubdispatch.adapters.reports.study import (
    Cell,
    Part,
    Scatter,
    Table,
    all_warnings,
    warnings_card,
)
from hubdispatch.models.plant import Plant
from hubdispatch.studies.front import Point


@dataclass(frozen=True)
class FrontView:
    plant: Plant
    points: Sequence[Point]
    subtitle: str  # what each point is, and over which span
    against: Literal["co2", "renewable-share"] = "co2"  # the latter's burden is 1 − share

    @property
    def title(self) -> str:
        other = "CO2" if self.against == "co2" else "renewable share"
        return f"{self.plant.name}: cost against {other}"

    @property
    def _labels(self) -> tuple[str, str]:
        other = "CO2, kg" if self.against == "co2" else "renewable, %"
        return f"cost, {self.plant.currency}", other

    def _shown(self, point: Point) -> float:
        return point.burden if self.against == "co2" else 100 * (1 - point.burden)

    def to_json(self) -> Json:
        def entry(point: Point) -> Json:
            if self.against == "co2":
                return {**point.details, "cost": point.cost, "co2": point.burden}
            return {**point.details, "cost": point.cost, "renewable_share": 1 - point.burden}

        return {"points": [entry(point) for point in self.points], "warnings": self.warnings()}

    def warnings(self) -> list[str]:
        each = (p.details.get("plan", p.details).get("warnings", ()) for p in self.points)
        warnings = all_warnings([(f"point {n}", texts) for n, texts in enumerate(each, 1)])
        if len(self.points) == 1:
            warnings.append("the cheapest point is also the cleanest, so there is nothing to trade")
        return warnings

    def table(self) -> Table:
        unit, size = ("t", 1000) if self.against == "co2" else ("%", 0.01)
        sized = list(self.points[0].details.get("sizes", ()))
        rows: list[list[Cell]] = []
        for i, point in enumerate(self.points):
            before, gap = self.points[max(i - 1, 0)], point.details.get("gap")
            price = (
                size * (point.cost - before.cost) / (before.burden - point.burden) if i else None
            )
            figures = [point.cost, self._shown(point), price, None if gap is None else 100 * gap]
            rows.append([str(i + 1), *figures, *(point.details["sizes"][name] for name in sized)])
        price_label = f"{self.plant.currency}/{unit}"
        note = f"{price_label} is the price of the step from the point before."
        return Table("Points", ["point", *self._labels, price_label, "gap, %", *sized], rows, note)

    def plot(self) -> Scatter:
        points = [(self._shown(point), point.cost) for point in self.points]
        names = [f"point {i + 1}" for i in range(len(points))]
        cost, other = self._labels
        return Scatter("Front", other, cost, {"front": points}, {"front": names})

    def parts(self) -> Iterator[Part]:
        yield from warnings_card(self.warnings(), self.plant.timezone)
        yield self.plot()
        yield self.table()
