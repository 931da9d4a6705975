"""What is wrong with an `fmu` section beside the FMU's variables."""

from collections.abc import Iterator, Mapping

from hubdispatch.adapters.field.signals import SWITCHES, VariableSignal
from hubdispatch.adapters.fmu.findings import Finding
from hubdispatch.adapters.fmu.job import Kind, Variable
from hubdispatch.adapters.fmu.section import FmuSection, is_written, keys_of
from hubdispatch.adapters.fmu.values import accepted
from hubdispatch.models.fields import choices_hint
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import SignalName

Variables = Mapping[str, Variable]

_CAUSALITIES = {
    "output": "an output",
    "local": "a local variable",
    "parameter": "a fixed parameter",
    "calculatedParameter": "a calculated parameter",
    "structuralParameter": "a structural parameter",
    "independent": "the time",
}


def variable_problems(section: FmuSection, plant: Plant, variables: Variables) -> Iterator[Finding]:
    for name, point in section.points.items():
        problem = access_problem(point.variable, variables, writing=is_written(name))
        if problem := problem or _type_problem(name, point, variables[point.variable], plant):
            yield keys_of(name), problem
    for key, value in section.parameters.items():
        if (variable := variables.get(key)) is None:
            settable = [each.name for each in variables.values() if each.takes_start_value]
            yield ("parameters", key), _unknown(key, variables, settable)
        elif not variable.takes_start_value:
            text = f"{key!r} takes no start value, as it is {_what(variable)}; remove it"
            yield ("parameters", key), text
        else:
            try:
                accepted(variable, value)
            except ValueError as error:
                yield ("parameters", key), str(error)


def access_problem(name: str, variables: Variables, *, writing: bool) -> str | None:
    """Why a variable cannot be read, or be written while the FMU runs."""
    variable = variables.get(name)
    if variable and variable.kind == "other":
        return f"{name!r} is of the type {variable.type}, which is not supported; name another"
    if variable and (variable.is_input or not writing):
        return None
    fitting = [each.name for each in variables.values() if each.is_input or not writing]
    if variable is None:
        return _unknown(name, variables, fitting)
    hint = choices_hint(name, fitting) if fitting else "give the model one"
    return f"{name!r} is {_what(variable)}, and only an input can be written; {hint}"


def _unknown(name: str, variables: Variables, fitting: list[str]) -> str:
    if first := next((other for other in variables if other.startswith(f"{name}[")), None):
        return f'{name!r} is an array; name one element, in quotes, like "{first}"'
    return f"the FMU has no variable {name!r}; {choices_hint(name, fitting)}"


def _what(variable: Variable) -> str:
    if variable.variability == "constant":
        return "a constant"
    return _CAUSALITIES.get(variable.causality, "no input")


def _type_problem(
    name: SignalName, point: VariableSignal, variable: Variable, plant: Plant
) -> str | None:
    kinds: tuple[Kind, ...] = ("real", "integer")
    needed = "a number"
    if point.bit is not None:
        kinds, needed = ("integer",), "a whole number, for its `bit`"
    elif name.field in SWITCHES or name.kind == "forecast":
        kinds, needed = (*kinds, "boolean", "enumeration"), "a Boolean or a number"
    elif name.field == "mode":
        kinds, needed = (*kinds, "enumeration", "string"), "a number, an enumeration or a text"
    elif point.lookup:
        kinds = (*kinds, "enumeration", "boolean")
    if variable.kind not in kinds:
        has = f"{variable.name!r} is of the type {variable.type}"
        return f"{has}, but this signal needs {needed}; name another variable"
    if name.field == "mode" and variable.kind != "string":
        known = point.words or dict(variable.items)
        machine = plant.components[name.owner].switching
        if lacking := [mode for mode in (machine.modes if machine else ()) if mode not in known]:
            return f"the mode {lacking[0]!r} has no number; list the modes under `words`, from 0"
    return None
