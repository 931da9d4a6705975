"""What the daemons of one plant tell each other on the topic `commander`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from pydantic import Field

from hubdispatch.models.snapshot import Hold
from hubdispatch.runtime.messages import OperatingMode, Payload

Role = Literal["standby", "claiming", "commander", "stopped"]


@dataclass(frozen=True)
class Orders:
    """What the operator last ordered."""

    mode: OperatingMode = "live"
    overrides: Mapping[str, Hold] = field(default_factory=dict)
    known: bool = True
    stamp: int = 0  # rises with each order, and follows the time in ms; 0 for a first start
    taken: Mapping[str, int] = field(default_factory=dict)  # each topic's last message, as a digest
    bookings: Mapping[str, tuple[Hold, ...]] = field(default_factory=dict)


class Claim(Payload):
    """`commander`: the daemons of a plant settle among themselves which one commands."""

    id: str = Field(max_length=100)
    name: str = Field(max_length=300, description="Its host and process, for people")
    role: Role
    beat: int = 0  # by which the sender knows its echo
    term: int = Field(default=0, ge=0, lt=2**53, description="Rises with each takeover")
    sequence: int = Field(default=0, ge=0, lt=2**53)
    shadow: bool = False
    simulated: bool = False
    elected: bool = Field(default=False, description="It takes part in an election on etcd")
    eligible: bool = Field(default=False, description="It could win that election now")
    has_commanded: bool = False
    valid_until: int | None = Field(default=None, description="Of setpoints not yet withdrawn")
    orders: Orders = Orders()

    @property
    def is_holding(self) -> bool:
        return self.role in ("claiming", "commander")
