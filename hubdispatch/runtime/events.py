"""The typed events that change the process image."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from hubdispatch.controller.estimation.tracking import MEASURED, Reading
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.runtime.messages import (
    ContractValues,
    Control,
    Forecast,
    Override,
    Telemetry,
    Tick,
    decode,
)
from hubdispatch.runtime.plant_setup import SignalName


@dataclass(frozen=True)
class NewSeries:
    """A forecast that is already scaled to the plant's units."""

    name: str
    series: Series
    is_fed: bool = False  # it is all that a file or a feed holds now, whether new or not
    has_unit: bool = False  # which was found to fit


@dataclass(frozen=True)
class NewForecast:
    """A forecast message, in the sender's units."""

    name: str
    series: Series
    digest: int  # of its payload
    retained: bool
    unit: str | None = None  # of a contract

    @classmethod
    def read(cls, plant: Plant, name: str, payload: bytes, retained: bool = False) -> "NewForecast":
        require_series(plant, name)
        is_contract = name in plant.contracts
        message = decode(ContractValues if is_contract else Forecast, payload, plant.timezone)
        unit = message.unit if is_contract else None
        return cls(name, message.series(), zlib.crc32(payload), retained, unit)


@dataclass(frozen=True)
class NewReading:
    name: str  # of the component
    reading: Reading
    problems: tuple[str, ...] = ()  # of the fields that were left out

    @classmethod
    def of(
        cls,
        plant: Plant,
        name: str,
        telemetry: Telemetry,
        broken: Sequence[str] = (),
        *,
        retained: bool = False,
    ) -> "NewReading":
        """Without the fields that mean nothing for this type of component."""
        require_component(plant, name)
        kept = plant.components[name].initial_state()
        fields = [f for f in MEASURED if f == "power" or getattr(kept, f) is not None]
        values = {field: getattr(telemetry, field) for field in fields}
        nulls = [f for f in fields if values[f] is None and f in telemetry.model_fields_set]
        problems = (*broken, *(f"{f}: found null; send a value, or leave it out" for f in nulls))
        flows = telemetry.flows if plant.components[name].switching else None
        reading = Reading(
            telemetry.time, available=telemetry.available, retained=retained, flows=flows, **values
        )
        return cls(name, reading, tuple(f"refused: {problem}" for problem in problems))


@dataclass(frozen=True, slots=True)
class Sample:
    """One value of a mapped signal, in the plant's units."""

    name: SignalName
    value: float | bool | str  # text only for a mode that is read back
    time: float | None  # None: the time at which it is taken in
    retained: bool = False
    raw: object = None  # as the equipment gave it


@dataclass(frozen=True)
class Samples:
    """What one message held, if anything, and what was wrong with it."""

    source: str
    samples: tuple[Sample, ...] = ()
    problems: tuple[str, ...] = ()


@dataclass(frozen=True)
class NewOverride:
    name: str  # of the component
    order: Override


@dataclass(frozen=True)
class ShiftsEcho:
    """The broker's copy of the shifts that a daemon has published."""

    source: str
    payload: bytes
    retained: bool


@dataclass(frozen=True)
class SetAlarm:
    """Raises the alarm "`source` `text`" until that code and source come without a text."""

    code: str
    source: str
    text: str | None = None
    component: str | None = None


_Input = NewSeries | NewForecast | NewReading | Sample | Samples | ShiftsEcho | Tick
Event = _Input | NewOverride | Control | SetAlarm


def source_of(event: Event) -> str:
    """The topic or signal that an alarm about the event names."""
    match event:
        case NewSeries() | NewForecast():
            return f"forecast/{event.name}"
        case NewReading():
            return f"telemetry/{event.name}"
        case NewOverride():
            return f"override/{event.name}"
        case Control():
            return "control"
        case Tick():
            return "clock"
    return str(event.name) if isinstance(event, Sample) else event.source


def component_of(event: Event, plant: Plant) -> str | None:
    """The component that an alarm about the event concerns."""
    kind, _, rest = source_of(event).partition("/")
    name = rest.partition("/")[0]
    return name if kind in ("telemetry", "override") and name in plant.components else None


def require_series(plant: Plant, name: str) -> None:
    if name not in plant.series:
        raise ValueError(f"the plant has no such series; {choices_hint(name, plant.series)}")


def require_component(plant: Plant, name: str) -> None:
    if name not in plant.components:
        raise ValueError(f"the plant has no such component; {choices_hint(name, plant.components)}")
