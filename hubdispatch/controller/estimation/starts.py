"""Tells a unit that is still starting from one that has stopped."""

from collections.abc import Callable
from dataclasses import replace

from hubdispatch.models.capabilities import Switching
from hubdispatch.models.plant import Plant
from hubdispatch.models.snapshot import State

_NOISE = 0.02  # of its rating: a meter may show this much of a unit without output


class StartWatch:
    """For the machines with a start delay, which may report `running: false` throughout it."""

    def __init__(self, plant: Plant, settle: Callable[[str], float]) -> None:
        """`settle` gives the seconds that a unit may take beyond its delay."""
        self._patience = {
            name: machine.start_delay + max(settle(name), plant.step)
            for name, machine in plant.machines.items()
            if machine.start_delay
        }
        self._answered: set[str] = set()  # those that have reported running since their order

    def heard(self, name: str, running: bool) -> None:
        if running and name in self._patience:
            self._answered.add(name)

    def stopped(self, name: str) -> None:
        self._answered.discard(name)

    def is_awaited(self, name: str, seconds: float) -> bool:
        """Whether a unit that says it is off, so long after its order, may yet come."""
        return name in self._patience.keys() - self._answered and seconds <= self._patience[name]


def past_its_delay(
    machine: Switching | None, state: State, power: float | None, *, ordered: bool
) -> State:
    """A measured power ends the delay. So does running without an order, unless the power is 0."""
    if not (machine and state.running) or machine.has_output(state):
        return state
    gives = not ordered if power is None else power > _NOISE * machine.most
    return replace(state, duration=machine.start_delay + 1, power=power) if gives else state
