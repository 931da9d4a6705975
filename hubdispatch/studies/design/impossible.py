"""Says which demand no design can meet, and when."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hubdispatch.errors import InputError
from hubdispatch.models.problem import ZERO, Problem, Resort
from hubdispatch.models.series import Array, Indices
from hubdispatch.models.times import format_time
from hubdispatch.studies.design.goals import Goal
from hubdispatch.studies.design.operation import Operation
from hubdispatch.studies.design.periods import whole_span
from hubdispatch.studies.design.relaxation import Relaxation
from hubdispatch.studies.design.site import Site
from hubdispatch.studies.design.sizing import Sizing

_SEVERITY = {Resort.SHORTFALL: 1.0, Resort.SURPLUS: 2.0, Resort.BREACH: 100.0}


def least_shortfall(sizing: Sizing) -> Problem:
    """Whatever it costs."""
    problem = sizing.problem
    cost = np.select([problem.resort == resort for resort in _SEVERITY], list(_SEVERITY.values()))
    return replace(problem, cost=cost, offset=0.0)


def beyond_any_size(operation: Operation) -> InputError:
    """For a problem that has no solution even when relaxed. The dates are those of the whole span,
    unless only the typical days fall short."""
    site = operation.site
    whole = operation if operation.periods.order is None else Operation(site, whole_span(site))
    for each in dict.fromkeys((whole, operation)):
        sizing = Sizing(each, Goal())
        problem = least_shortfall(sizing)
        optimum = Relaxation(problem).solve(problem.lower, problem.upper)
        if optimum and sizing.is_short(optimum.x):
            remedy = "raise a `max` or a limit, add a supply, or give the node an `unserved_cost`"
            capped = "within the cap on CO2, " if each.wide_rows else ""
            return refusal(sizing, optimum.x, f"{capped}no design can", remedy)
    return InputError(
        "design: no design is possible; look for `required` sizes that exceed `limits`, and for "
        "stores that nothing can keep at their `min_level`"
    )


def refusal(sizing: Sizing, x: Array, verdict: str, remedy: str) -> InputError:
    operation = sizing.operation
    site, faults = operation.site, []

    def per_step(columns: Indices) -> Array:
        values = np.zeros(site.span.steps)
        if len(columns):
            values[operation.periods.originals] = x[columns] * sizing.is_severe[columns]
        return values * (values > 100 * ZERO)

    for node in site.plant.nodes:
        unserved, dumped = (
            per_step(operation.variable(node, key, of_node=True)) for key in ("unserved", "dumped")
        )
        faults += [f"{verdict} {text}; {remedy}" for text in shortfall(site, node, unserved)]
        if dumped.any():
            faults.append(
                f"{verdict} use all energy at node {node}: {_amount(site, dumped, 'are left over')}"
                "; give the node `dump: true`, or add a store"
            )
    for name in site.plant.machines:
        if (starved := per_step(operation.variable(name, "starved"))).any():
            faults.append(
                f"{verdict} keep {name} running {site.span.when(starved > 0)}; "
                "give it a supply, or change its `must_run`"
            )
    return InputError(*(f"design: {fault}" for fault in faults or [f"{verdict} keep the rules"]))


def shortfall(site: Site, node: str, unserved: Array) -> Iterator[str]:
    """In words, if there is any."""
    if unserved.any():
        demands = site.demands().items()
        loads = [n for n, d in demands if n in site.plant.attached[node] and d @ unserved > 0]
        amount = _amount(site, unserved, "stay unserved")
        yield f"meet the demand of {' and '.join(loads)} at node {node}: {amount}"


def _amount(site: Site, power: Array, fate: str) -> str:
    plant, span = site.plant, site.span
    text = f"{power.sum() * span.hours:.6g} {plant.energy_unit} {fate} {span.when(power > 0)}"
    if np.count_nonzero(power) == 1:
        return text
    worst = format_time(span.times[power.argmax()])
    return f"{text}, most at {worst} ({power.max():.6g} {plant.power_unit})"
