"""An instance of an FMU, for co-simulation. Only the FMU's own process imports this."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from ctypes import byref
from typing import Any

from fmpy import calloc, fmi2, fmi3, free
from fmpy.fmi1 import FMICallException

from hubdispatch.adapters.fmu.job import Model, Value, Variable

Writes = Mapping[Variable, Value]

DISCARD = 2  # the status of a step that was not completed


class TerminatedError(Exception):
    """The model has asked for the simulation to end."""


def _log(*arguments: Any) -> None:
    """The callback of both versions; the message is its last argument."""
    print((arguments[-1] or b"").decode(errors="replace"), file=sys.stderr, flush=True)


class Instance:
    """Its `time` counts from the model's start time."""

    def __init__(self, model: Model, folder: str, start_values: Writes) -> None:
        self._model, self.time = model, model.start_time
        place = {"guid": model.token, "unzipDirectory": folder, "modelIdentifier": model.identifier}
        if model.version == 3:
            fmu = self._fmu = fmi3.FMU3Slave(**place)
            fmu.instantiate(logMessage=_log)
            self._ask_for_logs()
            self._set(start_values)
            fmu.enterInitializationMode(model.tolerance, self.time)
        else:
            kind = fmi2.FMU2Slave if model.interface == "co_simulation" else fmi2.FMU2Model
            fmu = self._fmu = kind(**place)
            fmu.instantiate(callbacks=_callbacks())
            self._ask_for_logs()
            fmu.setupExperiment(model.tolerance, self.time)
            self._set({v: value for v, value in start_values.items() if v.causality != "input"})
            fmu.enterInitializationMode()
            self._set({v: value for v, value in start_values.items() if v.causality == "input"})
        fmu.exitInitializationMode()

    def _ask_for_logs(self) -> None:
        """Some FMUs keep even their errors to themselves, and others would log every call."""
        declared = set(self._model.log_categories) - {"logAll"}
        if troubles := sorted(name for name in declared if name.startswith("logStatus")):
            with suppress(FMICallException):
                # No category means all, and with them the messages that have none.
                self._fmu.setDebugLogging(True, [] if len(troubles) == len(declared) else troubles)

    def _accessor(self, verb: str, variable: Variable) -> Any:
        enumeration = "Int64" if self._model.version == 3 else "Integer"
        return getattr(self._fmu, verb + variable.type.replace("Enumeration", enumeration))

    def _whole(self, variable: Variable) -> list[Any]:
        count = (variable.size,) if variable.size > 1 else ()
        return list(self._accessor("get", variable)([variable.reference], *count))

    def _set(self, writes: Writes) -> None:
        arrays: dict[int, tuple[Variable, list[Any]]] = {}
        for variable, value in writes.items():
            if variable.size == 1:
                self._accessor("set", variable)([variable.reference], [value])
                continue
            if variable.reference not in arrays:
                arrays[variable.reference] = variable, self._whole(variable)
            arrays[variable.reference][1][variable.index] = value
        for variable, values in arrays.values():
            self._accessor("set", variable)([variable.reference], values)

    def read(self, variables: Sequence[Variable]) -> list[Value]:
        """With one call for each type of scalar."""
        values: list[Any] = [None] * len(variables)
        by_type: dict[str, list[int]] = {}
        for i, variable in enumerate(variables):
            if variable.size > 1:
                values[i] = self._whole(variable)[variable.index]
            else:
                by_type.setdefault(variable.type, []).append(i)
        for places in by_type.values():
            found = self._accessor("get", variables[places[0]])(
                [variables[i].reference for i in places]
            )
            for i, value in zip(places, found, strict=True):
                values[i] = value
        return list(_typed(variables, values))

    def write(self, writes: Writes) -> None:
        self._set(writes)

    def advance(self, end: float, seconds: float) -> None:
        """One communication step. `seconds` is given too, so that it is always the same number."""
        try:
            outcome = self._fmu.doStep(self.time, seconds)
        except FMICallException as error:
            if error.status == DISCARD and self._model.version == 2 and self._has_terminated():
                raise TerminatedError from None
            raise
        if outcome and outcome[1]:
            raise TerminatedError
        self.time = end

    def _has_terminated(self) -> bool:
        try:
            return bool(self._fmu.getBooleanStatus(fmi2.fmi2Terminated))
        except FMICallException:
            return False

    def close(self) -> None:
        """It may have a licence to give back, or a file to finish."""
        self._fmu.terminate()
        self._fmu.freeInstance()


def _typed(variables: Iterable[Variable], values: Iterable[Any]) -> Iterable[Value]:
    for variable, value in zip(variables, values, strict=True):
        if variable.type == "Boolean":
            yield bool(value)
        else:
            yield value.decode(errors="replace") if isinstance(value, bytes) else value


def _callbacks() -> Any:
    callbacks = fmi2.fmi2CallbackFunctions()
    callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(_log)
    callbacks.allocateMemory = fmi2.fmi2CallbackAllocateMemoryTYPE(calloc)
    callbacks.freeMemory = fmi2.fmi2CallbackFreeMemoryTYPE(free)
    try:
        from fmpy.logging import addLoggerProxy
    except OSError:  # FMPy has none for this platform, so a message's %g stays unfilled
        return callbacks
    addLoggerProxy(byref(callbacks))
    return callbacks
