"""What the runtime needs of the outside world. `adapters` implements it, `bootstrap` joins it."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any, Literal, Protocol, TypeVar

from hubdispatch.controller.alarms import Alarm
from hubdispatch.models.plan import Plan
from hubdispatch.models.snapshot import Snapshot
from hubdispatch.runtime.messages import Setpoint, Tick
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.runtime.records import Means, RecordedCycle

_T = TypeVar("_T")

# What has become of a component's setpoint. One that is `queued` or `failed` has certainly not
# arrived; one that is `pending` or `unconfirmed` may have.
Receipt = Literal["queued", "pending", "confirmed", "unconfirmed", "failed"]
_WORST_FIRST: tuple[Receipt, ...] = ("failed", "queued", "pending", "unconfirmed", "confirmed")


def worst_receipt(one: Receipt, other: Receipt | None) -> Receipt:
    return min(one, other or one, key=_WORST_FIRST.index)


class Clock(Protocol):
    """The plant's time, in seconds since 1970 UTC: the host's, or a simulation's."""

    run: str | None  # the simulation that it follows; None in real time
    trouble: str | None
    may_replan: bool  # whether a step may get a second set of setpoints
    may_jump: bool  # whether skipping ahead or starting again is no fault

    def now(self) -> float | None:
        """None while the time is unknown."""

    def host_time(self) -> float:
        """The real time, by which people give their orders."""

    def step_start(self, now: float, step: int) -> int: ...

    def real_seconds(self, seconds: float) -> float:
        """How long a span of the plant's time lasts on the host; infinite if the plant waits."""

    def ticking(self, step: int, wake: Callable[[], None]) -> AbstractContextManager[None]:
        """Calls `wake` as each step begins, unless an event announces that."""

    def follow(self, tick: Tick, latest_reading: float) -> bool:
        """Takes a simulation's time, or raises `ValueError`. True if the simulation began anew."""

    def resume(self, run: str, time: int) -> None:
        """Notes where a simulation stood before the daemon's restart."""


class FieldLink(Protocol):
    """One way in which setpoints reach equipment. Only `close` waits for the equipment.

    Right before each write, a link asks whether the daemon may still send.
    """

    def send(self, setpoints: Mapping[str, Setpoint]) -> Mapping[str, Receipt]:
        """Puts setpoints in force, and gives the receipts of its components so far. It is called
        again with the same object while their step runs; only another object is a new command.
        The link over MQTT gives none while it has no broker."""

    def withdraw(self) -> bool:
        """Tells the equipment that no setpoint is in force. Called until that is confirmed."""

    def abandon(self) -> None:
        """Forgets its setpoints without a write, since another daemon may command now."""

    def close(self) -> None:
        """Ends a withdrawal first, if the equipment answers."""


class Field(Protocol):
    """All links to the plant. They put what they read into the daemon's event queue."""

    needs_broker: bool  # False if some equipment is reached without it
    outlook: Snapshot | None  # of the step that is being commanded

    def connect(
        self, setup: PlantSetup, commanded: Collection[FieldLink]
    ) -> tuple[Sequence[FieldLink], Sequence[FieldLink]]:
        """The links for a plant file, and links to the places that only `commanded` ones of an
        earlier file write. The earlier links are kept or closed."""


class Publisher(Protocol):
    """Speaks for the plant on the broker, while allowed. Topics are below the plant's root."""

    @property
    def connections(self) -> int:
        """How often it has come up."""

    @property
    def ready(self) -> bool: ...

    def alarms(self) -> list[Alarm]: ...

    def publish(self, topic: str, payload: str, *, retain: bool = False) -> bool:
        """Sends now or never, and says which."""

    def publish_plan(self, payload: str, seconds: float) -> None:
        """Waits up to `seconds` for the broker to take it. A failure affects nothing else."""

    def open(self) -> None: ...

    def close(self) -> None: ...


class BidChannel(Protocol):
    """Keeps each grid's bid on the broker, while the daemon may speak. A failure stays its own."""

    def heard(self) -> Mapping[str, str]:
        """By grid, the payload that the broker has last passed on over this connection."""

    def publish(self, grid: str, payload: str, seconds: float) -> bool:
        """Says whether it has left. It waits up to `seconds` for that, and to hear it."""


