"""What has been learnt of one component. Part of the stored format."""

from dataclasses import dataclass

from hubdispatch.models.learnt import CAPACITY, EFFICIENCY, LOSS
from hubdispatch.models.series import Array


@dataclass(frozen=True, eq=False)
class Estimate:
    value: float | None = None  # None: as in the plant file
    samples: Array | None = None


@dataclass(frozen=True, eq=False)
class CapacityEstimate:
    """All are shares of the full load in the plant file."""

    value: float = 1.0
    samples: Array | None = None  # what it gave when it was told to give nearly all
    trial: float | None = None  # the plan may ask for this much, to see whether it is repaired
    tested: int = 0  # when the value last changed, or a trial ended
    full_seconds: int = 0  # at full load since then
    earlier: float | None = None  # the value before it fell, until the new one is borne out
    gain: float = 1.0  # the share that it gives of any setpoint, if that is not all


@dataclass(frozen=True, eq=False)
class Learnt:
    curve: int  # a digest of the data in the plant file that the estimates refer to
    efficiency: Estimate | None = None
    capacity: CapacityEstimate | None = None
    loss: Estimate | None = None

    def figures(self) -> dict[str, float]:
        """The estimates that differ from the plant file, by their keys in `State.memory`."""
        efficiency, capacity, loss = self.efficiency, self.capacity, self.loss
        figures = {
            EFFICIENCY: efficiency.value if efficiency else None,
            CAPACITY: capacity.value if capacity and capacity.value < 1 else None,
            LOSS: loss.value if loss else None,
        }
        return {key: value for key, value in figures.items() if value is not None}

    def for_plans(self) -> dict[str, float]:
        figures = self.figures()
        if self.capacity and self.capacity.trial:
            figures[CAPACITY] = self.capacity.trial
        return figures
