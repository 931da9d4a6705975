"""The load of heat networks in a running plant: from live forecasts, and with the shifts."""

from collections.abc import Mapping
from copy import copy

from hubdispatch.controller.estimation.received_forecasts import Forecasts
from hubdispatch.controller.forecasts.forecaster import up_to
from hubdispatch.errors import InputError, first_and_count
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY, HOUR, format_time
from hubdispatch.runtime.messages import ShiftPeriod, Shifts, decode
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.simulator.network.district import District
from hubdispatch.simulator.network.shifting import LONGEST_SHIFT, Period, longest_shift

AHEAD = 2 * DAY  # beyond the horizon: the next day's shifts need that day


class PublishedShifts:
    """The shifts that buildings have been sent. `latest` is replaced whole, for other threads."""

    def __init__(self) -> None:
        self.latest: Shifts | None = None

    def load(self, payload: bytes, *, if_newer: bool = False) -> None:
        told = decode(Shifts, payload, "UTC")
        for period in told.periods:
            most = min(longest_shift(period.end - period.start), LONGEST_SHIFT)
            if most <= 0 or any(abs(60 * minutes) > most for minutes in period.shifts.values()):
                raise ValueError(
                    f"a shift does not fit the period from {format_time(period.start)}"
                )
        own = self.periods(told.run)
        if not (if_newer and own) or any(period.end > own[-1].end for period in told.periods):
            self.latest = told

    def periods(self, run: str | None) -> tuple[Period, ...]:
        """Those of one simulation's clock or, for None, of real time."""
        told = self.latest
        return tuple(
            Period(each.start, each.end, {name: 60 * m for name, m in each.shifts.items()})
            for each in (told.periods if told and told.run == run else ())
        )

    def add(self, start: int, end: int, minutes: dict[str, int], run: str | None) -> Shifts:
        """The day before stays, since the pipes remember it."""
        before = self.latest.periods if self.latest and self.latest.run == run else []
        kept = [period for period in before if start - DAY < period.end <= start][-3:]
        self.latest = Shifts(
            periods=[*kept, ShiftPeriod(start=start, end=end, shifts=minutes)], run=run
        )
        return self.latest


class NetworkLoads:
    """With `builtin`, files count only as the past. With `files_first`, they beat forecasts."""

    def __init__(
        self, setup: PlantSetup, *, builtin: bool = False, files_first: bool = False
    ) -> None:
        self._plant, self._builtin, self._files_first = setup.plant, builtin, files_first
        in_use = self._plant.series_in_use
        self._networks = {n: each for n, each in setup.networks.items() if n in in_use}
        self._loads: dict[str, tuple[object, Series]] = {}  # each with what it rests on
        self.inputs: Mapping[str, Series] = {}  # the networks' own series, as last known
        self.computed: dict[str, Series] = {}

    def added_to(self, forecasts: Forecasts, start: int, periods: tuple[Period, ...]) -> Forecasts:
        """The forecasts, with each network's load among them. One that was sent wins."""
        if not self._networks:
            return forecasts
        self.inputs, self.computed = self._inputs(forecasts, start), {}
        for name, district in self._networks.items():
            live = [forecasts.live[each] for each in district.inputs]
            if periods or not all(each.is_empty for each in live):
                grounds = start // HOUR, live, periods
                if name not in self._loads or self._loads[name][0] != grounds:
                    self._loads[name] = grounds, self._load(district, start, periods)
                self.computed[name] = self._loads[name][1]
        extended = copy(forecasts)
        extended.live = forecasts.live | {
            name: load.overlaid(forecasts.live[name]) for name, load in self.computed.items()
        }
        return extended

    def _inputs(self, forecasts: Forecasts, start: int) -> dict[str, Series]:
        names = [name for district in self._networks.values() for name in district.inputs]
        if self._builtin:
            own = self._plant.series
            past = {name: up_to(own[name].between(start - 3 * DAY, start), start) for name in names}
            return {name: past[name].overlaid(forecasts.live[name]) for name in names}
        series = forecasts.series(start, files_first=self._files_first, ahead=AHEAD)
        return {name: series[name] for name in names}

    def _load(self, district: District, start: int, periods: tuple[Period, ...]) -> Series:
        """As far as any demand is known. Built-in forecasts take over where the first one ends."""
        ends = [self.inputs[building.series].end for building in district.buildings]
        end = min(min(ends) if self._builtin else max(ends), start + self._plant.horizon + 2 * HOUR)
        return district.load(self.inputs, min(start, end) - DAY, end, periods)

    def require_inputs(self, forecasts: Forecasts) -> None:
        """Names the series that keep a network from having any load."""
        for name, district in self._networks.items():
            lacking = [each for each in district.inputs if self.inputs[each].is_empty]
            if lacking and forecasts.live[name].is_empty:
                raise InputError(
                    f"network {name}: series {first_and_count(lacking)} has no data yet; "
                    "publish a forecast for it, or give it a `file` or `values`"
                )

    def warnings(self, end: int) -> list[str]:
        """Of the series that a computed load outlasts before `end`."""
        texts = []
        for name, load in self.computed.items():
            until = min(end, load.end - self._networks[name].step)
            if short := [
                each for each in self._networks[name].inputs if self.inputs[each].end < until
            ]:
                texts.append(
                    f"network {name}: series {first_and_count(short)} has no data from "
                    f"{format_time(self.inputs[short[0]].end)}; the day before, or else the last "
                    "value, stands in"
                )
        return texts
