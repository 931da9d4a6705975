"""The topics under `hubdispatch/<name>/` and their payloads."""

import math
from dataclasses import asdict
from datetime import date
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
    field_validator,
    model_serializer,
    model_validator,
)

from hubdispatch.controller.alarms import Severity
from hubdispatch.controller.cycle import SetpointSource
from hubdispatch.models.fields import Duration, Number
from hubdispatch.models.json_limits import check_json_size
from hubdispatch.models.ledger import Standing
from hubdispatch.models.plant import Plant
from hubdispatch.models.series import Series
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.times import DAY, format_time, parse_time

MOST_VALUES = 100_000

OperatingMode = Literal["live", "shadow", "paused"]


def topic_root(plant: Plant) -> str:
    return f"hubdispatch/{plant.name}/"


def _parse_instant(raw: Any, info: ValidationInfo) -> int:
    if info.mode == "python" and isinstance(raw, int):
        return raw
    if not isinstance(raw, str) or len(raw) > 64:
        raise ValueError("write a time like 2026-01-12T06:00:00Z")
    return parse_time(raw, (info.context or {}).get("timezone", "UTC"))


Instant = Annotated[
    int, PlainValidator(_parse_instant, json_schema_input_type=str), PlainSerializer(format_time)
]


class Payload(BaseModel):
    """Unknown keys are ignored, so that senders may add their own."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    def encode(self) -> str:
        return self.model_dump_json(exclude_none=True)


class Forecast(Payload):
    """`forecast/<series>`: overrides the series over the span it covers."""

    start: Instant
    step: Duration
    values: list[Number] = Field(min_length=1, max_length=MOST_VALUES, fail_fast=True)
    unit: Annotated[Any, WithJsonSchema({"type": "string"})] = Field(
        default=None,
        description="Like MW or EUR/MWh. A contract, such as a position, is refused if this does "
        "not fit. A forecast's is ignored",
    )

    @field_validator("step")
    @classmethod
    def _step_is_in_range(cls, step: int) -> int:
        if not 1 <= step <= 366 * DAY:
            raise ValueError("the step is out of range; choose one from 1s to 366d")
        return step

    def series(self) -> Series:
        return Series.regular(self.start, self.step, self.values)


class ContractValues(Forecast):
    """`forecast/<series>` of a contract. A null is read, so that a hole is named by its time."""

    values: list[Number | None] = Field(  # type: ignore[assignment]
        min_length=1, max_length=MOST_VALUES, fail_fast=True
    )
    unit: str | None = Field(default=None, max_length=40)

    @field_validator("values", mode="before")
    @classmethod
    def _nan_is_null(cls, values: Any) -> Any:
        if not isinstance(values, list):
            return values
        return [None if isinstance(v, float) and math.isnan(v) else v for v in values]


class Telemetry(Payload):
    """`telemetry/<component>`: `level` at `time`; the others up to then."""

    time: Instant
    level: Number | None = None
    running: bool | None = None
    power: Number | None = None
    flows: dict[str, Number] | None = None  # a machine's others, by node and positive into it
    available: bool | None = None


class Setpoint(Payload):
    """`setpoint/<component>`: what to do from `time`, and never after `valid_until`."""

    time: Instant
    valid_until: Instant
    sequence: int
    power: Number
    running: bool | None = None
    mode: str | None = None
    flows: dict[str, Number] | None = None
    source: SetpointSource

    def command(self) -> Command:
        return Command(self.power, self.running, self.mode, self.flows or {})


class Order(Payload):
    """An operator's command. It is strict: a misspelt key must not be taken for an absent one."""

    model_config = ConfigDict(extra="forbid")

    time: Instant | None = None  # when it was given; an old one is refused
    expires: Instant | None = None  # when its sender gives up; it is refused from then on
    id: str | None = Field(default=None, max_length=100)  # asks for a `reply`


