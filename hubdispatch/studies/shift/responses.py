"""How the plant's load responds when one building shifts."""

from dataclasses import dataclass

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.studies.shift.case import Case, Trial

_FEW_MOVES = 24  # up to so many, each is simulated


@dataclass(frozen=True, eq=False)
class Moves:
    """Each gives one building another shift than it has in a trial."""

    mover: Indices
    network: Indices  # the number of the mover's
    shift: Indices  # s
    response: Array  # move × step: the change in its network's load

    def made(self, shifts: Indices, chosen: Indices) -> Indices:
        after = shifts.copy()
        after[self.mover[chosen]] = self.shift[chosen]
        return after


class Responses:
    """An estimate costs next to nothing, but does not know where in the network a building is.

    `measure` adds that, from one simulation for each building.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self.are_exact = sum(len(mover.shifts) - 1 for mover in case.movers) <= _FEW_MOVES
        self._missed = np.zeros((len(case.movers), case.snapshot.steps))  # for each s of shift

    def measure(self, trial: Trial) -> None:
        for number, mover in enumerate(self._case.movers):
            distances = mover.shifts - trial.shifts[number]
            far = abs(distances).argmax()
            move = trial, number, int(mover.shifts[far])
            self._missed[number] = (self._simulated(*move) - self._estimated(*move)) / distances[
                far
            ]

    def moves(self, trial: Trial) -> Moves:
        networks = list(self._case.feeders)
        options = [
            (number, networks.index(mover.network), shift)
            for number, mover in enumerate(self._case.movers)
            for shift in mover.shifts.tolist()
            if shift != trial.shifts[number]
        ]
        mover, network, shift = np.array(options).T
        respond = self._simulated if self.are_exact else self._estimated
        response = np.array([respond(trial, number, each) for number, _, each in options])
        response += self._missed[mover] * (shift - trial.shifts[mover])[:, None]
        return Moves(mover, network, shift, response)

    def _simulated(self, trial: Trial, number: int, shift: int) -> Array:
        case, mover = self._case, self._case.movers[number]
        shifts = case.by_name(trial.shifts) | {mover.building.name: shift}
        return case.feeders[mover.network].fed(shifts).load - trial.fed[mover.network].load

    def _estimated(self, trial: Trial, number: int, shift: int) -> Array:
        mover = self._case.movers[number]
        feeder, now = self._case.feeders[mover.network], int(trial.shifts[number])
        change = feeder.demand(mover.building, shift) - feeder.demand(mover.building, now)
        return feeder.response(trial.fed[mover.network], change)
