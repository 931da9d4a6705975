"""A study's HTML report, made of texts, tables and charts. Adjacent parts may share a row."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Literal

import numpy as np

from hubdispatch.adapters.reports.charts import Json, chart, line
from hubdispatch.adapters.reports.document import write_document
from hubdispatch.models.series import Array
from hubdispatch.models.times import with_local_times

Cell = str | float | None


@dataclass(frozen=True)
class Text:
    title: str
    paragraphs: Sequence[str]
    is_warning: bool = False


@dataclass(frozen=True)
class Table:
    """The first column names the rows. Numbers are rounded for reading; None is a dash."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""


@dataclass(frozen=True)
class TimeChart:
    """Lines over time. Adjacent charts on one axis zoom together; a label keeps its colour.

    `steps` draws means over each step, `stack` piles them up on both sides of zero, and
    `totals` joins values at the steps' ends.
    """

    title: str
    unit: str
    start: int
    step: int
    timezone: str
    lines: Mapping[str, Array]
    kind: Literal["steps", "stack", "totals"] = "steps"
    dashed: Sequence[str] = ()
    edges: Sequence[
        int
    ] = ()  # if steps differ in length: the start of each, and the last one's end


@dataclass(frozen=True)
class Scatter:
    """Each line is its (x, y) points, joined in their order."""

    title: str
    x_label: str
    y_label: str
    lines: Mapping[str, Sequence[tuple[float, float]]]
    names: Mapping[str, Sequence[str]] = field(default_factory=dict)  # of a line's points


@dataclass(frozen=True)
class Bars:
    title: str
    unit: str
    values: Mapping[str, float]


Part = Text | Table | TimeChart | Scatter | Bars


def all_warnings(cases: Sequence[tuple[str, Sequence[str]]]) -> list[str]:
    """Each warning once, after its case's label unless all cases have it."""
    warnings = (
        text if all(text in others for _, others in cases) else f"{label}: {text}"
        for label, texts in cases
        for text in texts
    )
    return list(dict.fromkeys(warnings))


def warnings_card(warnings: Iterable[str], timezone: str) -> list[Text]:
    """None without warnings."""
    texts = [with_local_times(text, timezone) for text in warnings]
    return [Text("Warnings", texts, is_warning=True)] if texts else []


def write_study(path: Path, title: str, parts: Iterable[Part], subtitle: str = "") -> None:
    colours: dict[str, int] = {}
    blocks: list[Json] = []
    for axis, group in groupby(parts, key=_axis):
        if axis:
            sections = [_section(part, colours) for part in group if isinstance(part, TimeChart)]
            blocks.append({"axis": axis, "sections": sections})
        else:
            blocks.append({"cards": [card(part) for part in group]})
    content = {"title": title, "subtitle": subtitle, "blocks": blocks}
    write_document(path, title, content, "study.js")


def _axis(part: Part) -> Json | None:
    if not isinstance(part, TimeChart):
        return None
    steps = max(map(len, part.lines.values()), default=1)
    axis = {"start": part.start, "step": part.step, "steps": steps, "timezone": part.timezone}
    return axis | {"edges": list(part.edges) or None}


def _section(part: TimeChart, colours: dict[str, int]) -> Json:
    lines = [
        line(
            label,
            np.asarray(values, float),
            colours.setdefault(label, len(colours)),
            dashed=label in part.dashed,
        )
        for label, values in part.lines.items()
    ]
    drawn = chart("", part.unit, part.kind, lines) | {"height": 210}
    return {"title": part.title, "charts": [drawn]}


def card(part: Part) -> Json:
    return {"kind": type(part).__name__, **{key: _plain(each) for key, each in vars(part).items()}}


def _plain(thing: object) -> object:
    """The value as JSON. Mappings become pairs, since JavaScript reorders numeric keys."""
    if isinstance(thing, str | bool) or thing is None:
        return thing
    if isinstance(thing, Iterable):
        return [_plain(each) for each in (thing.items() if isinstance(thing, Mapping) else thing)]
    assert isinstance(thing, int | float | np.number)
    return float(thing) if math.isfinite(thing) else None
