"""A study of shifts as tables and charts."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hubdispatch.adapters.reports.study import (
    Bars,
    Cell,
    Part,
    Table,
    Text,
    TimeChart,
    warnings_card,
)
from hubdispatch.models.plan import Plan
from hubdispatch.models.series import Array
from hubdispatch.models.times import format_span
from hubdispatch.simulator.spans import unserved_energy
from hubdispatch.studies.shift.study import Study

_AIMS = {"cost": "least cost", "co2": "least CO2", "peak": "the lowest peak"}


@dataclass(frozen=True, eq=False)
class ShiftView:
    study: Study
    rules: Plan | None  # the rule-based operator on the unshifted load

    @property
    def title(self) -> str:
        case = self.study.case
        span = format_span(case.snapshot.start, case.snapshot.end, case.plant.timezone)
        return f"{case.plant.name}: shifts for {_AIMS[self.study.objective]}, {span}"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Those that shifting cures too, since they explain a cost that rises."""
        own, before = self.study.shifted.plan.warnings, self.study.unshifted.plan.warnings
        return (*own, *(f"without shifts: {text}" for text in before if text not in own))

    def _scenarios(self) -> dict[str, tuple[Plan, Array]]:
        plain, best = self.study.unshifted, self.study.shifted
        return ({"rules": (self.rules, plain.trial.load)} if self.rules else {}) | {
            "optimised supply": (plain.plan, plain.trial.load),
            "optimised supply with shifting": (best.plan, best.trial.load),
        }

    def comparison(self) -> Table:
        plant, study = self.study.case.plant, self.study
        header = ["scenario", f"cost, {plant.currency}", "CO2, kg", f"peak, {plant.power_unit}"]
        rows: list[list[Cell]] = [
            [name, plan.cost, plan.co2, float(load.max()), unserved_energy(plant, plan)]
            for name, (plan, load) in self._scenarios().items()
        ]
        if any(row[-1] for row in rows):
            header.append(f"unserved, {plant.energy_unit}")
        pairs = zip(study.unshifted.figures.values(), study.shifted.figures.values(), strict=True)
        changes = (f"{100 * (new - old) / abs(old):+.2f} %" if old else None for old, new in pairs)
        rows.append(["change by shifting", *changes, None])
        note = "The peak is the most heat that the plant feeds into its pipes in one step."
        return Table("Scenarios", header, [row[: len(header)] for row in rows], note)

    def groups(self) -> dict[str, list[str]]:
        """The buildings that shift, by how much."""
        groups: dict[str, list[str]] = {}
        for name, minutes in sorted(self.study.shifted.minutes.items(), key=lambda each: each[1]):
            if minutes:
                label = f"{abs(minutes)} min {'earlier' if minutes < 0 else 'later'}"
                groups.setdefault(label, []).append(name)
        return groups

    @property
    def count(self) -> str:
        shifts = self.study.shifted.shifts
        return f"{sum(map(bool, shifts.values()))} of {len(shifts)} buildings shift"

    def parts(self) -> Iterator[Part]:
        yield from warnings_card(self.warnings, self.study.case.plant.timezone)
        yield self.comparison()
        groups = self.groups()
        if len(groups) > 1:
            yield Bars("Shifts", "buildings", {k: len(names) for k, names in groups.items()})
        yield from self._charts()
        lines = [f"{label}: {', '.join(names)}" for label, names in groups.items()]
        yield Text(self.count, lines or ["No shift improves on the buildings' own times."])

    def _charts(self) -> Iterator[TimeChart]:
        study, case = self.study, self.study.case
        plant, unit = case.plant, case.plant.power_unit
        axis = case.snapshot.start, case.snapshot.step, plant.timezone
        demands = [f.in_plant_terms(f.conditions.demand.sum(axis=0)) for f in case.feeders.values()]
        loads = {
            "unshifted": study.unshifted.trial.load,
            "shifted": study.shifted.trial.load,
            "the buildings' own demand": np.sum(demands, axis=0),
        }
        yield TimeChart("Heat fed in", unit, *axis, loads, dashed=list(loads)[-1:])
        fixed = ((c, c.demand_series) for c in plant.components.values() if not c.takes_commands)
        nodes = [load.nodes[0] for load, value in fixed if value and value.series in case.feeders]
        for node in dict.fromkeys(nodes):
            for scenario, (plan, _) in self._scenarios().items():
                traces, gaps = plan.schedule.components, plan.schedule.nodes[node]
                flows = {name: traces[name].flows[node] for name in plant.attached[node]}
                flows |= {"(unserved)": gaps.unserved, "(dumped)": -gaps.dumped}
                used = {name: flow for name, flow in flows.items() if flow.any()}
                yield TimeChart(f"{node}: {scenario}", unit, *axis, used, "stack")
