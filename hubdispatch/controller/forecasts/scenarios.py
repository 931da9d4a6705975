"""Makes scenarios and bands for planning from the forecasts' past errors."""

from collections.abc import Mapping

import numpy as np

from hubdispatch.controller.forecasts.forecaster import Forecast
from hubdispatch.models.series import Array, Indices

_BAND = (0.05, 0.95)


def band(forecast: Forecast) -> Array:
    """The lowest and the highest value that a robust plan reckons with, in each step."""
    return np.array([forecast.quantile(share) for share in _BAND])


def pick_scenarios(forecasts: Mapping[str, Forecast], count: int) -> dict[str, Array]:
    """`count` futures beside the forecast. Each repeats one past day's errors in all series."""
    if not forecasts:
        return {}
    days = _spread_days(list(forecasts.values()), count)
    return {name: forecast.paths[days] for name, forecast in forecasts.items()}


def _spread_days(forecasts: list[Forecast], count: int) -> Indices:
    """Days at even quantiles along the main direction of the errors, early steps counting most.

    Clustering would pick mild days only, and so lose the tails that the plan is to guard against.
    The forecast itself takes the place of the middle quantile.
    """
    steps = len(forecasts[0].values)
    urgency = np.exp(-4 * np.arange(steps) / steps)
    table = np.hstack([f.errors * urgency / (abs(f.values).mean() or 1.0) for f in forecasts])
    table -= table.mean(axis=0)
    score = np.linalg.eigh(table @ table.T)[1][:, -1]
    if score @ table.sum(axis=1) < 0:  # the same order in each cycle suits the warm start
        score = -score
    shares = np.delete(np.arange(count + 1) + 0.5, count // 2) / (count + 1)
    return np.argsort(score, kind="stable")[(shares * len(score)).astype(int)]
