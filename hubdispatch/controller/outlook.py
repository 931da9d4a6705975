"""Builds the snapshot of a cycle, filling in where forecasts fall short."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.controller.forecasts.forecaster import Forecast, Forecaster
from hubdispatch.controller.forecasts.margins import Margins
from hubdispatch.controller.forecasts.scenarios import band, pick_scenarios
from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.errors import InputError
from hubdispatch.models.fields import SeriesValue, Value
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import DAY, format_time
from hubdispatch.models.values import Sum

DEFAULT_SCENARIOS = 7


class Outlook:
    """Snapshots with built-in forecasts, if `builtin`, and with the futures that `options` need.

    `blind` names the series that the last snapshot had no data for.
    """

    def __init__(
        self,
        plant: Plant,
        options: Options,
        section: Mapping[str, ForecastSettings] | None = None,
        *,
        builtin: bool,
    ) -> None:
        self._plant, self._options, self._builtin = plant, options, builtin
        self.forecaster = Forecaster(plant, section)
        self.blind: tuple[str, ...] = ()
        self._margins = Margins(plant)
        subjects = self.forecaster.subjects
        listed = {name: subjects[name].settings.scenarios for name in plant.series_in_use}
        self._listed = {name: values for name, values in listed.items() if values}
        self._others = (options.scenarios or DEFAULT_SCENARIOS) - 1
        if self._listed and options.uncertainty == "stochastic":
            most = len(next(iter(self._listed.values())))
            self._others = most if options.scenarios is None else self._others
            if self._others > most:
                raise InputError(
                    f"--scenarios: the plant file lists {most} beside the forecast; "
                    f"ask for {most + 1} at most, or leave the flag out"
                )

    def snapshot(
        self, now: int, states: Mapping[str, State], series: Mapping[str, Series] | None = None
    ) -> Snapshot:
        """`series` holds what was measured before `now`, and what is given of the time after.

        Without it, the plant's own series are read: for built-in forecasts, only as far as they
        were known at `now`.
        """
        plant, uncertain = self._plant, self._options.uncertainty is not None
        if series is None:
            series = self.forecaster.known_at(now) if self._builtin else plant.series
        with_errors = uncertain and not self._listed
        needed = self._builtin or with_errors
        forecasts = self.forecaster.forecast(now, series, with_errors) if needed else {}
        if self._builtin:
            snapshot = self._from_forecasts(now, states, forecasts)
            lookahead = _lookahead(plant, snapshot.end, series)
            contracts = contracts_within(plant, now, snapshot.end, series)
            snapshot = replace(snapshot, lookahead=lookahead, contracts=contracts, is_receding=True)
        else:
            snapshot = take_snapshot(plant, now, states, series)
        if not uncertain:
            return snapshot
        if self._listed:
            return replace(snapshot, scenarios=self._listed_futures(snapshot, series))
        forecasts = {n: replace(f, values=snapshot.series[n]) for n, f in forecasts.items()}
        if self._options.uncertainty == "robust":
            return replace(snapshot, scenarios={name: band(f) for name, f in forecasts.items()})
        return replace(snapshot, scenarios=pick_scenarios(forecasts, self._others))

    def _from_forecasts(
        self, now: int, states: Mapping[str, State], forecasts: Mapping[str, Forecast]
    ) -> Snapshot:
        plant = self._plant
        self.blind = tuple(name for name, forecast in forecasts.items() if forecast.is_blind)
        warnings = tuple(
            f"series {name} has no history yet, and is taken as zero; "
            "give it a `typical` value under `forecasts`"
            for name in self.blind
        )
        values = {name: forecast.values for name, forecast in forecasts.items()}
        margins = self._margins
        snapshot = Snapshot(now, plant.step, plant.steps, plant.timezone, values, dict(states))
        snapshot = replace(snapshot, warnings=warnings, margins=margins.below_peaks(forecasts))
        return snapshot if self._options.uncertainty else margins.biased(snapshot, forecasts)

    def _listed_futures(self, snapshot: Snapshot, series: Mapping[str, Series]) -> dict[str, Array]:
        """A scenario that names a series in use follows its forecast, and so does a gap in one."""

        def with_gaps(value: Value) -> Array:
            if isinstance(value, Sum):
                return np.sum([with_gaps(term) for term in value.sum], axis=0)
            if not isinstance(value, SeriesValue) or value.series in snapshot.series:
                return snapshot.value(value)
            known = series[value.series].scaled(value.scale, value.offset)
            return known.sample(snapshot.start, snapshot.step, snapshot.steps)

        def profile(value: Value, name: str) -> Array:
            sampled = with_gaps(value)
            return np.where(np.isnan(sampled), snapshot.series[name], sampled)

        count = self._others if self._options.uncertainty == "stochastic" else None
        return {
            name: np.array([profile(value, name) for value in values])[:count]
            for name, values in self._listed.items()
        }


def take_snapshot(
    plant: Plant,
    time: int,
    states: Mapping[str, State],
    series: Mapping[str, Series] | None = None,
    steps: int | None = None,
) -> Snapshot:
    """The outlook from `time` over the horizon, on the plant's own series unless others are given.

    A step without data takes the value of a day earlier or, failing that, the last one known.
    A series with no value in the day up to the end of the first step is an `InputError`.
    """
    known = plant.series if series is None else series
    count = plant.steps if steps is None else steps
    values = {
        name: plant.sampled(name, known[name], time, plant.step, count)
        for name in plant.series_in_use
    }
    snapshot = Snapshot(time, plant.step, count, plant.timezone, values, dict(states))
    warnings, problems = [], []
    for name, sampled in values.items():
        missing = np.isnan(sampled)
        if not missing.any():
            continue
        if _extend(sampled, known[name], time, plant.step):
            warnings.append(
                f"series {name} has no data {snapshot.when(missing)}; "
                "the day before, or else the last value, stands in"
            )
        else:
            problems.append(_no_data(name, known[name], time))
    if problems:
        raise InputError(*problems)
    lookahead = _lookahead(plant, snapshot.end, known) if steps is None else {}
    contracts = contracts_within(plant, time, snapshot.end, known)
    return replace(snapshot, warnings=tuple(warnings), lookahead=lookahead, contracts=contracts)


def contracts_within(
    plant: Plant, start: int, end: int, series: Mapping[str, Series]
) -> dict[str, Series]:
    """As in `Snapshot.contracts`, for a span and its continuation."""
    names = [name for name in plant.contract_series if name in series]
    last = end + math.prod(plant.continuation) if names else end
    return {name: series[name].between(start, last) for name in names}


def _lookahead(plant: Plant, end: int, series: Mapping[str, Series]) -> dict[str, Array]:
    names = plant.series_in_use if plant.lookahead else ()
    return {name: plant.sampled(name, series[name], end, *plant.continuation) for name in names}


def _extend(values: Array, series: Series, start: int, step: int) -> bool:
    """Fill the gaps in place. False if there is nothing to go by."""
    recent = series.between(start - DAY, start).values
    recent = recent[~np.isnan(recent)]
    last = recent[-1] if recent.size else np.nan
    day_before = series.sample(start - DAY, step, len(values))
    steps_a_day = max(round(DAY / step), 1)
    for t in np.flatnonzero(np.isnan(values)):
        earlier = values[t - steps_a_day] if t >= steps_a_day else day_before[t]
        values[t] = (values[t - 1] if t else last) if np.isnan(earlier) else earlier
    return not np.isnan(values[0])


def _no_data(name: str, series: Series, time: int) -> str:
    if series.is_empty:
        return (
            f"series {name} arrives live and has no data yet; "
            "publish a forecast for it, or give it a `file` or `values`"
        )
    return (
        f"series {name} has no data at {format_time(time)}; it runs from "
        f"{format_time(series.start)} to {format_time(series.end)}, so choose a time in that "
        "span or add data"
    )
