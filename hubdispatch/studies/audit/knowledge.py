"""What the controller of an audit knows of the future in each step."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from hubdispatch.controller.forecasts.settings import ForecastSettings
from hubdispatch.controller.outlook import Outlook, contracts_within
from hubdispatch.models.fields import SeriesValue
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.audit.case import Case
from hubdispatch.studies.audit.operation import metered_series, rest_of

Forecasts = Literal["perfect", "builtin", "recorded"]


class AuditOutlook(Outlook):
    """A step of `recorded` is planned on the forecasts that a daemon had for it.

    Any other gets built-in forecasts from the meters before it, or else the true series.
    """

    def __init__(
        self,
        case: Case,
        options: Options,
        section: Mapping[str, ForecastSettings],
        forecasts: Forecasts,
        recorded: Mapping[int, Snapshot],
    ) -> None:
        super().__init__(
            case.plant, options, _settings(case, section), builtin=forecasts != "perfect"
        )
        self._case, plant = case, case.described
        self.recorded = {
            start: snapshot.first(plant.steps)
            for start, snapshot in (recorded.items() if forecasts == "recorded" else ())
            if snapshot.step == plant.step
            and snapshot.steps >= plant.steps
            and snapshot.series.keys() >= set(plant.series_in_use)
        }

    def snapshot(
        self, now: int, states: Mapping[str, State], series: Mapping[str, Series] | None = None
    ) -> Snapshot:
        if (then := self.recorded.get(now)) is None:
            return super().snapshot(now, states, series)
        plant, described = self._case.plant, self._case.described
        values, lookahead = dict(then.series), dict(then.lookahead)
        step, steps = plant.continuation
        after = Snapshot(then.end, step, steps, then.timezone, then.lookahead, {})
        has_lookahead = bool(lookahead) and all(len(v) == steps for v in lookahead.values())
        for name in self._case.operation.profiles:
            profile = described.components[name].profile or 0.0
            values[metered_series(name)] = then.value(profile)
            if has_lookahead:
                lookahead[metered_series(name)] = after.value(profile)
        for name in map(rest_of, self._case.operation.rests):
            values[name] = np.nan_to_num(plant.series[name].sample(now, then.step, then.steps))
            lookahead[name] = np.zeros(steps)
        return replace(
            then,
            series=values,
            states=states,
            warnings=(),
            scenarios={},
            lookahead=lookahead if has_lookahead else {},
            contracts=contracts_within(plant, now, then.end, plant.series) | dict(then.contracts),
        )


def _settings(case: Case, section: Mapping[str, ForecastSettings]) -> dict[str, ForecastSettings]:
    """A metered load is forecast as its series is. A rest is the audit's own, and so is known."""
    settings = dict(section)
    for name in case.operation.profiles:
        profile = case.described.components[name].profile
        if isinstance(profile, SeriesValue) and (own := section.get(profile.series)):
            is_plain = (profile.scale, profile.offset, profile.table) == (1, 0, None)
            like = ForecastSettings.model_construct(known=own.known, weather=own.weather)
            settings[metered_series(name)] = own if is_plain else like
    for node in case.operation.rests:
        settings[rest_of(node)] = ForecastSettings(known="always")
    return settings
