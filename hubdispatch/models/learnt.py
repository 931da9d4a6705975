"""What has been learnt of a component from its meters, as `State.memory` holds it."""

from collections.abc import Mapping
from typing import NamedTuple

from hubdispatch.models.snapshot import Snapshot, State

EFFICIENCY = "learnt_efficiency"  # multiplies a machine's `efficiency_factor`
CAPACITY = "learnt_capacity"  # multiplies its `capacity_factor`
LOSS = "learnt_loss"  # replaces a store's `loss_per_hour`
_KEYS = (EFFICIENCY, CAPACITY, LOSS)


class LearntFactors(NamedTuple):
    """A machine against its data sheet."""

    capacity: float = 1.0
    efficiency: float = 1.0

    @classmethod
    def of(cls, state: State) -> "LearntFactors":
        """A capacity above 1 counts as 1, since no setpoint may pass the rating."""
        return cls(min(state.memory.get(CAPACITY, 1.0), 1.0), state.memory.get(EFFICIENCY, 1.0))


AS_RATED = LearntFactors()


def learnt_in(state: State) -> Mapping[str, float]:
    """The estimates alone, for a state that keeps nothing else of this one's memory."""
    return {key: state.memory[key] for key in _KEYS if key in state.memory}


def has_learnt(snapshot: Snapshot) -> bool:
    return any(key in state.memory for state in snapshot.states.values() for key in _KEYS)
