"""The cap on CO2, as a rule that spans the grids. Each grid remembers what it has emitted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from hubdispatch.models.checks import flag, size_of, tolerance, totals_within
from hubdispatch.models.components.base import Givens, sum_givens, tallied, tally
from hubdispatch.models.components.capabilities import Tariff
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import PlantRule
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State

if TYPE_CHECKING:
    from hubdispatch.models.plant import Plant
    from hubdispatch.models.statement import Statement

CARBON = "carbon"  # the name of the cap among the rules


def capped_grids(plant: Plant) -> dict[str, Tariff]:
    return {name: tariff for name, tariff in plant.tariffs.items() if tariff.carbon}


def capped_emissions(plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Array:
    """In each step, the kg of CO2 that count towards the cap."""
    grids, traces = capped_grids(plant).items(), schedule.components
    return np.sum([tariff.emissions(snapshot, traces[n].power) for n, tariff in grids], axis=0)


def with_emitted(plant: Plant, snapshot: Snapshot, emitted: float) -> Snapshot:
    """The grids remember so many kg in the present period, whatever they had counted."""
    assert plant.carbon is not None
    states, period = dict(snapshot.states), plant.carbon.periods(snapshot)[0]
    for i, name in enumerate(capped_grids(plant)):
        own = tallied(State(), "co2", period, 0.0 if i else emitted)
        states[name] = replace(states[name], memory={**states[name].memory, **own})
    return replace(snapshot, states=states)


class CarbonCap(PlantRule):
    """Σ h × co2 × bought ≤ cap, over each period

    A horizon that ends before the present period does gets its share of what is left, by time.
    A yearly cap is left to the steering, where there is any.
    """

    def formulate(self, model: Statement, plant: Plant, parts: Mapping[str, Statement]) -> None:
        terms = [
            (model.given(f"rate_{i}"), parts[name].shared["bought"])
            for i, name in enumerate(capped_grids(plant))
        ]
        most = model.hours * sum(parts[name].shared["most_bought"] for name in capped_grids(plant))
        over = model.last_resort("over", Resort.TARGET, 1.0, lambda _: most)
        model.running_sum(
            "emitted",
            lambda t: sum(rate[t] * bought[t] for rate, bought in terms) - over[t],
            model.given("allowed"),
            lower=lambda t: -(t + 1) * most,  # a `co2` may be negative
        )

    def _so_far(self, plant: Plant, snapshot: Snapshot, period: int) -> float:
        return sum(tally(snapshot.states[name], "co2", period) for name in capped_grids(plant))

    def givens(self, plant: Plant, snapshot: Snapshot) -> Givens:
        carbon = plant.carbon
        assert carbon is not None and carbon.cap is not None
        rates = [snapshot.value(grid.co2) for grid in capped_grids(plant).values()]
        unit = max(map(size_of, rates)) or 1.0  # count in energy of the dirtiest supply
        periods = carbon.periods(snapshot)
        left = max(carbon.cap - self._so_far(plant, snapshot, periods[0]), 0.0)
        left *= min(
            (snapshot.end - snapshot.start) / (carbon.period_end(snapshot) - snapshot.start), 1
        )
        allowed = np.where(periods == periods[0], left, carbon.cap) / unit
        if CARBON in snapshot.steering:
            rates = [0 * rate for rate in rates]
        return {
            **{f"rate_{i}": snapshot.hours * rate / unit for i, rate in enumerate(rates)},
            **sum_givens("emitted", periods, 0.0),
            "allowed": allowed,
        }

    def concerns(self, plant: Plant, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        carbon = plant.carbon
        assert carbon is not None and carbon.cap is not None
        emitted, periods = capped_emissions(plant, snapshot, schedule), carbon.periods(snapshot)
        over = (
            totals_within(periods, emitted, self._so_far(plant, snapshot, periods[0])) - carbon.cap
        )
        what = f"is up to {over.max():.6g} kg above its cap"
        return flag(over > tolerance(carbon.cap), what, snapshot)
