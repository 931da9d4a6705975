"""An audit as JSON, as tables and charts, and as one row for each step."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from functools import cached_property
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from hubdispatch.adapters.reports.study import (
    Bars,
    Cell,
    Part,
    Table,
    Text,
    TimeChart,
    warnings_card,
    write_study,
)
from hubdispatch.adapters.reports.tables import columns, write_rows
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.times import format_time
from hubdispatch.simulator.allowances import DELIVERED, IN_STORE, UNSERVED
from hubdispatch.simulator.saving import Saving, period_charges
from hubdispatch.studies.audit.accounts import Account
from hubdispatch.studies.audit.audit import Audit
from hubdispatch.studies.audit.decisions import Decision, dearest_decisions, starts_of

Json = dict[str, Any]
_KNOWLEDGE = {
    "perfect": "The controller knows the metered loads over its horizon without error, which "
    "flatters it; --forecast builtin makes it forecast them from the meters before each step.",
    "builtin": "The controller forecasts the loads from the meters before each step.",
    "recorded": "The controller plans on the forecasts that the daemon had in each step.",
}
_MOST_CHARTS = 12


def money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


@dataclass(frozen=True, eq=False)
class AuditView:
    """In the comparisons, `measured` is the metered decisions on the model's curves."""

    audit: Audit

    @property
    def plant(self) -> Plant:
        return self.audit.case.described

    @property
    def title(self) -> str:
        case, zone = self.audit.case, ZoneInfo(self.plant.timezone)
        start, end = (
            f"{datetime.fromtimestamp(t, zone):%Y-%m-%d %H:%M}" for t in (case.start, case.end)
        )
        return f"{self.plant.name}: audit from {start} to {end} ({self.plant.timezone})"

    @cached_property
    def _runs(self) -> dict[str, Account]:
        audit = self.audit
        runs = {
            "measured": audit.modelled,
            "optimised": audit.optimised,
            "hindsight": audit.hindsight,
        }
        return runs | ({"rules": audit.rules} if audit.rules else {})

    @cached_property
    def decisions(self) -> list[Decision]:
        return dearest_decisions(self.audit.case.plant, self.audit.modelled, self.audit.optimised)

    def _compared(self, figures: dict[str, float]) -> Json:
        return figures | {"saving": figures["measured"] - figures["optimised"]}

    def _by_item(self) -> list[Json]:
        items = {label: run.items for label, run in self._runs.items()}
        rows = []
        for key in dict.fromkeys(key for own in items.values() for key in own):
            sums = {label: float(np.sum(own.get(key, 0.0))) for label, own in items.items()}
            if any(abs(amount) > 1e-9 for amount in sums.values()):
                rows.append({"component": key[0], "item": key[1], **self._compared(sums)})
        return rows

    def _by_unit(self) -> list[Json]:
        rows = []
        for name, part in self.plant.components.items():
            if not part.takes_commands or part.transfer:
                continue
            row: Json = {"component": name}
            for label, run in self._runs.items():
                trace, hours = run.plan.schedule.components[name], self.plant.hours
                row[label] = {
                    "given": float(np.fmax(trace.power, 0.0).sum() * hours),
                    "taken": float(np.fmax(-trace.power, 0.0).sum() * hours),
                    "cost": float(sum(m.sum() for (n, _), m in run.items.items() if n == name)),
                }
                if trace.running is not None:
                    row[label] |= {
                        "hours": float(trace.running.sum() * hours),
                        "starts": starts_of(trace) + self._first_starts(name, trace.running),
                    }
            rows.append(row | {"saving": row["measured"]["cost"] - row["optimised"]["cost"]})
        return rows

    def _first_starts(self, name: str, running: Mask) -> int:
        """Those in the first step of a stretch."""
        case = self.audit.case
        were_off = (each for each in case.stretches if not each.truth.states[name].running)
        return sum(bool(running[each.first - case.span.start]) for each in were_off)

    def _by_day(self) -> list[Json]:
        case = self.audit.case
        days, counts = case.at.days[case.span], case.is_audited[case.span]
        steps = {label: run.by_step for label, run in self._runs.items()}
        return [
            {
                "day": date.fromordinal(day).isoformat(),
                "steps": int(counts[days == day].sum()),
                **self._compared({k: float(m[days == day].sum()) for k, m in steps.items()}),
            }
            for day in np.unique(days[counts]).tolist()
        ]

    def to_json(self) -> Json:
        audit, case, findings = self.audit, self.audit.case, self.audit.findings
        over_rules = audit.saving_over_rules
        totals = {
            k: self._totals(run) for k, run in (self._runs | {"measured": audit.measured}).items()
        }
        totals["measured"]["unserved"] = self._metered_unserved
        return {
            "from": format_time(case.start),
            "to": format_time(case.end),
            "steps": int(case.is_audited.sum()),
            "forecast": audit.forecasts,
            "metered_share": findings.metered_share,
            "rules": None,
            **totals,
            "model_error": audit.model_error,
            "saving": audit.saving.to_json(),
            "saving_with_hindsight": audit.saving_with_hindsight.to_json(),
            "saving_over_rules": over_rules and over_rules.to_json(),
            "by_item": self._by_item(),
            "by_unit": self._by_unit(),
            "by_day": self._by_day(),
            "decisions": [_stamped(asdict(decision)) for decision in self.decisions],
            "fits": [asdict(fit) | {"error": fit.error} for fit in findings.fits],
            "gaps": [_stamped(asdict(gap)) for gap in findings.gaps],
            "imbalances": [_stamped(asdict(each)) for each in findings.imbalances],
            "warnings": list(audit.warnings),
        }

    @property
    def _metered_unserved(self) -> float:
        case = self.audit.case
        powers = case.operation.flows.unserved.values()
        return float(sum(power[case.is_audited].sum() for power in powers) * self.plant.hours)

    def _totals(self, run: Account) -> Json:
        nodes, traces = run.plan.schedule.nodes.values(), run.plan.schedule.components
        return {
            "cost": run.plan.cost,
            "co2": run.plan.co2,
            "period_charges": period_charges(run.plan),
            "unserved": float(sum(np.nansum(node.unserved) for node in nodes) * self.plant.hours),
            "end_levels": {n: _last(t.level) for n, t in traces.items() if t.level is not None},
        }

    def verdict(self) -> list[str]:
        audit, currency = self.audit, self.plant.currency

        def words(saving: Saving) -> str:
            if not round(saving.amount, 2):
                return "no more and no less"
            share = "" if saving.share is None else f" ({round(abs(100 * saving.share), 1)} %)"
            than = "more" if round(saving.amount, 2) < 0 else "less"
            return f"{money(abs(saving.amount))} {currency}{share} {than}"

        lines = [
            f"By its meters, the plant cost {money(audit.measured.plan.cost)} {currency}. The "
            f"controller would have cost {words(audit.saving)}, and with hindsight "
            f"{words(audit.saving_with_hindsight)}."
        ]
        if saving := audit.saving_over_rules:
            lines.append(f"The plant cost {words(saving)} than under a rule-based operator.")
        steps = int(audit.case.is_audited.sum())
        lines.append(
            f"{steps:,} of {audit.case.steps:,} steps are audited, and "
            f"{100 * audit.findings.metered_share:.0f} % of the energy in them is metered. "
            + _KNOWLEDGE[audit.forecasts]
        )
        return lines

    def account(self) -> Table:
        """From the cost to what can be compared."""
        audit, runs = self.audit, list(self._runs.values())
        priced, blank = [audit.measured, *runs[1:]], [0.0] * (len(runs) - 1)
        lines = {
            "cost": [run.plan.cost for run in priced],
            "the model's error, taken out": [-audit.model_error, *blank],
            "fall of the energy in store": [run.allowed(IN_STORE) for run in runs],
            "energy to flexible loads, taken out": [run.allowed(DELIVERED) for run in runs],
            "unserved energy, at its dearest price": [run.allowed(UNSERVED) for run in runs],
        }
        rows: list[list[Cell]] = [
            [label, *map(money, amounts)]
            for label, amounts in lines.items()
            if label == "cost" or any(round(amount, 2) for amount in amounts)
        ]
        if len(rows) > 1:
            rows.append(["comparable cost", *(money(run.total) for run in runs)])
        rows.append(
            ["saving over measured", None, *(money(runs[0].total - r.total) for r in runs[1:])]
        )
        if any(charges := [period_charges(run.plan) for run in runs]):
            rows.append(
                ["of that, demand charges", None, *(money(charges[0] - c) for c in charges[1:])]
            )
        if any(run.plan.co2 for run in priced):
            rows.append(["CO2, kg", *(run.plan.co2 for run in priced)])
        note = "Demand charges count for the audited share of their period." * any(charges)
        return Table("Account", [f"Account, {self.plant.currency}", *self._runs], rows, note)

    def tables(self) -> Iterator[Table]:
        plant, labels = self.plant, [*self._runs, "saving"]
        note = "Measured is without the model's error, and the saving is measured less optimised."
        items: list[list[Cell]] = [
            [f"{row['component']}: {row['item']}", *(money(row[label]) for label in labels)]
            for row in self._by_item()
        ]
        yield Table("By item", [f"Item, {plant.currency}", *labels], items, note)
        yield Table("By unit", ["Unit", *self._runs], list(self._unit_rows()))
        days: list[list[Cell]] = [
            [row["day"], *(money(row[label]) for label in labels)] for row in self._by_day()
        ]
        yield Table("By day", [f"Day, {plant.currency}", *labels], days, note)
        fits: list[list[Cell]] = [
            [
                f"{fit.component}: {fit.node}",
                fit.metered,
                fit.modelled,
                None if fit.error is None else f"{round(100 * fit.error, 1) + 0.0:+} %",
                None if fit.scatter is None else f"{100 * fit.scatter:.1f} %",
            ]
            for fit in self.audit.findings.fits
        ]
        header = [
            f"Model against meters, {plant.energy_unit}",
            "metered",
            "modelled",
            "error",
            "scatter",
        ]
        if fits:
            yield Table(
                "The model against the meters", header, fits, "Both are at the metered output."
            )

    def _unit_rows(self) -> Iterator[list[Cell]]:
        energy = self.plant.energy_unit
        kinds = {
            "given": f"gave, {energy}",
            "taken": f"took, {energy}",
            "hours": "ran, h",
            "starts": "starts",
        }
        trades = {"given": f"bought, {energy}", "taken": f"sold, {energy}"}
        for row in self._by_unit():
            for key, label in (trades if row["component"] in self.plant.tariffs else kinds).items():
                figures = [row[run].get(key, 0) for run in self._runs]
                if any(abs(figure) > 1e-6 for figure in figures):
                    cells = [f"{f:,g}" if key in ("starts", "hours") else f for f in figures]
                    yield [f"{row['component']}: {label}", *cells]

    def decision_lines(self) -> list[str]:
        return [f"{money(d.cost)} {self.plant.currency}: {d.text}" for d in self.decisions]

    @property
    def warnings(self) -> list[str]:
        unchecked = "no fuel is metered beside a machine's output, so the curves are not checked"
        is_unchecked = self.plant.machines and not self.audit.findings.fits
        return [*self.audit.warnings, *[unchecked] * bool(is_unchecked)]

    def parts(self) -> Iterator[Part]:
        yield Text("Result", self.verdict())
        yield self.account()
        yield from warnings_card(self.warnings, self.plant.timezone)
        if self.decisions:
            yield Text("The dearest decisions", self.decision_lines())
        yield from self.tables()
        if len(days := self._by_day()) > 1:
            savings = {row["day"]: row["saving"] for row in days}
            yield Bars("What the controller would have saved", self.plant.currency, savings)
        yield from self._charts()

    def _charts(self) -> Iterator[TimeChart]:
        plant, runs = self.plant, self._runs
        axis = self.audit.case.start, plant.step, plant.timezone
        saved = {k: (runs["measured"].by_step - runs[k].by_step).cumsum() for k in list(runs)[1:]}
        yield TimeChart("Saving over measured", plant.currency, *axis, saved, "totals")
        traces = {k: runs[k].plan.schedule.components for k in ("measured", "optimised")}

        def difference(name: str) -> float:
            return float(
                np.nansum(abs(traces["measured"][name].power - traces["optimised"][name].power))
            )

        names = [
            n for n, part in plant.components.items() if part.takes_commands and not part.transfer
        ]
        for name in sorted(names, key=difference, reverse=True)[:_MOST_CHARTS]:
            powers = {label: own[name].power for label, own in traces.items()}
            yield TimeChart(name, plant.power_unit, *axis, powers, dashed=["optimised"])

    def write_report(self, path: Path) -> None:
        write_study(path, self.title, self.parts())

    def write_csv(self, path: Path) -> None:
        """The metered run has plain titles, so that the file can be audited again."""
        audit, titles, values = self.audit, ["time [UTC]"], []
        for label, run in (self._runs | {"measured": audit.measured}).items():
            traces = {name: run.plan.schedule.components[name] for name in self.plant.components}
            plan = replace(run.plan, schedule=replace(run.plan.schedule, components=traces))
            prefix = "" if label == "measured" else f"{label}/"
            for name, unit, cells in columns(self.plant, plan):
                titles.append(f"{prefix}{name} [{unit}]" if unit else prefix + name)
                values.append(
                    np.where(audit.case.is_audited[audit.case.span], cells, np.nan).tolist()
                )
        write_rows(
            path, titles, zip(map(format_time, audit.measured.plan.times), *values, strict=True)
        )


def _stamped(fields: Json) -> Json:
    return {k: format_time(v) if k in ("start", "end", "time") else v for k, v in fields.items()}


def _last(values: Array) -> float:
    return float(values[~np.isnan(values)][-1])