class ClaimChannel(Protocol):
    """The topic on which a plant's daemons hear each other, and themselves, all in one order."""

    @property
    def session(self) -> int:
        """The number of the connection; 0 without one, and until retained messages have come."""

    @property
    def has_inputs(self) -> bool:
        """Whether another of the plant's topics has ever come, so that the ACL is the plant's."""

    def announce(self, payload: str, *, retain: bool) -> None: ...

    def claims(self) -> Iterator[tuple[bytes, bool]]:
        """The payloads that have arrived, each with whether it was retained."""

    def open(self, wake: Callable[[], None]) -> None: ...

    def close(self) -> None: ...


class StateStore(Protocol):
    """The state for a restart, and the journal. A failure to write is an alarm, not an error."""

    folder: Path
    stored: dict[str, bytes]  # what it held at the start, by key
    loss: str | None  # why that may lack orders which it once held

    @property
    def alarms(self) -> list[str]: ...

    def read(self, kind: type[_T], key: str) -> _T:
        """A part of `stored`. A damaged one is a `ValueError`."""

    def put(self, parts: Mapping[str, object], wait: float = 0.0, *, orders: bool = False) -> bool:
        """Stores parts of the state, which must not change later; True if within `wait` seconds.

        Parts with new `orders` end a `loss`, or are one at the next start if they were not stored.
        """

    def record(
        self, plant: Any, cycle: RecordedCycle, start: bytes | None, measured: Means
    ) -> None:
        """Journals a cycle, with its plant file and the solver's warm start."""


class Lease(Protocol):
    """The right to command, which one daemon of a plant holds at a time, and the state that goes
    with it. Any thread may ask; only `put` and `close` wait."""

    tenure: int  # rises each time that `seconds_left` rises from 0
    holder: str | None  # the name of another daemon that holds it, as far as is known
    trouble: str | None  # why it can be neither won nor kept; None while its service answers
    has_successor: bool  # another daemon is known to be fit, and to reach the service

    def seconds_left(self) -> float:
        """For how long nobody else can hold it; 0 unless this daemon does."""

    def stand(self, *, fit: bool) -> None:
        """Says whether this daemon could serve the plant. An unfit one gives way to a fit one."""

    def put(self, parts: Mapping[str, object], wait: float = 0.0) -> bool:
        """Shares parts of the state, by key. True if within `wait` seconds they were stored under
        the present tenure. They must not change later, and are dropped with the lease."""

    def take(self) -> dict[str, bytes]:
        """The parts that others have stored since the last call; at first, all that are stored.
        Those of a predecessor are all there before `seconds_left` rises."""

    def read(self, kind: type[_T], part: bytes) -> _T:
        """A part that was taken. A damaged one is a `ValueError`."""

    def open(self, wake: Callable[[], None]) -> None:
        """Joins the election. It calls `wake`, from any thread, when any of the above changes."""

    def close(self) -> None:
        """Gives the lease up at once, so that a successor need not wait for it to run out."""


class Jobs(Protocol):
    """Runs long work beside the cycles. The work changes no state; its caller takes the result."""

    def in_thread(self, name: str, work: Callable[[], _T]) -> Future[_T]: ...

    def in_process(self, name: str, work: Callable[[], _T], seconds: float) -> Future[_T | str]:
        """The result, or a text on what went wrong. The work is ended after `seconds`."""


class Solver:
    """The upkeep of a solver between cycles. One in the daemon's own thread needs none."""

    def before_cycle(self, seconds_left: float) -> None:
        """`seconds_left` is the longest that the cycle may wait for a plan."""

    @contextmanager
    def meanwhile(self, work: Callable[[], None] | None) -> Iterator[None]:
        """Within it, `work` is called many times a second while a cycle waits for its plan."""
        yield

    def after_cycle(self, plan: Plan, seconds_left: float) -> None:
        """`seconds_left` is what was left of the step when the cycle began."""

    def poll(self) -> float | None:
        """Called about once a second. Gives the last plan's gap once a check has narrowed it."""
        return None

    def warm_start(self) -> bytes | None:
        """What the last solve set out from."""
        return None

    def alarms(self) -> list[str]:
        return []

    def close(self) -> None:
        """May be called from any thread."""
