"""What is wrong with a signal that shows only beside its name and the plant."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

from hubdispatch.adapters.field.composites import Composite
from hubdispatch.adapters.field.signals import SWITCHES, Signal
from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.models.components.base import Component
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import SignalName

_LIMITS = Limits.model_fields.keys()


def signal_problems(name: SignalName, signal: Signal | Composite, plant: Plant) -> Iterator[str]:
    """Of a whole signal. Only the first is sure to make sense."""
    if name.kind != "forecast":
        yield from _component_problems(name, plant.components[name.owner])
    if name.kind == "setpoint":
        is_composite = isinstance(signal, Composite)
        limits = (signal.model_fields_set & _LIMITS) - ({"max_age"} if is_composite else set())
        if limits or (isinstance(signal, Signal) and not signal.mapped_by):
            yield "a setpoint has a `topic` or a `device`, and its limits are the component's"
    if isinstance(signal, Composite):
        yield from signal.problems(name, plant)


def _component_problems(name: SignalName, component: Component) -> Iterator[str]:
    kept = component.initial_state()
    if name.field in ("level", "running") and getattr(kept, name.field) is None:
        yield f"a {component.type} has no `{name.field}`; map its `power`"
    if name.kind == "telemetry" and name.node and not component.switching:
        yield f"a {component.type} reports no further flows; map its `power`"
    if name.node and name.node not in component.nodes:
        yield f"it has no flow at {name.node!r}; {choices_hint(name.node, component.nodes)}"
    has_modes = component.switching and component.switching.modes
    if name.kind == "telemetry" and name.node == component.nodes[0] and not has_modes:
        yield f"its flow at {name.node!r} is its power; write telemetry/{name.owner}/power"
    if name.kind == "setpoint" and not component.takes_commands:
        yield f"a {component.type} gets no setpoints; remove the signal"


def point_problems(name: SignalName, point: Signal, plant: Plant) -> Iterator[str]:
    is_switch, is_power = name.field in SWITCHES, name.field in ("power", "flow")
    if is_switch and point.words is not None and len(point.words) != 2:
        yield "a switch has two `words`; write them like [OFF, ON]"
    if point.words and not (is_switch or name.field == "mode"):
        yield "only a switch or a mode has `words`; remove them"
    if point.bit is not None and (name.is_output or not is_switch):
        yield "`bit` is for reading `running` or `available` from a status word; remove it"
    for key in ("on_expiry", "deadband", "share"):
        if not name.is_output and getattr(point, key) is not None:
            yield f"`{key}` is for setpoints; remove it"
    if point.deadband and not is_power:
        yield "only a power or a flow has a `deadband`; remove it"
    for key in point.model_fields_set & _LIMITS - {"min", "max", "max_age"} if name.part else ():
        yield f"`{key}` is a limit of the whole signal; move it there"
    if name.is_output and name.part and point.on_expiry is not None:
        least, most = point.min, point.max
        if least is not None and most is not None and not least <= point.on_expiry <= most:
            yield f"`on_expiry` is a temperature here; write one from {least:g} to {most:g}"
    if point.share:
        yield from _share_problems(name, point, plant.components[name.owner])
    if point.lookup:
        yield from _lookup_problems(name, point, plant)


def _share_problems(name: SignalName, point: Signal, component: Component) -> Iterator[str]:
    if name.field != "power" or name.part:
        yield f"`share` is for setpoint/{name.owner}/power as one point; remove it"
    is_rated = math.inf not in map(abs, component.command_range(None, None))
    if not (is_rated or component.switching or component.supply):
        yield "it has no limit that a setpoint could be a share of; give it one, or remove `share`"
    if abs(point.on_expiry or 0) > 1:
        yield "`on_expiry` is a share here; write 0.5 for 50 %"


def _lookup_problems(name: SignalName, point: Signal, plant: Plant) -> Iterator[str]:
    values = [value for _, value in sorted(point.lookup or ())]
    if name.field in ("mode", "valid_until"):
        yield f"`{name.field}` has no `lookup`; remove it"
    elif name.field in SWITCHES:
        if len({bool(value) for value in values}) < 2:
            yield "a switch's `lookup` needs a row with the value 0, and one with 1"
    elif name.is_output:
        if not is_monotonic(point.lookup or ()):
            yield "a setpoint must have one raw value; let the `lookup` only rise, or only fall"
        for needed in _extremes(name, point, plant.components[name.owner]):
            if math.isfinite(needed) and not min(values) <= needed <= max(values):
                yield f"it may have to write {needed + 0.0:g}; add a row for that to the `lookup`"


def is_monotonic(lookup: Sequence[tuple[float, float]]) -> bool:
    steps = [after[1] - before[1] for before, after in pairwise(sorted(lookup))]
    return min(steps) > 0 or max(steps) < 0


def _extremes(name: SignalName, point: Signal, component: Component) -> list[float]:
    """Values that an output has to be able to write."""
    stated = [value for value in (point.min, point.max, point.on_expiry) if value is not None]
    if name.part:
        return stated
    least, most = component.flow_range(name.node) if name.node else component.power_range
    return [0.0, *stated, *((-float(least < 0), 1.0) if point.share else (least, most))]
