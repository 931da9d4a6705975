"""The results of a sweep as a table, plots and a JSON document."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hubdispatch.adapters.plant_file.variants import Variant, value_text
from hubdispatch.adapters.reports.charts import Json
from hubdispatch.adapters.reports.study import (
    Bars,
    Cell,
    Part,
    Scatter,
    Table,
    all_warnings,
    warnings_card,
)
from hubdispatch.models.plant import Plant


@dataclass(frozen=True)
class SweepView:
    plant: Plant
    cases: Sequence[tuple[Variant, Json]]
    subtitle: str  # what was done with each case, and over which span

    @property
    def title(self) -> str:
        return f"{self.plant.name}: {len(self.cases)} {'case' if len(self.cases) == 1 else 'cases'}"

    def to_json(self) -> Json:
        return {
            "cases": [
                {"scenario": variant.scenario, "changes": variant.changes, **result}
                for variant, result in self.cases
            ]
        }

    def warnings(self) -> list[str]:
        return all_warnings([(case.label, result["warnings"]) for case, result in self.cases])

    def _figures(self, result: Json) -> dict[str, float]:
        money = self.plant.currency
        figures = {f"cost, {money}": result["cost"], "CO2, kg": result["co2"]}
        if "unserved" in result:
            figures[f"unserved, {self.plant.energy_unit}"] = result["unserved"]
        if "saving" in result:
            figures[f"saving over rules, {money}"] = result["saving"]["amount"]
        return figures | {f"size of {name}": size for name, size in result.get("sizes", {}).items()}

    def table(self) -> Table:
        first = self.cases[0][0]
        named = ["scenario"] * (first.scenario is not None)
        figures = [self._figures(result) for _, result in self.cases]
        labels = list(dict.fromkeys(label for each in figures for label in each))
        rows: list[list[Cell]] = [
            [
                *[variant.scenario for _ in named],
                *(v if type(v) in (int, float) else value_text(v) for v in variant.varied.values()),
                *(each.get(label) for label in labels),
            ]
            for (variant, _), each in zip(self.cases, figures, strict=True)
        ]
        keys = (key.removeprefix("components.") for key in first.varied)
        return Table("Cases", [*named, *keys, *labels], rows)

    def parts(self) -> Iterator[Part]:
        yield from warnings_card(self.warnings(), self.plant.timezone)
        yield self._plot("Cost", "cost", self.plant.currency)
        if any(result["co2"] for _, result in self.cases):
            yield self._plot("CO2", "co2", "kg")
        yield self.table()

    def _plot(self, title: str, figure: str, unit: str) -> Part:
        """Over the first varied key if its values are numbers, with a line for each of the rest."""
        key = next(iter(self.cases[0][0].varied), None)
        if key is None or any(type(v.varied[key]) not in (int, float) for v, _ in self.cases):
            return Bars(title, unit, {case.label: result[figure] for case, result in self.cases})
        lines = defaultdict(list)
        for case, result in self.cases:
            others = {other: value for other, value in case.varied.items() if other != key}
            label = Variant(case.scenario, others, {}).label
            lines[label or title].append((case.varied[key], result[figure]))
        return Scatter(title, key, unit, {label: sorted(line) for label, line in lines.items()})
