"""Margins against a demand charge, where one bad hour costs for a whole month or year."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.controller.forecasts.forecaster import Forecast
from hubdispatch.models.estimates import Network, find_networks
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import Snapshot

# Both are in usual errors. Local control meets a wrong forecast from the grid, so a plan that
# used a paid peak to the full would raise it with every error.
_BELOW_PEAK = 2.5
# A plan on the mean empties its stores just as the demand ends, and if that lasts longer, the
# whole lack falls on the last hour or two.
_BIAS = 1.28  # the 90 % quantile of a normal error
_BIAS_HOURS = 10  # it fades, or over a long horizon it would add up to whole stores


class Margins:
    def __init__(self, plant: Plant) -> None:
        self._plant, self._networks = plant, find_networks(plant)
        self._charged = {
            name: self._networks[plant.components[name].nodes[0]]
            for name, tariff in plant.tariffs.items()
            if any(tariff.demand_charge or ())
        }

    def below_peaks(self, forecasts: Mapping[str, Forecast]) -> dict[str, float]:
        """For each grid with a demand charge. Different series are taken to err independently."""
        return {
            name: _BELOW_PEAK
            * math.hypot(*(f * forecasts[n].spread[0] for n, f in self._draws(network).items()))
            for name, network in self._charged.items()
        }

    def biased(self, snapshot: Snapshot, forecasts: Mapping[str, Forecast]) -> Snapshot:
        """After the first step, more demand and less supply wherever a lack lands on a peak."""
        if not self._charged:
            return snapshot
        draws: defaultdict[str, float] = defaultdict(float)
        for network in dict.fromkeys(self._networks.values()):
            if network in self._charged.values() or self._depends_on_peak(network, snapshot):
                for name, factor in self._draws(network).items():
                    draws[name] += factor
        series = dict(snapshot.series)
        share = _BIAS * np.exp(-snapshot.hours * np.arange(snapshot.steps) / _BIAS_HOURS)
        share[0] = 0.0
        for name, factor in draws.items():
            forecast = forecasts[name]
            bias = np.sign(factor) * share * forecast.spread
            series[name] = forecast.bounded(series[name] + bias)
        return replace(snapshot, series=series)

    def _draws(self, network: Network) -> dict[str, float]:
        """What a network's loads less its sources take, for each unit of a series."""
        factors: defaultdict[str, float] = defaultdict(float)
        for name, _ in network.connections:
            value, sign = self._plant.components[name].metered_series
            if value:
                factors[value.series] -= sign * value.scale
        return factors

    def _depends_on_peak(self, network: Network, snapshot: Snapshot) -> bool:
        """Whether all machines that feed a network run mainly on a grid with a demand charge."""
        answers = []
        for name, node in network.connections:
            component, state = self._plant.components[name], snapshot.states[name]
            outputs = component.main_outputs
            if component.tariff:
                return False
            if node in outputs and (inputs := [n for n in component.nodes if n not in outputs]):
                sizes = [component.reach(other, snapshot, state) for other in inputs]
                answers.append(self._networks[inputs[np.argmax(sizes)]] in self._charged.values())
        return bool(answers) and all(answers)
