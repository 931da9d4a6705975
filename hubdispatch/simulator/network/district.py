"""A network with its buildings: from their series to the heat that the plant feeds in."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hubdispatch.models.fields import Varying
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.simulator.network.heat import Conditions, Run, simulate
from hubdispatch.simulator.network.pipework import Pipework
from hubdispatch.simulator.network.shifting import Period, shifted

WARM_UP = 2 * DAY  # simulated before any span, so that the pipes forget how they began
SMALLEST_SPREAD = 1.0  # K
_SETTLING = 6 * HOUR  # stands in for the time before the data
_BLOCK = 14 * DAY
_RUN_STEPS = 600  # longer runs outgrow the processor's cache


@dataclass(frozen=True)
class Building:
    name: str
    node: int
    series: str
    scale: float = 1.0
    earlier: int = 0  # s, the most it may shift each way
    later: int = 0


@dataclass(frozen=True, eq=False)
class DatedConditions:
    """A network's conditions, with the time of their first step."""

    start: int
    conditions: Conditions
    known: int  # the first step that has data; those before it only settle the pipes


@dataclass(frozen=True, eq=False)
class District:
    pipework: Pipework
    buildings: Sequence[Building]
    supply: float | Varying  # °C
    spread: float | Varying  # K
    ground: float | Varying  # °C
    temperature_series: Sequence[str] = ()  # those that these three read
    step: int = 300  # s
    shift_step: int = 300  # s; shifts are multiples of it
    watts: float = 1e3  # in the plant's unit of power
    timezone: str = "UTC"

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The names of the demand and temperature series that it reads."""
        demands = (building.series for building in self.buildings)
        return tuple(dict.fromkeys([*demands, *self.temperature_series]))

    def conditions(
        self, series: Mapping[str, Series], start: int, end: int
    ) -> DatedConditions | None:
        """The conditions from a warm-up before `start` up to `end`; None without data.

        A gap in a series takes the value of a day earlier or, failing that, the last one.
        """
        step = self.step
        first, count = start - WARM_UP, WARM_UP // step - (start - end) // step
        table = np.array([series[name].sample(first, step, count) for name in self.inputs])
        has_data = ~np.isnan(table)
        if not has_data.any(axis=1).all():
            return None
        known = int(has_data.argmax(axis=1).max())
        for row in np.flatnonzero(~has_data.all(axis=1)):
            table[row] = _filled(table[row], DAY // step)
        table[:, :known] = table[:, known, None]
        unused = max(known - _SETTLING // step, 0)
        first, count = first + unused * step, count - unused
        values = dict(zip(self.inputs, table[:, unused:], strict=True))
        value = Snapshot(first, step, count, self.timezone, values, {}).value
        demand = np.zeros((self.pipework.nodes, count))
        for building in self.buildings:
            demand[building.node] = values[building.series] * building.scale * self.watts
        spread = value(self.spread).clip(min=SMALLEST_SPREAD)
        profiles = demand.clip(min=0), value(self.supply), spread, value(self.ground)
        return DatedConditions(first, Conditions(step, *profiles), known - unused)

    def _shifted(self, dated: DatedConditions, periods: Sequence[Period]) -> Conditions:
        demand, edges = dated.conditions.demand.copy(), dated.conditions.edges(dated.start)
        for period in periods:
            for building in self.buildings:
                if shift := period.shifts.get(building.name):
                    row = demand[building.node]
                    row[:] = shifted(row, edges, period.start, period.end, shift)
        return replace(dated.conditions, demand=demand)

    def runs(self, conditions: Conditions, content: Array | None = None) -> Iterator[Run]:
        """Simulates all steps in consecutive chunks, each from the pipe content of the last."""
        for first in range(0, len(conditions.supply), _RUN_STEPS):
            run = simulate(self.pipework, conditions.part(first, first + _RUN_STEPS), content)
            content = run.content
            yield run

    def load(
        self, series: Mapping[str, Series], start: int, end: int, periods: Sequence[Period] = ()
    ) -> Series:
        """The heat fed in, in the plant's unit. Unshifted, no step depends on later data."""
        start -= start % self.step
        steps = -((start - end) // self.step)
        ahead = max((-shift for period in periods for shift in period.shifts.values()), default=0)
        dated = self.conditions(series, start, end + max(ahead, 0)) if steps > 0 else None
        if dated is None:
            return Series()
        runs = self.runs(self._shifted(dated, periods))
        fed = np.concatenate([run.fed for run in runs]) / self.watts
        first = dated.start + dated.known * self.step
        return Series.regular(first, self.step, fed[dated.known :]).between(start, end)

    def whole_load(self, series: Mapping[str, Series]) -> Series:
        """The heat fed in over the span that all its series cover, simulated on demand."""
        inputs = {name: series[name] for name in self.inputs}
        start, end = max(s.start for s in inputs.values()), min(s.end for s in inputs.values())
        return _LazyLoad(self, inputs, start, end) if start < end else Series()


def _filled(values: Array, steps_a_day: int) -> Array:
    """Fills gaps from a day earlier, or else from the last value. A leading gap stays NaN."""
    for first in range(steps_a_day, len(values), steps_a_day):
        day = values[first : first + steps_a_day]
        np.copyto(day, values[first - steps_a_day :][: len(day)], where=np.isnan(day))
    return values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))]


class _LazyLoad(Series):
    """Simulates a block of days when it is first read, so that a plan does not wait for a year.

    Each block has a warm-up of its own, and so the same values in whatever order they are read.
    """

    def __init__(self, district: District, inputs: Mapping[str, Series], start: int, end: int):
        step = district.step
        object.__setattr__(self, "edges", np.arange(start - start % step, end + step, step))
        self._district, self._inputs = district, inputs
        self._blocks: dict[int, Series] = {}

    def _block(self, number: int) -> Series:
        if number not in self._blocks:
            start, end = max(number * _BLOCK, self.start), min((number + 1) * _BLOCK, self.end)
            self._blocks[number] = self._district.load(self._inputs, start, end)
        return self._blocks[number]

    @cached_property
    def values(self) -> Array:
        return self.at(self.edges[:-1])

    @property
    def is_empty(self) -> bool:
        return False

    def at(self, instants: Indices) -> Array:
        values, blocks = np.full(len(instants), np.nan), instants // _BLOCK
        inside = (instants >= self.start) & (instants < self.end)
        for number in np.unique(blocks[inside]).tolist():
            chosen = inside & (blocks == number)
            values[chosen] = self._block(number).at(instants[chosen])
        return values

    def between(self, start: int, end: int) -> Series:
        first = max(int(self.edges.searchsorted(start, side="right")) - 1, 0)
        edges = self.edges[first : int(self.edges.searchsorted(end)) + 1]
        return Series(edges, self.at(edges[:-1])) if len(edges) > 1 else Series()
