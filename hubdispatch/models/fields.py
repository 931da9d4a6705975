"""The kinds of field that a plant's description is made of, and how each is checked."""

import difflib
import re
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializeAsAny,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import InitErrorDetails

from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.models.times import format_duration, parse_duration

Fault = tuple[tuple[str | int, ...], str]  # keys below the part being checked, and what is wrong

LARGEST_NUMBER = 1e12  # beyond it, the solver's tolerances lose their meaning


class Spec(BaseModel):
    """A checked, unchangeable part of a plant's description."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def told(self, **settings: Any) -> Self:
        """A copy with attributes, other than fields, that only its owner can work out."""
        copy = self.model_copy()
        copy.__dict__.update(settings)
        return copy


def refuse(faults: Iterable[Fault]) -> None:
    """Within a validator: raise the faults, if any, each at its own key and so its own line."""
    errors = [
        InitErrorDetails(type="value_error", loc=keys, input=text, ctx={"error": ValueError(text)})
        for keys, text in faults
    ]
    if errors:
        raise ValidationError.from_exception_data("plant", errors)


class KnownKeys(Spec):
    """Suggests a key for an unknown one. For a `Spec` of several kinds, the schema cannot."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, raw: Any) -> Any:
        if isinstance(raw, dict):
            known = [field.alias or name for name, field in cls.model_fields.items()]
            refuse(((k,), f"unknown key; {choices_hint(k, known)}") for k in raw if k not in known)
        return raw


def listed(raw: Any) -> Any:
    return raw if isinstance(raw, list | tuple) else [raw]


def one_or_more(kind: Any) -> BeforeValidator:
    """Lets one entry stand for a list of one."""
    return BeforeValidator(listed, json_schema_input_type=kind | list[kind])


def kind_named(raw: Any, noun: str, kinds: Mapping[str, Any]) -> Any:
    """The class that an entry's `type` names."""
    if not isinstance(raw, dict) or "type" not in raw:
        raise ValueError(f"a {noun} needs a `type`; {choices_hint('', kinds, most=40)}")
    name = raw["type"]
    if not isinstance(name, str) or name not in kinds:
        raise ValueError(f"unknown type {name!r}; {choices_hint(name, kinds, most=40)}")
    return kinds[name]


def closest(given: object, known: Iterable[str]) -> str | None:
    """The known name that a misspelt one most likely means."""
    names = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(str(given)[:200].casefold(), names, n=1)
    return names[close[0]] if close else None


def number_hint(text: str) -> str:
    """The remedy for text that should be a number."""
    if re.fullmatch(r"[-+]?[\d.]+,[\d,.]+", text):
        return "write decimals with a point, and thousands without a separator"
    if text.endswith("%"):
        return "write a share, like 0.05 for 5 %"
    return "write digits alone, without a unit"


def choices_hint(given: object, known: Iterable[str], most: int = 12) -> str:
    """The remedy for a name that is not among the known ones."""
    names = sorted(known)
    if close := closest(given, names):
        return f"did you mean {close!r}?"
    listed = ", ".join(names[:most]) + (", ..." if len(names) > most else "")
    return f"use one of {listed}" if names else "there are none"


def _check_name(name: str) -> str:
    if not 0 < len(name) <= 100 or name != name.strip():
        raise ValueError("a name has 1 to 100 characters and no space at either end; rename it")
    if not name.isprintable() or set(name) & set("/+#"):
        raise ValueError(
            f"{name!r} cannot stand in an MQTT topic; leave out /, +, # and control characters"
        )
    return name


def declared_in(section: str, noun: str) -> AfterValidator:
    """Checks a name against a section of the plant, given in the validation context."""

    def check(name: str, info: ValidationInfo) -> str:
        known = (info.context or {}).get(section)
        if known is not None and name not in known:
            other = f", or {choices_hint(name, known)}" if known else ""
            raise ValueError(f"unknown {noun} {name!r}; add it under `{section}`{other}")
        return name

    return AfterValidator(check)


def _check_timezone(name: str) -> str:
    if name == "localtime":
        raise ValueError("this zone differs from host to host; use an IANA name like Europe/Berlin")
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        meant = closest(name, available_timezones())
        remedy = f"did you mean {meant!r}?" if meant else "use an IANA name like Europe/Berlin"
        if re.search(r"[-+]\d", name):  # the nearest name would have the opposite sign
            remedy = "use an IANA name like Europe/Berlin, or Etc/GMT-1 for UTC+1 all year"
        raise ValueError(f"unknown time zone {name!r}; {remedy}") from None
    return name


