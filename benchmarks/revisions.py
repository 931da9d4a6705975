"""Forecasts that are revised in every cycle."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.measuring import Case
from hubdispatch.models.series import Series

_ERROR, _FULL_AT, _FADING = 0.1, 12.0, 6.0  # a standard deviation, and hours


def with_revised_forecasts(case: Case, seed: int = 0, exact: Collection[str] = ()) -> Case:
    """The coming step is exact, and errors grow to 10 % at twelve hours ahead.

    An error fades over six hours, both along the horizon and from cycle to cycle. Each series
    has its own, but for those that are `exact`.
    """
    plant, cycles = case.plant, round(case.hours / case.plant.hours)
    random, kept = np.random.default_rng(seed), np.exp(-plant.hours / _FADING)
    spread = _ERROR * np.minimum(plant.hours * np.arange(plant.steps) / _FULL_AT, 1.0)
    errors = {}
    for name in plant.series_in_use:
        field = random.normal(size=(cycles, cycles + plant.steps))
        for _ in range(2):
            field[1:] *= np.sqrt(1 - kept**2)
            field = lfilter([1.0], [1.0, -kept], field, axis=0).T
        errors[name] = field * (name not in exact)

    def forecast(now: int) -> dict[str, Series]:
        cycle, series = (now - case.start) // plant.step, {}
        for name, field in errors.items():
            true = plant.series[name].sample(now, plant.step, plant.steps)
            factor = 1 + spread * field[cycle, cycle : cycle + plant.steps]
            series[name] = Series.regular(now, plant.step, true * factor)
        return series

    return replace(case, forecast=forecast)
