"""What is kept of a cycle: in memory, and in the journal."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from hubdispatch.controller.cycle import Decision, SetpointSource
from hubdispatch.controller.realtime.correction import Situation
from hubdispatch.models.plan import Plan
from hubdispatch.models.snapshot import Command, Snapshot
from hubdispatch.runtime.messages import CycleFigures, Setpoint

Means = Mapping[int, Mapping[str, float]]  # of readings, by step and by name


@dataclass(frozen=True, eq=False)
class CycleRecord:
    """What one cycle knew and decided. Without the data to decide, it has only `problems`."""

    now: float
    start: int
    snapshot: Snapshot | None = None
    decision: Decision | None = None
    setpoints: Mapping[str, Setpoint] = field(default_factory=dict)
    figures: CycleFigures | None = None
    problems: tuple[str, ...] = ()
    previous: Plan | None = None  # the plan that a fallback went on with
    situation: Situation | None = None  # with `realtime`: what the plan was corrected for
    tracked: Snapshot | None = None  # of a correction between two cycles: its step, and the states
    is_repeat: bool = False  # such a correction that moves no unit
    measured: Means = field(
        default_factory=dict
    )  # in the two steps before; set when it is recorded

    @property
    def corrected(self) -> list[str]:
        """The units that a correction has moved away from their plan."""
        if not (self.situation and self.decision):
            return []
        planned, units = self.situation.planned, self.situation.prices
        return [name for name in units if self.decision.commands[name] != planned[name]]

    @property
    def in_force(self) -> Snapshot:
        """The step and the states that its commands apply to."""
        snapshot = self.tracked or self.snapshot
        assert snapshot is not None
        return snapshot


@dataclass(frozen=True, eq=False)
class RecordedCycle:
    """Part of the stored format."""

    now: float
    snapshot: Snapshot
    commands: Mapping[str, Command]
    source: SetpointSource
    sequence: int
    sent: bool
    cost: float
    steps: int  # of its plan: a fallback that is short of time ends early
    seconds: float
    alarms: tuple[str, ...] = ()
    previous: Plan | None = None  # the plan that a fallback went on with
    sent_in_part: tuple[str, ...] = ()  # the components that were confirmed, if only some were
    situation: Situation | None = None  # as in `CycleRecord`


def history_line(snapshot: Snapshot, sent: Mapping[str, Command]) -> dict[str, float]:
    """A step as it was planned and commanded. The names are part of the stored format."""
    means = {f"forecast/{name}": float(values[0]) for name, values in snapshot.series.items()}
    for name in snapshot.contracts:
        if not math.isnan(agreed := float(snapshot.contracted(name)[0])):
            means.setdefault(f"forecast/{name}", agreed)
    for name, state in snapshot.states.items():
        if state.level is not None:
            means[f"level/{name}"] = state.level
        if not state.during(snapshot, 0).available:
            means[f"available/{name}"] = 0.0
    for name, command in sent.items():
        means[f"setpoint/{name}"] = command.power
        means |= {f"setpoint/{name}/{node}": flow for node, flow in command.flows.items()}
        if command.mode not in (None, "normal"):
            means[f"mode/{name}/{command.mode}"] = 1.0
    return means
