"""The limits of a scenario. Their times count from its start."""

from collections.abc import Iterator
from math import inf
from typing import Annotated, Literal

from pydantic import Field

from hubdispatch.controller.alarms import SEVERITIES
from hubdispatch.models.fields import Duration, Fault, Number, choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.simulator.scenarios.entries import Bench, Entry, elapsed, grid_faults, one_of

Figure = Literal["cost", "co2", "unserved", "starts", "over_import", "over_export", "fallbacks"]

ANY_ALARM = "any"  # but those that only tell of an order
_UNMETERED = ("cost", "co2", "unserved")  # figures that telemetry does not tell
# The others concern a daemon's links, processes and storage, which a run in one process lacks.
_ALARMS_OF_DECISIONS = (
    *("correction_failed", "fallback", "forecast_biased", "input_doubted", "input_refused"),
    *("limit_breached", "meter_faulty", "not_following", "out_of_service", "overridden"),
    *("plan_warning", "telemetry_silent", "wear", "yearly_figures_lacking", ANY_ALARM),
)
_ALARMS_OF_COMPONENTS = (  # the others never name one
    *("forecast_biased", "input_doubted", "input_refused", "limit_breached", "meter_faulty"),
    *("not_following", "order_refused", "out_of_service", "overridden", "override_dropped"),
    *("plan_warning", "setpoints_unconfirmed", "signal_failed", "telemetry_silent", "wear"),
    ANY_ALARM,
)


class Limit(Entry):
    name: str | None = Field(default=None, min_length=1, max_length=200)
    begin: Duration = Field(default=0, alias="from")
    to: Duration | None = None

    def window(self, duration: int) -> tuple[int, int]:
        return self.begin, duration if self.to is None else self.to

    @property
    def demand(self) -> str:
        """What it asks for, in words."""
        raise NotImplementedError

    @property
    def title(self) -> str:
        since = f" from {elapsed(self.begin)}" if self.begin else ""
        until = "" if self.to is None else f" {'to' if since else 'up to'} {elapsed(self.to)}"
        return self.name or self.demand + since + until

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        end = duration if self.to is None else self.to
        if end > duration or self.begin >= duration:
            key = "to" if end > duration else "from"
            yield (key,), f"the scenario ends after {elapsed(duration)}; choose an earlier time"
        elif end <= self.begin:
            yield ("to",), "the window is empty; choose a time after `from`"
        elif getattr(self, "tolerate", 0) >= end - self.begin:
            yield ("tolerate",), "it covers the whole window, so nothing could fail; shorten it"


class Bounded(Limit):
    min: Number | None = None
    max: Number | None = None

    @property
    def bounds(self) -> str:
        if self.min is None or self.max is None:
            return f"at most {self.max:g}" if self.min is None else f"at least {self.min:g}"
        return f"{self.min:g}" if self.min == self.max else f"{self.min:g} to {self.max:g}"

    @property
    def possible(self) -> tuple[float, float]:
        """The least and the most that its quantity can be."""
        return -inf, inf

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        least, most = self.possible
        if self.min is None and self.max is None:
            yield (), "it has no bound; give `min`, `max` or both"
        elif self.min is not None and self.max is not None and self.min > self.max:
            yield ("max",), "it is below `min`; swap the two"
        elif (self.min is None or self.min <= least) and (self.max is None or self.max >= most):
            yield (), f"it is always {self.bounds}, so nothing could fail; check `min` and `max`"


class SignalLimit(Bounded):
    signal: str
    tolerate: Duration = 0

    @property
    def demand(self) -> str:
        return f"{self.signal} is {self.bounds}"

    @property
    def possible(self) -> tuple[float, float]:
        return (0, 1) if self.signal.split("/")[2:] == ["running"] else super().possible

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        if self.signal not in (known := set(signals_of(bench.plant))):
            owner = {*self.signal.split("/")[:2]} & bench.plant.components.keys()
            near = [name for name in known if name.split("/")[1] in owner] or known
            hint = choices_hint(self.signal, near)
            yield ("signal",), f"the plant has no signal {self.signal!r}; {hint}"


def signals_of(plant: Plant) -> Iterator[str]:
    for name, component in plant.components.items():
        state = component.initial_state()
        switched = ["running"] * (state.running is not None)
        measured = ["power", *switched, *["level"] * (state.level is not None)]
        measured += [f"flow/{node}" for node in component.nodes if component.switching]
        yield from (f"telemetry/{name}/{field}" for field in measured)
        if component.takes_commands:
            yield from (f"setpoint/{name}/{field}" for field in ("power", *switched))


