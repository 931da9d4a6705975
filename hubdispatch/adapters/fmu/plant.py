"""Checks an FMU against its plant file, and opens it as a plant in sub-steps."""

import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path

from hubdispatch.adapters.fmu.archive import UnfitFmuError, unpack
from hubdispatch.adapters.fmu.description import Description, read_description
from hubdispatch.adapters.fmu.exchange import Exchange, watched_variables
from hubdispatch.adapters.fmu.findings import Finding, in_order, placed, raise_any
from hubdispatch.adapters.fmu.job import FILES, Job, Model, Stepping, Value
from hubdispatch.adapters.fmu.process import FmuProcess
from hubdispatch.adapters.fmu.section import FmuSection, is_written
from hubdispatch.adapters.fmu.section_checks import section_notices, section_problems
from hubdispatch.adapters.fmu.units import unit_findings
from hubdispatch.adapters.fmu.values import accepted
from hubdispatch.adapters.fmu.variable_checks import access_problem, variable_problems
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.simulator.dynamics.coupled_plant import CoupledPlant
from hubdispatch.simulator.dynamics.mismatch import Mismatch, reporting_interval


@dataclass(frozen=True)
class CheckedFmu:
    """An FMU that fits its plant file. None of its code has run."""

    setup: PlantSetup
    path: Path
    description: Description
    stepping: Stepping
    mismatch: Mismatch
    notices: tuple[str, ...]

    @contextmanager
    def opened(self) -> Iterator["FmuPlant"]:
        """A fresh instance. Its process and its files end with the block."""
        section: FmuSection = self.setup.sections["fmu"]
        variables = self.description.variables
        starts = {variables[n]: accepted(variables[n], v) for n, v in section.parameters.items()}
        with ExitStack() as stack:
            stack.enter_context(_unwinding_on_signals())
            temporary = tempfile.TemporaryDirectory("", "hubdispatch-", ignore_cleanup_errors=True)
            folder = Path(stack.enter_context(temporary))
            (folder / FILES).mkdir()
            try:
                unpack(self.path, folder / FILES)
            except UnfitFmuError as error:
                raise InputError(placed(self.setup, (), f"{self.path} {error}")) from None
            watched = watched_variables(section, variables)
            job = Job(self.description.model, folder, self.stepping, starts, watched)
            process = FmuProcess(self.path, job, section.timeout, self.setup.place("fmu"))
            yield FmuPlant(self, stack.enter_context(closing(process)))


class FmuPlant(CoupledPlant):
    """A `SubStepPlant` that also gives access to the FMU's variables, in the FMU's own units."""

    def __init__(self, fmu: CheckedFmu, process: FmuProcess) -> None:
        self._variables, self._process = fmu.description.variables, process
        points = fmu.setup.sections["fmu"].points
        self._writers = {point.variable: name for name, point in points.items() if is_written(name)}
        self._exchange = Exchange(fmu.setup, self._variables, process, fmu.stepping.sub_step)
        super().__init__(fmu.setup.plant, fmu.mismatch, self._exchange)

    def problem_with(self, name: str, writing: bool, value: Value | None = None) -> str | None:
        """Why a variable cannot be read or be written, or not with this value."""
        if problem := access_problem(name, self._variables, writing=writing):
            return problem
        if writing and name in self._writers:
            return f"{self._writers[name]} is written to {name!r}; name an input that is not mapped"
        try:
            if value is not None:
                accepted(self._variables[name], value)
        except ValueError as error:
            return str(error)
        return None

    def set_variables(self, values: Mapping[str, Value]) -> None:
        """They are written as the next sub-step begins."""
        for name, value in values.items():
            if problem := self.problem_with(name, True, value):
                raise InputError(problem)
            variable = self._variables[name]
            self._exchange.pending[variable] = accepted(variable, value)

    def variables(self, names: Iterable[str]) -> dict[str, Value]:
        """At the end of the last sub-step."""
        wanted = [self._variables[name] for name in names]
        values = self._process.read(wanted) if wanted else []
        return {variable.name: value for variable, value in zip(wanted, values, strict=True)}


def checked_fmu(setup: PlantSetup, path: Path, mismatch: Mismatch | None = None) -> CheckedFmu:
    """Or an `InputError` with all that is wrong."""
    plant = setup.plant
    if (section := setup.sections.get("fmu")) is None:
        raise InputError(
            f"{setup.place()}: --fmu needs a section `fmu` that maps the FMU's variables; add one "
            "like `fmu: {signals: {setpoint/boiler/power: {variable: Q_set}, ...}}`"
        )
    problems, notices = (
        list(section_problems(section, plant)),
        list(section_notices(section, plant)),
    )
    try:
        description = read_description(path, section.interface)
    except UnfitFmuError as error:
        raise InputError(*in_order(setup, [((), f"{path} {error}"), *problems])) from None
    if description.lacking_library:
        problems.append(((), f"{path} {description.lacking_library}"))
    problems += variable_problems(section, plant, description.variables)
    for finding, is_sure in unit_findings(section, plant, description.variables):
        (problems if is_sure else notices).append(finding)
    mismatch = mismatch or Mismatch()
    stepping = _stepping(section, description.model, plant, mismatch)
    problems += _step_problems(section, description.model, plant, stepping)
    for name, text in section.coverage.misfits(plant, mismatch):
        problems.append(((), f"the mismatch file's {name}: {text}"))
    raise_any(setup, problems)
    mismatch = mismatch.model_copy(update={"sub_step": stepping.sub_step})
    return CheckedFmu(setup, path, description, stepping, mismatch, tuple(in_order(setup, notices)))


def _stepping(section: FmuSection, model: Model, plant: Plant, mismatch: Mismatch) -> Stepping:
    own, usual = model.own_step, mismatch.sub_step_for(plant)
    step = section.step or own or Fraction(usual)
    if not section.step and own and model.takes_any_step and not usual % own:
        step = Fraction(usual)
    # The least whole number of seconds that is a multiple of a step is its numerator.
    is_short = step.denominator > 1 and not usual % step
    sub_step = mismatch.sub_step or (usual if is_short else step.numerator)
    return Stepping(sub_step, step, model.takes_any_step and not (own and step / 2 % own))


def _step_problems(
    section: FmuSection, model: Model, plant: Plant, stepping: Stepping
) -> Iterator[Finding]:
    step, own = stepping.step, model.own_step
    if own and step % own:
        yield ("step",), f"the FMU has a fixed step of {float(own):g}s; write a multiple of that"
    elif not section.step and reporting_interval(plant) % step:
        text = f"the FMU's fixed step of {float(step):g}s does not divide the plant's interval"
        yield (), f"{text} of {reporting_interval(plant)}s; change one of them"
    elif stepping.sub_step % step:
        text = (
            f"the mismatch file's `sub_step` is no multiple of the FMU's step of {float(step):g}s"
        )
        yield ("step",), f"{text}; remove `sub_step`"


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """Unless they have a handler, SIGTERM and SIGHUP act as Ctrl-C, which tidies up."""
    is_main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGTERM, signal.SIGHUP) if is_main else ()
    unhandled = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    for number in unhandled:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in unhandled:
            signal.signal(number, signal.SIG_DFL)
