"""What the operator has ordered, and which daemons are bound to know it."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from hubdispatch.runtime.messages import Order

if TYPE_CHECKING:
    from benchmarks.four_rules.process import Process
    from benchmarks.four_rules.site import Site

_FORGOTTEN = 120.0  # seconds after which an order without an answer must not surface any more


@dataclass(eq=False)
class Given:
    subject: str  # "mode", or a unit
    value: object  # a mode, an override's power, or None for none
    time: float
    over_http: bool
    duration: float
    begun: float = math.inf  # at the earliest, on any host's clock
    answered: float = math.inf
    is_refused: bool = False
    # The processes, state directories and etcd that have it, once it is confirmed.
    holders: set[object] = field(default_factory=set)


class OrderBook:
    def __init__(self, site: "Site") -> None:
        self._site, self.by_id = site, dict[str, Given]()
        self.binding: dict[str, Given] = {}  # by subject, the last that was confirmed
        self.were_apart = False  # two daemons have commanded out of each other's reach, lately
        self.is_state_lost = False
        self._ended: set[Given] = set()

    def note(self, subject: str, value: object, order: Order, *, over_http: bool) -> Given:
        duration = getattr(order, "duration", None) or math.inf
        given = Given(subject, value, self._site.scheduler.now, over_http, duration)
        self.by_id[order.id] = given
        self.note_time()
        if subject == "mode" and self.is_state_lost:  # it also says that the overrides are right
            self.binding = {s: g for s, g in self.binding.items() if s == "mode"}
        return given

    def note_answer(self, process: "Process", given: Given, remark: str = "") -> None:
        """`remark` is a refusal, a failure that leaves the outcome open, or the disk's warning."""
        if process.host.is_shadow or remark.startswith("failed"):
            return
        given.answered = min(given.answered, self._site.scheduler.now)
        given.is_refused = remark.startswith("refused")
        if not given.is_refused and not self.were_apart:
            self.binding[given.subject] = given
            given.holders |= {process, self._site.etcd, None if remark else process.directory}
            given.holders.discard(None)

    def held_by(self, holder: object) -> list[Given]:
        return [given for given in self.binding.values() if holder in given.holders]

    def note_time(self) -> None:
        """To be called on both sides of a clock's step."""
        times = [host.time() for host in self._site.hosts.values()]
        earliest, latest = min(times), max(times)
        for given in self.by_id.values():
            if given.answered == math.inf:
                given.begun = min(given.begun, earliest)
            if given.begun + given.duration <= latest:
                self._ended.add(given)

    def note_speaker(self, process: "Process") -> None:
        """Without etcd, a daemon that could not have heard of an order goes on without it."""
        for subject, given in list(self.binding.items()):
            if given.holders.isdisjoint((process, self._site.etcd)):
                del self.binding[subject]

    def allowed(self, subject: str) -> set[object] | None:
        """The values that a daemon may act on now. None if no order binds it."""
        if (binding := self.binding.get(subject)) is None:
            return None
        self.note_time()
        standing = [g for g in self.by_id.values() if g.subject == subject and not g.is_refused]
        first = standing.index(binding) if binding in standing else 0
        standing = [
            given
            for number, given in enumerate(standing)
            if number >= first or not _is_superseded(given, binding)
        ]
        has_ended = not self._ended.isdisjoint(standing)
        return {given.value for given in standing} | ({None} if has_ended else set())


def _is_superseded(earlier: Given, later: Given) -> bool:
    """Otherwise they were under way together, and either may come last."""
    by_one_broker = not (earlier.over_http or later.over_http)
    return by_one_broker or earlier.answered <= later.time or earlier.time < later.time - _FORGOTTEN
