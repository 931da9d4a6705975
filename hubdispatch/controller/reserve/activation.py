"""What a plant's reserves carry from cycle to cycle: the amounts chosen, and each activation."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hubdispatch.models.plan import Plan
from hubdispatch.models.plant import Plant
from hubdispatch.models.reserve.rule import Reserve
from hubdispatch.models.series import Array, Series
from hubdispatch.models.snapshot import ReserveState, Snapshot

Signals = Mapping[str, Series]  # by the name of the series


@dataclass
class _Activation:
    """It lasts for the rule's `duration` at most. A signal that goes on begins another."""

    began: int
    is_renewed: bool = False
    baseline: Plan | None = None


class Activations:
    """Call `told` before each plan, and `note` after it.

    While an activation lasts, plans keep each grid's flow from before it. Otherwise a store would
    refill at once, and the meter would show nothing.
    """

    def __init__(self, plant: Plant) -> None:
        self._plant, self._rules = plant, plant.reserves
        self._under_way: dict[str, _Activation] = {}
        self._looked = -math.inf
        self._last: Plan | None = None
        self._planned_at = -math.inf

    def adopt(self, old: "Activations") -> None:
        """Goes on from those before a reload, unless it has changed the rules or their grids."""
        terms = [(each._plant.step, each._rules, list(each._plant.tariffs)) for each in (self, old)]
        if terms[0] == terms[1]:
            self._under_way, self._looked = old._under_way, old._looked
            self._last, self._planned_at = old._last, old._planned_at

    def calls(self, signals: Signals, now: int) -> dict[str, float]:
        """The power that each rule is asked for at an instant, if any."""
        at = np.array([now])
        powers = (
            (name, float(signals[rule.activation].at(at)[0]))
            for name, rule in self._rules.items()
            if rule.activation
        )
        return {name: power for name, power in powers if power > 0}

    def has_ended(self, signals: Signals, now: int) -> bool:
        """Whether an activation is over, so that the plan that it has drawn on is outdated."""
        calls = self.calls(signals, now)
        return any(
            name not in calls or not 0 <= now - each.began < self._rules[name].duration
            for name, each in self._under_way.items()
        )

    def look(self, signals: Signals, now: int) -> dict[str, float]:
        """Takes note of activations that begin and end, and gives the `calls`."""
        calls, before = self.calls(signals, now), self._under_way
        self._under_way = {}
        for name in calls:
            rule, known = self._rules[name], before.get(name)
            began = max(_on_since(signals[rule.activation or ""], now), min(self._looked, now))
            if known is None or began > self._looked or now < known.began:
                known = _Activation(int(began))
            if (over := (now - known.began) // rule.duration) > 0:
                known = _Activation(known.began + over * rule.duration, is_renewed=True)
            self._under_way[name] = known
        self._looked = now
        return calls

    def told(self, snapshot: Snapshot, signals: Signals, now: int) -> Snapshot:
        """With what binds each reserve at `now`. Nothing of a signal after that is read."""
        calls, states = self.look(signals, now), {}
        for each in self._under_way.values():
            is_in_force = self._planned_at >= each.began or not each.is_renewed
            if each.baseline is None and each.began < now and is_in_force:
                each.baseline = self._last
        kept = next((each.baseline for each in self._under_way.values() if each.baseline), None)
        for name, rule in self._rules.items():
            state = ReserveState(self._promised(name, rule, snapshot, kept), calls.get(name, 0.0))
            if (own := self._under_way.get(name)) and own.baseline:
                state = self._keeping(state, rule, snapshot, own, now)
            states[name] = state
        self._planned_at = now
        return replace(snapshot, reserves=states)

    def note(self, baseline: Plan) -> None:
        self._last = baseline

    def _keeping(
        self, state: ReserveState, rule: Reserve, snapshot: Snapshot, of: _Activation, now: int
    ) -> ReserveState:
        assert of.baseline
        end, traces = of.began + rule.duration, of.baseline.schedule.components
        edges = np.arange(snapshot.start, end + snapshot.step, snapshot.step).clip(now, end)
        seconds = np.diff(edges).astype(float)
        flows = {
            grid: _from(snapshot, of.baseline, traces[grid].power)[: len(seconds)]
            for grid in rule.grids(self._plant)
        }
        return replace(state, seconds_left=tuple(seconds.tolist()), baseline=flows)

    def _promised(
        self, name: str, rule: Reserve, snapshot: Snapshot, kept: Plan | None
    ) -> tuple[float, ...]:
        """A plan chooses no amount anew for a block that has begun, nor during an activation."""
        if rule.max_power is None or (last := self._last) is None:
            return ()
        blocks, amounts = rule.blocks(snapshot), np.zeros(snapshot.steps)
        if kept:
            chosen = _from(snapshot, kept, kept.schedule.reserves[name].amount)
            amounts[: len(chosen)] = chosen[: snapshot.steps]
            amounts = amounts[blocks.searchsorted(blocks)]
        is_running = blocks == blocks[0]
        if has_begun := blocks[0] <= last.start <= snapshot.start:
            amounts[is_running] = last.schedule.reserves[name].amount[0]
        return tuple(amounts[(is_running & has_begun) | bool(kept)].tolist())


def _from(snapshot: Snapshot, plan: Plan, values: Array) -> tuple[float, ...]:
    """A plan's values from a snapshot's start."""
    elapsed, rest = divmod(snapshot.start - plan.start, plan.step)
    return () if rest or elapsed < 0 else tuple(values[elapsed:].tolist())


def _on_since(signal: Series, now: int) -> int:
    """The start of the unbroken call that covers `now`."""
    off = np.flatnonzero(~(signal.values[: signal.edges.searchsorted(now, "right")] > 0))
    return int(signal.edges[off[-1] + 1 if off.size else 0])


def with_calls(snapshot: Snapshot, calls: Mapping[str, float]) -> Snapshot:
    states = {n: replace(each, called=calls.get(n, 0.0)) for n, each in snapshot.reserves.items()}
    return replace(snapshot, reserves=states)
