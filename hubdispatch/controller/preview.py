"""What an order would cost: the plan with it, against the plan without it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.errors import NoPlanError
from hubdispatch.models.accounts import account
from hubdispatch.models.checks import tolerance
from hubdispatch.models.continuation import valued
from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import Solution
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.auto import Auto
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.verifier import violations

SOLVE_SECONDS = 5.0  # for each of the two plans
_GAP = 1e-4
_CENT = 0.005  # less money is not spoken of
_MOST_CHANGES = 6  # that are put into words


@dataclass(frozen=True)
class Difference:
    """Each figure is that with the order, less that without it, over the horizon."""

    cost: float  # money, less the worth of what is left at the end
    money: float
    error: float | None  # the most that `cost` is off by the search; None if that is unproven
    unserved: Mapping[str, float]  # energy, by node
    energy: Mapping[str, float]  # by component, in the sign of its power
    summary: tuple[str, ...]
    warnings: tuple[str, ...]  # that only the plan with the order has


@dataclass(frozen=True, eq=False)
class _Outcome:
    plan: Plan
    cost: float  # as in `Difference`
    penalties: float  # for all that it fails to do
    error: float


def difference(plant: Plant, snapshot: Snapshot, name: str, ordered: State) -> Difference:
    """`ordered` is the state that the order gives a component. It may raise a `NoPlanError`."""
    before, after = _outcomes(plant, snapshot, name, ordered)
    # Either plan can only be too dear, so their errors have opposite signs.
    cost, error = after.cost - before.cost, max(before.error, after.error)
    if -error <= cost < 0 and math.isclose(after.penalties, before.penalties, abs_tol=_CENT):
        cost = 0.0  # a longer search might have found as good a plan without the order
    hours, old, new = snapshot.hours, before.plan.schedule, after.plan.schedule
    unserved = {n: hours * (new.nodes[n].unserved - old.nodes[n].unserved).sum() for n in new.nodes}
    energy = {
        name: hours * (trace.mean_power - old.components[name].mean_power).sum()
        for name, trace in new.components.items()
    }
    found = Difference(
        cost=round(cost, 6) + 0.0,
        money=round(after.plan.cost - before.plan.cost, 6) + 0.0,
        error=round(error, 6) if math.isfinite(error) else None,
        unserved=_significant(unserved),
        energy=_significant(energy),
        summary=(),
        warnings=tuple(text for text in after.plan.warnings if text not in before.plan.warnings),
    )
    is_worse = after.penalties > before.penalties * (1 + 1e-6) + _CENT
    summary = (
        *_verdict(plant, found, is_worse=is_worse),
        *_demand_charge(plant, before.plan, after.plan),
        *_changes(plant, found, before.plan, after.plan),
    )
    return replace(found, summary=summary)


def _outcomes(
    plant: Plant, snapshot: Snapshot, name: str, ordered: State
) -> tuple[_Outcome, _Outcome]:
    """Without the order and with it. Both value their ends alike."""
    plain = valued(plant, replace(snapshot, margins={}))
    ordered = replace(ordered, worths=plain.states[name].worths)
    bound = replace(plain, states={**plain.states, name: ordered})
    model = DispatchModel(plant, learns=has_learnt(snapshot))
    method = Auto(Options(gap=_GAP, time_limit=SOLVE_SECONDS))
    free, tied = (model.instance(each).problem for each in (plain, bound))
    with_it = method.solve(tied, None)
    if not free.allows(with_it.x):  # as where it lifts a must-run window, or replaces an override
        without = method.solve(free, None)
    else:  # the plan without the order may do the same, and so is never found to be dearer
        without, same = method.improve(free, with_it.x), free.objective(with_it.x)
        if without.objective >= same - tolerance(0):
            without = replace(without, x=with_it.x, objective=same)
    if tied.allows(without.x) and (same := tied.objective(without.x)) < with_it.objective:
        with_it = replace(with_it, x=without.x, objective=same)  # that plan keeps to the order
    return _outcome(model, plain, without), _outcome(model, bound, with_it)


def _outcome(model: DispatchModel, snapshot: Snapshot, solution: Solution) -> _Outcome:
    plant, instance, x = model.plant, model.instance(snapshot), solution.x
    schedule = model.schedule(instance, x)
    if found := violations(plant, snapshot, schedule):
        raise NoPlanError(f"its plan failed verification: {'; '.join(found[:3])}")
    problem = model.program.problem(instance.givens)  # without the price of missing a later hold
    penalties = float(problem.cost * x @ (problem.resort > 0))
    for name, node in plant.nodes.items():
        penalties += (node.unserved_cost or 0) * plant.hours * schedule.nodes[name].unserved.sum()
    error = math.inf if solution.bound is None else max(solution.objective - solution.bound, 0.0)
    plan = account(plant, snapshot, schedule, "feasible", Auto.name)
    return _Outcome(plan, float(problem.objective(x) - penalties), float(penalties), error)


def _significant(energies: Mapping[str, float]) -> dict[str, float]:
    least = 10 * tolerance(max(map(abs, energies.values())))
    return {name: round(float(each), 6) for name, each in energies.items() if abs(each) > least}


def _money(plant: Plant, amount: float) -> str:
    return f"{abs(amount):,.2f} {plant.currency}"


def _energy(plant: Plant, amount: float) -> str:
    size = abs(amount)
    return f"{size:{',.0f' if size >= 100 else '.3g'}} {plant.energy_unit}"


def _more(amount: float) -> str:
    return "more" if amount > 0 else "less"


def _verdict(plant: Plant, found: Difference, *, is_worse: bool) -> Iterator[str]:
    for node, energy in found.unserved.items():
        yield f"It leaves {_energy(plant, energy)} {_more(energy)} unserved at {node}."
    is_rough = found.error is None or found.error >= max(_CENT, 0.05 * abs(found.cost))
    cost = f"{'about ' * is_rough}{_money(plant, found.cost)}"
    if abs(found.cost) < _CENT:
        yield "No further cost was found." if is_rough else "It costs nothing more."
    elif found.cost < 0 and is_worse:
        cause = "since the plant then fails to do all that it should"
        yield f"It costs {cost} less, which is no saving, {cause}."
    else:
        yield f"It costs {cost} {_more(found.cost)}."
    if found.cost and abs(left := found.money - found.cost) >= _CENT:
        yield (
            f"The bill within the horizon is {_money(plant, found.money)} {_more(found.money)}, "
            f"and what is left for later, as in stores, is worth {_money(plant, left)} "
            f"{_more(left)}."
        )
    if found.error is None:
        yield "The search ran out of time, so that figure is a rough one."
    elif is_rough:
        yield f"A longer search could change that by {_money(plant, found.error)} at most."


def _demand_charge(plant: Plant, before: Plan, after: Plan) -> Iterator[str]:
    old, new = (
        sum(float(np.sum(items.get("demand charge", 0.0))) for items in plan.costs.values())
        for plan in (before, after)
    )
    if new - old >= _CENT:
        yield f"That includes {_money(plant, new - old)} of demand charge for a higher peak."


def _changes(plant: Plant, found: Difference, before: Plan, after: Plan) -> Iterator[str]:
    """The largest first. A store's is the most by which its level differs."""
    changes = []
    for name, component in plant.components.items():
        old, new = (plan.schedule.components[name] for plan in (before, after))
        if old.level is not None and new.level is not None:
            energy = float(max(new.level - old.level, key=abs))
            if abs(energy) > 10 * tolerance(float(new.level.max())):
                changes.append((energy, f"{name} holds up to"))
        elif energy := found.energy.get(name, 0.0):
            if component.has_demand or (component.tariff and max(*old.power, *new.power) <= 0):
                changes.append((-energy, f"{name} takes"))
            else:
                changes.append((energy, f"{name} {'carries' if component.transfer else 'gives'}"))
    changes.sort(key=lambda change: -abs(change[0]))
    for energy, subject in changes[:_MOST_CHANGES]:
        yield f"{subject} {_energy(plant, energy)} {_more(energy)}."
    if rest := changes[_MOST_CHANGES:]:
        yield f"There are smaller changes in {len(rest)} more of the plant's components."
