"""Which reports of `available` count. A wrong "in service" starts a tripped unit, so it is
doubted more than a wrong "out of service"."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Availability:
    """The last report that counted. Part of the stored format."""

    available: bool
    stamp: int  # its own, by the sender's clock
    rank: int  # the highest stamp so far; it also rises with each change, whatever the stamp
    in_service: int | None = None  # the stamp of the last report of `true`

    def outranks(self, other: "Availability") -> bool:
        return (self.rank, not self.available) > (other.rank, not other.available)


def after_report(
    known: Availability | None, available: bool, stamp: int, *, retained: bool
) -> Availability | None:
    """None if the report does not count. A `retained` one may be of any age."""
    if known is None:
        return Availability(available, stamp, stamp, stamp if available else None)
    if not available:
        counts = not retained or stamp >= known.stamp
    elif retained:
        counts = stamp > known.rank
    else:  # a repeat from before the sender's clock was set back is no news
        counts = stamp >= known.stamp and not known.stamp < stamp == known.in_service
    if not counts:
        return None
    rank = max(known.rank + (available != known.available), stamp)
    return Availability(available, stamp, rank, stamp if available else known.in_service)
