"""A span of the plant's true series, and the accounts of what the plant did in it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

from hubdispatch.controller.outcomes import schedule_of
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.accounts import account
from hubdispatch.models.plan import Holding, Plan, Schedule, Status
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_time
from hubdispatch.simulator.dynamics.results import refined
from hubdispatch.simulator.dynamics.totals import StepTotals

Progress = Callable[[int, int], None]  # steps done, and steps in all
Done = Schedule | Sequence[StepTotals]  # what a plant did: in whole steps, or in sub-steps

MOST_STEPS = 5_000_000  # beyond it, the result no longer fits into memory


def true_series(plant: Plant, start: int, end: int) -> Snapshot:
    """The plant's series over a span, which they must cover. Holes inside are filled, and named."""
    if end <= start:
        raise InputError(
            f"the span from {format_time(start)} to {format_time(end)} is empty; "
            "choose an end after its start"
        )
    steps = -((start - end) // plant.step)
    require_data(plant, start, start + (steps - 1) * plant.step)
    if steps > MOST_STEPS:
        raise InputError(f"the span has {steps} steps, and the limit is {MOST_STEPS}; shorten it")
    return take_snapshot(plant, start, plant.initial_states(), steps=steps)


def require_data(plant: Plant, first: int, last: int) -> None:
    """Refuse steps that start outside the data, which a snapshot would fill in for."""
    problems = []
    for name in plant.series_in_use:
        series = plant.series[name]
        if series.is_empty:
            problems.append(
                f"series {name} arrives live, so there is no data; give it a `file` or `values`"
            )
        elif first + plant.step <= series.start or last >= series.end:
            outside = first if first < series.start else max(first, series.end)
            problems.append(
                f"series {name} has no data at {format_time(outside)}; it runs from "
                f"{format_time(series.start)} to {format_time(series.end)}, so keep within that "
                "span or add data"
            )
    if problems:
        raise InputError(*problems)


def outlooks(plant: Plant, span: Snapshot, progress: Progress | None) -> Iterator[Snapshot]:
    """For each step of a span, the plant's series over a horizon from there."""
    whole = take_snapshot(plant, span.start, span.states, steps=span.steps + plant.steps - 1)
    return (whole.window(t, plant.steps) for t in reported(span.steps, progress))


def reported(steps: int, progress: Progress | None) -> Iterator[int]:
    """Counts the steps, and reports each when it is done."""
    for t in range(steps):
        yield t
        if progress:
            progress(t + 1, steps)


def account_span(
    plant: Plant,
    truth: Snapshot,
    done: Done,
    status: Status,
    method: str,
    held: Mapping[str, Holding] | None = None,
) -> Plan:
    """The costs and warnings of what a plant did over a span, and `held` as its reserves."""
    # An end level binds at the end of a horizon, and a span's end is none.
    stores = {name: plant.components[name].altered(end_level="free") for name in plant.stores}
    unbound = plant.model_copy(update={"components": plant.components | stores})
    schedule = done if isinstance(done, Schedule) else schedule_of(step.outcome for step in done)
    means = account(unbound, truth, replace(schedule, reserves=held or {}), status, method)
    return means if isinstance(done, Schedule) else refined(plant, truth, means, done)


def unserved_energy(plant: Plant, plan: Plan) -> float:
    return float(sum(node.unserved.sum() for node in plan.schedule.nodes.values())) * plant.hours
