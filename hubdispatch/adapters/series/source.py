"""Where a series comes from, as the plant file says it."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hubdispatch.adapters.relative_paths import RelativePath
from hubdispatch.adapters.series.cell_formats import DateOrder
from hubdispatch.adapters.series.templates import Body, HeaderName, Template, Url
from hubdispatch.models.fields import Duration, Number, Spec, TimeZone
from hubdispatch.models.times import DAY

_NEEDS_DATA = (
    "column",
    "sheet",
    "kind",
    "decimal",
    "date_order",
    "stamps",
    "poll",
    "time",
    "where",
    "missing",
    "between",
)
_NEEDS_URL = ("headers", "body", "timeout")


def _as_list(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _as_cells(given: Any) -> Any:
    """YAML makes a number of a station's id, and a truth value of `true`."""
    return [str(c).lower() if isinstance(c, int | float) else c for c in _as_list(given)]


_Cell = str | float | bool
_Cells = Annotated[
    tuple[str, ...],
    Field(min_length=1),
    BeforeValidator(_as_cells, json_schema_input_type=_Cell | list[_Cell]),
]
_Marks = Annotated[
    tuple[Number, ...], BeforeValidator(_as_list, json_schema_input_type=float | list[float])
]


class TableOptions(Spec):
    """How a table of values over time is read."""

    sheet: str | None = None
    column: str | None = None
    time: str | None = None
    where: dict[str, _Cells] | None = None
    missing: _Marks | None = None
    between: Literal["hold", "interpolate"] | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    timezone: TimeZone | None = None
    decimal: Literal[".", ","] | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None

    @property
    def is_scaled(self) -> bool:
        return bool({"scale", "offset"} & self.model_fields_set)


class SeriesSource(TableOptions):
    """A column of a file or a URL, values in the plant file, or nothing, to arrive over MQTT."""

    file: RelativePath | None = None
    start: str | None = None
    values: Annotated[tuple[Number, ...], Field(min_length=1)] | None = None
    kind: Literal["mean", "energy", "meter"] | None = None
    # A request may hold a token, so it stays out of `repr`.
    url: Annotated[tuple[Url, ...], Field(min_length=1)] | None = Field(None, repr=False)
    headers: dict[HeaderName, Template] | None = Field(None, repr=False)
    body: Body | None = Field(None, repr=False)
    poll: Duration | None = None
    timeout: Duration | None = None
    history: "SeriesSource | None" = None  # a file that is read with options of its own

    @property
    def parts(self) -> tuple["SeriesSource", ...]:
        return (self, self.history) if self.history else (self,)

    @property
    def polls_file(self) -> bool:
        """Beside a `url`, a `file` is history and is read once."""
        return bool(self.file and self.poll and not self.url)

    @property
    def is_feed(self) -> bool:
        return bool(self.url or self.poll)

    @field_validator("url", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _one_or_several(cls, url: Any) -> Any:
        return [url] if isinstance(url, str) else url

    @field_validator("poll", "timeout")
    @classmethod
    def _is_in_range(cls, seconds: int | None) -> int | None:
        if seconds is not None and not 1 <= seconds <= 7 * DAY:
            raise ValueError("out of range; choose a time from 1s to 7d")
        return seconds

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        is_written = self.start is not None or bool(self.values)
        if is_written and (self.file or self.url):
            raise ValueError("`start` and `values` stand in for a `file` or a `url`; keep one")
        if self.history and (self.file or is_written):
            raise ValueError("`history` stands in for `file` or `values`; keep one")
        if (past := self.history) and (not past.file or past.is_feed or past.history):
            raise ValueError("`history` takes a `file` and how to read it; remove all else")
        if self.values and self.start is None:
            raise ValueError("`start` is missing; add the time of the first value")
        if self.start is not None and not self.values:
            raise ValueError("`values` is missing; add a list with one value a step")
        needs = dict.fromkeys(() if self.file else _NEEDS_DATA, "a `file` or a `url`")
        for key, need in (needs | dict.fromkeys(_NEEDS_URL, "a `url`")).items():
            if not self.url and getattr(self, key) is not None:
                raise ValueError(f"`{key}` needs {need}; add one, or remove `{key}`")
        return self
