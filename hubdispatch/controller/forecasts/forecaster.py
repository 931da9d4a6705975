"""Forecasts of a plant's series from what is known of them, with the errors to expect."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.controller.forecasts.calendar import DAYS_BACK, Calendar
from hubdispatch.controller.forecasts.regression import Features, Regression
from hubdispatch.controller.forecasts.settings import ForecastSettings, Subject, find_subjects
from hubdispatch.controller.forecasts.spikes import spike_limit, without_spikes
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.times import DAY, HOUR

HISTORY = 70 * DAY  # older values are not read
_LONGEST_LEAD = 7 * DAY  # beyond it, the forecast repeats
_SHORTEST_SLOT = 900
_ERROR_DAYS, _FEWEST_ERROR_DAYS = 42, 14
_COLD_ERROR = 0.25  # of a series' size, until errors have been seen


@dataclass(frozen=True, eq=False)
class Forecast:
    """One series over the steps of a horizon."""

    values: Array
    errors: Array  # day × step: truth less forecast at this time on past days; may have no rows
    spread: Array  # the root mean square error at each lead, over all times of day
    floor: float = -math.inf
    is_blind: bool = False  # there was nothing to go by, so the values are zero

    @property
    def paths(self) -> Array:
        """day × step: the futures that past errors suggest. A row is one day in all series."""
        return self.bounded(self.values + self.errors)

    def bounded(self, signal: Array) -> Array:
        return np.maximum(signal, np.minimum(self.floor, self.values))

    def quantile(self, share: float) -> Array:
        """The value in each step that the truth stays below with this probability."""
        if not len(self.errors):
            return self.values
        return np.quantile(self.paths, share, axis=0, method="weibull")


def up_to(series: Series, end: int, now: int | None = None) -> Series:
    """The part before `end`, as far back as a forecast at `now` (default: `end`) reads."""
    part = series.between((end if now is None else now) - HISTORY - DAY, end)
    return part if part.end <= end else replace(part, edges=part.edges.clip(max=end))


class Forecaster:
    """Forecasts a plant's series. Values past `known_until` count only as outside forecasts."""

    def __init__(self, plant: Plant, section: Mapping[str, ForecastSettings] | None = None) -> None:
        self._plant = plant
        self.subjects = find_subjects(plant, section or {})
        # The models' own step. History in means over such slots is as good as any finer.
        self.slot = next(s for s in range(max(plant.step, _SHORTEST_SLOT), DAY + 1) if DAY % s == 0)
        self._slots = -(-plant.horizon // self.slot) + (self.slot != plant.step)
        leads = min(self._slots, _LONGEST_LEAD // self.slot)
        self._models = {name: _Model(subject, leads) for name, subject in self.subjects.items()}
        self._latest: tuple[tuple[int, bool], dict[str, Forecast]] | None = None
        self.may_fit = True  # if not, it keeps its fit; a series without one follows its profile

    def is_due(self, now: int) -> bool:
        return any(model.is_due(now) for model in self._models.values())

    def fitted(self, now: int, series: Mapping[str, Series]) -> "Forecaster":
        """Fits all series, also those that need no forecast yet, and then fits no more."""
        for model in self._models.values():
            model.fits_ahead = True
        self._by_slot(now, now - now % self.slot, series, with_errors=False)
        self.may_fit = False
        return self

    def known_at(self, now: int) -> dict[str, Series]:
        """The plant's own series as far as they were known at `now`, then archived forecasts."""
        known = dict(self._plant.series)
        for name, subject in self.subjects.items():
            known[name] = up_to(known[name], subject.known_until(now, self._plant.timezone), now)
            if archive := subject.settings.replayed:
                known[name] = archive.known_at(now).overlaid(known[name])
        return known

    def forecast(
        self, now: int, series: Mapping[str, Series], with_errors: bool = False
    ) -> dict[str, Forecast]:
        """Forecasts each series in use over the horizon. Values given in `series` are kept."""
        plant = self._plant
        first = now if self.slot == plant.step else now - now % self.slot
        if first == now or not self._latest or self._latest[0] != (first, with_errors):
            self._latest = (first, with_errors), self._by_slot(now, first, series, with_errors)
        forecasts = {}
        for name in plant.series_in_use:
            forecast = self._latest[1][name]
            if self.slot != plant.step:
                forecast = self._by_step(name, forecast, series[name], now, first)
            given = plant.sampled(name, series[name], now, plant.step, plant.steps)
            missing = np.isnan(given)
            forecasts[name] = replace(
                forecast,
                values=np.where(missing, forecast.values, given),
                is_blind=forecast.is_blind and bool(missing.any()),
            )
        return forecasts

    def _by_slot(
        self, now: int, first: int, series: Mapping[str, Series], with_errors: bool
    ) -> dict[str, Forecast]:
        slot, timezone = self.slot, self._plant.timezone
        refit = self.may_fit and self.is_due(now)
        past = (HISTORY if refit or with_errors else (DAYS_BACK + 3) * DAY) // slot
        calendar = Calendar(first - past * slot, slot, past + self._slots, timezone)
        signals: dict[str, Array] = {}
        forecasts = {}
        for name, subject in self.subjects.items():
            given = self._plant.sampled(name, series[name], calendar.start, slot, calendar.count)
            until = subject.known_until(now, timezone)
            observed = given.copy()
            observed[(until - calendar.start) // slot :] = np.nan
            if (archive := subject.settings.replayed) and until > now:
                # Where facts that should be out are missing, a forecast stands in their place.
                span = first, slot, self._slots
                is_archived = series[name].sample(*span) == archive.known_at(now).sample(*span)
                is_archived &= np.isnan(self._plant.series[name].sample(*span))
                observed[past:][is_archived] = np.nan
            weather = [signals[other] for other in subject.settings.weather]
            model = self._models[name]
            model.may_fit = self.may_fit
            forecast = model.forecast(calendar, observed, weather, past, refit, with_errors)
            if refit:
                model.note_fit(now, observed)
            if not forecast.is_blind:
                given[past:] = np.where(np.isnan(given[past:]), forecast.values, given[past:])
            signals[name], forecasts[name] = given, forecast
        return _with_common_days(forecasts, slot) if with_errors else forecasts

    def _by_step(
        self, name: str, forecast: Forecast, series: Series, now: int, first: int
    ) -> Forecast:
        """Interpolates from slots to finer steps, and corrects towards the latest measurement."""
        step, slot, model = self._plant.step, self.slot, self._models[name]
        middles = now + step * (np.arange(-1, self._plant.steps) + 0.5)
        slot_middles = first + slot * (np.arange(self._slots) + 0.5)
        values = np.interp(middles, slot_middles, forecast.values)
        lead = middles - middles[0]
        recent = series.sample(now - 3 * step, step, 3)
        recent = recent[~np.isnan(recent)]
        if len(recent):
            is_odd = abs(recent[-1] - values[0]) > model.limit
            latest = np.median(recent) if is_odd else recent[-1]
            share = np.exp(-lead / HOUR) if model.samples else 1.0
            values = np.maximum(values + share * (latest - values[0]), min(forecast.floor, latest))
        growth = np.sqrt(np.minimum(lead[1:] / slot, 1.0))
        paths = [np.interp(middles[1:], slot_middles, path) for path in forecast.errors]
        errors = np.reshape(paths, (-1, len(growth))) * growth
        if paths and not model.samples:
            errors = _COLD_ERROR * abs(values[1:]) * _noise(errors.shape, step, 0)
        return Forecast(
            values[1:],
            errors,
            np.interp(middles[1:], slot_middles, forecast.spread) * growth,
            forecast.floor,
            forecast.is_blind and not len(recent),
        )


class _Model:
    """One series' regression, refitted daily, and sooner while its history is young."""

    def __init__(self, subject: Subject, leads: int) -> None:
        self._subject, self._leads = subject, leads
        self._regression: Regression | None = None
        self._fitted, self._due = 0, 0
        self._knots: list[float] = []
        self._spread = np.zeros(leads)
        self.limit = math.inf
        self.samples = 0
        self.may_fit, self.fits_ahead = True, False

    def is_due(self, now: int) -> bool:
        return not self._fitted <= now < self._due

    def note_fit(self, now: int, observed: Array) -> None:
        span = HISTORY * int(np.count_nonzero(~np.isnan(observed))) // len(observed)
        self._fitted, self._due = now, now + min(max(span // 4, HOUR), DAY)

    def forecast(
        self,
        calendar: Calendar,
        observed: Array,
        weather: list[Array],
        past: int,
        refit: bool,
        with_errors: bool,
    ) -> Forecast:
        """Forecasts the slots from `past` on. Errors are NaN where a past day gives none."""
        count, known = calendar.count - past, np.flatnonzero(~np.isnan(observed))
        errors = np.zeros((_ERROR_DAYS * with_errors, count))
        spread, self.samples = np.zeros(count), len(known)
        if refit:
            self._regression = None
        if not (np.isnan(observed[past:]).any() or (refit and self.fits_ahead)):
            return Forecast(observed[past:], errors, spread)
        if not len(known):
            typical = self._subject.settings.typical
            values = np.full(count, typical or 0.0)
            return Forecast(values, errors + np.nan, spread, min(values[0], 0), typical is None)

        if self._regression is None:
            self.limit = spike_limit(observed)
            self._knots = [_middle(signal) for signal in weather]
        cleaned = without_spikes(observed, self.limit, calendar.slots_a_day)
        # With a bend in it, one temperature can drive both heating and cooling.
        bent = [np.maximum(signal, knot) for signal, knot in zip(weather, self._knots, strict=True)]
        features = Features(
            calendar, cleaned, [*weather, *bent], self._leads, self._subject.is_supply
        )
        values = np.where(np.isnan(observed), features.profile[0], observed)[past:]
        lowest, highest = float(np.nanmin(cleaned)), float(np.nanmax(cleaned))
        if self._regression is None and not self.may_fit:
            self._due = 0
            return Forecast(values, errors + np.nan, spread, min(lowest, 0.0))
        if self._regression is None:
            self._regression = Regression.fit(features)
            self._spread = _spread(features, self._regression)

        origin = max(past, int(known[-1]) + 1)
        reach = 0.1 * highest if self._subject.is_supply else max(highest - lowest, abs(highest))
        floor = 0.0 if lowest >= 0 else lowest if self._subject.is_supply else lowest - reach
        if leads := min(calendar.count - origin, self._leads):
            ages = -(-leads // calendar.slots_a_day) + np.arange(len(errors))
            origins = origin - calendar.slots_a_day * np.append(0, ages)
            predicted = self._regression.predict(features, origins, leads)
            predicted = predicted.clip(floor, max(highest + reach, floor))
            slots = origins[1:, None] + np.arange(leads)
            missed = cleaned[slots] - predicted[1:]
            missed[~features.has_profile[0, origins[1:] - 1]] = np.nan
            repeated = np.arange(calendar.count - origin) % leads
            values[origin - past :] = predicted[0, repeated]
            errors[:, origin - past :] = missed[:, repeated]
            spread[origin - past :] = self._spread[repeated]
        return Forecast(values, errors, spread, floor)


def _spread(features: Features, regression: Regression) -> Array:
    """The root mean square error of each lead, over the last two weeks that have data."""
    leads, a_day = features.leads, features.calendar.slots_a_day
    origins = np.flatnonzero(~np.isnan(features.values[: features.calendar.count - leads]))[1:]
    origins = origins[-14 * a_day - leads :: max(a_day // 24, 1)]
    if not len(origins):
        return np.zeros(leads)
    truth = features.values[origins[:, None] + np.arange(leads)]
    squares = (truth - regression.predict(features, origins, leads)) ** 2
    return np.sqrt(np.nansum(squares, axis=0) / np.maximum((~np.isnan(squares)).sum(axis=0), 1))


def _middle(signal: Array) -> float:
    known = signal[~np.isnan(signal)]
    return float(np.median(known)) if len(known) else 0.0


def _with_common_days(forecasts: dict[str, Forecast], slot: int) -> dict[str, Forecast]:
    """Keeps the past days that have errors. If those are too few, random errors fill in."""
    shown = np.zeros(_ERROR_DAYS, bool)
    for forecast in forecasts.values():
        shown |= np.nan_to_num(forecast.errors).any(axis=1)
    days = np.sort(np.argsort(~shown, kind="stable")[: max(shown.sum(), _FEWEST_ERROR_DAYS)])
    completed = {}
    for number, (name, forecast) in enumerate(forecasts.items()):
        errors = forecast.errors[days]
        if (missing := np.isnan(errors)).any():
            size = abs(forecast.values)
            seen = errors[~missing & missing.any(axis=0)]
            share = _COLD_ERROR
            if len(seen) >= 3 * errors.shape[1] and size.any():
                share = math.sqrt(np.mean(seen**2) / np.mean(size**2))
            errors = np.where(missing, share * size * _noise(errors.shape, slot, number), errors)
        completed[name] = replace(forecast, errors=errors)
    return completed


def _noise(shape: tuple[int, ...], slot: int, seed: int) -> Array:
    """Autocorrelated noise in antithetic pairs, from zero to a standard deviation of one."""
    kept = math.exp(-slot / (6 * HOUR))
    noise = np.random.default_rng(seed).normal(size=(shape[1], -(-shape[0] // 2)))
    paths = noise * math.sqrt(1 - kept**2)
    for t in range(1, len(paths)):
        paths[t] += kept * paths[t - 1]
    return np.stack([paths.T, -paths.T], axis=1).reshape(-1, shape[1])[: shape[0]]
