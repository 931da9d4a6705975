"""One ridge regression for each lead, on how a series departs from its daily profile.

    value[t] = profile[t] + scale[t] × (a[lead] · ahead[t] + b[lead] · behind[origin])

`ahead` is what calendar and weather say of the slot t; `behind` is what the measurements before
the origin say. Both hold only what was known at the origin, so past errors are honest ones. The
ridge pulls towards "today's departure fades", which is all there is to go by from cold.
"""

from dataclasses import dataclass

import numpy as np

from hubdispatch.controller.forecasts.calendar import Calendar
from hubdispatch.models.series import Array, Indices, Mask
from hubdispatch.models.times import DAY, HOUR

_HALF_LIFE = 28 * DAY  # of a sample's weight
_FADING = 12 * HOUR  # of a departure, until the data say otherwise
_PRIOR_SD, _WEATHER_SD = 0.25, 1.0  # how far a coefficient is expected to lie from its prior
_COPY = 0.3  # last week is no copy once it misses by this share of what the profile misses by
_LIKE_DAYS = 2  # in `ahead`; one further on in `behind`, which begins with the last departure


class Features:
    """The regression's inputs for one series. `values` is NaN wherever it is unknown."""

    def __init__(
        self, calendar: Calendar, values: Array, weather: list[Array], leads: int, is_supply: bool
    ) -> None:
        self.calendar, self.values, self.leads = calendar, values, leads
        ages = (leads - 1) // calendar.slots_a_day + 1
        profiles = calendar.profiles(values, ages, by_clock=not is_supply)
        self.has_profile = ~np.isnan(profiles[:, 0])
        profiles[np.isnan(profiles)] = np.nanmean(values)
        self.profile = profiles[:, 0]
        self.scale = np.ones_like(self.profile)
        size = float(np.nanmax(abs(values)))
        if is_supply and size:  # a cloud takes a share, not an amount
            self.scale = abs(self.profile) + 0.1 * size
        self.is_dark = self.has_profile & (self.profile <= 1e-4 * size) & is_supply
        self.departure = (values - self.profile) / self.scale

        self.last_week = calendar.week_before(values)
        self.repeats = _weekly_match(values - self.last_week, values - self.profile[0], calendar)

        ahead = [profiles[:, kind] - self.profile for kind in (1, 2, 3)]
        own_ahead = len(ahead)
        for signal in weather:
            usual = calendar.profiles(signal, ages, by_clock=not is_supply)
            ahead += [np.nan_to_num(one - usual[:, 0]) for one in (signal, usual[:, 1])]
        self.ahead = np.stack(ahead, axis=-1) / self.scale[..., None]  # age × slot × feature

        last = _bridged(self.departure[0], calendar.slot)
        latest = np.column_stack([last, self.ahead[0]])
        daily = _trailing_mean(latest, calendar.slots_a_day)
        recent = _trailing_mean(last[:, None], max(3 * HOUR // calendar.slot, 3))[:, 0]
        behind = np.column_stack([latest, daily, np.diff(last, prepend=last[0]), recent - last])
        self.behind = np.vstack([np.zeros(behind.shape[1]), behind[:-1]])  # origin × feature
        of_weather = np.arange(len(ahead)) >= own_ahead
        latest_of_weather = [False, *of_weather]
        self.is_weather = np.array([*of_weather, *latest_of_weather * 2, False, False])


@dataclass(frozen=True, eq=False)
class Regression:
    coefficients: Array  # lead × feature: those of `ahead`, then those of `behind`

    @classmethod
    def fit(cls, features: Features) -> "Regression":
        calendar, width = features.calendar, features.ahead.shape[-1]
        usable = features.has_profile & ~np.isnan(features.departure)
        departure = np.where(usable, features.departure, 0.0)
        end = int(np.flatnonzero(~np.isnan(features.values))[-1]) + 1
        elapsed = np.maximum(end - np.arange(calendar.count), 0) * calendar.slot
        recency = 0.5 ** (elapsed / _HALF_LIFE)
        trust = _outlier_weights(departure[0], usable[0])
        roots = usable * np.sqrt(recency * trust) * features.scale / features.scale.mean()
        origin_roots = np.append(0.0, (usable[0] * np.sqrt(trust))[:-1])
        targets = np.concatenate([departure[..., None], features.ahead], axis=-1)

        coefficients = np.zeros((features.leads, len(features.is_weather)))
        left = np.exp(-np.arange(1, features.leads + 1) * calendar.slot / _FADING)
        coefficients[:, _LIKE_DAYS] = 0.5
        coefficients[:, width] = left
        coefficients[:, width + 1 + _LIKE_DAYS] = -0.5 * left
        for lead in range(min(features.leads, end)):
            age, origins = lead // calendar.slots_a_day, slice(end - lead)
            root = roots[age, lead:end] * origin_roots[origins]
            rows = np.hstack([targets[age, lead:end], features.behind[origins]]) * root[:, None]
            # Errors of neighbouring origins overlap, so many rows are worth one.
            overlap = min(lead + 1, calendar.slots_a_day)
            coefficients[lead] += _ridge(
                rows.T @ rows, coefficients[lead], features.is_weather, overlap, float(root @ root)
            )
        return cls(coefficients)

    def predict(self, features: Features, origins: Indices, leads: int) -> Array:
        """The predicted values, origin × lead."""
        lead = np.arange(leads)
        age, slots = lead // features.calendar.slots_a_day, origins[:, None] + lead
        of_ahead, of_behind = np.hsplit(self.coefficients[:leads], [features.ahead.shape[-1]])
        departure = np.einsum("olf,lf->ol", features.ahead[age, slots], of_ahead)
        departure += features.behind[origins] @ of_behind.T
        departure[features.is_dark[age, slots]] = 0.0
        values = features.profile[age, slots] + features.scale[age, slots] * departure
        to_last_week = np.nan_to_num(features.last_week[slots] - values)
        return values + features.repeats[origins - 1, None] * to_last_week


def _ridge(gram: Array, prior: Array, is_weather: Array, overlap: int, rows: float) -> Array:
    """The change to the prior coefficients. The target comes first in the Gram matrix."""
    total, cross, inner = gram[0, 0], gram[0, 1:], gram[1:, 1:]
    if rows < 2 or total <= 1e-18:
        return np.zeros(len(prior))
    misfit = max(total - 2 * prior @ cross + prior @ inner @ prior, 1e-6 * total)
    in_own_units = np.maximum(inner.diagonal() / total, 1e-12) / _WEATHER_SD**2
    penalty = overlap * misfit / rows * np.where(is_weather, in_own_units, _PRIOR_SD**-2)
    return np.linalg.solve(inner + np.diag(penalty), cross - inner @ prior)


def _weekly_match(off_last_week: Array, off_profile: Array, calendar: Calendar) -> Array:
    """From 0 to 1: how far the day up to each slot is a copy of the week before.

    Tariffs and timers repeat exactly until they change, and a mean of both phases fits neither.
    """
    misses = abs(np.column_stack([off_last_week, off_profile]))
    misses[np.isnan(misses).any(axis=1)] = 0.0
    weekly, usual = _trailing_mean(misses, calendar.slots_a_day).T
    ratio = np.divide(weekly, usual, out=np.ones(len(usual)), where=usual > 1e-9 * usual.max())
    return np.clip(1 - ratio / _COPY, 0.0, 1.0)


def _outlier_weights(departure: Array, usable: Mask) -> Array:
    """Sample weights that keep an outage or a dropout from dominating the fit."""
    usual = np.quantile(abs(departure[usable]), 0.9) if usable.any() else 0.0
    if not usual:
        return usable.astype(float)
    return (2 * usual / np.maximum(abs(departure), 2 * usual)) ** 2


def _bridged(departure: Array, slot: int) -> Array:
    """Fills gaps with the last departure from the profile, decaying exponentially."""
    slots = np.arange(len(departure))
    last = np.maximum.accumulate(np.where(np.isnan(departure), 0, slots)).astype(int)
    return np.nan_to_num(departure[last]) * np.exp((last - slots) * slot / _FADING)


def _trailing_mean(table: Array, count: int) -> Array:
    sums = np.cumsum(table, axis=0)
    sums[count:] = sums[count:] - sums[:-count]
    return sums / count
