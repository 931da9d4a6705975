"""The daemon's snapshots. It records the history that forecasts need, and fits them aside."""

import logging
import threading
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.controller.estimation.tracking import Forecasts
from hubdispatch.controller.forecasts.forecaster import Forecaster, up_to
from hubdispatch.controller.forecasts.history import WEEK, Past, borrowed, measured_series
from hubdispatch.controller.outlook import Outlook, take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.checks import tolerance
from hubdispatch.models.components import Source
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import format_time
from hubdispatch.runtime.network_loads import AHEAD, NetworkLoads
from hubdispatch.runtime.process_image import ProcessImage

log = logging.getLogger(__name__)


class ForecastService:
    """For one thread. With `inline`, a cycle fits its own forecasts, as in a backtest."""

    def __init__(
        self, plant_file: PlantFile, options: Options, *, builtin: bool, inline: bool
    ) -> None:
        self._plant_file, self._plant = plant_file, plant_file.plant
        self._builtin, self._inline = builtin, inline
        self._learns = builtin or options.uncertainty is not None
        self._section = plant_file.sections.get("forecasts")
        self._outlook = Outlook(self._plant, options, self._section, builtin=builtin)
        self._fitting = threading.Thread()
        self._fitted: Forecaster | None = None  # handed over by that thread
        self.trouble: str | None = None
        self.loads = NetworkLoads(plant_file, builtin=builtin)
        self._ahead = AHEAD if "shifts" in plant_file.sections else 0
        self.known: Mapping[str, Series] = {}  # what the last snapshot was given; replaced whole
        self.start_afresh()

    def start_afresh(self) -> None:
        forecaster = self._outlook.forecaster = Forecaster(self._plant, self._section)
        forecaster.may_fit, sources = self._inline, self._plant_file.sources
        self.slot = forecaster.slot
        self.history: Mapping[str, Past] = {  # replaced whole, so that any thread may read it
            name: Past(scale=sources[name].scale, offset=sources[name].offset)
            for name in forecaster.subjects
            if self._learns
        }
        self._on_loan: list[str] = []  # the series that only old data stood in for, last time
        self._caps: dict[int, dict[str, Command]] = {}  # the setpoints that sources had, by step

    def restore(self, history: Mapping[str, Past]) -> None:
        self.history = {
            name: history.get(name, own).rescaled(own.scale, own.offset)
            for name, own in self.history.items()
        }

    def commanded(self, snapshot: Snapshot, commands: Mapping[str, Command]) -> None:
        """A source that is told to give nothing, since nothing is expected, is not capped."""
        near = {t: c for t, c in self._caps.items() if abs(t - snapshot.start) <= 2 * snapshot.step}
        self._caps = near | {snapshot.start: {}}
        for name, command in commands.items() if self._learns else ():
            source = self._plant.components[name]
            if isinstance(source, Source) and snapshot.value(source.available)[0] > tolerance(0.0):
                self._caps[snapshot.start][name] = command

    def _forecasts(self, start: int, image: ProcessImage) -> Forecasts:
        return self.loads.added_to(image.forecasts, start, image.shifts.periods(image.run))

    def record(self, start: int, image: ProcessImage) -> None:
        if not self._learns:
            return
        states, live = image.supervisor.tracker.states, self._forecasts(start, image).live
        powers = (each for each in image.supervisor.mean_powers() if states[each[1]].available)
        measured = measured_series(self._plant, powers, self._caps)
        self.history = {
            name: past.extended(live[name], measured.get(name, Series()), start, self.slot)
            for name, past in self.history.items()
        }

    def snapshot(self, start: int, states: Mapping[str, State], image: ProcessImage) -> Snapshot:
        """An `InputError` if there is nothing to go by for a series."""
        snapshot = self._snapshot(start, states, self._forecasts(start, image))
        if warnings := self.loads.warnings(snapshot.end):
            return replace(snapshot, warnings=(*snapshot.warnings, *warnings))
        return snapshot

    def _snapshot(self, start: int, states: Mapping[str, State], forecasts: Forecasts) -> Snapshot:
        plant, outlook = self._plant, self._outlook
        if not self._builtin:
            self.loads.require_inputs(forecasts)
            self.known = forecasts.series(start, ahead=self._ahead)
            plain = take_snapshot(plant, start, states, self.known)
            if not self._learns:
                return plain
        if fitted := self._fitted:
            outlook.forecaster, self._fitted = fitted, None
        series, self._on_loan = self._known(start, forecasts)
        self.known = series
        snapshot = outlook.snapshot(start, states, series)
        if outlook.blind:  # a zero in place of a demand or a price would give wrong setpoints
            snapshot = self._without_guesses(snapshot, series)
        warnings = (
            f"series {name} is forecast from data that ended at "
            f"{format_time(plant.series[name].end)}; send telemetry or a forecast for it, or give "
            "it a `url`"
            for name in self._on_loan
        )
        return replace(snapshot, warnings=(*snapshot.warnings, *warnings))

    def has_news(self, start: int, image: ProcessImage) -> bool:
        """Whether a forecast has come for a series that the last snapshot had only old data for."""
        if not self._on_loan:
            return False
        forecasts = self._forecasts(start, image)
        return any(not self._received(name, start, forecasts).is_empty for name in self._on_loan)

    def _received(self, name: str, start: int, forecasts: Forecasts) -> Series:
        return forecasts.live[name].between(start, start + 2 * self._plant.horizon)

    def _known(self, start: int, forecasts: Forecasts) -> tuple[dict[str, Series], list[str]]:
        """All series, and the names of those that rest on old data alone."""
        plant, on_loan = self._plant, []
        series = forecasts.series(start, ahead=self._ahead)
        files = self._outlook.forecaster.known_at(start) if self._builtin else {}
        for name, past in self.history.items():
            own, recorded = plant.series[name], past.before(start)
            live = self._received(name, start, forecasts)
            if self._builtin:
                given = files[name].overlaid(live)
            else:
                given = up_to(own, start).overlaid(series[name])
            loan = borrowed(own, start, plant.timezone)
            if not recorded.is_empty and recorded.end > start - WEEK:
                # Fresh values end the loan, or older data would pose as the latest measurement.
                loan = up_to(loan, recorded.start)
            elif self._builtin and live.is_empty and not loan.is_empty:
                on_loan.append(name)
            series[name] = loan.overlaid(given).overlaid(recorded)
        return series, on_loan

    def _without_guesses(self, snapshot: Snapshot, series: Mapping[str, Series]) -> Snapshot:
        """A series without a past goes on from what was received of its future."""
        start, step, blind = snapshot.start, snapshot.step, self._outlook.blind
        if unknown := [name for name in blind if np.isnan(series[name].sample(start, step, 1)[0])]:
            remedy = "send telemetry or a forecast, or give it a `typical` value under `forecasts`"
            raise InputError(*(f"series {name} has no history yet; {remedy}" for name in unknown))
        known = {name: Series.regular(start, step, v) for name, v in snapshot.series.items()}
        known |= {name: series[name] for name in blind}
        return take_snapshot(self._plant, start, snapshot.states, known)

    def refit(self, start: int, image: ProcessImage) -> None:
        """Begins a fit if one is due, and returns at once. Cycles go on with the last one."""
        busy = self._inline or self._fitted or self._fitting.is_alive()
        if self._learns and not busy and self._outlook.forecaster.is_due(start):
            series = self._known(start, self._forecasts(start, image))[0]
            self._fitting = threading.Thread(
                target=self._fit, args=(start, series), name="forecasts", daemon=True
            )
            self._fitting.start()

    def wait_until_fitted(self, seconds: float) -> None:
        if self._fitting.is_alive():
            self._fitting.join(seconds)

    def _fit(self, start: int, series: Mapping[str, Series]) -> None:
        try:
            self._fitted = Forecaster(self._plant, self._section).fitted(start, series)
            self.trouble = None
        except Exception as error:  # the last fit stays in use
            if not self.trouble:
                log.exception("the forecasts could not be fitted")
            self.trouble = f"the forecasts could not be fitted: {error!r}"
