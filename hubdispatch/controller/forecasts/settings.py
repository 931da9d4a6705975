"""The plant file's `forecasts` section, and what is known of each series at a given time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any, ClassVar, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, Field, field_validator

from hubdispatch.controller.forecasts.archive import Archive
from hubdispatch.models.fields import Number, SeriesName, SeriesValue, Spec, Value
from hubdispatch.models.market import TimeOfDay
from hubdispatch.models.plant import Plant
from hubdispatch.models.solvers.options import MOST_SCENARIOS
from hubdispatch.models.values import Sum, series_values

Known = Literal["past", "day_ahead", "always"]

FOR_EVER = 2**62
_IMBALANCE_PRICES = ("market.short_price", "market.long_price")  # known only after delivery


class ForecastSettings(Spec):
    """How one series is forecast."""

    known: Known | None = None  # left out: by what the series is used for
    published: TimeOfDay = "13:00"  # the local time at which the next day's values come out
    weather: tuple[SeriesName, ...] = Field((), max_length=8)
    typical: Number | None = None  # stands in until there is a first value
    scenarios: tuple[Value, ...] = Field((), max_length=MOST_SCENARIOS - 1)

    replayed: ClassVar[Archive | None] = None  # set by the loader, from the key `archive`

    @field_validator("weather", mode="before", json_schema_input_type=str | list[str])
    @classmethod
    def _one_name_is_a_list(cls, names: Any) -> Any:
        return [names] if isinstance(names, str) else names


def fit_together(section: dict[str, ForecastSettings]) -> dict[str, ForecastSettings]:
    for name, settings in section.items():
        for weather in settings.weather:
            if weather in section and section[weather].weather:
                raise ValueError(
                    f"{weather} is weather for {name}, so it cannot have `weather` itself; "
                    "remove one of the two"
                )
        if "published" in settings.model_fields_set and settings.known in ("past", "always"):
            raise ValueError(
                f"{name} has `published`, which goes with `known: day_ahead`; remove one of the two"
            )
    counts = {name: len(s.scenarios) for name, s in section.items() if s.scenarios}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {count}" for name, count in counts.items())
        raise ValueError(f"lists of `scenarios` go together by position, but {listed}; even them")
    return section


@dataclass(frozen=True)
class Subject:
    """A series to forecast, with its settings and their defaults resolved."""

    settings: ForecastSettings
    known: Known
    is_supply: bool  # it follows the sun rather than the clock, and its errors scale with it

    def known_until(self, now: int, timezone: str) -> int:
        """The time up to which the series' values are known at `now`."""
        if self.known != "day_ahead":
            return now if self.known == "past" else FOR_EVER
        local = datetime.fromtimestamp(now, ZoneInfo(timezone))
        days = 2 if local.time() >= time.fromisoformat(self.settings.published) else 1
        midnight = datetime.combine(local.date() + timedelta(days), time(), local.tzinfo)
        return int(midnight.timestamp())


def find_subjects(plant: Plant, section: Mapping[str, ForecastSettings]) -> dict[str, Subject]:
    """The series to forecast: first the weather series, then those in use."""
    uses = defaultdict(set)
    for name, key in _uses(plant.components, ""):
        uses[name].add(key)
    settings = defaultdict(ForecastSettings, section)
    weather = [other for name in plant.series_in_use for other in settings[name].weather]
    subjects = {}
    for name in dict.fromkeys([*weather, *plant.series_in_use]):
        is_price = all("price" in key or "cost" in key for key in uses[name])
        usual: Known = "day_ahead" if is_price else "past"
        if name in weather and not settings[name].replayed:
            usual = "always"
        elif name in weather and not uses[name]:
            usual = "past"
        if uses[name] and all(key.startswith(_IMBALANCE_PRICES) for key in uses[name]):
            usual = "past"
        if "published" in settings[name].model_fields_set:
            usual = "day_ahead"
        else:
            settings[name] = _published_after_the_gate(settings[name], name, plant)
        known = settings[name].known or usual
        subjects[name] = Subject(settings[name], known, uses[name] == {"available"})
    return subjects


def _published_after_the_gate(own: ForecastSettings, name: str, plant: Plant) -> ForecastSettings:
    """An auction's prices come out after its gate has closed, by default within the hour."""
    for market in plant.markets.values():
        is_its_price = any(value.series == name for value in series_values(market.price))
        if is_its_price and (gate := market.gate_closure) and gate >= own.published:
            later = min(f"{int(gate[:2]) + 1:02}{gate[2:]}", "23:59")
            own = own.model_copy(update={"published": later})
    return own


def _uses(part: object, key: str) -> Iterator[tuple[str, str]]:
    """Each series that is read, with the field that reads it."""
    if isinstance(part, SeriesValue):
        yield part.series, key
    elif isinstance(part, Sum):
        yield from _uses(part.sum, key)
    elif isinstance(part, BaseModel):
        for name in type(part).model_fields:
            yield from _uses(getattr(part, name), f"{key}.{name}".lstrip("."))
    elif isinstance(part, dict | list | tuple):
        for member in part.values() if isinstance(part, dict) else part:
            yield from _uses(member, key)