class VariableLimit(Bounded):
    variable: str
    tolerate: Duration = 0

    @property
    def demand(self) -> str:
        return f"{self.variable} is {self.bounds}"

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        yield from bench.variable_faults(self.variable)


def owners_of(figure: Figure, plant: Plant) -> list[str]:
    """The nodes or components that a figure is counted for. "" is the plant as a whole."""
    if figure == "unserved":
        return list(plant.nodes)
    if figure == "starts":
        return [name for name, component in plant.components.items() if component.switching]
    return list(plant.tariffs) if figure.startswith("over_") else [""]


class FigureLimit(Bounded):
    figure: Figure
    component: str | None = None
    node: str | None = None

    @property
    def owner(self) -> str | None:
        return self.node if self.component is None else self.component

    @property
    def demand(self) -> str:
        return f"{self.figure}{f' of {self.owner}' if self.owner else ''} is {self.bounds}"

    @property
    def possible(self) -> tuple[float, float]:
        return super().possible if self.figure in ("cost", "co2") else (0, inf)

    def owners(self, plant: Plant) -> list[str]:
        """Those whose amounts are summed. A grid without a limit has no energy over it."""
        owners = [n for n in owners_of(self.figure, plant) if self.owner in (None, n)]
        if self.figure.startswith("over_"):
            key = self.figure.replace("over_", "max_")
            return [n for n in owners if getattr(plant.components[n], key, None) is not None]
        return owners

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        plant, figure = bench.plant, self.figure
        yield from grid_faults(plant.step, "it is summed", {"from": self.begin, "to": self.to})
        owners = owners_of(figure, plant)
        key = "node" if figure == "unserved" else "" if owners == [""] else "component"
        if wrong := {"node", "component"}.intersection(self.model_fields_set) - {key}:
            remedy = f"write `{key}`" if key else "remove it"
            yield (min(wrong),), f"{figure} is not counted by {min(wrong)}; {remedy}"
        elif self.owner is not None and self.owner not in owners:
            hint = choices_hint(self.owner, owners)
            yield (key,), f"{figure} is not counted for {self.owner!r}; {hint}"
        elif not self.owners(plant):
            lacking = "machine" if figure == "starts" else f"`{figure.replace('over_', 'max_')}`"
            yield ("figure",), f"the plant file has no {lacking} to judge it by; add one"
        elif bench.is_remote and figure in _UNMETERED:
            remedy = "limit a `signal`, or leave out --broker"
            yield ("figure",), f"{figure} is known only of a simulated plant; {remedy}"
        elif figure == "co2" and not any(tariff.emits for tariff in plant.tariffs.values()):
            yield ("figure",), "nothing emits; give the plant file's grids their `co2`"


class _OfAlarms(Limit):
    component: str | None = None

    @property
    def code(self) -> tuple[str, str]:
        """Its key, and the alarm's code."""
        raise NotImplementedError

    def matches(self, code: str, component: str | None) -> bool:
        wanted = self.code[1]
        is_named = SEVERITIES.get(code) != "info" if wanted == ANY_ALARM else code == wanted
        return is_named and self.component in (None, component)

    @property
    def subject(self) -> str:
        words = "alarm" if self.code[1] == ANY_ALARM else f"alarm {self.code[1]}"
        return words + ("" if self.component is None else f" of {self.component}")

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from super().misfits(bench, duration)
        yield from bench.component_faults("component", self.component)
        key, code = self.code
        if code not in (codes := (*SEVERITIES, ANY_ALARM)):
            yield (key,), f"unknown alarm {code!r}; {choices_hint(code, codes, most=60)}"
        elif self.component and code not in _ALARMS_OF_COMPONENTS:
            yield ("component",), f"{code} names no component; remove `component`"
        elif code == "broker_lost":
            yield (key,), "no status can carry this alarm; remove the limit"
        elif not (bench.is_remote or code in _ALARMS_OF_DECISIONS):
            yield (key,), "only a running daemon raises it; add --broker URL, or remove the limit"


class AlarmLimit(_OfAlarms):
    alarm: str

    @property
    def code(self) -> tuple[str, str]:
        return "alarm", self.alarm

    @property
    def demand(self) -> str:
        return f"{self.subject} comes"


class NoAlarmLimit(_OfAlarms):
    no_alarm: str
    tolerate: Duration = 0

    @property
    def code(self) -> tuple[str, str]:
        return "no_alarm", self.no_alarm

    @property
    def demand(self) -> str:
        return f"no {self.subject}"


AnyLimit = Annotated[
    Limit,
    one_of(
        "limit",
        {
            "signal": SignalLimit,
            "variable": VariableLimit,
            "figure": FigureLimit,
            "alarm": AlarmLimit,
            "no_alarm": NoAlarmLimit,
        },
    ),
]
