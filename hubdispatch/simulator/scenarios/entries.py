"""What the events and the limits of a scenario have in common, and what they are checked by."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from pydantic import PlainValidator, ValidationInfo, model_validator

from hubdispatch.models.components.departures import profile_of
from hubdispatch.models.fields import Fault, KnownKeys, choices_hint, closest, refuse
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import DAY, HOUR, format_duration
from hubdispatch.models.values import series_values
from hubdispatch.simulator.dynamics.coverage import Coverage

VariableValue = float | bool | str
# Of a name, whether it is written, and with what.
VariableCheck = Callable[[str, bool, VariableValue | None], str | None]


@dataclass(frozen=True)
class Bench:
    """What a scenario is to run on."""

    plant: Plant
    is_remote: bool = False  # a running daemon and a rig, behind a broker
    sub_step: int = 1
    variable_problem: VariableCheck | None = None  # with an FMU
    coverage: Coverage | None = None  # with an FMU
    network_inputs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # series, by name

    def series_for_controller(self) -> set[str]:
        return self._with_inputs({*self.plant.series_in_use, *self.plant.activation_series})

    def series_for_plant(self) -> set[str]:
        """A load or a source within an FMU follows its series only if the FMU is given that."""
        plant, coverage = self.plant, self.coverage
        if coverage is None:
            return self.series_for_controller()
        own = coverage.own_nodes(plant)
        within = [
            profile_of(component)
            for name, component in plant.components.items()
            if name in coverage.played or own.issuperset(component.nodes)
        ]
        uses = Counter(
            v.series for v in series_values([plant.components, plant.rules, plant.carbon])
        )
        uses -= Counter(value.series for value in series_values(within))
        return self._with_inputs({*uses, *coverage.series})

    def _with_inputs(self, series: set[str]) -> set[str]:
        return series.union(*(self.network_inputs.get(name, ()) for name in series))

    def setpoint_faults(self, key: str, name: str | None) -> Iterator[Fault]:
        """Of an event that can act on a component only through its setpoint."""
        if self.coverage and name in self.coverage.played - self.coverage.commanded:
            remedy = f"map setpoint/{name}/power under `fmu`, or set a `variable` instead"
            yield (key,), f"the FMU gets no setpoint of {name}, so nothing would change; {remedy}"

    def component_faults(self, key: str, name: str | None) -> Iterator[Fault]:
        if name is not None and name not in self.plant.components:
            hint = choices_hint(name, self.plant.components)
            yield (key,), f"the plant has no component {name!r}; {hint}"

    def variable_faults(self, name: str, value: VariableValue | None = None) -> Iterator[Fault]:
        """Of a variable that is given this value, or else is read."""
        writing = value is not None
        if self.is_remote:
            remedy = "use `publish`" if writing else "limit a `signal`"
            yield ("variable",), f"no FMU can be reached through a broker; {remedy} instead"
        elif self.variable_problem is None:
            yield ("variable",), "only an FMU has variables; add --fmu FILE"
        elif problem := self.variable_problem(name, writing, value):
            yield ("variable",), problem


class Entry(KnownKeys):
    """Validate it with the `bench` and the scenario's `duration` in the context."""

    @model_validator(mode="after")
    def _fits_the_bench(self, info: ValidationInfo) -> Self:
        if context := info.context:
            refuse(self.misfits(context["bench"], context["duration"]))
        return self

    def misfits(self, bench: Bench, duration: float) -> Iterator[Fault]:
        yield from ()


def one_of(noun: str, kinds: Mapping[str, type[Entry]]) -> PlainValidator:
    """Tells an entry's kind by the first of these keys that it has."""

    def parse(raw: Any, info: ValidationInfo) -> Entry:
        keys = raw if isinstance(raw, dict) else {}
        if kind := next((kinds[key] for key in kinds if key in keys), None):
            return kind.model_validate(raw, context=info.context)
        meant = ((key, closest(key, kinds)) for key in keys)
        refuse(((key,), f"unknown key; did you mean {kind!r}?") for key, kind in meant if kind)
        raise ValueError(f"this is no {noun}; give it one of the keys {', '.join(kinds)}")

    return PlainValidator(parse)


def grid_faults(grain: int, why: str, times: Mapping[str, int | None]) -> Iterator[Fault]:
    """The times, by key, that are no multiple of `grain`."""
    for key, seconds in times.items():
        if seconds and seconds % grain:
            fitting = format_duration(seconds - seconds % grain + grain)
            yield (key,), f"{why} every {format_duration(grain)}; write a multiple, like {fitting}"


def elapsed(seconds: float) -> str:
    """Like `1h 35min`."""
    rest, parts = round(seconds), []
    for unit, size in (("d", DAY), ("h", HOUR), ("min", 60), ("s", 1)):
        count, rest = divmod(rest, size)
        parts += [f"{count}{unit}"] * bool(count)
    return " ".join(parts) or "0s"
