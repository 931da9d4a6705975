"""What a closed loop needs of a plant that moves within a step, whoever computes it."""

from collections.abc import Mapping
from typing import Protocol

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outcomes import StepOutcome
from hubdispatch.models.snapshot import Command, Snapshot, State
from hubdispatch.simulator.dynamics.totals import StepTotals


class SubStepPlant(Protocol):
    """For each step, call `begin`, and then `advance` until it gives the step's totals."""

    states: dict[str, State]  # after the last sub-step; faults set `available` and `hold` in them
    sub_step: int  # seconds
    interval: int  # seconds between two readings

    @property
    def outcome(self) -> StepOutcome:
        """What truly happened in the last sub-step, whatever the meters say."""

    def begin(self, outlook: Snapshot) -> None:
        """`outlook` has the plant file's series from this step on."""

    def advance(
        self, commands: Mapping[str, Command], planned: Mapping[str, float] | None = None
    ) -> StepTotals | None:
        """Runs a sub-step. A component without a command is run rule-based.

        `planned` is as in `balance`.
        """

    def readings(self, time: int) -> dict[str, Reading]:
        """What the meters say after the last sub-step. Asking again gives the same."""
