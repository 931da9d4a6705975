"""Gives each cycle its series: records their history, and has the forecasts fitted to it."""

import logging
from collections.abc import Mapping
from concurrent.futures import Future, wait
from dataclasses import replace
from functools import partial

import numpy as np

from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.forecasts.feedback import Feedback
from hubdispatch.controller.forecasts.forecaster import Forecaster, up_to
from hubdispatch.controller.forecasts.history import WEEK, Past, borrowed, measured_series
from hubdispatch.controller.outlook import Outlook, take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.checks import size_of, tolerance
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.times import DAY, format_time
from hubdispatch.runtime.network_loads import AHEAD, NetworkLoads
from hubdispatch.runtime.plant_setup import ControlSettings, PlantSetup
from hubdispatch.runtime.ports import Jobs
from hubdispatch.runtime.process_image import ProcessImage

log = logging.getLogger(__name__)

_DAYS_AHEAD = 9 * DAY  # a bid may be for a day that is a week away
_MUCH = 0.15  # of a forecast's highest value


class ForecastService:
    """Without `jobs`, a cycle fits its own forecasts, as in a backtest."""

    def __init__(self, setup: PlantSetup, settings: ControlSettings, jobs: Jobs | None) -> None:
        self._setup, self._plant, self._jobs = setup, setup.plant, jobs
        self.is_builtin = builtin = settings.builtin
        self._learns = builtin or settings.options.uncertainty is not None
        self._section = setup.sections.get("forecasts")
        self._outlook = Outlook(self._plant, settings.options, self._section, builtin=builtin)
        self._fit: Future[Forecaster] | None = None
        self._trouble: str | None = None
        self.loads = NetworkLoads(setup, builtin=builtin)
        self._ahead = AHEAD if "shifts" in setup.sections else 0
        self.known: Mapping[str, Series] = {}  # what the last snapshot was given
        self.start_afresh()

    def start_afresh(self) -> None:
        forecaster = self._outlook.forecaster = Forecaster(self._plant, self._section)
        forecaster.may_fit, sources = self._jobs is None, self._setup.sources
        self.slot = forecaster.slot
        self.history: Mapping[str, Past] = {  # replaced whole, so that any thread may read it
            name: Past(scale=sources[name].scale, offset=sources[name].offset)
            for name in forecaster.subjects
            if self._learns
        }
        self.feedback = Feedback(self._plant)
        self._uncorrected: Snapshot | None = None  # the last one, before the feedback
        self._from_old_data: list[str] = []  # the series that only old data stood in for, last time
        self._caps: dict[int, dict[str, Command]] = {}  # the setpoints that sources had, by step
        self._curtailed: set[tuple[int, str]] = set()  # steps and sources, if only for a part
        self._out: set[tuple[int, str]] = set()  # the same of booked outages

    def restore(self, history: Mapping[str, Past]) -> None:
        self.history = {
            name: history.get(name, own).rescaled(own.scale, own.offset)
            for name, own in self.history.items()
        }

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        """A source that is told to give nothing, since nothing is expected, is not capped."""
        near = {t: c for t, c in self._caps.items() if abs(t - snapshot.start) <= 2 * snapshot.step}
        self._caps = near | {snapshot.start: {}}
        self._curtailed = {key for key in self._curtailed if key[0] in self._caps}
        self._curtailed |= {
            (snapshot.start, n) for n, c in commands.items() if c.mode == "curtailed"
        }
        self._out = {key for key in self._out if key[0] in self._caps}
        self._out |= {
            (snapshot.start, name)
            for name, state in snapshot.states.items()
            if state.bookings and state.outage_steps(snapshot)[0]
        }
        for name, command in commands.items() if self._learns else ():
            supply = self._plant.components[name].supply
            if supply and snapshot.value(supply.available)[0] > tolerance(0.0):
                self._caps[snapshot.start][name] = command

    def _forecasts(self, start: int, image: ProcessImage) -> Forecasts:
        return self.loads.added_to(image.forecasts, start, image.shifts.periods(image.clock.run))

    def record(self, start: int, image: ProcessImage) -> None:
        states = image.supervisor.tracker.states
        powers = [each for each in image.supervisor.mean_powers() if states[each[1]].available]
        powers = [each for each in powers if each[:2] not in self._out]
        self.feedback.count(each for each in powers if each[:2] not in self._curtailed)
        if not self._learns:
            return
        live = self._forecasts(start, image).live
        measured = measured_series(self._plant, powers, self._caps)
        self.history = {
            name: past.extended(live[name], measured.get(name, Series()), start, self.slot)
            for name, past in self.history.items()
        }

    def has_changed_much(self, image: ProcessImage) -> bool:
        """Whether a forecast that has just come is far from the one that the last plan had."""
        if (last := self._uncorrected) is None:
            return False
        for name in image.changes.forecasts & last.series.keys():
            old, new = last.series[name], image.forecasts.live[name]
            changes = abs(self._plant.sampled(name, new, last.start, last.step, last.steps) - old)
            if (changes > _MUCH * size_of(old) + tolerance(0.0)).any():
                return True
        return False

    def snapshot(
        self,
        start: int,
        states: Mapping[str, State],
        image: ProcessImage,
        present: Mapping[str, float] | None = None,
        *,
        is_earlier: bool = False,
    ) -> Snapshot:
        """An `InputError` if there is nothing to go by for a series.

        `present` and `is_earlier` are as in `Feedback.corrected`.
        """
        snapshot = self._uncorrected = self._snapshot(start, states, self._forecasts(start, image))
        metered = (c.metered_series[0] for c in self._plant.components.values() if self.is_builtin)
        names = (value.series for value in metered if value)
        learnt = [name for name in names if self.known[name].between(start, start + 1).is_empty]
        snapshot = self.feedback.corrected(snapshot, present or {}, learnt, is_earlier=is_earlier)
        if warnings := self.loads.warnings(snapshot.end):
            return replace(snapshot, warnings=(*snapshot.warnings, *warnings))
        return snapshot

    def _snapshot(self, start: int, states: Mapping[str, State], forecasts: Forecasts) -> Snapshot:
        plant, outlook = self._plant, self._outlook
        if not self.is_builtin:
            self.loads.require_inputs(forecasts)
            self.known = forecasts.series(start, ahead=self._ahead)
            plain = take_snapshot(plant, start, states, self.known)
            if not self._learns:
                return plain
        self.poll()
        series, self._from_old_data = self._known(start, forecasts)
        self.known = series
        snapshot = outlook.snapshot(start, states, series)
        if outlook.blind:  # a zero in place of a demand or a price would give wrong setpoints
            snapshot = self._without_guesses(snapshot, series)
        warnings = (
            f"series {name} is forecast from data that ended at "
            f"{format_time(plant.series[name].end)}; send telemetry or a forecast for it, or give "
            "it a `url`"
            for name in self._from_old_data
        )
        return replace(snapshot, warnings=(*snapshot.warnings, *warnings))

    def has_news(self, start: int, image: ProcessImage) -> bool:
        """Whether a forecast has come for a series that the last snapshot had only old data for."""
        if not self._from_old_data:
            return False
        forecasts = self._forecasts(start, image)
        return any(
            not self._received(name, start, forecasts).is_empty for name in self._from_old_data
        )

    def known_ahead(self, start: int, image: ProcessImage) -> dict[str, Series]:
        """As a snapshot is given them, but for a plan that reaches days beyond the horizon."""
        return self._known(start, self._forecasts(start, image), _DAYS_AHEAD)[0]

    def _received(self, name: str, start: int, forecasts: Forecasts, ahead: int = 0) -> Series:
        span = max(2 * self._plant.horizon, self._plant.lookahead or 0, ahead)
        return forecasts.live[name].between(start, start + span)

    def _known(
        self, start: int, forecasts: Forecasts, ahead: int = 0
    ) -> tuple[dict[str, Series], list[str]]:
        """All series, and the names of those that rest on old data alone."""
        plant, from_old_data = self._plant, []
        series = forecasts.series(start, ahead=max(self._ahead, ahead))
        files = self._outlook.forecaster.known_at(start) if self.is_builtin else {}
        for name, past in self.history.items():
            own, recorded = plant.series[name], past.before(start)
            live = self._received(name, start, forecasts, ahead)
            if self.is_builtin:
                given = files[name].overlaid(live)
            else:
                given = up_to(own, start).overlaid(series[name])
            old = borrowed(own, start, plant.timezone)
            if not recorded.is_empty and recorded.end > start - WEEK:
                # Old data ends where fresh values begin, or it would pose as the latest.
                old = up_to(old, recorded.start)
            elif self.is_builtin and live.is_empty and not old.is_empty:
                from_old_data.append(name)
            series[name] = old.overlaid(given).overlaid(recorded)
        return series, from_old_data

    def _without_guesses(self, snapshot: Snapshot, series: Mapping[str, Series]) -> Snapshot:
        """A series without a past goes on from what was received of its future."""
        start, step, blind = snapshot.start, snapshot.step, self._outlook.blind
        if unknown := [name for name in blind if np.isnan(series[name].sample(start, step, 1)[0])]:
            remedy = "send telemetry or a forecast, or give it a `typical` value under `forecasts`"
            raise InputError(*(f"series {name} has no history yet; {remedy}" for name in unknown))
        known = {name: Series.regular(start, step, v) for name, v in snapshot.series.items()}
        known |= {name: series[name] for name in blind}
        filled = take_snapshot(self._plant, start, snapshot.states, known)
        return replace(filled, lookahead=snapshot.lookahead, contracts=snapshot.contracts)

    def refit(self, start: int, image: ProcessImage) -> None:
        """Begins a fit if one is due, and returns at once. Cycles go on with the last one."""
        self.poll()
        if self._learns and self._jobs and not self._fit and self._outlook.forecaster.is_due(start):
            series = self._known(start, self._forecasts(start, image))[0]
            work = partial(Forecaster(self._plant, self._section).fitted, start, series)
            self._fit = self._jobs.in_thread("forecasts", work)

    def wait_until_fitted(self, seconds: float) -> None:
        wait([self._fit] if self._fit else [], seconds)

    def poll(self) -> str | None:
        """Takes over a fit that has ended. Gives the alarm if the last one failed."""
        if (fit := self._fit) and fit.done():
            self._fit = None
            if (error := fit.exception()) is None:
                self._outlook.forecaster = fit.result()
            elif not self._trouble:  # the last fit stays in use
                log.error("the forecasts could not be fitted", exc_info=error)
            self._trouble = f"the forecasts could not be fitted: {error!r}" if error else None
        return self._trouble
