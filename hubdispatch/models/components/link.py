"""A pipe or a cable between two nodes."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from hubdispatch.models.capabilities import Size, Transfer
from hubdispatch.models.checks import differs, flag, outside
from hubdispatch.models.components.base import Component, Estimates, Givens, register
from hubdispatch.models.components.limits import (
    Limit,
    Rating,
    capped,
    clip,
    held_power,
    in_step,
    limit,
    outside_of,
    rated,
)
from hubdispatch.models.fields import Loss, NodeName
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.windows import Windows


@register("link")
class Link(Component):
    """received = sent × (1 − loss), with sent ≤ max_flow, in one direction a step.

    Its `power` is the flow into `to`, and so is negative while it runs in reverse.
    """

    origin: NodeName = Field(alias="from")
    to: NodeName
    max_flow: Rating | None = None
    loss: Loss = 0.0
    reversible: bool = False
    maintenance: Windows = ()

    role = "network"

    @field_validator("to")
    @classmethod
    def _joins_two_nodes(cls, to: str, info: ValidationInfo) -> str:
        if to == info.data.get("origin"):
            raise ValueError("`from` and `to` are the same node; name two different ones")
        return to

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.to, self.origin)

    @property
    def power_range(self) -> tuple[float, float]:
        return -rated(self.max_flow) if self.reversible else 0.0, rated(self.max_flow)

    def power_limits(self, snapshot: Snapshot) -> tuple[Limit, Limit]:
        most = self._most(snapshot, State())
        return -most if self.reversible else 0.0, most

    def _most(self, snapshot: Snapshot, state: State) -> Limit:
        return outside_of(self.maintenance, limit(self.max_flow, snapshot, state), snapshot)

    def flow_limits(self, node: str, snapshot: Snapshot, state: State) -> tuple[Limit, Limit]:
        most = self._most(snapshot, state)
        takes, gives = (self.reversible or node == end for end in (self.origin, self.to))
        return -most if takes else 0.0, most * (1 - self.loss) if gives else 0.0

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        low, high = self.power_range
        return low, high * (1 - self.loss)

    def flow_range(self, node: str) -> tuple[float, float]:
        if node == self.to or self.reversible:
            return self.command_range(None, None)
        return -rated(self.max_flow), 0.0

    @cached_property
    def transfer(self) -> Transfer:
        return Transfer(self.origin, self.to, self.loss, self.reversible, self.maintenance)

    @property
    def size(self) -> Size:
        if self.max_flow is None:
            return Size(None, limit_key="max_flow")
        return Size.of_limit(rated(self.max_flow), "power", "max_flow")

    def formulate(self, model: Statement) -> None:
        most = model.limit("most", self.max_flow, varies=bool(self.maintenance))
        kept = 1 - self.loss
        if self.reversible and self.loss:
            forward = model.variable("forward", upper=most)
            back = model.variable("back", upper=most)
            model.exclusive(forward, back)
            model.flow(self.to, lambda t: kept * forward[t] - back[t])
            model.flow(self.origin, lambda t: kept * back[t] - forward[t])
        else:
            least = (lambda t: -model.in_step(most, t)) if self.reversible else 0.0
            sent = model.variable("sent", least, most)
            model.flow(self.to, lambda t: kept * sent[t])
            model.flow(self.origin, lambda t: -sent[t])

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        ceiling = estimates.ceiling(self.to) + held_power(state) / (1 - self.loss)
        return {"most": capped(self._most(snapshot, state), ceiling)}

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        return 0.0  # it only passes on what others cause

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        into_origin, into_end = trace.flows[self.origin], trace.flows[self.to]
        sent, received = -np.minimum(into_origin, into_end), np.maximum(into_origin, into_end)
        yield from flag(differs(received, sent * (1 - self.loss)), "misstates its loss", snapshot)
        yield from flag(outside(sent, 0, self._most(snapshot, state)), "is overloaded", snapshot)
        if not self.reversible:
            yield from flag(outside(into_end, 0, math.inf), "runs in reverse", snapshot)

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        most, kept = in_step(self._most(snapshot, state), t), 1 - self.loss
        power = clip(command.power, -most if self.reversible else 0.0, most * kept)
        into_origin = -power / kept if power > 0 else -power * kept
        return Action({self.to: power, self.origin: into_origin}, power)
