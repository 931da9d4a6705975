"""Results as people and programs read them. Names from a plant file are never read as markup."""

import json
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

from hubdispatch.controller.reasons import Reason
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration, format_span, with_local_times
from hubdispatch.simulator import backtest, spans
from hubdispatch.simulator.dynamics.results import DynamicRun
from hubdispatch.simulator.saving import period_charges, saving_over_rules

_BARS = " ▁▂▃▄▅▆▇█"
_PLAIN_BARS = " .:-=+*#@"
_MOST_ROWS = 40
_LINE_EVERY = 15.0  # seconds


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, allow_nan=False), flush=True)


def plain_console(stderr: bool = False) -> Console:
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


@contextmanager
def progress_bar(label: str) -> Iterator[spans.Progress]:
    """A bar on standard error if that is a terminal, else a line now and then."""
    console, told = Console(stderr=True), time.monotonic()

    def tell(done: int, total: int) -> None:
        nonlocal told
        if time.monotonic() - told > _LINE_EVERY:
            told = time.monotonic()
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr)

    if not console.is_terminal:
        yield tell
        return
    with Progress(
        "{task.description}",
        BarColumn(),
        MofNCompleteColumn(),
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_plan(console: Console, plant: Plant, plan: Plan, origin: str | None = None) -> None:
    """`origin` says where a schedule comes from that no method has planned."""
    span = format_span(plan.start, plan.start + plan.steps * plan.step, plant.timezone)
    console.print(f"{plant.name}: {span}", style="bold")
    facts = [
        f"{plan.steps:,} {'step' if plan.steps == 1 else 'steps'} of {format_duration(plan.step)}",
        *([] if plan.gap is None else [f"gap {100 * plan.gap:.2f} %"]),
        *([] if origin else [f"{plan.seconds:,.2f} s"]),
        *([f"{figure(plan.co2)} kg CO2"] if plan.co2 else []),
    ]
    console.print(", ".join(facts))
    console.print(origin or plan.origin, end="\n\n")
    console.print(_schedule_table(console, plant, plan))
    console.print()
    console.print(_cost_table(plant, plan))
    _print_market(console, plant, plan)
    _print_breaches(console, "Breaches", plant, plan)
    print_warnings(console, plan.warnings, plant.timezone)


def _print_market(console: Console, plant: Plant, plan: Plan) -> None:
    if (market := plan.market) is None:
        return
    table = _table("Markets", plant.currency)
    for item, money in market.split.items():
        table.add_row(item, _money(money))
    table.add_row("all other costs", _money(plan.cost - sum(market.split.values())))
    console.print()
    console.print(table)
    if any(position.is_held.any() for position in plan.positions.values()):
        surcharge = _money(market.imbalance_surcharge)
        short, long, unit = market.short_energy, market.long_energy, plant.energy_unit
        console.print(
            f"The plant is {figure(short)} {unit} short and {figure(long)} {unit} long. Against "
            f"the day-ahead price, that costs {surcharge} {plant.currency}."
        )


def _print_breaches(console: Console, title: str, plant: Plant, plan: Plan) -> None:
    if isinstance(plan, DynamicRun):
        console.print(f"\n{title}", style="bold")
        console.print("\n".join(plan.breaches.described(plant.energy_unit)) or "none")


def print_warnings(console: Console, warnings: Sequence[str], timezone: str) -> None:
    if warnings:
        console.print()
    for warning in warnings:
        text = with_local_times(warning, timezone)
        console.print(Text.assemble(("warning: ", "yellow"), text), soft_wrap=True)


def print_reasons(console: Console, reasons: Mapping[str, Reason], timezone: str) -> None:
    """Large plants show first what has a cause to name."""
    shown = set(sorted(reasons, key=lambda name: reasons[name].kind == "unexplained")[:_MOST_ROWS])
    table = _table("First step")
    table.add_column(f"why (times in {timezone})", overflow="fold")
    for name, reason in reasons.items():
        if name in shown:
            table.add_row(name, reason.text)
    if len(shown) < len(reasons):
        table.caption = f"and {len(reasons) - len(shown)} more"
    console.print()
    console.print(table)


def print_comparison(console: Console, plant: Plant, run: backtest.Backtest, rules: Plan) -> None:
    seconds = [cycle.seconds for cycle in run.cycles]
    statuses = Counter(cycle.status for cycle in run.cycles)
    console.print(
        f"\nCycles: {', '.join(f'{count:,} {status}' for status, count in statuses.items())}; "
        f"median {1000 * np.median(seconds):,.1f} ms, slowest {1000 * max(seconds):,.1f} ms\n"
    )
    print_saving(console, plant, run.plan, rules)
    _print_breaches(console, "Breaches under the rules", plant, rules)


def print_saving(
    console: Console, plant: Plant, plan: Plan, rules: Plan, prices: Snapshot | None = None
) -> None:
    saving = saving_over_rules(plant, plan, rules, prices)
    table = _table("Against a rule-based operator", plant.currency)
    charges = [period_charges(run) for run in (rules, plan)]
    without = ", without demand charges" * any(charges)
    table.add_row(f"cost under the rules{without}", _money(rules.cost - charges[0]))
    table.add_row(f"less this cost{without}", _money(charges[1] - plan.cost))
    if any(charges):
        table.add_row("demand charges saved, for this span's time", _money(saving.period_charges))
    if saving.stored_value:
        more = "more" if saving.stored_value > 0 else "less"
        table.add_row(f"worth of {more} energy left in stores", _money(saving.stored_value))
    if round(saving.served_value, 2):
        more = "more" if saving.served_value > 0 else "less"
        table.add_row(f"worth of {more} demand served", _money(saving.served_value))
    table.add_row(f"saving{share_text(saving.share)}", _money(saving.amount), style="bold")
    console.print(table)
    ours, theirs = (figure(spans.unserved_energy(plant, run)) for run in (plan, rules))
    if ours != theirs:
        console.print(
            f"{ours} {plant.energy_unit} stay unserved, against {theirs} under the rules."
        )
    if any(position.is_held.any() for position in plan.positions.values()):
        console.print("This run is held to its positions, while the rules trade freely at `price`.")


def share_text(share: float | None) -> str:
    return "" if share is None else f" ({round(100 * share, 1) + 0.0} %)"


def print_sample(console: Console, run: backtest.Backtest) -> None:
    if (sample := run.sample) is None:
        return
    if not (count := len(sample.checks)):
        console.print("\nNo plan was checked: each sampled cycle fell back.")
        return
    table = _table(f"Checked against the exact method: {count:,} of the plans", "mean", "worst")
    rows = {"above the best plan found": sample.excesses, "above the proven bound": sample.gaps}
    for label, shares in rows.items():
        if shares:
            table.add_row(label, *(f"{100 * s:.2f} %" for s in (np.mean(shares), max(shares))))
    if unbounded := count - len(sample.gaps):
        table.caption = f"no bound was proven for {unbounded:,} of them"
    console.print()
    console.print(table)


def print_table(
    console: Console, header: Sequence[str], rows: Iterable[Sequence[str | float | None]]
) -> None:
    """The first column names the rows. Numbers are rounded for reading; None is a dash."""
    table = _table(*header)
    for row in rows:
        table.add_row(*(c if isinstance(c, str) else "-" if c is None else figure(c) for c in row))
    console.print(table)


def sparkline(values: Array, width: int, bars: str, top: float | None) -> str:
    """The size of the values, from nothing to `top` or their highest, in up to `width` bars."""
    means = np.array([part.mean() for part in np.array_split(abs(values), min(width, len(values)))])
    shares = np.minimum(means / (top or max(means.max(), 1e-6)), 1.0)
    return "".join(bars[height] for height in np.ceil(shares * (len(bars) - 1) - 1e-3).astype(int))


def _schedule_table(console: Console, plant: Plant, plan: Plan) -> Table:
    """A row for each flow, and one for each store's level. Large plants show their largest."""
    rows: list[tuple[str, str, Array, float | None]] = []
    for name, trace in plan.schedule.components.items():
        component = plant.components[name]
        node = component.nodes[0]
        if trace.running is not None or component.transfer:
            rows.append((name, f"to {node}", trace.mean_power, None))
            continue
        given, taken = np.maximum(trace.power, 0), np.maximum(-trace.power, 0)
        if given.any() or not taken.any():
            rows.append((name, f"to {node}", given, None))
        if taken.any():
            rows.append((name, f"from {node}", taken, None))
        if trace.level is not None and component.store:
            rows.append((name, "level", trace.level, component.store.full_scale(trace.level)))
    for name, node_trace in plan.schedule.nodes.items():
        gaps = {"unserved": node_trace.unserved, "dumped": node_trace.dumped}
        rows += [(name, fate, power, None) for fate, power in gaps.items() if power.max() > 1e-6]

    def importance(row: int) -> tuple[bool, bool, bool, float]:
        name, what, values, top = rows[row]
        component = plant.components.get(name)
        acts = component is None or (component.takes_commands and not component.transfer)
        return what == "unserved", acts, top is None, float(abs(values).sum())

    shown = sorted(sorted(range(len(rows)), key=importance, reverse=True)[:_MOST_ROWS])
    cells = [
        (name, what, f"ends {figure(v[-1])}" if top else figure(v.sum() * plant.hours))
        for name, what, v, top in (rows[row] for row in shown)
    ]
    used = sum(max(len(cell) for cell in column) + 2 for column in zip(*cells, strict=True))
    width = max(min(console.width - max(used + 2, 30), 96), 8)
    width = plan.steps // -(-plan.steps // width)  # so that the bars span like numbers of steps
    bars = _BARS if console.encoding.startswith("utf") else _PLAIN_BARS
    table = _table("Energy", "", plant.energy_unit)
    table.columns[1].justify = "left"
    table.add_column("over time", style="cyan", no_wrap=True, overflow="crop")
    for row, texts in zip(shown, cells, strict=True):
        table.add_row(*texts, sparkline(rows[row][2], width, bars, rows[row][3]))
    if len(shown) < len(rows):
        table.caption = f"and {len(rows) - len(shown)} more rows; --json has them all"
    return table


def _cost_table(plant: Plant, plan: Plan) -> Table:
    table = _table("Cost", "", plant.currency)
    table.columns[1].justify = "left"
    for name, items in plan.costs.items():
        for item, money in items.items():
            if abs(money.sum()) > 1e-9:
                table.add_row(name, item, _money(money.sum()))
    table.add_row("total", "", _money(plan.cost), style="bold")
    return table


def _table(title: str, *headers: str) -> Table:
    table = Table(box=None, pad_edge=False, caption_justify="left")
    table.add_column(title, overflow="fold")
    for header in headers:
        table.add_column(header, justify="right", overflow="fold")
    return table


def _money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def figure(number: float) -> str:
    digits = 0 if abs(number) >= 1000 or not number else 1 if abs(number) >= 10 else 3
    return f"{round(number, digits) + 0.0:,.{digits}f}"