def _refuse_truth_value(number: Any) -> Any:
    if isinstance(number, bool):
        raise ValueError("found true or false; write a number")
    return number


Name = Annotated[str, AfterValidator(_check_name)]
NodeName = Annotated[str, declared_in("nodes", "node")]
ComponentName = Annotated[str, declared_in("components", "component")]
SeriesName = Annotated[str, declared_in("series", "series")]
TimeZone = Annotated[str, AfterValidator(_check_timezone)]
Duration = Annotated[
    int,
    PlainValidator(parse_duration, json_schema_input_type=str),
    PlainSerializer(format_duration),
]
_numeric = BeforeValidator(_refuse_truth_value)
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER), _numeric]
Amount = Annotated[float, Field(ge=0, le=LARGEST_NUMBER), _numeric]
Positive = Annotated[float, Field(gt=0, le=LARGEST_NUMBER), _numeric]


def _check_efficiency(share: float) -> float:
    if not 0 < share <= 1:
        raise ValueError(f"{share:g} is no share above 0 and up to 1; write 0.85 for 85 %")
    return share


def _check_loss(share: float) -> float:
    if not 0 <= share < 1:
        raise ValueError(f"{share:g} is no share from 0 to below 1; write 0.05 for 5 %")
    return share


Efficiency = Annotated[Number, AfterValidator(_check_efficiency)]
Loss = Annotated[Number, AfterValidator(_check_loss)]
Count = Annotated[int, Field(ge=0, le=10**6), _numeric]


class Varying(Spec):
    """A quantity that changes from step to step."""

    @abstractmethod
    def over(self, snapshot: Snapshot) -> Array:
        """Its mean in each step."""


def _as_rows(table: Any) -> Any:
    if isinstance(table, str | int | float):
        raise ValueError(f"{table!r} is no table; write it like {{0: 1, 1: 0.5}}")
    return list(table.items()) if isinstance(table, dict) else table


def _in_order(rows: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    if len(rows) < 2 or len(dict(rows)) < len(rows):
        raise ValueError("a table needs two or more different keys; write it like {0: 2.8, 10: 4}")
    return tuple(sorted(rows))


Table = Annotated[
    tuple[tuple[Number, Number], ...],
    BeforeValidator(_as_rows, json_schema_input_type=dict[str, float] | list[list[float]]),
    AfterValidator(_in_order),
]


class SeriesValue(Varying):
    """series × scale + offset, then looked up in `table`: straight inside, level outside."""

    series: SeriesName
    scale: Number = 1.0
    offset: Number = 0.0
    table: Table | None = None

    def over(self, snapshot: Snapshot) -> Array:
        values = snapshot.series[self.series] * self.scale + self.offset
        return values if self.table is None else np.interp(values, *np.array(self.table).T)


VALUE_KINDS: dict[str, type[Varying]] = {}  # those made of values themselves, by a telling key
NUMBER: TypeAdapter[float] = TypeAdapter(Number, config=ConfigDict(allow_inf_nan=False))
_NUMERAL = re.compile(r"[-+]?(\.?\d[\d.,e+-]*( .*|%)?|nan|inf)$", re.IGNORECASE)


def _parse_value(raw: Any, info: ValidationInfo) -> float | Varying:
    series = (info.context or {}).get("series")
    if isinstance(raw, str) and series is not None and raw not in series and _NUMERAL.match(raw):
        return NUMBER.validate_python(raw)
    if isinstance(raw, Varying):
        return raw
    for key, kind in VALUE_KINDS.items():
        if isinstance(raw, dict) and key in raw:
            return kind.model_validate(raw, context=info.context)
    if isinstance(raw, dict) and "series" not in raw:
        meant = ((key, closest(key, VALUE_KINDS)) for key in raw)
        refuse(((key,), f"unknown key; did you mean {kind!r}?") for key, kind in meant if kind)
    if isinstance(raw, str | dict):
        fields = {"series": raw} if isinstance(raw, str) else raw
        return SeriesValue.model_validate(fields, context=info.context)
    if isinstance(raw, int | float):
        return NUMBER.validate_python(raw)
    raise ValueError(
        "write a number, the name of a series, {series: NAME, scale: 1, offset: 0}, "
        "{sum: [VALUE, ...]}, or {calendar: [...], otherwise: VALUE}"
    )


Value = Annotated[
    SerializeAsAny[float | SeriesValue | Varying],
    PlainValidator(_parse_value, json_schema_input_type=float | str | SeriesValue | dict[str, Any]),
]
