"""Plans, backtests, and a controller for one's own loop."""

import json
import time
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from typing import Any, Literal, TypedDict, Unpack

from hubdispatch.adapters.feeds.single_fetch import with_feeds_fetched
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.api.inputs import Time, instant, is_builtin, series_of
from hubdispatch.api.plants import Plant, file_of
from hubdispatch.api.results import Backtest, Plan, PlanWithSaving
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.bootstrap.options import checked_options, checked_sample_size
from hubdispatch.bootstrap.outlooks import default_start
from hubdispatch.bootstrap.plan_and_backtest import Run
from hubdispatch.bootstrap.true_plants import TruePlant
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.times import format_time
from hubdispatch.runtime.dispatch_status import meter_alarms
from hubdispatch.runtime.events import NewReading, NewSeries, require_series
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.messages import Telemetry, decode
from hubdispatch.runtime.plant_setup import ControlSettings

_Readings = Mapping[str, float | bool | Mapping[str, float]]  # of one component


class _Options(TypedDict, total=False):
    method: Literal["auto", "milp", "standard", "mpcc"]
    gap: float | None
    time_limit: float | None
    uncertainty: Literal["stochastic", "robust"] | None
    scenarios: int | None
    cvar: float | None
    cvar_weight: float | None
    budget: float | None


def plan(
    plant: Plant,
    at: Time | None = None,
    *,
    forecast: Literal["perfect", "builtin"] = "perfect",
    steering: bool = True,
    **options: Unpack[_Options],
) -> Plan:
    """One horizon from the plant's initial state, as `hubdispatch plan` makes it."""
    chosen, builtin = checked_options(options), is_builtin(forecast, "perfect")
    file = with_feeds_fetched(file_of(plant))
    model = file.plant
    if at is None:
        start = default_start(model, int(time.time()), builtin)
    else:
        start = instant("at", at, model.timezone)
    snapshot, decision = Run(file, chosen, start, builtin, steering).plan()
    warnings = (*decision.plan.warnings, *file.notices[len(plant.notices) :])  # those of the feeds
    return PlanWithSaving(
        model, snapshot, replace(decision, plan=replace(decision.plan, warnings=warnings))
    )


def backtest(
    plant: Plant,
    start: Time,
    end: Time,
    *,
    forecast: Literal["perfect", "builtin"] = "perfect",
    steering: bool = True,
    check: int = 0,
    mismatch: str | PathLike[str] | None = None,
    **options: Unpack[_Options],
) -> Backtest:
    """The controller against the simulated plant. `end` is exclusive.

    `check` plans are checked against the exact method, for the key `check` of `to_dict()`.
    `mismatch` is the path of a file that says how the simulated plant differs from `plant`.
    """
    chosen, builtin = checked_options(options), is_builtin(forecast, "perfect")
    check = checked_sample_size(check, chosen, "check")
    file = file_of(plant)
    model = file.plant
    first, last = instant("start", start, model.timezone), instant("end", end, model.timezone)
    if not isinstance(mismatch, str | PathLike | None):
        raise InputError(f"mismatch: found {type(mismatch).__name__}; give the path of a YAML file")
    true = TruePlant(file, None if mismatch is None else load_mismatch(mismatch, model))
    run = Run(file, chosen, first, builtin, steering, true)
    return Backtest(model, *run.backtest(last, check=check))


class Controller:
    """The daemon's decisions, for a loop that owns the clock and the equipment."""

    def __init__(
        self,
        plant: Plant,
        *,
        forecast: Literal["given", "builtin"] = "given",
        steering: bool = True,
        **options: Unpack[_Options],
    ) -> None:
        chosen, builtin = checked_options(options), is_builtin(forecast, "given")
        self._file, settings = file_of(plant), ControlSettings(chosen, builtin, steering)
        self._dispatcher = build_dispatcher(self._file, settings, LockstepClock())

    def step(
        self,
        at: Time,
        *,
        telemetry: Mapping[str, _Readings] | None = None,
        forecasts: Mapping[str, Any] | None = None,
    ) -> Plan:
        """Plans from `at`, and takes it that the plant then follows the plan's `setpoints`.

        `telemetry` has readings of that time by component. `forecasts` has, by series, one value a
        step from `at`, or a pandas series.
        """
        dispatcher, image = self._dispatcher, self._dispatcher.image
        now = instant("at", at, self._file.plant.timezone)
        if dispatcher.last and now < dispatcher.last.now:
            raise InputError(
                f"at: {format_time(now)} lies before the last step; make a new Controller"
            )
        readings = {n: self._reading(n, fields, now) for n, fields in (telemetry or {}).items()}
        news = [self._series(name, values, now) for name, values in (forecasts or {}).items()]
        doubts = [f"forecasts.{n.name} {text}" for n in news for text in image.receive(n, now)]
        for name, reading in readings.items():
            doubts += [
                f"telemetry.{name} {t}" for t in image.supervisor.observe(name, reading, now)
            ]
        record = dispatcher.decide(now)
        assert record.snapshot and record.decision
        dispatcher.commanded(record.in_force, record.decision.commands)
        planned = record.decision.plan
        warnings = (*planned.warnings, *doubts, *(a.text for a in meter_alarms(dispatcher, now)))
        decision = replace(record.decision, plan=replace(planned, warnings=warnings))
        return Plan(self._file.plant, record.snapshot, decision)

    def _reading(self, name: str, fields: _Readings, now: int) -> Reading:
        known = Telemetry.model_fields.keys() - {"time"}
        try:
            if not isinstance(fields, Mapping):
                raise ValueError("give a mapping, like {'level': 20}")
            if unknown := sorted(map(str, fields.keys() - known)):
                raise ValueError(f"unknown key {unknown[0]!r}; {choices_hint(unknown[0], known)}")
            payload = json.dumps({**fields, "time": format_time(now)}, default=float).encode()
            return NewReading.of(self._file.plant, name, decode(Telemetry, payload, "UTC")).reading
        except (ValueError, TypeError) as error:
            raise InputError(f"telemetry.{name}: {error}") from None

    def _series(self, name: str, values: Any, now: int) -> NewSeries:
        plant, place = self._file.plant, f"forecasts.{name}"
        try:
            require_series(plant, name)
        except ValueError as error:
            raise InputError(f"{place}: {error}") from None
        series = series_of(place, values, now, plant, name)
        return NewSeries(name, self._file.scaled(name, series))
