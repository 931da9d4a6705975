"""A backtest's reserves: what was held in each step, and what was called."""

from dataclasses import replace

import numpy as np

from hubdispatch.controller.reserve.activation import Activations, with_calls
from hubdispatch.controller.reserve.delivery import delivering
from hubdispatch.models.plan import Holding, Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Snapshot


class ReserveReplay:
    """The plant's own series are the activation signals."""

    def __init__(self, plant: Plant) -> None:
        self._plant, self._activations = plant, Activations(plant)
        self._steps: dict[int, dict[str, tuple[float, float]]] = {}  # amount and held, by rule

    def told(self, snapshot: Snapshot) -> Snapshot:
        """For the plan of a whole step. What is called in that step is left to `delivered`."""
        signals = {
            name: self._plant.series[name].between(snapshot.start - kept, snapshot.start + 1)
            for name, kept in self._plant.activation_series.items()
        }
        return with_calls(self._activations.told(snapshot, signals, snapshot.start), {})

    def delivered(self, snapshot: Snapshot, plan: Plan) -> Plan:
        """With the mean of what is called during its first step."""
        self._activations.note(plan)
        self.note(plan)
        calls = {}
        for name, rule in self._plant.reserves.items():
            if rule.activation:
                signal, amount = self._plant.series[rule.activation], plan.schedule.reserves[name]
                calls[name] = float(
                    _mean_calls(signal, plan.start, plan.step, amount.amount[:1])[0]
                )
        return delivering(self._plant, with_calls(snapshot, calls), plan)

    def note(self, plan: Plan) -> None:
        """A step counts with its first plan, which sets out from the plant's true state."""
        firsts = {n: (h.amount[0], h.held[0]) for n, h in plan.schedule.reserves.items()}
        self._steps.setdefault(plan.start, firsts)

    def holdings(self, span: Snapshot) -> dict[str, Holding]:
        """In a step without a plan, nothing is held."""
        holdings = {}
        for name, rule in self._plant.reserves.items():
            steps = zip(span.times.tolist(), rule.amounts(name, span)[0], strict=True)
            pairs = [self._steps.get(time, {}).get(name, (asked, 0.0)) for time, asked in steps]
            holdings[name] = Holding(*np.array(pairs).T)
        return holdings

    def settled(self, span: Snapshot) -> Snapshot:
        """What was called has moved the position of its grid, so that it is no imbalance."""
        plant, holdings = self._plant, self.holdings(span)
        for name, rule in plant.reserves.items():
            grid = rule.settled_at(plant)
            if rule.activation and grid and (position := plant.markets[grid].position):
                signal, amount = plant.series[rule.activation], holdings[name].amount
                called = _mean_calls(signal, span.start, span.step, amount)
                shifted = span.contracted(position) - rule.sign * called
                series = Series.regular(span.start, span.step, shifted)
                span = replace(span, contracts={**span.contracts, position: series})
        return span


def _mean_calls(signal: Series, start: int, step: int, amounts: Array) -> Array:
    """In each step. No data is no call, and no more than the amount can be called."""
    grid = start + step * np.arange(len(amounts) + 1)
    cuts = np.union1d(grid, signal.between(start, grid[-1]).edges.clip(start, grid[-1]))
    steps = (cuts[:-1] - start) // step
    powers = np.nan_to_num(signal.at(cuts[:-1])).clip(0.0, amounts[steps])
    return np.bincount(steps, powers * np.diff(cuts), len(amounts)) / step
