"""Carries the dispatcher's knowledge and its cycles to the store, and back."""

from collections import defaultdict
from typing import TypeVar

from hubdispatch.adapters.state.codec import loads
from hubdispatch.adapters.state.entries import RecordedCycle, RecordedPlant
from hubdispatch.adapters.state.store import Entry, Store
from hubdispatch.controller.forecasts.history import Past
from hubdispatch.errors import InputError
from hubdispatch.runtime.dispatcher import CycleRecord, Dispatcher, Memory
from hubdispatch.runtime.process_image import Delivery

MEMORY = "memory"
_FORECAST, _HISTORY = "forecast/", "history/"
_Part = TypeVar("_Part")


class StatePersistence:
    def __init__(self, store: Store, plant: RecordedPlant) -> None:
        self.store, self.plant = store, plant
        self._slot: int | None = None  # in which the history was last stored

    def restore(self, dispatcher: Dispatcher) -> None:
        """A state that belongs to another plant is an `InputError`."""
        stored = self.store.stored

        def read(kind: type[_Part], key: str) -> _Part | None:
            try:
                return loads(kind, stored[key]) if key in stored else None
            except ValueError as error:
                dispatcher.image.alarms.stand(f"the stored {key}", f"is damaged ({error})")
                return None

        if memory := read(Memory, MEMORY):
            self._check_origin(memory, dispatcher)
            dispatcher.resume(memory)
        names = [key.removeprefix(_FORECAST) for key in stored if key.startswith(_FORECAST)]
        deliveries = {name: found for name in names if (found := read(Delivery, _FORECAST + name))}
        dispatcher.image.restore_forecasts(deliveries)
        pasts = {name: read(Past, _HISTORY + name) for name in dispatcher.forecasting.history}
        dispatcher.forecasting.restore({name: past for name, past in pasts.items() if past})

    def _check_origin(self, memory: Memory, dispatcher: Dispatcher) -> None:
        plant, found = dispatcher.plant, None
        if memory.plant != plant.name:
            found = f"the plant {memory.plant!r}"
        elif memory.power_unit != plant.power_unit:
            found = f"a plant in {memory.power_unit}"
        elif (memory.simulation is not None) != dispatcher.lockstep:
            found = "a run " + ("without" if dispatcher.lockstep else "with") + " --lockstep"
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
        self.store.record(Entry(self.plant, cycle, start if planned else None, measured))
