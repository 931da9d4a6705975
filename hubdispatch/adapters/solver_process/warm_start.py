"""What one solve leaves to the next, as bytes."""

from hubdispatch.controller.planner import Carried, Planner


def start_of(planner: Planner) -> bytes | None:
    return None if planner.carried is None else planner.carried.to_bytes()


def restore_start(planner: Planner, start: bytes | None) -> None:
    planner.carried = None if start is None else Carried.from_bytes(start)
