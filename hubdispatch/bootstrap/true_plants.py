"""The plant that a simulation, a backtest or a scenario runs in sub-steps."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from hubdispatch.adapters.fmu.plant import CheckedFmu, checked_fmu
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.simulator.dynamics.mismatch import Mismatch, mismatch_for
from hubdispatch.simulator.dynamics.plant import DynamicPlant
from hubdispatch.simulator.sub_steps import SubStepPlant


@dataclass(frozen=True)
class TruePlant:
    """The plant file's own model, as a mismatch file changes it, or an FMU."""

    loaded: PlantFile
    mismatch: Mismatch | None = None
    fmu: Path | None = None

    @property
    def needs_sub_steps(self) -> bool:
        """If not, whole steps of the plant file's own model are enough."""
        return bool(self.fmu or mismatch_for(self.loaded.plant, self.mismatch))

    @cached_property
    def checked_fmu(self) -> CheckedFmu | None:
        """Or an `InputError`. None of the FMU's code runs for it."""
        return None if self.fmu is None else checked_fmu(self.loaded, self.fmu, self.mismatch)

    @contextmanager
    def opened(self) -> Iterator[SubStepPlant]:
        """A fresh plant each time. With neither a mismatch nor an FMU, it is ideal."""
        plant = self.loaded.plant
        if self.checked_fmu is None:
            yield DynamicPlant(plant, mismatch_for(plant, self.mismatch) or Mismatch())
            return
        with self.checked_fmu.opened() as simulated:
            yield simulated

    def opened_if_needed(self) -> AbstractContextManager[SubStepPlant | None]:
        """It gives None where whole steps are enough."""
        return self.opened() if self.needs_sub_steps else nullcontext()
