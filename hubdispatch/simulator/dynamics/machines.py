"""A machine in time: its start, which takes a while and may fail, and its lag."""

import math
from dataclasses import replace

import numpy as np

from hubdispatch.models.components.base import Component
from hubdispatch.models.plan import Action
from hubdispatch.models.snapshot import Snapshot, State
from hubdispatch.simulator.dynamics.mismatch import Departure


def lag_share(lag: int, sub_step: int) -> float:
    """The share of the way to its target that a first-order lag goes in one sub-step."""
    return 1 - math.exp(-sub_step / lag) if lag else 1.0


class MachineDynamics:
    """Turns what a machine would do at once into what it does in a sub-step.

    flow ← flow + (1 − exp(−sub-step / lag)) × (target − flow). A stop ends all flows at once.
    """

    def __init__(
        self,
        component: Component,
        departure: Departure,
        delay: int,
        sub_step: int,
        step: int,
        random: np.random.Generator,
    ) -> None:
        self._component, self._departure, self._delay = component, departure, delay
        self._sub_step, self._step, self._random = sub_step, step, random
        self._share = lag_share(departure.lag, sub_step)
        self._last: Action | None = None  # without the fuel for starts
        self._left = 0  # seconds until a start that is under way gives output, or fails
        self._fails = random.random() < departure.failed_starts  # of this start, or the next
        self._locked_out = 0  # seconds
        self._fuel: list[tuple[int, str, float]] = []  # seconds left, node and power

    @property
    def is_locked_out(self) -> bool:
        """After a failed start."""
        return self._locked_out > 0

    def dead_share(self, action: Action, state: State) -> float:
        """The share of the sub-step in which it is on, but gives nothing yet."""
        left = self._left if state.running else self._start_time()
        if not (action.running and left):
            return 0.0
        return 1.0 if self._fails else min(left / self._sub_step, 1.0)

    def _start_time(self) -> int:
        return max(self._delay, self._sub_step * self._fails)

    def response(self, target: Action, snapshot: Snapshot, state: State) -> Action:
        """Changes nothing. `target` is the component's own response."""
        if not target.running:
            return target
        if (dead := self.dead_share(target, state)) == 1:
            return replace(target, flows=dict.fromkeys(target.flows, 0.0), power=0.0)
        if not state.running and (draw := self._component.start_draw(snapshot, state)):
            flows = {node: flow + draw.get(node, 0.0) for node, flow in target.flows.items()}
            target = replace(target, flows=flows)
        last, share = self._last, self._share * (1 - dead)
        if share == 1 or (last is None and state.running):
            return target
        before, power = (last.flows, last.power) if last else ({}, 0.0)
        flows = {
            node: share * flow + (1 - share) * before.get(node, 0.0)
            for node, flow in target.flows.items()
        }
        return replace(target, flows=flows, power=share * target.power + (1 - share) * power)

    def fuel_for_earlier_starts(self) -> list[tuple[str, float]]:
        """Nodes, and the power that is still drawn there."""
        return [(node, power) for _, node, power in self._fuel]

    def fuel_for_start(
        self, action: Action, snapshot: Snapshot, state: State
    ) -> list[tuple[str, float]]:
        """Spread over a step, as planned: in one sub-step it would be a spike that no plant has."""
        if state.running or not action.running:
            return []
        draw = self._component.start_draw(snapshot, state)
        return [(node, power * self._sub_step / self._step) for node, power in draw.items()]

    def advance(self, action: Action, snapshot: Snapshot, state: State) -> None:
        """After a sub-step. `state` is that before it."""
        seconds, self._last = self._sub_step, action
        self._locked_out = max(self._locked_out - seconds, 0)
        self._fuel += [(self._step, *each) for each in self.fuel_for_start(action, snapshot, state)]
        if self._fuel:
            self._fuel = [(left - seconds, n, p) for left, n, p in self._fuel if left > seconds]
        was_starting = self._left > 0
        if action.running and not state.running:
            self._left, was_starting = self._start_time(), True
        self._left = max(self._left - seconds, 0) if action.running else 0
        if was_starting and not self._left:
            if self._fails and action.running:
                self._locked_out = self._departure.retry_after
            self._fails = self._random.random() < self._departure.failed_starts
