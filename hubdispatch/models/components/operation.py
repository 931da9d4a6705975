"""The operating rules that every machine may have, as the plant file gives them."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any

from pydantic import Field, ValidationInfo, field_validator

from hubdispatch.models.fields import (
    Amount,
    Count,
    Duration,
    Fault,
    NodeName,
    Positive,
    Spec,
    one_or_more,
)
from hubdispatch.models.windows import Windows


class MachineInitial(Spec):
    running: bool = False
    duration: Duration | None = None  # in that state; left out: long enough for any rule
    output: Amount | None = None
    starts: Count = 0  # so far today
    mode: str | None = None

    @field_validator("output")
    @classmethod
    def _needs_running(cls, output: float | None, info: ValidationInfo) -> float | None:
        if output and info.data.get("running") is False:
            raise ValueError("a unit that is off has no output; add `running: true`, or write 0")
        return output


class ColdStart(Spec):
    """What a start takes after a rest of `after` or more. Left out: as for the warmer start."""

    after: Duration
    cost: Amount | None = None
    fuel: dict[NodeName, Amount] = Field(default_factory=dict)


class OperatingRules(Spec):
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    cost_per_hour: Amount = 0.0  # of running
    start_fuel: dict[NodeName, Amount] = Field(default_factory=dict)  # energy, in the first step
    cold_start: Annotated[tuple[ColdStart, ...], one_or_more(ColdStart)] = ()
    max_starts_per_day: Annotated[Count, Field(ge=1)] | None = None
    min_up: Duration = 0
    min_down: Duration = 0
    start_delay: Duration = 0  # from the order to run until there is output
    ramp_up: Amount | None = None  # per hour, between two running steps
    ramp_down: Amount | None = None
    start_ramp: Positive | None = None  # per hour, from nothing at the start
    start_limit: Amount | None = None  # the most output in the first step of a run
    stop_limit: Amount | None = None  # and in its last
    must_run: Windows = ()
    maintenance: Windows = ()
    initial: MachineInitial = MachineInitial()

    @field_validator("must_run", mode="before", json_schema_input_type=bool | Windows)
    @classmethod
    def _true_means_always(cls, windows: Any) -> Any:
        return [{}] * windows if isinstance(windows, bool) else windows

    def kinds_of_start(self) -> list[tuple[int, float, dict[str, float]]]:
        """The shortest rest before it, its cost and its fuel, from the hot start to the coldest."""
        kinds = [(0, self.start_cost, self.start_fuel)]
        for start in self.cold_start:
            _, cost, fuel = kinds[-1]
            kinds.append(
                (start.after, cost if start.cost is None else start.cost, fuel | start.fuel)
            )
        return kinds

    def start_faults(self, inputs: Collection[str]) -> Iterator[Fault]:
        kinds = self.kinds_of_start()
        remedy = f"use one of {', '.join(inputs)}" if inputs else "write a `start_cost` instead"
        for node in self.start_fuel:
            if node not in inputs:
                yield ("start_fuel", node), f"is no input of this unit; {remedy}"
        for i, start in enumerate(self.cold_start):
            (rest, cost, fuel), place = kinds[i], ("cold_start", i)
            if start.after <= rest:
                yield (*place, "after"), "is no longer than the warmer start's rest; lengthen it"
            if start.cost is not None and start.cost < cost:
                yield (*place, "cost"), f"is below the warmer start's {cost:g}; give the whole cost"
            for node, energy in start.fuel.items():
                if node not in inputs:
                    yield (*place, "fuel", node), f"is no input of this unit; {remedy}"
                elif energy < fuel.get(node, 0.0):
                    text = f"is below the warmer start's {fuel[node]:g}; give the whole amount"
                    yield (*place, "fuel", node), text
