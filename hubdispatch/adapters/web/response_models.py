"""The HTTP API's response models, apart from those that it shares with MQTT."""

from typing import Literal

from pydantic import BaseModel, Field, SerializerFunctionWrapHandler, model_serializer

from hubdispatch.models.market_result import MarketResult
from hubdispatch.models.plan import Status
from hubdispatch.runtime.messages import Booking, Instant, OverrideEffect


class Refusal(BaseModel):
    detail: str = Field(description="What is wrong, and what to do about it")


class Receipt(BaseModel):
    warnings: list[str] = Field(description="Doubts about an input that was taken all the same")


class OverrideReceipt(Receipt):
    override: OverrideEffect | None = Field(
        default=None, description="Null after `clear`, and while the daemon has not confirmed"
    )
    booking: Booking | None = Field(
        default=None, description="In place of `override`, until it begins. Otherwise absent"
    )

    @model_serializer(mode="wrap")
    def _without_null_booking(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        return {key: value for key, value in dump(self).items() if key != "booking" or value}


class Preview(BaseModel):
    """Each figure is that of the plan with the order, less that of the plan without it."""

    start: Instant = Field(description="Of the whole steps for which the order is priced")
    until: Instant
    cost: float = Field(description="`money`, less the worth of what is left at the horizon's end")
    money: float = Field(description="What is paid within the horizon")
    error: float | None = Field(description="The most that the search leaves `cost` off by")
    unserved: dict[str, float] = Field(description="Energy, by node")
    energy: dict[str, float] = Field(description="By component, in the sign of its power")
    summary: list[str] = Field(description="The same in sentences; their wording may change")
    warnings: list[str] = Field(description="Those that the order gives rise to")


class ComponentPlan(BaseModel):
    flows: dict[str, list[float]] = Field(description="By node; positive into the node")
    running: list[bool] | None = None
    level: list[float] | None = Field(default=None, description="At the end of each step")
    mode: list[str | None] | None = None
    position: list[float | None] | None = Field(
        default=None, description="Of a grid with a market; positive if bought, null if open"
    )


class NodePlan(BaseModel):
    unserved: list[float]
    dumped: list[float]
    price: list[float | None]


class Plan(BaseModel):
    """As from `hubdispatch plan --json`."""

    status: Status
    method: str
    cost: float
    co2: float
    gap: float | None
    seconds: float
    warnings: list[str]
    time: list[str]
    components: dict[str, ComponentPlan]
    nodes: dict[str, NodePlan]
    reserves: dict[str, dict[Literal["amount", "held"], list[float]]] | None = None
    market: MarketResult | None = None


class Reason(BaseModel):
    kind: str
    text: str
    until: str | None


class ActiveOverride(OverrideEffect):
    """The command that is held, and its effect."""

    power: float
    running: bool | None
    mode: str | None
    flows: dict[str, float]
    available: bool = Field(description="False for an outage that was ordered")


class History(BaseModel):
    time: list[str] = Field(description="The start of each step that was recorded")
    values: dict[str, list[float | None]] = Field(
        description="Under `forecast/<series>`, `setpoint/<component>`, `power/<component>` "
        "(measured) and `level/<component>` (at the step's start)"
    )
