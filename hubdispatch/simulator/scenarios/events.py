"""The events of a scenario. Their times count from its start."""

import json
from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from hubdispatch.controller.estimation.override_book import check_hold
from hubdispatch.models.fields import NUMBER, Duration, Fault, Number, choices_hint
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.simulator.dynamics.mismatch import Span, reporting_interval
from hubdispatch.simulator.faults import KINDS
from hubdispatch.simulator.scenarios.entries import (
    Bench,
    Entry,
    VariableValue,
    elapsed,
    grid_faults,
    one_of,
)

LINK_LOST = "link_lost"


class Event(Entry):
    at: Duration = 0
    lasting: Span | None = Field(default=None, alias="for")  # left out: to the scenario's end

    def end(self, duration: int) -> int:
        return duration if self.lasting is None else min(self.at + self.lasting, duration)

    def is_active(self, time: float) -> bool:
        return self.at <= time and (self.lasting is None or time < self.at + self.lasting)

    @property
    def target(self) -> tuple[str, str] | None:
        """What it sets, if that has one value at a time."""
        return None

    def grain(self, bench: Bench) -> tuple[int, str]:
        """The seconds between the instants at which it can begin or end, and why."""
        return reporting_interval(bench.plant), "the controller looks at the plant"

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        if self.at >= duration:
            yield ("at",), f"the scenario ends after {elapsed(duration)}; choose an earlier time"
        yield from grid_faults(*self.grain(bench), {"at": self.at, "for": self.lasting})


class FaultEvent(Event):
    fault: str
    component: str | None = None  # only a link can be lost for all

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        yield from bench.component_faults("component", self.component)
        component = bench.plant.components.get(self.component or "")
        if self.fault not in (kinds := (*KINDS, LINK_LOST)):
            yield ("fault",), f"unknown fault {self.fault!r}; {choices_hint(self.fault, kinds)}"
        elif bench.is_remote:
            remedy = "have the rig make it, on a `publish` event"
            yield ("fault",), f"a fault cannot be sent through a broker; {remedy}"
        elif self.component is None and self.fault != LINK_LOST:
            yield ("fault",), "`component` is missing; add it"
        elif self.fault in ("trip", "stuck") and component:
            if component.takes_commands:
                yield from bench.setpoint_faults("component", self.component)
            else:
                remedy = "choose another, or change its series"
                yield ("component",), f"it follows no setpoint, so it would go on; {remedy}"


class SeriesEvent(Event):
    """true = `value`, or series × `scale` + `offset`, in the plant's units."""

    series: str
    value: Number | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    known_from: Duration | None = None  # left out: the controller is never told

    def changed(self, values: Array) -> Array:
        values = values * self.scale + self.offset
        if self.value is not None:
            values[:] = self.value
        return values

    def grain(self, bench: Bench) -> tuple[int, str]:
        return bench.plant.step, "a series has one value"

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        plant, name, networks = bench.plant, self.series, bench.network_inputs
        if name in networks:
            inputs = ", ".join(networks[name])
            yield ("series",), f"a heat network's load is computed; change one of {inputs}"
        elif name not in plant.series:
            hint = choices_hint(name, plant.series) if plant.series else "add it under `series`"
            yield ("series",), f"the plant file has no series {name!r}; {hint}"
        elif name not in bench.series_for_plant():
            if name not in bench.series_for_controller():
                yield ("series",), f"nothing uses {name}; change a series that a component names"
            elif self.known_from is None:
                remedy = f"map forecast/{name} under `fmu`, or add `known_from` for a mere forecast"
                yield ("series",), f"the FMU does not get {name}; {remedy}"
        if (self.value is None) == self.model_fields_set.isdisjoint(("scale", "offset")):
            yield ("series",), "give either `value`, or any of `scale` and `offset`"
        if self.known_from is None and bench.is_remote:
            remedy = "add `known_from`, or have the rig change it on a `publish` event"
            yield ("series",), f"only a forecast can be sent through a broker; {remedy}"
        if (self.known_from or 0) >= min(duration, self.at + (self.lasting or duration)):
            yield ("known_from",), "the change is over by then; choose an earlier time"


class OverrideEvent(Event):
    override: str
    power: Number | None = None
    running: bool | None = None
    mode: str | None = None  # of a machine

    @property
    def target(self) -> tuple[str, str]:
        return "override", self.override

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        yield from bench.component_faults("override", self.override)
        plant = bench.plant
        if self.power is None and self.running is None:
            yield ("override",), "nothing is commanded; give `power` or `running`"
        elif component := plant.components.get(self.override):
            least = component.switching.least * bool(self.running) if component.switching else 0.0
            command = Command(least if self.power is None else self.power, self.running, self.mode)
            try:
                check_hold(self.override, component, Hold(command, 1))
            except ValueError as error:
                yield ("override",), str(error)
            else:
                yield from bench.setpoint_faults("override", self.override)


class ModeEvent(Event):
    mode: Literal["live", "shadow", "paused"]

    @property
    def target(self) -> tuple[str, str]:
        return "mode", ""


def _variable_value(raw: Any) -> VariableValue:
    if not isinstance(raw, int | float | str):
        raise ValueError("write one number, true, false or a text")
    return NUMBER.validate_python(raw) if isinstance(raw, float) else raw


class VariableEvent(Event):
    variable: str
    value: Annotated[VariableValue, PlainValidator(_variable_value)]

    @property
    def target(self) -> tuple[str, str]:
        return "variable", self.variable

    def grain(self, bench: Bench) -> tuple[int, str]:
        return bench.sub_step, "the FMU takes a step"

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        yield from bench.variable_faults(self.variable, self.value)


def _payload_text(raw: Any) -> str:
    try:
        return raw if isinstance(raw, str) else json.dumps(raw, allow_nan=False)
    except ValueError:
        raise ValueError("JSON has only finite numbers; put the payload in quotes") from None


class PublishEvent(Event):
    publish: str  # a whole topic
    payload: Annotated[str, PlainValidator(_payload_text)]

    def grain(self, bench: Bench) -> tuple[int, str]:
        return 1, ""

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        topic, root = self.publish, f"hubdispatch/{bench.plant.name}/"
        if self.lasting is not None:
            yield ("for",), "a message does not last; end its effect by a second `publish`"
        if not (0 < len(topic) <= 1000 and topic.isprintable()) or set(topic) & set("+#"):
            yield ("publish",), "this is no topic; write one like rig/fault, without + and #"
        elif topic.startswith(root) and not topic.startswith(f"{root}telemetry/"):
            remedy = "use `override`, `mode` or `series`, which are undone at the end"
            yield ("publish",), f"of the daemon's topics, only telemetry may be sent; {remedy}"
        elif not bench.is_remote:
            yield ("publish",), "only a rig can hear it; add --broker URL, or remove the event"


AnyEvent = Annotated[
    Event,
    one_of(
        "event",
        {
            "fault": FaultEvent,
            "series": SeriesEvent,
            "override": OverrideEvent,  # before `mode`, which it may have too
            "mode": ModeEvent,
            "variable": VariableEvent,
            "publish": PublishEvent,
        },
    ),
]
