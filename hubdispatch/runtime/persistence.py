"""Stores and restores the daemon's state, shares it with a standby, and journals its cycles.

When the daemon cannot tell what the operator last ordered, it commands nothing. Each way in which
orders reach it from a store or from another daemon is here.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from hubdispatch.controller.forecasts.history import Past
from hubdispatch.errors import InputError
from hubdispatch.runtime.authority import Authority, Heard
from hubdispatch.runtime.bids import LatestBid
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.ports import StateStore
from hubdispatch.runtime.received_series import ReceivedSeries
from hubdispatch.runtime.records import CycleRecord, RecordedCycle
from hubdispatch.runtime.saved_state import SavedState

MEMORY, IN_FORCE = "memory", "in_force"
_FORECAST, _HISTORY, _BID = "forecast/", "history/", "bid/"
_SHARING_SECONDS = 3.0  # by then the lease has been renewed, or is lost
_Part = TypeVar("_Part")
_Read = Callable[[type[Any], str], Any]


@dataclass(frozen=True)
class InForce:
    """Part of the stored format."""

    valid_until: int | None = None  # of the setpoints that equipment may still hold


class StatePersistence:
    def __init__(self, store: StateStore | None, plant: object, authority: Authority) -> None:
        self.store, self.plant = store, plant  # the plant file, as the journal keeps it
        self._authority, self._lease = authority, authority.lease
        self.valid_until: int | None = None  # as it was last stored, here or by a predecessor
        self.is_stored = True  # whether the last save reached the disk in its time
        self._stored_stamp: int | None = 0  # of the orders on the disk
        self._inherited_stamp = 0  # of the orders that were given before this daemon's tenure
        self._slot: int | None = None  # in which the history was last stored
        self._tenure = 0  # its latest; 0 if it has never commanded
        self._is_whole = False

    def restore(self, dispatcher: Dispatcher) -> None:
        """A state that belongs to another plant is an `InputError`."""
        if (store := self.store) is None:
            return
        memory = restore_from(store.folder, store.stored, store.read, dispatcher)
        self._take_in_force(store.stored, _reader(store.read, "stored", dispatcher))
        self._stored_stamp = dispatcher.image.order_stamp
        if store.loss or (MEMORY in store.stored and memory is None):
            self._stored_stamp, self.valid_until = None, 0  # the equipment may hold anything
            dispatcher.image.orders_unknown = store.loss or "the stored state is damaged"
        self._authority.describe(0, 0, dispatcher.image.orders(), self.valid_until)

    def _take_in_force(self, keys: Collection[str], read: _Read) -> None:
        if IN_FORCE in keys:
            self.valid_until = (read(InForce, IN_FORCE) or InForce(0)).valid_until

    def follow(self, dispatcher: Dispatcher) -> bool:
        """Takes in what other daemons have shared, and says whether there was any."""
        has_news = bool(self._authority.heard)
        while self._authority.heard:
            self._follow_claim(self._authority.heard.popleft(), dispatcher)
        dispatcher.continue_after(self._authority.sequence)
        if not (self._lease and (parts := self._lease.take())):
            return has_news
        lease, image = self._lease, dispatcher.image
        read = _reader(lambda kind, key: lease.read(kind, parts[key]), "shared", dispatcher)
        if MEMORY in parts:
            memory = read(SavedState, MEMORY)
            if memory is None or (found := _foreign(memory, dispatcher)):
                state = f"that of {found}" if memory else "damaged"
                image.orders_unknown = f"the state on etcd is {state}"
                return True
            if (dispatcher.alone_until or 0) > (memory.track.time or 0):
                dispatcher.continue_after(memory.sequence)
                return has_news  # this daemon has commanded since, without etcd
            dispatcher.resume(memory)
            image.changes.state = True
        _take_parts(parts, read, dispatcher)
        self._take_in_force(parts, read)
        image.changes.forecasts |= {n for n in image.deliveries if _FORECAST + n in parts}
        return True

    def _follow_claim(self, heard: Heard, dispatcher: Dispatcher) -> None:
        claim, image = heard.claim, dispatcher.image
        is_newer = claim.has_commanded and claim.orders.stamp > image.order_stamp
        if heard.retained:  # it neither changes a first start, nor vouches for a lost state
            counts = is_newer and image.order_stamp > 0 and not image.orders_unknown
            has_left_in_order = claim.role == "stopped" and image.orders_unknown
            if self.valid_until is None or has_left_in_order:
                self.valid_until = claim.valid_until
        else:
            is_in_office = claim.has_commanded and claim.role == "commander"
            counts = is_newer or (is_in_office and not self._tenure)
            if claim.has_commanded and claim.role != "standby" and not image.in_command:
                self.valid_until = claim.valid_until
        orders = claim.orders
        if not counts or orders == image.orders():
            return
        if image.in_command and image.order_stamp != self._inherited_stamp:
            # Each has taken orders that the other has not heard of, and their clocks may differ.
            # This one's stay, but neither's pause is lost.
            own = image.orders()
            mode = orders.mode if own.mode == "live" else own.mode
            orders = replace(own, mode=mode, stamp=max(orders.stamp, own.stamp) + 1)
        else:
            self._inherited_stamp = orders.stamp
        image.adopt_orders(orders, image.plant.components.keys())
        image.changes.state = True

    def take_over(self, dispatcher: Dispatcher, tenure: int) -> None:
        """The next save then has all parts, which the last commander may have lacked."""
        self._inherited_stamp = dispatcher.image.order_stamp
        self._tenure, self._is_whole = tenure, False

    def save(self, dispatcher: Dispatcher, wait: float = 0.0) -> bool:
        """With `wait`, the longest for the disk, it says whether a successor would know of it."""
        image = dispatcher.image
        if image.in_command:
            dispatcher.alone_until = None if self._lease else image.supervisor.tracker.time
        if not self._is_whole and not image.orders_unknown:
            self._is_whole = True
            self.save_forecasts(dispatcher, image.deliveries.keys())
            self.save_history(dispatcher)
            self.save_bids(dispatcher, image.bids.keys())
        memory = dispatcher.memory()
        parts = {MEMORY: memory, IN_FORCE: InForce(self.valid_until)}
        if self.store and image.orders_unknown:
            self.is_stored = False
        elif self.store:
            orders, self._stored_stamp = image.order_stamp != self._stored_stamp, image.order_stamp
            self.is_stored = self.store.put(parts, wait, orders=orders)
        self._authority.describe(self._tenure, memory.sequence, image.orders(), self.valid_until)
        if self._lease and image.in_command:
            return self._lease.put(parts, _SHARING_SECONDS if wait else 0.0)
        return image.in_command

    def save_withdrawal(self, dispatcher: Dispatcher) -> None:
        """At the daemon's end, from any thread."""
        self.valid_until = None
        self._put(dispatcher, {IN_FORCE: InForce()})

    def _put(self, dispatcher: Dispatcher, parts: Mapping[str, object], wait: float = 0.0) -> bool:
        """Whether they have reached the disk and etcd, as far as there are any, within `wait`."""
        if not parts or dispatcher.image.orders_unknown:  # the files may be whole, and only locked
            return not parts
        is_stored = not self.store or self.store.put(parts, wait)
        if self._lease and dispatcher.image.in_command:
            return self._lease.put(parts, wait) and is_stored
        return is_stored

    def save_forecasts(
        self, dispatcher: Dispatcher, names: Collection[str], wait: float = 0.0
    ) -> bool:
        deliveries = dispatcher.image.deliveries
        return self._put(dispatcher, {_FORECAST + n: deliveries[n] for n in names}, wait)

    def save_bids(self, dispatcher: Dispatcher, grids: Collection[str]) -> None:
        self._put(dispatcher, {_BID + grid: dispatcher.image.bids[grid] for grid in grids})

    def save_history(self, dispatcher: Dispatcher) -> None:
        history = dispatcher.forecasting.history
        self._put(dispatcher, {_HISTORY + name: past for name, past in history.items()})

    def record(
        self,
        dispatcher: Dispatcher,
        record: CycleRecord,
        sent: bool,
        start: bytes | None,
        alarms: list[str],
        confirmed: Collection[str] = (),
    ) -> None:
        """`confirmed` names the components whose setpoints were."""
        if (slot := record.start // dispatcher.forecasting.slot) != self._slot:  # it is large
            self._slot = slot
            self.save_history(dispatcher)
        if not (self.store and record.snapshot and record.decision and record.figures):
            return
        if record.is_repeat:
            return  # only a simulation is sent what is in force already
        plan, source = record.decision.plan, record.decision.source
        source = "correction" if record.tracked else source
        cycle = RecordedCycle(
            now=record.now,
            snapshot=record.situation.step
            if record.tracked and record.situation
            else record.snapshot,
            commands=record.decision.commands,
            source=source,
            sequence=record.figures.sequence,
            sent=sent,
            cost=record.figures.cost,
            steps=plan.steps,
            seconds=plan.seconds,
            alarms=tuple(alarms),
            previous=None if record.tracked else record.previous,
            sent_in_part=() if len(confirmed) == len(record.setpoints) else tuple(confirmed),
            situation=record.situation,
        )
        self.store.record(self.plant, cycle, start if source == "plan" else None, record.measured)


def restore_from(
    folder: Path, keys: Collection[str], read: _Read, dispatcher: Dispatcher
) -> SavedState | None:
    """Takes in the parts of a state directory. Those of another plant are an `InputError`."""
    read = _reader(read, "stored", dispatcher)
    if memory := read(SavedState, MEMORY) if MEMORY in keys else None:
        if found := _foreign(memory, dispatcher):
            raise InputError(
                f"--state-dir: {folder} holds the state of {found}; name another directory"
            )
        dispatcher.resume(memory)
    _take_parts(keys, read, dispatcher)
    return memory


def _take_parts(keys: Collection[str], read: _Read, dispatcher: Dispatcher) -> None:
    def named(kind: type[_Part], prefix: str) -> dict[str, _Part]:
        parts = {k.removeprefix(prefix): read(kind, k) for k in keys if k.startswith(prefix)}
        return {name: part for name, part in parts.items() if part}

    image = dispatcher.image
    image.restore_forecasts(named(ReceivedSeries, _FORECAST))
    dispatcher.forecasting.restore(named(Past, _HISTORY))
    image.bids = {**image.bids, **named(LatestBid, _BID)}


def _reader(
    read: _Read, kept: str, dispatcher: Dispatcher
) -> Callable[[type[_Part], str], _Part | None]:
    """Gives None for a damaged part, and raises an alarm."""

    def checked(kind: type[_Part], key: str) -> _Part | None:
        part, problem = None, None
        try:
            part = read(kind, key)
        except ValueError as error:
            problem = f"is damaged ({error})"
        dispatcher.image.alarms.set("storage_failed", f"the {kept} {key}", problem)
        return part

    return checked


def _foreign(memory: SavedState, dispatcher: Dispatcher) -> str | None:
    """What a state belongs to, unless it is this daemon's plant."""
    plant = dispatcher.plant
    if memory.plant != plant.name:
        return f"the plant {memory.plant!r}"
    if memory.power_unit != plant.power_unit:
        return f"a plant in {memory.power_unit}"
    if (memory.simulation is None) != (dispatcher.clock.run is None):
        return "a run " + ("without" if memory.simulation is None else "with") + " --lockstep"
    return None
