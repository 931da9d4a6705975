"""The keys of a mismatch file: how the true plant differs from its plant file."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from hubdispatch.models.components.base import Component
from hubdispatch.models.components.departures import can_be_derated, profile_of
from hubdispatch.models.fields import (
    Amount,
    Duration,
    Fault,
    KnownKeys,
    Loss,
    Number,
    Positive,
    Spec,
    choices_hint,
    one_or_more,
    refuse,
)
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY, format_duration

_USUAL_SUB_STEP = 15  # seconds


def _within(low: float, high: float, example: str) -> AfterValidator:
    def check(number: float) -> float:
        if not low <= number <= high:
            raise ValueError(f"{number:g} is not from {low:g} to {high:g}; write {example}")
        return number

    return AfterValidator(check)


def _check_span(seconds: int) -> int:
    if not seconds:
        raise ValueError("it has to last; write it like 15s or 5min")
    return seconds


Share = Annotated[Number, _within(0, 1, "0.05 for 5 %")]
Factor = Annotated[Number, _within(0.1, 2, "0.92 for 8 % below the data sheet")]
Span = Annotated[Duration, AfterValidator(_check_span)]


class Noise(Spec):
    size: Share  # the standard deviation, as a share of the value
    correlation_time: Span = 300


class Spells(KnownKeys):
    """Spells of one length, which begin at random and never overlap."""

    per_day: Positive
    duration: Span

    @model_validator(mode="after")
    def _fit_into_a_day(self) -> Self:
        if self.per_day * self.duration >= DAY:
            text = f"so many of this duration fill the day; write under {DAY / self.duration:g}"
            refuse([(("per_day",), text)])
        return self


class Jumps(Spells):
    size: Number  # power that is added


class Clouds(Spells):
    depth: Share  # that is taken away


class MeterError(Spec):
    noise: Amount = 0.0  # the standard deviation of powers and flows
    level_noise: Amount = 0.0
    scale: Number = 1.0  # of powers and flows; −1 is the wrong sign
    delay: Duration = 0
    stamp: Literal["measured", "sent"] = "measured"  # of a late reading
    frozen_after: Duration | None = None  # from the start of the run
    absent: bool = False


class Departure(Spec):
    """How one component differs."""

    lag: Duration = 0  # the time constant of its response
    start_delay: Duration | None = None  # left out: the plant file's
    failed_starts: Share = 0.0
    retry_after: Span = 300  # a failed start
    efficiency: Factor = 1.0
    capacity: Factor = 1.0
    extra_loss_per_hour: Loss = 0.0
    bias: Annotated[Number, _within(-1, 5, "0.12 for 12 % above the plant file")] = 0.0
    noise: Noise | None = None
    jumps: Annotated[tuple[Jumps, ...], one_or_more(Jumps)] = ()
    clouds: Clouds | None = None
    meter: MeterError = MeterError()

    @property
    def moves_profile(self) -> bool:
        return bool(self.bias or self.noise or self.jumps or self.clouds)

    def misfits(self, component: Component) -> Iterator[Fault]:
        """The keys that mean nothing for this component."""
        is_passive = bool(component.store and component.store.passive)
        follows = component.takes_commands and not (component.tariff or is_passive)
        for keys, applies, owners in (
            (("lag",), follows, "components that follow a setpoint"),
            (("start_delay", "failed_starts", "retry_after"), component.switching, "machines"),
            (("efficiency", "capacity"), can_be_derated(component), "machines"),
            (("extra_loss_per_hour",), component.store, "stores"),
            (
                ("bias", "noise", "jumps", "clouds"),
                profile_of(component) is not None,
                "sources, and loads with a `demand`",
            ),
        ):
            for key in () if applies else self.model_fields_set.intersection(keys):
                remedy = "move it under `meter`, or remove it" if key == "noise" else "remove it"
                yield (key,), f"is only for {owners}; {remedy}"
        if self.meter.level_noise and not component.store:
            yield ("meter", "level_noise"), "is only for stores; remove it"


class Mismatch(Spec):
    """Validate it with the `plant` in the context. The defaults are an ideal plant."""

    version: Literal[1] = 1
    seed: Annotated[int, Field(ge=0)] = 0
    sub_step: Span | None = None
    local_control: bool = True
    components: dict[str, Departure] = Field(default_factory=dict)

    @field_validator("components", mode="before")
    @classmethod
    def _empty_means_no_departure(cls, entries: Any) -> Any:
        if isinstance(entries, dict):
            return {name: {} if entry is None else entry for name, entry in entries.items()}
        return {} if entries is None else entries

    @model_validator(mode="after")
    def _fits_the_plant(self, info: ValidationInfo) -> Self:
        if plant := (info.context or {}).get("plant"):
            refuse(self._misfits(plant))
        return self

    def _misfits(self, plant: Plant) -> Iterator[Fault]:
        interval = reporting_interval(plant)
        if self.sub_step and interval % self.sub_step:
            whole = f"{'interval' if plant.realtime else 'step'} of {format_duration(interval)}"
            fitting = format_duration(_divisor(interval, self.sub_step))
            yield ("sub_step",), f"does not divide the plant's {whole}; write {fitting}"
        for name, departure in self.components.items():
            if name not in plant.components:
                hint = choices_hint(name, plant.components)
                yield ("components", name), f"the plant has no such component; {hint}"
                continue
            for keys, text in departure.misfits(plant.components[name]):
                yield ("components", name, *keys), text

    def sub_step_for(self, plant: Plant) -> int:
        return self.sub_step or _divisor(reporting_interval(plant), _USUAL_SUB_STEP)

    @property
    def disturbed(self) -> list[str]:
        """The loads and sources that leave their profile."""
        return [name for name, departure in self.components.items() if departure.moves_profile]

    def of(self, name: str) -> Departure:
        return self.components.get(name) or Departure()


def reporting_interval(plant: Plant) -> int:
    """The seconds between two readings."""
    return plant.realtime.interval if plant.realtime else plant.step


def mismatch_for(plant: Plant, given: Mismatch | None) -> Mismatch | None:
    """What to simulate in sub-steps. None: whole steps of the plant's own model are enough."""
    if given is None and plant.realtime:
        return Mismatch().model_copy(update={"sub_step": plant.realtime.interval})
    return given


def _divisor(whole: int, most: int) -> int:
    return next(part for part in range(min(most, whole), 0, -1) if whole % part == 0)