class Override(Order):
    """`override/<component>`: holds a command for a `duration` or `until` a time; or `clear`.

    With `start`, it is booked for that time, and `clear` cancels that booking.
    """

    power: Number | None = None
    running: bool | None = None
    mode: str | None = Field(default=None, max_length=100)
    flows: dict[str, Number] | None = None
    available: Literal[False] | None = Field(default=None, description="False: an outage")
    start: Instant | None = None
    duration: Duration | None = None
    until: Instant | None = None
    clear: bool = False

    @field_validator("available", mode="before")
    @classmethod
    def _is_an_outage(cls, raw: Any) -> Any:
        if raw is not None and raw is not False:
            raise ValueError("write false for an outage; `clear` ends one")
        return raw

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        ends = (self.duration is not None) + (self.until is not None)
        commands, is_outage = (self.power, self.running) != (None, None), self.available is False
        if self.clear:
            if ends or commands or is_outage:
                raise ValueError("`clear` stands alone, or with `start`; leave out the rest")
        elif is_outage and (commands or self.mode or self.flows):
            raise ValueError("an outage has no command; leave out `available` or the command")
        elif not (commands or is_outage):
            raise ValueError(
                "nothing is commanded; give `power`, `running`, `available: false` or `clear`"
            )
        elif ends != 1:
            raise ValueError("an override needs one end; give `duration` or `until`")
        return self


class Control(Order):
    """`control`: command the plant (`live`), only plan (`shadow`), or do neither (`paused`).

    Or forget what has been learnt, of all components (`true`) or of some.
    """

    mode: OperatingMode | None = None
    reset_learning: Literal[True] | Annotated[list[str], Field(min_length=1)] | None = None

    @field_validator("reset_learning", mode="before")
    @classmethod
    def _says_of_what(cls, raw: Any) -> Any:
        is_list = isinstance(raw, list) and raw and all(isinstance(name, str) for name in raw)
        if not (raw is None or raw is True or is_list):
            raise ValueError('write true for all components, or a list like ["chp"]')
        return raw

    @model_validator(mode="after")
    def _orders_one_thing(self) -> Self:
        if (self.mode is None) == (self.reset_learning is None):
            raise ValueError("give either `mode` or `reset_learning`")
        return self


