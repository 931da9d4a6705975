"""The span that is audited: the plant with its metered loads, and the stretches between gaps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hubdispatch.controller.forecasts.forecaster import HISTORY
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError, first_and_count
from hubdispatch.models.plan import Trace
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Mask, Series
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.times import DAY, format_time, local_days
from hubdispatch.simulator.allowances import AllowanceRates
from hubdispatch.simulator.market import with_position_series
from hubdispatch.studies.audit.meters import Meters, known_or, stretches
from hubdispatch.studies.audit.operation import (
    Operation,
    as_metered,
    levels,
    metered_series,
    rest_of,
    with_fields,
)


@dataclass(frozen=True, eq=False)
class Stretch:
    """Steps in a row that the meters settle."""

    first: int  # among the steps of the case's meters
    truth: Snapshot  # with the states that the meters give for its start
    available: Mapping[str, Mask]  # of the components that had an outage
    rates: AllowanceRates

    def with_outages(self, states: Mapping[str, State], t: int) -> dict[str, State]:
        changed = {n: replace(states[n], available=bool(a[t])) for n, a in self.available.items()}
        return {**states, **changed}


class Case:
    """`meters` also has the time before the span, for states and forecasts, and some after it."""

    def __init__(self, plant: Plant, meters: Meters, start: int | None, end: int | None) -> None:
        read = meters.start + meters.step * np.flatnonzero(meters.is_read)
        inside = read[(read >= (start or 0)) & (read < (end or meters.end))]
        if not inside.size:
            held = f"{format_time(meters.start)} to {format_time(meters.end)}"
            raise InputError(
                f"{meters.origin} has no readings in that span; choose one within {held}"
                if read.size
                else f"{meters.origin} has no flow of any component; a file needs the meters' "
                "columns, and a daemon their telemetry"
            )
        self.asked = start, end
        self.start, self.end = int(inside[0]), int(inside[-1]) + plant.step
        is_yearly = any(tariff.demand_period == "year" for tariff in plant.tariffs.values())
        self._reach = (
            self.start - (366 * DAY if is_yearly else HISTORY) // plant.step * plant.step,
            self.end + max(plant.horizon, plant.lookahead or 0),
        )
        self.meters = meters.between(*self._reach)
        self.described = _with_recorded_series(plant, self.meters)
        self.at = with_gaps(self.described, self.meters.start, self.meters.steps)
        self.operation = Operation.of(self.described, self.at, self.meters)
        self.plant = self._as_metered()

    @property
    def steps(self) -> int:
        return (self.end - self.start) // self.plant.step

    @property
    def span(self) -> slice:
        """Among the steps of `meters`."""
        first = (self.start - self.meters.start) // self.plant.step
        return slice(first, first + self.steps)

    @cached_property
    def lacking_series(self) -> dict[str, Mask]:
        """The plant file's series that are still needed, each with the steps that it lacks."""
        names = (name for name in self.plant.series_in_use if name in self.at.series)
        return {name: np.isnan(self.at.series[name]) for name in names}

    @cached_property
    def is_audited(self) -> Mask:
        """In each step of `meters`."""
        audited = np.zeros(self.meters.steps, bool)
        audited[self.span] = self.operation.flows.is_settled[self.span]
        return audited & ~np.any([np.zeros_like(audited), *self.lacking_series.values()], axis=0)

    @cached_property
    def stretches(self) -> list[Stretch]:
        if not self.is_audited.any():
            raise InputError(*self._why_nothing())
        plant, meters, found = self.plant, self.meters, []
        shown = (name for name in plant.components if (meters.get("available", name) < 0.5).any())
        available = {name: ~(meters.get("available", name) < 0.5) for name in shown}
        parts = stretches(self.is_audited)
        for part, states in zip(parts, self._starting_states(parts), strict=True):
            start, steps = meters.start + part.start * plant.step, part.stop - part.start
            truth = take_snapshot(plant, start, plant.initial_states() | states, steps=steps)
            last = min(plant.steps, steps)
            rates = AllowanceRates.at(plant, truth.window(steps - last, last))
            outages = {name: each[part] for name, each in available.items()}
            found.append(Stretch(part.start, truth, outages, rates))
        return found

    def _as_metered(self) -> Plant:
        """Beyond the meters, a load or a source has the plant file's value."""
        plant, operation, (start, end) = self.described, self.operation, self._reach
        around = with_gaps(plant, start, -((start - end) // plant.step))
        beyond = {rest_of(node): np.zeros(around.steps) for node in operation.rests}
        for name in operation.profiles:
            beyond[metered_series(name)] = around.value(plant.components[name].profile or 0.0)
        series = {
            name: _without_empty_ends(
                Series.regular(start, plant.step, beyond[name]).overlaid(
                    Series.regular(self.meters.start, plant.step, values)
                )
            )
            for name, values in operation.series.items()
        }
        return as_metered(plant, operation.profiles, operation.rests, series)

    def _starting_states(self, parts: list[slice]) -> Iterator[dict[str, State]]:
        """`initial` holds before the first row, and the meters take it from there."""
        plant, states, done = self.described, self.described.initial_states(), 0
        traces, is_settled = self.operation.modelled, self.operation.flows.is_settled
        midnights = local_days(self.at.times, plant.timezone)[1]
        for part in parts:
            for name, component in plant.components.items():
                since = done
                if component.profile is not None:  # what it has shifted is settled by midnight
                    since = max((midnights[part.start] - self.at.start) // plant.step, 0)
                    if since:
                        states[name] = replace(
                            states[name], memory=dict.fromkeys(states[name].memory, 0.0)
                        )
                    since = max(since, done)
                if component.store:
                    states[name] = replace(states[name], level=self._level_before(name, part))
                elif component.switching or component.tariff or states[name].memory:
                    states[name] = self._advanced(
                        name, traces[name], states[name], since, part.start
                    )
                if part.start and not is_settled[part.start - 1]:
                    states[name] = replace(states[name], power=None)
            done = part.start
            yield dict(states)

    def _advanced(self, name: str, trace: Trace, state: State, first: int, last: int) -> State:
        component = self.described.components[name]
        flows = {node: np.nan_to_num(flow) for node, flow in trace.flows.items()}
        trace = replace(trace, flows=flows, power=np.nan_to_num(trace.power))
        for t in range(first, last):
            state = component.advance(trace.action(t), self._filled, t, state)
        return state

    @cached_property
    def _filled(self) -> Snapshot:
        return replace(self.at, series={n: np.nan_to_num(v) for n, v in self.at.series.items()})

    def _level_before(self, name: str, part: slice) -> float:
        """As it was read, or worked back from the stretch's first reading, or estimated."""
        plant, store = self.described, self.described.stores[name]
        flow = self.operation.modelled[name].power
        if not np.isnan(before := self.meters.get("level_before", name)[part.start]):
            return max(float(before), 0.0)
        read = self.meters.get("level", name)[part]
        if (known := np.flatnonzero(~np.isnan(read))).size:
            count = int(known[0]) + 1
            added = levels(plant, name, State(level=0.0), flow[part][:count])[-1]
            return max(float((read[count - 1] - added) / store.retention(count * plant.hours)), 0.0)
        level = plant.components[name].initial_state().level or 0.0
        for power in known_or(flow[: part.start], 0.0):
            after = levels(plant, name, State(level=level), np.array([power]))[0]
            level = min(max(float(after), 0.0), store.capacity)
        return level

    def _why_nothing(self) -> Iterator[str]:
        flows, origin, span = self.operation.flows, self.meters.origin, self.span
        lacking = [name for name, lacks in self.lacking_series.items() if lacks[span].all()]
        for name in lacking:
            yield (
                f"series {name} has no data from {format_time(self.start)} to "
                f"{format_time(self.end)}; give it a `file` or `values` for that span"
            )
        unknown = {
            n: node for (n, node), v in flows.values.items() if n and np.isnan(v[span]).all()
        }
        if unknown and not lacking:
            # A machine's output tells most, and a grid's flow follows from the rest.
            parts = self.described.components
            name = min(unknown, key=lambda n: (not parts[n].switching, bool(parts[n].tariff)))
            names = first_and_count(sorted(unknown, key=name.__ne__))
            yield (
                f"{origin} does not show what {names} did; add a meter "
                f"such as the column {name}/flow/{parts[name].nodes[0]}, with 0 if it stood still"
            )
        elif not lacking:
            yield f"{origin} has no step in which the meters settle all flows; fill their gaps"


def _with_recorded_series(plant: Plant, meters: Meters) -> Plant:
    """Series and positions from the meters, where the plant file has no data."""
    if any(meters.has("position", grid) for grid in plant.markets):
        plant = with_position_series(plant)
    recorded: dict[str, Array] = {
        name: meters.get("series", name) for name in plant.series if meters.has("series", name)
    }
    for grid, market in plant.markets.items():
        has_trades = market.intraday and not plant.series[market.intraday].is_empty
        if market.position and meters.has("position", grid) and not has_trades:
            recorded[market.position] = meters.get("position", grid)
    series = {
        name: Series.regular(meters.start, meters.step, values).overlaid(plant.series[name])
        for name, values in recorded.items()
    }
    return with_fields(plant, series=plant.series | series)


def with_gaps(plant: Plant, start: int, steps: int) -> Snapshot:
    """A snapshot in which nothing is filled in."""
    series = {
        n: plant.sampled(n, plant.series[n], start, plant.step, steps) for n in plant.series_in_use
    }
    return Snapshot(start, plant.step, steps, plant.timezone, series, plant.initial_states())


def _without_empty_ends(series: Series) -> Series:
    known = np.flatnonzero(~np.isnan(series.values))
    return series.between(*series.edges[[known[0], known[-1] + 1]]) if known.size else Series()
