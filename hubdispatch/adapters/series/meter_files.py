"""Reads a plant's meters from a series file whose columns are named as in `--csv`.

Nothing is filled in here: the audit leaves a gap out, and names it.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from hubdispatch.adapters.series.formats import MOST_BYTES, read_tables
from hubdispatch.adapters.series.intervals import held_lengths, lengths_of_rows
from hubdispatch.adapters.series.layouts import annotated
from hubdispatch.adapters.series.long_tables import Where, refuse_stacked
from hubdispatch.adapters.series.meters import from_meter
from hubdispatch.adapters.series.numbers import read_numbers
from hubdispatch.adapters.series.periods import with_periods
from hubdispatch.adapters.series.plausibility import looks_like_a_meter
from hubdispatch.adapters.series.reader import latest_of_each_second, logs_changes, without_repeats
from hubdispatch.adapters.series.selection import selected
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.adapters.series.stamps import TimeOptions, read_timeline, time_columns
from hubdispatch.adapters.series.table import Table, check_size, folded
from hubdispatch.adapters.series.text_files import read_bytes
from hubdispatch.errors import InputError
from hubdispatch.models.contracts import rows_as_series
from hubdispatch.models.fields import closest
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Array, Indices, Series
from hubdispatch.models.times import HOUR, format_duration, format_time
from hubdispatch.models.units import Unit, unit_in
from hubdispatch.studies.audit.meters import Key, Meters

_WITH_UNIT = re.compile(r"(.*?) ?[\[(]([^\[\]()]*)[\])]")
_RESULTS = ("cost", "co2", "price", "imbalance")  # `--csv` has them, and an audit works them out
_TRUTHS = dict.fromkeys(("true", "on", "yes"), "1") | dict.fromkeys(("false", "off", "no"), "0")
_MODES = ("curtailed", "shed")  # of sources and loads
_LEAST_COVERED = 2 / 3  # of a step, for its mean to count


def read_meter_file(path: Path, plant: Plant, how: SeriesSource) -> Meters:
    keys = dict(_keys(plant))
    tables = read_tables(str(path), read_bytes(path, MOST_BYTES), keys, how.sheet)
    sheets = [(table, dict(_columns(table, keys))) for table in selected(tables, how)]
    if not (used := [_Sheet.of(table, found, plant, how) for table, found in sheets if found]):
        example = next(title for title, key in keys.items() if key[0] == "flow")
        raise InputError(
            f"{path} has no column of this plant's; name them as `plan --csv` does, like {example}",
            *chain(*(_unknown(table, {}, keys) for table in tables)),
        )
    first = min(int(sheet.starts[0]) for sheet in used)
    if not any(sheet.is_on_steps(first) for sheet in used):
        first -= first % plant.step
    steps = -((first - max(int(sheet.ends[-1]) for sheet in used)) // plant.step)
    check_size(str(path), steps * sum(len(sheet.columns) for sheet in used))
    columns: dict[Key, Array] = {}
    for sheet in used:
        if twice := columns.keys() & sheet.columns.values():
            raise InputError(f"{path} has {_title(min(twice))} on several sheets; add --sheet")
        columns |= sheet.on_steps(first, steps)
    notices = [text for sheet in used for text in sheet.notices]
    notices += chain(*(_unknown(table, found, keys) for table, found in sheets if found))
    return Meters(str(path), first, plant.step, steps, columns, tuple(dict.fromkeys(notices)))


def _title(key: Key) -> str:
    return "/".join([key[1], key[0], *key[2:]])


def _keys(plant: Plant) -> Iterator[tuple[str, Key]]:
    keys: list[Key] = [(kind, node) for node in plant.nodes for kind in ("unserved", "dumped")]
    for name, part in plant.components.items():
        keys += [
            *(("flow", name, node) for node in part.nodes),
            ("available", name),
            ("mode", name),
        ]
        has = {"level": part.store, "running": part.switching, "position": name in plant.markets}
        keys += [(kind, name) for kind, applies in has.items() if applies]
    return ((_title(key), key) for key in keys)


def _split(title: str) -> tuple[str, str]:
    """A title's name and its unit. No title of `_keys` ends in a bracket, but a node's name may."""
    return (found[1], found[2]) if (found := _WITH_UNIT.fullmatch(title)) else (title, "")


def _loosely(name: str) -> str:
    """Without case and spacing, or the mark that keeps it from being a formula in a spreadsheet."""
    return re.sub(r"['_ ]", "", folded(name))


def _columns(table: Table, keys: dict[str, Key]) -> Iterator[tuple[int, Key]]:
    loose = {_loosely(title): key for title, key in keys.items()}
    seen: set[Key] = set()
    for column, title in enumerate(table.header):
        names = title, _split(title)[0]
        exact = [keys.get(name) for name in names]
        if key := next(filter(None, [*exact, *(loose.get(_loosely(n)) for n in names)]), None):
            if key in seen:
                raise InputError(f"{table.name} has several columns {_title(key)}; keep one")
            seen.add(key)
            yield column, key


def _unknown(table: Table, found: dict[int, Key], keys: dict[str, Key]) -> Iterator[str]:
    """Columns of another run, such as `rules/…`, are ignored without a word."""
    times, others = set(chain(*time_columns(table))), []
    for column, title in enumerate(table.header):
        name = _split(title)[0]
        is_result = name.rpartition("/")[2] in _RESULTS or name.partition("/")[2] in keys
        is_result |= bool(re.match(r"rules_*/", name))
        if (
            not title
            or title in table.layout.where
            or column in found
            or column in times
            or is_result
        ):
            continue
        if "/" in name and (meant := closest(name, keys)):
            yield f"{table.name}: column {title!r} is not read; did you mean {meant!r}?"
        else:
            others.append(repr(title))
    if others:
        listed = ", ".join(others[:10]) + ", ..." * (len(others) > 10)
        yield f"{table.name}: these columns name nothing of the plant, and are not read: {listed}"


def _settled(table: Table, found: dict[int, Key]) -> Where:
    """A machine's states are words too, but they are readings, and no keys."""
    return {table.header[column]: () for column in found} | dict(table.layout.where)


