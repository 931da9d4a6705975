"""A machine with modes that exclude each other, such as a reversible heat pump."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from pydantic import Field

from hubdispatch.models.capabilities import Switching
from hubdispatch.models.checks import flag
from hubdispatch.models.components.base import Estimates, Givens, register
from hubdispatch.models.components.characteristic import Characteristic, Curve
from hubdispatch.models.components.commitment import STARVED
from hubdispatch.models.components.converter import Unit
from hubdispatch.models.fields import Amount, Fault, Name, choices_hint
from hubdispatch.models.learnt import LearntFactors
from hubdispatch.models.plan import Action, Trace
from hubdispatch.models.series import Array, Mask
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.models.statement import Statement
from hubdispatch.models.values import largest


@register("multi_mode")
class MultiMode(Unit):
    """Off, or on the curve of one mode. Its `power` is the first output of that mode.

    A *change* is a step in another mode than the step before it, both with output.
    """

    modes: dict[Name, Curve] = Field(min_length=2, max_length=20)
    change_cost: Amount = 0.0
    change_needs_stop: bool = False

    @cached_property
    def parts(self) -> Sequence[Characteristic]:
        return tuple(self.modes.values())

    @cached_property
    def switching(self) -> Switching:
        return replace(super().switching, modes=tuple(self.modes))

    def _with_factors(self, learnt: LearntFactors) -> Self:
        modes = {name: part.scaled_by(learnt) for name, part in self.modes.items()}
        return self.told(modes=modes, parts=tuple(modes.values()))

    def command_range(self, mode: str | None, outlook: Snapshot | None) -> tuple[float, float]:
        if mode is None:
            return self.power_range
        part = self.modes[mode]
        return 0.0, part.span[1] * max(largest(part.capacity_factor), 1.0)

    @cached_property
    def _needs_switch(self) -> bool:
        return self._tracks_changes or super()._needs_switch

    @property
    def _tracks_changes(self) -> bool:
        return bool(self.change_cost or self.change_needs_stop)

    @property
    def start_output(self) -> float:
        return max(part.span[0] for part in self.parts)

    def _faults(self) -> Iterator[Fault]:
        yield from super()._faults()
        if (mode := self.initial.mode) is not None and mode not in self.modes:
            yield ("initial", "mode"), f"unknown mode {mode!r}; {choices_hint(mode, self.modes)}"

    def initial_state(self) -> State:
        state = super().initial_state()
        return replace(state, memory=self._with_mode(state.memory, self.initial.mode))

    def _with_mode(self, memory: Mapping[str, float], mode: str | None) -> Mapping[str, float]:
        if mode is None or mode not in self.modes:
            return memory
        return {**memory, "mode": float(list(self.modes).index(mode))}

    def last_mode(self, state: State) -> str:
        """The mode that it last ran in; the first, if none is known."""
        return list(self.modes)[int(state.memory.get("mode", 0)) % len(self.modes)]

    def present(self, state: State) -> Characteristic:
        return self.modes[self.last_mode(state)]

    def part_in(self, action: Action) -> Characteristic:
        return self.modes.get(action.mode or "", self.parts[0])

    def formulate(self, model: Statement) -> None:
        super().formulate(model)
        shares = [
            [sum(weight[t] for weight in own.values()) for t in model.steps]
            for own in model.weights
        ]
        for i, share in enumerate(shares):
            model.report(f"share{i}", share.__getitem__)
        if not self._tracks_changes:
            return
        changed = model.variable("changed", upper=float(not self.change_needs_stop))
        model.cost(lambda t: self.change_cost * changed[t])

        def changes_into(i: int) -> None:
            others = [share for k, share in enumerate(shares) if k != i]
            elsewhere: list[Any] = [model.given_once(f"was_not_in{i}", receding=True)]
            elsewhere += [sum(share[t] for share in others) for t in model.steps]
            model.require(f"change{i}", lambda t: shares[i][t] + elsewhere[t] <= 1 + changed[t])

        for i in range(len(shares)):
            changes_into(i)

    def givens(
        self, snapshot: Snapshot, state: State, estimates: Estimates, expected: Array | None
    ) -> Givens:
        givens = dict(super().givens(snapshot, state, estimates, expected))
        last = self.last_mode(state)
        for i, mode in enumerate(self.modes):
            givens[f"was_not_in{i}"] = float(self.has_output(state) and mode != last)
        return givens

    def _plain_trace(self, flows: dict[str, Array], reports: dict[str, Array]) -> Trace:
        chosen = np.argmax([reports.pop(f"share{i}") for i in range(len(self.modes))], axis=0)
        trace, names = super()._plain_trace(flows, reports), list(self.modes)
        assert trace.running is not None
        mode = tuple(names[i] if on else "" for i, on in zip(chosen, trace.running, strict=True))
        trace = replace(trace, mode=mode)
        return replace(trace, power=self.first_flow(trace))

    def dearest_price(self, snapshot: Snapshot) -> float:
        changing = self.change_cost / (self.output_range[1] * snapshot.hours)
        return super().dearest_price(snapshot) + changing

    def in_use(self, trace: Trace) -> Sequence[Mask]:
        modes = np.array(trace.mode or [""] * len(trace.power))
        return [modes == name for name in self.modes]

    def first_flow(self, trace: Trace) -> Array:
        return np.select(self.in_use(trace), [trace.flows[part.first] for part in self.parts])

    def _changes(self, trace: Trace, state: State) -> Mask:
        before = self.last_mode(state) if self.has_output(state) else ""
        modes = np.array([before, *(trace.mode or ())])
        modes[1:][trace.live == 0] = ""
        return (modes[1:] != modes[:-1]) & (modes[1:] != "") & (modes[:-1] != "")

    def violations(self, trace: Trace, snapshot: Snapshot, state: State) -> Iterator[str]:
        if (wrong := np.any(self.in_use(trace), axis=0) != trace.running).any():
            yield from flag(wrong, "runs without a mode, or has one while it is off", snapshot)
            return
        yield from super().violations(trace, snapshot, state)
        if self.change_needs_stop:
            yield from flag(self._changes(trace, state), "changes mode without a stop", snapshot)

    def costs(self, trace: Trace, snapshot: Snapshot, state: State) -> Mapping[str, Array]:
        costs = dict(super().costs(trace, snapshot, state))
        if self.change_cost:
            costs["changes of mode"] = np.where(self._changes(trace, state), self.change_cost, 0.0)
        return costs

    def respond(self, command: Command, snapshot: Snapshot, t: int, state: State) -> Action:
        """A mode that it cannot enter stops it, or idles it for as long as it may not stop."""
        last, modes = self.last_mode(state), self.as_learnt(state).modes
        mode = command.mode or last
        barred = self.change_needs_stop and self.has_output(state) and mode != last
        action = None
        if mode in self.modes and not barred:
            action = self.run_on(modes[mode], command, snapshot, t, state)
        bound = self.locked_steps(snapshot, state) or self.descent_steps(snapshot, t, state)
        locked = state.running and state.available and bound
        if action is None and locked:
            mode = last
            action = self.run_on(modes[mode], Command(0.0, True), snapshot, t, state)
        rest = replace(self.at_rest(snapshot, t), mode="")
        if action is None:
            return replace(rest, details=STARVED) if locked else rest
        return replace(action, flows={**rest.flows, **action.flows}, mode=mode)

    def aimed(
        self, action: Action, node: str, flow: float, snapshot: Snapshot, t: int
    ) -> tuple[Command, bool]:
        """It keeps its mode if that reaches the node, and else takes the first that suits."""

        def suits(mode: str) -> tuple[bool, ...]:
            part = self.modes[mode]
            side = part.outputs if flow > 0 else part.inputs
            kept = mode == action.mode and node in part.points
            return kept, node in side, node in part.points, part.factors(snapshot)[0][t] > 0

        mode = max(self.modes, key=suits)
        return Command(flow, True, mode), node == self.modes[mode].first

    def remembered(
        self, action: Action, snapshot: Snapshot, t: int, state: State
    ) -> Mapping[str, float]:
        return self._with_mode(super().remembered(action, snapshot, t, state), action.mode)
