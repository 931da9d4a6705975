"""The data of a machine, which all its views share."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from hubdispatch.models.capabilities import Size, Switching
from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.components.commitment import Machine
from hubdispatch.models.components.limits import clip
from hubdispatch.models.fields import Fault, refuse
from hubdispatch.models.learnt import LearntFactors
from hubdispatch.models.plan import DEAD, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.models.values import largest


class UnitRatings(Machine):
    @property
    @abstractmethod
    def parts(self) -> Sequence[Characteristic]:
        """Its one characteristic, or one for each mode."""

    @model_validator(mode="after")
    def _fits_its_rules(self) -> Self:
        refuse(self._faults())
        return self

    def _faults(self) -> Iterator[Fault]:
        yield from self.start_faults(dict.fromkeys(n for part in self.parts for n in part.inputs))
        if self.initial.mode is not None and len(self.parts) == 1:
            yield ("initial", "mode"), "this unit has no modes; remove it"
        yield from self._limit_faults()

    def _limit_faults(self) -> Iterator[Fault]:
        least = max(part.span[0] for part in self.parts)
        load = "the minimum load" + (" of one of its modes" if len(self.parts) > 1 else "")
        for verb, limit in ("start", self.start_limit), ("stop", self.stop_limit):
            if limit is not None and limit < least * (1 - 1e-9):
                text = f"is below {load}, {least:.10g}, where it could never {verb}; "
                yield (f"{verb}_limit",), f"{text}write {least:.10g} or more, as a power"
        if self.ramp_down == 0 and self.limits_stops:
            text = "with a `ramp_down` of 0 it could never come down to this; raise one of them"
            yield ("stop_limit",), text

    @cached_property
    def nodes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(n for p in self.parts for n in (*p.outputs, *p.inputs)))

    @cached_property
    def output_range(self) -> tuple[float, float]:
        return min(p.span[0] for p in self.parts), max(p.span[1] for p in self.parts)

    @cached_property
    def power_range(self) -> tuple[float, float]:
        raised = (part.span[1] * largest(part.capacity_factor) for part in self.parts)
        return 0.0, max(self.output_range[1], *raised)

    def flow_range(self, node: str) -> tuple[float, float]:
        low = high = 0.0
        for part in (part for part in self.parts if node in part.points):
            flows, factor = part.points[node], max(largest(part.capacity_factor), 1.0)
            if part.follows_weather and (node in part.inputs or node in part.far_side):
                factor = math.inf  # its efficiency has no lower bound
            if flows.min() < 0:
                low = min(low, factor * float(flows.min()))
            if flows.max() > 0:
                high = max(high, factor * float(flows.max()))
        # The power of a start's fuel depends on the step.
        return -math.inf if node in self.kinds_of_start()[-1][2] else low, high

    @cached_property
    def switching(self) -> Switching:
        fed = (node for part in self.parts for node in part.outputs)
        return Switching(
            *self.output_range,
            outputs={n: max(max(p.outputs.get(n, (0.0,))) for p in self.parts) for n in fed},
            follows_weather=any(part.follows_weather for part in self.parts),
            has_minimum_times=bool(self.min_up or self.min_down or self.start_delay),
            is_sticky=self.has_switching_rules,
            must_run=self.must_run,
            maintenance=self.maintenance,
            min_up=self.min_up,
            min_down=self.min_down,
            start_delay=self.start_delay,
        )

    @property
    def size(self) -> Size:
        return Size(self.parts[0].span[1])

    @property
    def main_outputs(self) -> tuple[str, ...]:
        return tuple(self.parts[0].outputs) if len(self.parts) == 1 else self.nodes[:1]

    def onward(self, node: str) -> list[str]:
        return [output for part in self.parts if node in part.inputs for output in part.outputs]

    @cached_property
    def _needs_switch(self) -> bool:
        return self.is_committed or not all(part.can_idle for part in self.parts)

    @property
    def has_switch(self) -> bool:
        """If not, it modulates down to no flow, and needs no start."""
        return self._needs_switch

    def as_learnt(self, state: State) -> Self:
        if (learnt := LearntFactors.of(state)) == self.parts[0].learnt:
            return self
        last: Self | None = self.__dict__.get("_last_learnt")  # the plant's view asks very often
        if last is None or last.parts[0].learnt != learnt:
            last = self.__dict__["_last_learnt"] = self._with_factors(learnt)
        return last

    def _with_factors(self, learnt: LearntFactors) -> Self:
        assert isinstance(self, Characteristic)
        return self.scaled_by(learnt)

    def locked_out(self, snapshot: Snapshot) -> Mask | None:
        if not self.switching.follows_weather:
            return None
        return np.all([part.factors(snapshot)[0] == 0 for part in self.parts], axis=0)

    def present(self, state: State) -> Characteristic:
        """The characteristic that it last ran on."""
        return self.parts[0]

    def ramp_origin(self, snapshot: Snapshot, t: int, state: State) -> float | None:
        if state.power is None or not self.has_output(state):
            return None
        part, output = self.as_learnt(state).present(state), state.power
        if part.is_scaled:
            output /= self._last_capacity(state) or float(part.factors(snapshot)[0][t]) or 1.0
        return clip(output, *part.span)

    def _last_capacity(self, state: State) -> float | None:
        """The factor on the output in the step before, where the weather may have changed it."""
        return state.memory.get("capacity") if self.switching.follows_weather else None

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        reach = max(part.largest_flow(node, snapshot) for part in self.as_learnt(state).parts)
        if self.start_fuel or self.cold_start:
            reach += self.kinds_of_start()[-1][2].get(node, 0.0) / snapshot.hours
        return reach

    def first_flow(self, trace: Trace) -> Array:
        """That of its first output."""
        return trace.flows[self.nodes[0]]

    def commanded_flow(self, trace: Trace) -> Array:
        """In a step without output, `power` is what the unit is to go to."""
        flow = self.first_flow(trace)
        if DEAD not in trace.details:
            return flow
        return np.divide(flow, trace.live, out=trace.power.copy(), where=trace.live > 0)
