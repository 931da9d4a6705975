"""The cap on CO2, as a rule that spans the grids. Each grid remembers what it has emitted."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hubdispatch.models.capabilities import Tariff
from hubdispatch.models.carbon import Carbon
from hubdispatch.models.checks import flag, size_of, tolerance, totals_within
from hubdispatch.models.components.base import Givens
from hubdispatch.models.components.limits import sum_givens, tallied, tally
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Parts, PlantRule
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Statement

CARBON = "carbon"  # the name of the cap among the rules


def capped_grids(plant: Equipment) -> dict[str, Tariff]:
    return {name: tariff for name, tariff in plant.tariffs.items() if tariff.carbon}


def capped_emissions(plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Array:
    """In each step, the kg of CO2 that count towards the cap."""
    grids, traces = capped_grids(plant).items(), schedule.components
    return np.sum([tariff.emissions(snapshot, traces[n].power) for n, tariff in grids], axis=0)


def with_emitted(plant: Equipment, snapshot: Snapshot, emitted: float) -> Snapshot:
    """The grids remember so many kg in the present period, whatever they had counted."""
    states = dict(snapshot.states)
    for i, (name, tariff) in enumerate(capped_grids(plant).items()):
        assert tariff.carbon is not None
        own = tallied(State(), "co2", tariff.carbon.periods(snapshot)[0], 0.0 if i else emitted)
        states[name] = replace(states[name], memory={**states[name].memory, **own})
    return replace(snapshot, states=states)


class CarbonCap(PlantRule):
    """Σ h × co2 × bought ≤ cap, over each period

    A horizon that ends before the present period does gets its share of what is left, by time.
    A yearly cap is left to the steering, where there is any.
    """

    carbon: Carbon

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        terms = [
            (model.given(f"rate_{i}"), parts[name].shared["bought"])
            for i, name in enumerate(capped_grids(plant))
        ]
        limits = [parts[name].shared["most_bought"] for name in capped_grids(plant)]
        varies = any(each.is_indexed() for each in limits)

        def most(t: int) -> Any:
            return model.hours * sum(model.in_step(each, t) for each in limits)

        over = model.last_resort("over", Resort.TARGET, 1.0, most)
        model.running_sum(
            "emitted",
            lambda t: sum(rate[t] * bought[t] for rate, bought in terms) - over[t],
            model.given("allowed"),
            lower=-math.inf if varies else lambda t: -(t + 1) * most(t),  # `co2` may be negative
        )

    def _so_far(self, plant: Equipment, snapshot: Snapshot, period: int) -> float:
        return sum(tally(snapshot.states[name], "co2", period) for name in capped_grids(plant))

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        carbon, cap = self.carbon, self.carbon.cap or 0.0
        rates = [snapshot.value(grid.co2) for grid in capped_grids(plant).values()]
        unit = max(map(size_of, rates)) or 1.0  # count in energy of the dirtiest supply
        periods = carbon.periods(snapshot)
        left = max(cap - self._so_far(plant, snapshot, periods[0]), 0.0)
        left *= carbon.share_covered(snapshot)
        allowed = np.where(periods == periods[0], left, cap) / unit
        if CARBON in snapshot.steering:
            rates = [0 * rate for rate in rates]
        return {
            **{f"rate_{i}": snapshot.hours * rate / unit for i, rate in enumerate(rates)},
            **sum_givens("emitted", periods, 0.0),
            "allowed": allowed,
        }

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        carbon, cap = self.carbon, self.carbon.cap or 0.0
        emitted, periods = capped_emissions(plant, snapshot, schedule), carbon.periods(snapshot)
        over = totals_within(periods, emitted, self._so_far(plant, snapshot, periods[0])) - cap
        what = f"is up to {over.max():.6g} kg above its cap"
        return flag(over > tolerance(cap), what, snapshot)
