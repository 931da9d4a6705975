"""What is wrong with an `fmu` section beside the plant. No FMU is needed to see it."""

from collections.abc import Iterator

from hubdispatch.adapters.field.composites import Composite, Counters
from hubdispatch.adapters.field.signal_checks import is_monotonic
from hubdispatch.adapters.fmu.findings import Finding, in_order, raise_any
from hubdispatch.adapters.fmu.section import FmuSection, is_written, keys_of
from hubdispatch.controller.estimation.reading_checks import Limits
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_duration
from hubdispatch.runtime.plant_setup import PlantSetup, SignalName
from hubdispatch.simulator.dynamics.mismatch import reporting_interval

_UNSERVED_KEYS = {"variable", "scale", "offset", "lookup"}


def check_section(setup: PlantSetup) -> list[str]:
    """Raises its problems, and gives its notices. A plant file may have no such section."""
    if (section := setup.sections.get("fmu")) is None:
        return []
    raise_any(setup, section_problems(section, setup.plant))
    return in_order(setup, section_notices(section, setup.plant))


def section_problems(section: FmuSection, plant: Plant) -> Iterator[Finding]:
    interval = reporting_interval(plant)
    if section.step and interval % section.step:
        whole = f"{'interval' if plant.realtime else 'step'} of {format_duration(interval)}"
        yield ("step",), f"does not divide the plant's {whole}; write one that does"
    for name, text in (*section.wiring.problems(plant), *_signal_problems(section, plant)):
        yield keys_of(name), text
    for node, point in section.unserved.items():
        for key in sorted(point.model_fields_set - _UNSERVED_KEYS):
            yield ("unserved", node, key), "means nothing for a lack of power; remove it"
    yield from _holes(section, plant)


def _signal_problems(section: FmuSection, plant: Plant) -> Iterator[tuple[SignalName, str]]:
    for name, signal in section.wiring.signals.items():
        if name.field == "valid_until":
            yield name, "the simulator itself ends a setpoint that has expired; remove the signal"
        if name.kind == "forecast" and isinstance(signal, Composite):
            yield name, "a series is written to one input; map it to one `variable`"
        elif isinstance(signal, Counters) and signal.window:
            yield name, "an FMU's counter is read in each step, without a `window`; remove that"
        for key in sorted(signal.model_fields_set & Limits.model_fields.keys()):
            yield (
                name,
                f"an FMU's values are taken as they are; move `{key}` to the file's `signals`",
            )
        is_unused = name.kind == "forecast" and name.owner not in plant.series_in_use
        if is_unused and plant.series[name.owner].is_empty:
            yield name, "only the FMU uses this series, so it needs data; give it a `file`"
    writers: dict[str, SignalName] = {}
    for name, point in section.points.items():
        if name.is_output and point.on_expiry is not None:
            yield name, "without a setpoint, the rule-based operator decides; remove `on_expiry`"
        if name.kind == "forecast" and point.lookup and not is_monotonic(point.lookup):
            yield name, "a series must have one raw value; let the `lookup` only rise, or only fall"
        if is_written(name) and (other := writers.setdefault(point.variable, name)) != name:
            yield name, f"{other} is written to {point.variable!r} too; name another variable"


def _first_signal(section: FmuSection, owner: str) -> SignalName:
    return next(n for n in section.wiring.signals if n.owner == owner and n.kind != "forecast")


def _holes(section: FmuSection, plant: Plant) -> Iterator[Finding]:
    """Where the accounts would have to guess what happens in the FMU."""
    coverage = section.coverage
    for name in sorted(coverage.played):
        needed = SignalName("telemetry", name, "level" if name in plant.stores else "power")
        if needed not in section.wiring.signals:
            text = f"the FMU plays {name}, but does not tell its {needed.field}; map {needed}"
            yield keys_of(_first_signal(section, name)), text
    for name, balancer in coverage.left_out(plant):
        text = (
            f"the FMU balances the node of {balancer}, but gets nothing from {name} there; "
            f"map {name} too, or leave {balancer} to the plant file"
        )
        yield keys_of(_first_signal(section, balancer)), text


def section_notices(section: FmuSection, plant: Plant) -> Iterator[Finding]:
    coverage = section.coverage
    for name in sorted(coverage.played - coverage.commanded):
        component = plant.components[name]
        if component.switching or (component.store and not component.store.passive):
            remedy = f"map setpoint/{name}/power" + ", or make it `passive`" * bool(component.store)
            text = f"{name} gets no setpoint, so it does not follow the plans; {remedy}"
            yield keys_of(_first_signal(section, name)), text
    for name in coverage.unfed(plant):
        if name in coverage.played:
            text = f"what {name} gets less than its `demand` counts as lacking"
            remedy = "map `unserved`"
        else:
            text, remedy = f"the FMU balances the node of {name}", f"map telemetry/{name}/power"
        text += ", but no series tells the FMU of it; map its series under forecast/"
        yield ("signals",), f"{text}, or {remedy} if the model makes its own"
