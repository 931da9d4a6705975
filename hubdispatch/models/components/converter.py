"""Machines that turn inputs into outputs, between the operating points of a data sheet."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from hubdispatch.models.checks import flag, tolerance
from hubdispatch.models.components.base import register
from hubdispatch.models.components.characteristic import Characteristic, Curve
from hubdispatch.models.components.commitment import STARVED, asks_to_run
from hubdispatch.models.components.commitment_checks import RunRecord
from hubdispatch.models.components.converter_model import UnitModel
from hubdispatch.models.components.limits import clip
from hubdispatch.models.plan import DEAD, Action, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State


class Unit(UnitModel):
    """Off, or within one cell of one of its characteristics."""

    # The verifier's view

    def in_use(self, trace: Trace) -> Sequence[Mask]:
        """For each characteristic, the steps in which it runs on it."""
        assert trace.running is not None
        return [trace.running]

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

    def capacity_for(self, command: Command, snapshot: Snapshot, state: State) -> float:
        part = self.as_learnt(state).part_in(Action({}, 0.0, mode=command.mode))
        return part.span[1] * float(part.factors(snapshot)[0][0])

    def utmost(self, node: str, sign: int, snapshot: Snapshot, state: State) -> float:
        able = self.supplies(node) if sign > 0 else bool(self.onward(node))
        return self.reach(node, snapshot, state) * able * state.available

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
