"""Machines that turn inputs into outputs, between the operating points of a data sheet."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import model_validator

from hubdispatch.models.capabilities import Size, Switching
from hubdispatch.models.checks import flag, size_of, tolerance
from hubdispatch.models.components.base import Estimates, Givens, Offer, register
from hubdispatch.models.components.characteristic import Characteristic, Curve
from hubdispatch.models.components.commitment import STARVED, Machine, asks_to_run
from hubdispatch.models.components.commitment_checks import RunRecord
from hubdispatch.models.components.commitment_model import commitment_givens
from hubdispatch.models.components.converter_model import formulate_unit
from hubdispatch.models.components.limits import clip
from hubdispatch.models.components.start_delay import with_targets
from hubdispatch.models.fields import Fault, refuse
from hubdispatch.models.learnt import LearntFactors
from hubdispatch.models.plan import DEAD, Action, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.values import largest

# Without these shares of a unit's running cost, noise would swap equal units. The first lies
# between one stage of loading and the next; the second between idle and full in the last plan.
STAGE_PENALTY = 0.0025
PLAN_PENALTY = 0.0005


class Unit(Machine):
    """Off, or within one cell of one of its characteristics.

    flow[node] = Σ weight[p] × point[node][p], with Σ weight[p] = on, and weight on one cell.

    With the last condition left out, this is the one-binary form of Hohmann, Evins and Lygeros
    (2017, equation 3), written over points instead of segments. The methods differ in how they
    enforce that condition.
    """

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

    # The optimiser's view

    def formulate(self, model: Statement) -> None:
        formulate_unit(self, self.parts, model, needs_switch=self._needs_switch)

    def trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        trace = self._plain_trace(flows, reports)
        if not self.start_delay:
            return trace
        trace = replace(trace, details={**trace.details, DEAD: trace.details[DEAD].round(7)})
        power = self.commanded_flow(trace)
        return with_targets(replace(trace, power=power), self.parts[0].span[0])

    def _plain_trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        return super().trace(flows, reports)

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        givens: dict[str, Array | float] = {"available": float(state.available)}
        if self._needs_switch:
            givens = commitment_givens(self, snapshot, state)
        for i, part in enumerate(self.as_learnt(state).parts):
            cost = snapshot.value(part.cost)
            if expected is not None:
                cost = cost + self._change_penalty(part, snapshot, state, estimates, expected)
            givens[f"capacity{i}"] = givens[f"intake{i}"] = 1.0
            if part.is_scaled:
                capacity, intake = part.factors(snapshot)
                cost = cost * capacity
                givens |= {f"capacity{i}": capacity, f"intake{i}": intake}
                givens[f"open{i}"] = np.sign(capacity)
            givens[f"cost{i}"] = cost
        return givens

    def _change_penalty(
        self,
        part: Characteristic,
        snapshot: Snapshot,
        state: State,
        estimates: Estimates,
        expected: Array,
    ) -> Array:
        """What is added to the cost per energy of the first output."""
        low, full = part.span
        output = expected[0] if state.power is None else state.power
        if part.is_scaled:
            capacity = part.factors(snapshot)[0]
            capacity = np.where(capacity > 0, capacity, 1.0)
            output, expected = (
                output / (self._last_capacity(state) or capacity[0]),
                expected / capacity,
            )
        spending = abs(part.spending(part.first, snapshot, estimates)).mean() / full
        # One stage for all steps: a dearer first step would put off every start for ever.
        # 0 is off, 1 minimum load, 2 in between and 3 full load.
        margin = 0.01 * full  # a measured output is never exact
        stage = sum(int(output > edge) for edge in (margin, low + margin, full - margin))
        return spending * (STAGE_PENALTY * (1.5 - stage) + PLAN_PENALTY * (0.5 - expected / full))

    def reach(self, node: str, snapshot: Snapshot, state: State) -> float:
        reach = max(part.largest_flow(node, snapshot) for part in self.as_learnt(state).parts)
        if self.start_fuel or self.cold_start:
            reach += self.kinds_of_start()[-1][2].get(node, 0.0) / snapshot.hours
        return reach

    def offer(self, node: str, snapshot: Snapshot, estimates: Estimates) -> Offer | None:
        for part in self.parts:
            if node in part.outputs:
                start = self.start_cost
                for source, energy in self.start_fuel.items():
                    start += energy * max(float(estimates.price(source).mean()), 0.0)
                return part.full_load_offer(node, snapshot, estimates, self.cost_per_hour, start)
        return None

    def dearest_price(self, snapshot: Snapshot) -> float:
        start = self.kinds_of_start()[-1][1] if self.cold_start else self.start_cost
        hourly = (start + self.stop_cost) / snapshot.hours + self.cost_per_hour
        running = max(size_of(snapshot.value(part.cost)) for part in self.parts)
        return running + hourly / self.output_range[1]

    # The verifier's view

    def in_use(self, trace: Trace) -> Sequence[Mask]:
        """For each characteristic, the steps in which it runs on it."""
        assert trace.running is not None
        return [trace.running]

    def first_flow(self, trace: Trace) -> Array:
        """That of its first output."""
        return trace.flows[self.nodes[0]]

    def commanded_flow(self, trace: Trace) -> Array:
        """In a step without output, `power` is what the unit is to go to."""
        flow = self.first_flow(trace)
        if DEAD not in trace.details:
            return flow
        return np.divide(flow, trace.live, out=trace.power.copy(), where=trace.live > 0)

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        record, flows = RunRecord(self, trace, snapshot, state), trace.flows
        if self.start_fuel or self.cold_start:
            flows = {**flows, **{n: flows[n] + fuel for n, fuel in record.start_fuel().items()}}
        if self.start_delay:
            yield from record.delay_violations()
            live = np.where(record.producing, 1 - record.dead, 1.0)
            flows = {node: flow / live for node, flow in flows.items()}
        off_curve, output = np.zeros(snapshot.steps, bool), np.zeros(snapshot.steps)
        flowing: dict[str, Mask] = {}
        for part, chosen in zip(self.as_learnt(state).parts, self.in_use(trace), strict=True):
            used = chosen & record.producing
            rated = part.as_rated(flows, snapshot)
            off_curve |= used & part.off_curve(rated)
            if part.follows_weather:
                off_curve |= used & (part.factors(snapshot)[0] == 0)
            output += used * rated[part.first]
            for node in part.points:
                flowing[node] = flowing[node] | used if node in flowing else used
        for node, used in flowing.items():
            off_curve |= ~used & (abs(flows[node]) > tolerance(self.reach(node, snapshot, state)))
        yield from flag(off_curve, "leaves its curve", snapshot)
        yield from record.violations(output)

    def concerns(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        if self.least_run or self.must_run or self.limits_stops:
            yield from RunRecord(self, trace, snapshot, state).concerns()

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        costs = RunRecord(self, trace, snapshot, state).costs()
        for part, used in zip(self.parts, self.in_use(trace), strict=True):
            if part.cost:
                money = snapshot.hours * snapshot.value(part.cost) * trace.mean_power * used
                costs["running"] = costs.get("running", 0.0) + money
        return costs

    # The plant's view

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        action = self.run_on(self.as_learnt(state).parts[0], command, snapshot, t, state)
        return action or self.at_rest(snapshot, t)

    @cached_property
    def steered(self) -> tuple[str, ...]:
        return ()

    def at_rest(self, snapshot: Snapshot, t: int) -> Action:
        """Off. Within a must-run window, that is marked, since something keeps it from running."""
        details = STARVED if self.is_due(snapshot, t) else {}
        flows = dict.fromkeys(self.nodes, 0.0)
        return Action(flows, 0.0, running=False, details=details, steered=self.steered)

    def run_on(
        self, part: Characteristic, command: Command, snapshot: Snapshot, t: int, state: State
    ) -> Action | None:
        """The action nearest to a command on one characteristic; None if the unit is then off."""
        if not self.runs(command, snapshot, t, state):
            return None
        drawn = self.start_draw(snapshot, state) if self.start_fuel or self.cold_start else {}
        dead = self.switching.dead_share(state, snapshot.step)
        if dead == 1:
            return self._waiting(part, command, snapshot, t, drawn)
        output, others, live = command.power, command.flows, 1 - dead
        if drawn:  # another mode may start on this one's output
            output += drawn.get(part.first, 0.0) / live
            others = {node: flow + drawn.get(node, 0.0) / live for node, flow in others.items()}
        if part.is_scaled:
            capacity, intake = (float(factor[t]) for factor in part.factors(snapshot))
            if not capacity:
                return None
            output /= capacity
            others = {n: f / (intake if n in part.inputs else capacity) for n, f in others.items()}
        low, high = self.reachable(snapshot, t, state)
        if not asks_to_run(command):
            output = min(output, self.most_at_stop)
        if part.span[0] > high + tolerance(high) or part.span[1] < low - tolerance(low):
            return None
        flows = part.at(clip(clip(output, low, high), *part.span), others)
        if not (self._needs_switch or any(flows.values())):
            return None
        if part.is_scaled:
            flows = part.in_weather(flows, snapshot, t)
        if dead:
            flows = {node: live * flow for node, flow in flows.items()}
        for node, power in drawn.items():
            flows[node] = flows.get(node, 0.0) - power
        details = {DEAD: dead} if dead else {}
        return Action(flows, flows[part.first] / live, True, details=details, steered=self.steered)

    def _waiting(
        self,
        part: Characteristic,
        command: Command,
        snapshot: Snapshot,
        t: int,
        drawn: Mapping[str, float],
    ) -> Action | None:
        """A step that lies wholly within the start delay."""
        if (locked_out := self.locked_out(snapshot)) is not None and locked_out[t]:
            return None
        capacity = float(part.factors(snapshot)[0][t]) or 1.0
        most = min(part.span[1], self.most_at_start)
        power = clip(command.power, capacity * part.span[0], capacity * most)
        flows = {node: 0.0 - drawn.get(node, 0.0) for node in self.nodes}
        return Action(flows, power, True, details={DEAD: 1.0}, steered=self.steered)

    def part_in(self, action: Action) -> Characteristic:
        return self.parts[0]

    def utmost(self, node: str, sign: int, snapshot: Snapshot, state: State) -> float:
        able = self.supplies(node) if sign > 0 else bool(self.onward(node))
        return self.reach(node, snapshot, state) * able * state.available

    def headroom(self, node: str, action: Action, snapshot: Snapshot, t: int) -> float:
        part = self.part_in(action)
        if not action.running or node not in part.outputs:
            return 0.0
        most = max(part.outputs[node]) * float(part.factors(snapshot)[0][t])
        return max(most * action.live - action.flows[node], 0.0)

    def remembered(
        self, action: Action, snapshot: Snapshot, t: int, state: State
    ) -> Mapping[str, float]:
        memory = super().remembered(action, snapshot, t, state)
        part = self.as_learnt(state).part_in(action)
        capacity = part.learnt.capacity
        if self.switching.follows_weather:
            capacity = float(part.factors(snapshot)[0][t]) or 1.0
            memory = {**memory, "capacity": capacity}
        if self.limits_stops:  # by its flows, since a reading may have corrected `power`
            most = self.most_at_stop + tolerance(self.output_range[1])
            came_down = (
                bool(action.running) and action.flows[part.first] / capacity <= most * action.live
            )
            memory = {**memory, "came_down": float(came_down)}
        return memory


@register("converter")
class Converter(Unit, Curve):
    """Off, or on the straight line between two neighbouring operating points."""

    @property
    def parts(self) -> Sequence[Characteristic]:
        return (self,)
