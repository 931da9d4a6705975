"""The cap on CO2, as a rule that spans the grids. Each grid remembers what it has emitted."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from hubdispatch.models.capabilities import Tariff, Trade
from hubdispatch.models.carbon import Carbon
from hubdispatch.models.checks import flag, size_of, tolerance, totals_within
from hubdispatch.models.components.base import Givens
from hubdispatch.models.components.limits import sum_givens, tallied, tally
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.plan import Schedule
from hubdispatch.models.plant_rules import Parts, PlantRule
from hubdispatch.models.problem import Resort
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.statement import Statement

CARBON = "carbon"  # the name of the cap among the rules


def capped_grids(plant: Equipment) -> dict[str, Tariff]:
    return {name: tariff for name, tariff in plant.tariffs.items() if tariff.carbon}


def capped_flows(plant: Equipment) -> list[tuple[str, Trade]]:
    grids = capped_grids(plant).items()
    return [(name, flow) for name, tariff in grids for flow in tariff.emitting_flows]


def capped_factors(plant: Equipment, snapshot: Snapshot) -> list[Array]:
    """For each of those flows, kg of CO2 per energy."""
    tariffs = plant.tariffs
    return [tariffs[name].co2_factors(snapshot, flow) for name, flow in capped_flows(plant)]


def _has_credit(plant: Equipment) -> bool:
    return any(tariff.co2_credit for tariff in capped_grids(plant).values())


def _is_last(periods: Indices) -> Mask:
    return np.append(periods[1:] != periods[:-1], True)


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
    """Σ h × (co2 × bought − co2_credit × sold) ≤ cap, over each period

    A horizon that ends before the present period does gets its share of what is left, by time.
    A yearly cap is left to the steering, where there is any.
    """

    carbon: Carbon

    def formulate(self, model: Statement, plant: Equipment, parts: Parts) -> None:
        terms = [
            (model.given(f"rate_{i}"), parts[name].total(flow))
            for i, (name, flow) in enumerate(capped_flows(plant))
        ]
        limits = [parts[name].shared["most_bought"] for name in capped_grids(plant)]
        varies = any(each.is_indexed() for each in limits)

        def most(t: int) -> Any:
            return model.hours * sum(model.in_step(each, t) for each in limits)

        def added(t: int) -> Any:
            return sum(rate[t] * flow[t] for rate, flow in terms) - over[t]

        has_credit = _has_credit(plant)
        over = model.last_resort("over", Resort.TARGET, 1.0, math.inf if has_credit else most)
        allowed = model.given("allowed")
        if has_credit:  # later exports can make up for an excess, so only a period's end counts
            total = model.running_sum("emitted", added, math.inf, -math.inf)
            is_last = model.given("is_last")
            model.require("cap", lambda t: is_last[t] * total[t] <= allowed[t])
        else:  # a `co2` may be negative
            lower = -math.inf if varies else lambda t: -(t + 1) * most(t)
            model.running_sum("emitted", added, allowed, lower)

    def _so_far(self, plant: Equipment, snapshot: Snapshot, period: int) -> float:
        return sum(tally(snapshot.states[name], "co2", period) for name in capped_grids(plant))

    def givens(self, plant: Equipment, snapshot: Snapshot) -> Givens:
        carbon, cap = self.carbon, self.carbon.cap or 0.0
        rates = capped_factors(plant, snapshot)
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
            "is_last": _is_last(periods).astype(float),
        }

    def concerns(self, plant: Equipment, snapshot: Snapshot, schedule: Schedule) -> Iterator[str]:
        carbon, cap = self.carbon, self.carbon.cap or 0.0
        emitted, periods = capped_emissions(plant, snapshot, schedule), carbon.periods(snapshot)
        over = totals_within(periods, emitted, self._so_far(plant, snapshot, periods[0])) - cap
        if _has_credit(plant):
            over *= _is_last(periods)
        what = f"is up to {over.max():.6g} kg above its cap"
        return flag(over > tolerance(cap), what, snapshot)
