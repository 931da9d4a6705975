"""Stores and restores the daemon's state, and journals its cycles."""

from collections import defaultdict
from typing import TypeVar

from hubdispatch.controller.forecasts.history import Past
from hubdispatch.errors import InputError
from hubdispatch.runtime.dispatcher import Dispatcher, SavedState
from hubdispatch.runtime.ports import StateStore
from hubdispatch.runtime.process_image import ReceivedSeries
from hubdispatch.runtime.records import CycleRecord, RecordedCycle

MEMORY = "memory"
_FORECAST, _HISTORY = "forecast/", "history/"
_Part = TypeVar("_Part")


class StatePersistence:
    def __init__(self, store: StateStore, plant: object) -> None:
        self.store, self.plant = store, plant  # the plant file, as the journal keeps it
        self._slot: int | None = None  # in which the history was last stored

    def restore(self, dispatcher: Dispatcher) -> None:
        """A state that belongs to another plant is an `InputError`."""
        stored = self.store.stored

        def read(kind: type[_Part], key: str) -> _Part | None:
            try:
                return self.store.read(kind, key) if key in stored else None
            except ValueError as error:
                dispatcher.image.alarms.set(
                    "storage_failed", f"the stored {key}", f"is damaged ({error})"
                )
                return None

        if memory := read(SavedState, MEMORY):
            self._check_origin(memory, dispatcher)
            dispatcher.resume(memory)
        names = [key.removeprefix(_FORECAST) for key in stored if key.startswith(_FORECAST)]
        received = {name: read(ReceivedSeries, _FORECAST + name) for name in names}
        dispatcher.image.restore_forecasts({name: each for name, each in received.items() if each})
        pasts = {name: read(Past, _HISTORY + name) for name in dispatcher.forecasting.history}
        dispatcher.forecasting.restore({name: past for name, past in pasts.items() if past})

    def _check_origin(self, memory: SavedState, dispatcher: Dispatcher) -> None:
        plant, found = dispatcher.plant, None
        if memory.plant != plant.name:
            found = f"the plant {memory.plant!r}"
        elif memory.power_unit != plant.power_unit:
            found = f"a plant in {memory.power_unit}"
        elif (memory.simulation is None) != (dispatcher.clock.run is None):
            found = "a run " + ("without" if memory.simulation is None else "with") + " --lockstep"
        if found:
            raise InputError(
                f"--state-dir: {self.store.folder} holds the state of {found}; "
                "name another directory"
            )

    def save(self, dispatcher: Dispatcher, wait: float = 0.0) -> None:
        self.store.put({MEMORY: dispatcher.memory()}, wait)

    def save_forecasts(self, dispatcher: Dispatcher, names: set[str]) -> None:
        self.store.put({_FORECAST + name: dispatcher.image.deliveries[name] for name in names})

    def save_history(self, dispatcher: Dispatcher) -> None:
        if history := dispatcher.forecasting.history:
            self.store.put({_HISTORY + name: past for name, past in history.items()})

    def record(
        self,
        dispatcher: Dispatcher,
        record: CycleRecord,
        sent: bool,
        start: bytes | None,
        alarms: list[str],
    ) -> None:
        if (slot := record.start // dispatcher.forecasting.slot) != self._slot:  # it is large
            self._slot = slot
            self.save_history(dispatcher)
        if not (record.snapshot and record.decision and record.figures):
            return
        plan, planned = record.decision.plan, record.decision.source == "plan"
        cycle = RecordedCycle(
            now=record.now,
            snapshot=record.snapshot,
            commands=record.decision.commands,
            source=record.decision.source,
            sequence=record.figures.sequence,
            sent=sent,
            cost=record.figures.cost,
            steps=plan.steps,
            seconds=plan.seconds,
            alarms=tuple(alarms),
            previous=record.previous,
        )
        measured: dict[int, dict[str, float]] = defaultdict(dict)
        for step, name, power in dispatcher.image.supervisor.mean_powers():
            measured[step][f"power/{name}"] = power
        self.store.record(self.plant, cycle, start if planned else None, measured)
