"""The setpoints that equipment holds, and which of them it follows."""

from typing import Protocol

from hubdispatch.models.snapshot import Command

_MOST_HELD = 16  # for one component


class Sent(Protocol):
    """A setpoint message."""

    @property
    def time(self) -> int: ...
    @property
    def valid_until(self) -> int: ...
    @property
    def sequence(self) -> int: ...
    def command(self) -> Command: ...


class HeldSetpoints:
    """Each component follows its highest sequence that has begun and has not expired."""

    def __init__(self) -> None:
        self._held: dict[str, list[tuple[Sent, Command]]] = {}  # by falling sequence

    def add(self, name: str, setpoint: Sent) -> None:
        held = [(setpoint, setpoint.command()), *self._held.get(name, ())]
        self._held[name] = sorted(held, key=lambda entry: -entry[0].sequence)[:_MOST_HELD]

    def commands_until(self, end: int) -> dict[str, Command]:
        """For the sub-step that ends then. What has expired or is superseded is forgotten."""
        commands = {}
        for name, held in self._held.items():
            for i, (setpoint, command) in enumerate(held):
                if setpoint.time < end:
                    is_valid = end <= setpoint.valid_until
                    del held[i + is_valid :]
                    if is_valid:
                        commands[name] = command
                    break
        return commands