@dataclass(frozen=True, eq=False)
class _Sheet:
    """One table, with the time that each of its rows stands for."""

    table: Table  # in the order of time
    columns: dict[int, Key]
    plant: Plant
    how: SeriesSource
    stamps: Indices
    starts: Indices
    ends: Indices
    notices: list[str]

    @classmethod
    def of(cls, table: Table, columns: dict[int, Key], plant: Plant, how: SeriesSource) -> "_Sheet":
        options = TimeOptions(plant.timezone, how.timezone, how.date_order, how.stamps)
        table = with_periods(table, options)
        timeline = read_timeline(table, options)
        if holds := logs_changes(table, how):
            timeline = latest_of_each_second(table, timeline)
        rows = [tuple(table.columns[c][row] for c in columns) for row in timeline.rows]
        numbers = {cells: float(i) for i, cells in enumerate(rows)}
        contents = np.full(len(table.lines), np.nan)  # one number for rows that are alike
        contents[timeline.rows] = [numbers[row] for row in rows]
        refuse_stacked(annotated(table, where=_settled(table, columns)), timeline, contents)
        kept, repeats = without_repeats(table, timeline, contents[timeline.rows])
        stamps, rows_kept = timeline.instants[kept], timeline.rows[kept]
        order = -1 if timeline.mark_ends else 1  # seen backwards in time, ends are starts
        lengths, notices = lengths_of_rows(order * stamps[::order], plant.step)
        lengths = lengths[::order]
        if holds:
            lengths, notices = held_lengths(stamps, plant.step, timeline.mark_ends), []
        elif table.lengths is not None:
            lengths, notices = np.array(table.lengths)[rows_kept], []
        notices = [*table.notices, *timeline.notices, *repeats, *notices]
        if (usual := int(np.median(lengths))) > plant.step and not holds:
            notices.append(
                f"{table.name} has a row every {format_duration(usual)}, so it hides the peaks and "
                f"starts within that time; the plant's step is {format_duration(plant.step)}"
            )
        starts = stamps - lengths * timeline.mark_ends
        ends = np.minimum(starts + lengths, np.append(starts[1:], starts[-1] + lengths[-1]))
        only = table.only(rows_kept.tolist())
        return cls(only, columns, plant, how, stamps, starts, ends, notices)

    def is_on_steps(self, first: int) -> bool:
        """Whether its rows are whole steps from a time, as they are in a zone half an hour off."""
        return not ((np.append(self.starts, self.ends) - first) % self.plant.step).any()

    def on_steps(self, first: int, steps: int) -> Iterator[tuple[Key, Array]]:
        for column, key in self.columns.items():
            kind, name = key[:2]
            if kind == "level":
                levels = self._levels(column, name, first + self.plant.step * np.arange(steps + 1))
                yield from ((("level_before", name), levels[:-1]), (key, levels[1:]))
            elif kind == "mode":
                machine = self.plant.components[name].switching
                cells = np.array([_loosely(cell) for cell in self.table.columns[column]])
                for mode in machine.modes if machine else _MODES:
                    is_in = (cells == _loosely(mode)).astype(float)
                    yield (*key, mode), self._means(self._series(is_in), key, first, steps)
            else:
                is_state = kind in ("running", "available")
                series = self._states(column) if is_state else self._powers(column)
                yield key, self._means(series, key, first, steps)

    def _series(self, values: Array) -> Series:
        return rows_as_series(self.starts, self.ends - self.starts, values)

    def _means(self, series: Series, key: Key, first: int, steps: int) -> Array:
        step, is_known = self.plant.step, (~np.isnan(series.values)).astype(float)
        nothing = Series.regular(first, steps * step, [0.0])
        covered = nothing.overlaid(Series(series.edges, is_known)).sample(first, step, steps)
        if (partly := (covered >= _LEAST_COVERED) & (covered < 1 - 1e-9)).any() and key[
            0
        ] == "flow":
            self.notices.append(
                f"readings cover only a part of {partly.sum():,} steps, the first at "
                f"{format_time(first + step * int(partly.argmax()))}; their mean stands in"
            )
        return np.where(covered >= _LEAST_COVERED, series.sample(first, step, steps), np.nan)

    def _numbers(self, column: int) -> tuple[Array, Unit | None, str]:
        """With the unit, and that as it is written in the title."""
        title = self.table.header[column]
        name, written = _split(title)
        if folded(title) == folded(_title(self.columns[column])):
            name, written = title, ""
        numbers = read_numbers(self.table, column, self.how.decimal, self.how.missing)
        self.notices.extend(text for text in numbers.notices if "%" not in text)
        if any(cell.endswith("%") for cell in self.table.columns[column]):
            written = "%"
        # A unit within a name, as in boiler_2MW, is not the column's.
        in_cells = None if unit_in(name) else numbers.unit
        return (
            numbers.values,
            unit_in(f"[{written.replace(' ', '')}]") if written else in_cells,
            written,
        )

    def _refusal(self, column: int, units: str) -> InputError:
        title = self.table.header[column]
        return InputError(
            f"{self.table.name}: {title!r} is in another unit than {units}; convert it"
        )

    def _powers(self, column: int) -> Series:
        values, unit, written = self._numbers(column)
        if (written and not unit) or (unit and unit.measures not in ("power", "energy")):
            raise self._refusal(column, "W, kW, MW, Wh, kWh or MWh")
        values = values * (unit.scale_for(self.plant.power_unit) if unit else 1.0)
        title = self.table.header[column]
        if looks_like_a_meter(values, "", unit):
            series, notices = from_meter(self.stamps, values)
            told = "it keeps rising, so it is read as a counter", *notices
            self.notices.extend(f"{title}: {text}" for text in told)
            return series
        if unit and unit.measures == "energy":  # mean power = energy / hours
            values = values * HOUR / (self.ends - self.starts)
        return self._series(values)

    def _states(self, column: int) -> Series:
        columns = list(self.table.columns)
        columns[column] = [_TRUTHS.get(cell.lower(), cell) for cell in columns[column]]
        table = replace(self.table, columns=columns)
        values = read_numbers(table, column, self.how.decimal, self.how.missing).values
        title = self.table.header[column]
        self.table.refuse(
            (row, f"{title!r} is {values[row]:g}; write 1 for yes and 0 for no")
            for row in np.flatnonzero((values < 0) | (values > 1)).tolist()
        )
        return self._series(values)

    def _levels(self, column: int, name: str, times: Indices) -> Array:
        """A level is that at its row's end, and moves evenly within the next row."""
        values, unit, written = self._numbers(column)
        if written == "%" and (capacity := self.plant.stores[name].capacity) < np.inf:
            values = values * capacity / 100
        elif (written and not unit) or (unit and unit.measures != "energy"):
            raise self._refusal(column, "Wh, kWh, MWh or % of a fixed capacity")
        elif unit:
            values = values * unit.scale_for(self.plant.power_unit)
        row = self.ends.searchsorted(times).clip(max=len(values) - 1)
        before = np.where(
            np.append(False, self.starts[1:] == self.ends[:-1]), np.roll(values, 1), np.nan
        )
        share = (times - self.starts[row]) / (self.ends - self.starts)[row]
        between = before[row] + share * (values[row] - before[row])
        return np.where(
            share == 1, values[row], np.where((share > 0) & (share < 1), between, np.nan)
        )