class OverrideEffect(Payload):
    """What an override makes its component do."""

    asked: float
    given: float | None = Field(default=None, description="Null if nothing is commanded")
    reason: str | None = Field(
        default=None, description="Why it does not do as asked, for people. Null if it does"
    )
    reason_until: Instant | None = Field(default=None, description="When that ends, if known")
    start: Instant | None = Field(
        default=None, description="When `given` begins, if it waits for a simulation's next step"
    )
    until: Instant = Field(description="The override's end")

    # With a return type, the schema would describe that type instead of the fields.
    @model_serializer(mode="wrap")
    def _with_nulls(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """A null says something here, so `encode` keeps it."""
        return dict.fromkeys(type(self).model_fields) | dump(self)


class Booking(Payload):
    """An override or an outage for a later time."""

    component: str
    start: Instant
    until: Instant
    available: bool = Field(description="False for an outage")
    power: float | None = Field(default=None, description="Null for an outage")
    running: bool | None = None
    mode: str | None = None
    flows: dict[str, float] = Field(default_factory=dict)

    @classmethod
    def of(cls, name: str, hold: Hold) -> Self:
        command = {} if hold.is_outage else asdict(hold.command)
        times = {"start": hold.start, "until": hold.until}
        return cls(component=name, available=not hold.is_outage, **times | command)


class Reply(Payload):
    """`reply`: what became of the order with this `id`."""

    id: str
    refused: str | None = None
    warning: str | None = None
    override: OverrideEffect | None = None
    booking: Booking | None = None  # in place of `override`, until it begins


class Tick(Payload):
    """`clock`: a simulated plant stands at `time` and asks for that step's setpoints.

    Telemetry travels inside, so that no lost message can part a tick from its readings.
    """

    time: Instant
    run: str = Field(default="", max_length=100)  # changes when a simulation starts afresh
    telemetry: dict[str, Telemetry] = Field(default_factory=dict)


class ShiftPeriod(Payload):
    start: Instant
    end: Instant
    shifts: dict[str, int]  # minutes by building; below zero is earlier


class Shifts(Payload):
    """`shifts`: by how many minutes each building moves its heating, now and in the next day."""

    periods: list[ShiftPeriod] = Field(max_length=10)
    run: str | None = Field(default=None, max_length=100)  # of the `clock` that they belong to


class BidHead(Payload):
    day: date = Field(description="The local day of delivery")
    made: Instant = Field(description="The time of the states and forecasts that it rests on")
    run: str | None = Field(default=None, description="Of the `clock` that it belongs to")


class BidPoint(Payload):
    price: float
    power: float = Field(description="Positive if bought")


class DayAheadBid(BidHead):
    """`bid/<grid>`: the result of `hubdispatch bid --json`, with its times."""

    grid: str
    gate_closure: Instant
    time: list[Instant]
    curves: list[list[BidPoint]]
    forecast: list[float] = Field(description="The price that is expected in each step")
    warnings: list[str]


class _NodeGaps(Payload):
    unserved: list[Number] = Field(min_length=1)
    dumped: list[Number] = Field(min_length=1)


class PlanGaps(Payload):
    """The part of `plan` that says which shortfalls and surpluses are meant."""

    time: list[str] = Field(min_length=1)
    nodes: dict[str, _NodeGaps]

    def at(self, start: int) -> dict[str, float] | None:
        """dumped − unserved at each node, if the plan starts with this step."""
        if self.time[0] != format_time(start):
            return None
        return {name: node.dumped[0] - node.unserved[0] for name, node in self.nodes.items()}


class CycleFigures(Payload):
    sequence: int
    source: SetpointSource
    status: str
    method: str
    cost: float
    gap: float | None = Field(
        description="The most that this cycle's plan is proven to be from the optimum, as a share. "
        "A check after the cycle may narrow it. Null without a bound"
    )
    seconds: float


class AlarmDetail(Payload):
    code: str = Field(description="Stable, for programs. Later versions may add codes")
    severity: Severity
    component: str | None
    since: Instant
    text: str = Field(description="For people; its wording may change")


class LearntFigures(Payload):
    """What the meters say of one component. What is as in the plant file is left out."""

    efficiency: float | None = Field(default=None, description="A factor on the plant file's")
    capacity: float | None = Field(default=None, description="A factor on the plant file's")
    loss_per_hour: float | None = Field(default=None, description="In place of the plant file's")

    @model_serializer(mode="wrap")
    def _without_nulls(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {key: value for key, value in dump(self).items() if value is not None}

    def __str__(self) -> str:
        factors = (("efficiency", self.efficiency), ("capacity", self.capacity))
        parts = [f"{name} {100 * factor:.1f} %" for name, factor in factors if factor is not None]
        if self.loss_per_hour is not None:
            return f"loses {100 * self.loss_per_hour:.3g} % an hour"
        return f"{' and '.join(parts)} of the plant file's"


class Status(Payload):
    """`status`: how the daemon is doing."""

    time: Instant
    mode: Literal["waiting", "optimising", "fallback", "shadow", "paused", "standby"]
    alarms: list[str]
    alarm_details: list[AlarmDetail] = Field(default_factory=list)  # of `alarms`, in their order
    cycle: CycleFigures | None = None
    ages: dict[str, int] = Field(default_factory=dict)  # in seconds, by topic
    annual: list[Standing] = Field(default_factory=list)  # the yearly rules' figures so far
    learnt: dict[str, LearntFigures] = Field(
        default_factory=dict, description="By component. Absent while all is as in the plant file"
    )
    bookings: list[Booking] = Field(
        default_factory=list, description="In the order of time. Absent without any"
    )

    @model_serializer(mode="wrap")
    def _without_empty_parts(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        optional = "learnt", "bookings"
        return {key: value for key, value in dump(self).items() if value or key not in optional}


_Payload = TypeVar("_Payload", bound=Payload)


class BadPayloadError(ValueError):
    def __init__(self, text: str, keys: frozenset[object]) -> None:
        super().__init__(text)
        self.keys = keys  # the top-level keys at fault


def decode(kind: type[_Payload], payload: bytes, timezone: str) -> _Payload:
    """The message, or a `ValueError` that says in one line what is wrong with it."""
    if not payload:
        raise ValueError("it is empty")
    check_json_size(payload)
    try:
        return kind.model_validate_json(payload, context={"timezone": timezone})
    except ValidationError as error:
        errors, problems = error.errors(include_url=False)[:10], []
        for problem in errors[:3]:
            place = ".".join(map(str, problem["loc"]))
            text = problem["msg"].removeprefix("Value error, ")
            problems.append((f"{place}: {text}" if place else text)[:200])
        keys = frozenset(problem["loc"][0] if problem["loc"] else None for problem in errors)
        raise BadPayloadError("; ".join(problems), keys) from None
