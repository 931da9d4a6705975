"""What a plan leaves behind is worth what it saves after the horizon.

The plant's own model goes on from the horizon's end, in coarse steps and with its switches relaxed.
It is solved from several starts, and the duals of its first step give the worths.
"""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.models.dispatch import DispatchModel
from hubdispatch.models.learnt import has_learnt
from hubdispatch.models.plant import Plant
from hubdispatch.models.problem import ZERO, Problem
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import SLICES, RulePrice, Snapshot, State
from hubdispatch.models.solvers.highs import Lp
from hubdispatch.models.times import DAY

_SHARES = (np.arange(SLICES) + 0.5) / SLICES  # how full each store starts, and how far on each unit
_DISCOUNT = 0.98  # so that using energy beats keeping it for the same use
_HIGHEST = 10  # times the plant's dearest price: averting a shortfall later outranks none now
_SURPLUS = 1e-3  # of a level, to be used up: so a worth is that of a use, and not of a refill


class Continuation(DispatchModel):
    def __init__(self, plant: Plant, *, learns: bool = False) -> None:
        step, steps = plant.continuation
        stores = {name: plant.components[name].altered(end_level="free") for name in plant.stores}
        coarse = {"step": step, "horizon": step * steps, "components": plant.components | stores}
        super().__init__(plant.model_copy(update=coarse), learns=learns)

    def worths(self, snapshot: Snapshot) -> dict[str, Array]:
        """By component, as in `State.worths`. Empty if the continuation has no solution."""
        after, marginals, solutions, basis = self._after(snapshot), [], [], None
        for share in _SHARES:
            problem, dearest = self._problem(after, share)
            lp = Lp(problem)
            if basis:
                lp.start_from(*basis)
            if lp.solve(problem.lower, problem.upper, math.inf, math.inf) == math.inf:
                return {}
            basis = lp.basic(), lp.values()
            marginals.append(-self.program.marginals(lp.duals()))
            solutions.append(basis[1])
        worths = {}
        for name, statement in self.components.items():
            if statement.continued:
                given = self.program.place(statement.givens[statement.continued])
                worth = _DISCOUNT * np.array([each[given][0] for each in marginals])
                if store := self.plant.components[name].store:  # its given is scaled by this
                    worth *= store.extra_retention(after.states[name], after.hours)
                is_energy = not self.plant.components[name].switching
                worths[name] = worth.clip(max=_HIGHEST * dearest) if is_energy else worth
            elif "peak" in statement.shared:
                worths[name] = self._peak(name, after, solutions)
        return worths

    def _peak(self, name: str, after: Snapshot, solutions: list[Array]) -> Array:
        """The peak that the period of the horizon's last step will reach anyway, and its number."""
        tariff = self.plant.tariffs[name]
        periods = tariff.periods(after)
        last = self.program.columns_of(self.components[name].shared["peak"])[
            int((periods == periods[0]).sum()) - 1
        ]
        rise = min(x[last] for x in solutions)
        peak = after.states[name].paid_peak(periods[0]) + rise if rise > ZERO else 0.0
        return np.array([peak - after.margins.get(name, 0.0), periods[0]])

    def _after(self, snapshot: Snapshot) -> Snapshot:
        step, steps = self.plant.step, self.plant.steps
        series = {}
        for name, values in snapshot.series.items():
            series[name] = _repeated(values, snapshot.step, step, steps)
            if (known := snapshot.lookahead.get(name)) is not None and len(known) == steps:
                series[name] = np.where(np.isnan(known), series[name], known)
        steering = {name: RulePrice(p.until, p.price) for name, p in snapshot.steering.items()}
        after = Snapshot(snapshot.end, step, steps, snapshot.timezone, series, snapshot.states)
        after = replace(after, margins=snapshot.margins, contracts=snapshot.contracts)
        return replace(after, steering=steering, is_continuation=True)

    def _problem(self, after: Snapshot, share: float) -> tuple[Problem, float]:
        """With its dearest price. Each store ends as full as if it stood idle, as in a cycle."""
        parts = self.plant.components.items()
        states = {n: part.state_after(_lasting(after, n), share, after) for n, part in parts}
        instance = self.instance(replace(after, states=states))
        givens = instance.givens
        for name in self.plant.machines:
            if (statement := self.components[name]).continued:
                givens[self.program.place(statement.givens[statement.continued])] = share
        problem = self.program.problem(givens)
        lower = problem.lower.copy()
        for name, store in self.plant.stores.items():
            last = self.program.columns_of(self.components[name].shared["content"])[-1]
            kept = store.as_learnt(states[name]).retention(after.steps * after.hours)
            idle = (states[name].level or 0.0) * kept
            least = np.minimum(idle * (1 - _SURPLUS), problem.upper[last])
            lower[last] = max(lower[last], least)
        return replace(problem, lower=lower), instance.estimates.dearest_price


def _lasting(after: Snapshot, name: str) -> State:
    """A component's state without its bookings: out of service if that holds most of the time."""
    state = after.states[name]
    if not state.bookings:
        return state
    return replace(state, available=bool(np.mean(state.in_service(after)) > 0.5), bookings=())


def _repeated(values: Array, step: int, coarse: int, steps: int) -> Array:
    """The means over coarse steps of the last whole days' values, or of all, over and over."""
    days = len(values) * step // DAY
    cycle = values[-round(days * DAY / step) :] if days else values
    return np.resize(cycle, (steps, coarse // step)).mean(axis=1)


def has_open_end(plant: Plant, snapshot: Snapshot) -> bool:
    return any(each.has_open_end(snapshot) for each in plant.components.values())


def valued(plant: Plant, snapshot: Snapshot) -> Snapshot:
    """With its worths, for a model that is filled once."""
    if not has_open_end(plant, snapshot):
        return snapshot
    return snapshot.with_worths(Continuation(plant, learns=has_learnt(snapshot)).worths(snapshot))
