"""How the plant's load responds when one building shifts."""

from dataclasses import dataclass

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.studies.shift.case import Case, Trial

_FEW_MOVES = 24  # up to so many, each is simulated

_Options = list[tuple[int, int]]  # a building's position, and a shift


@dataclass(frozen=True, eq=False)
class Moves:
    """Candidate moves. Each gives one building another shift than it has in a trial."""

    building: Indices  # its position in the case's `shiftable`
    network: Indices  # the position of its network
    shift: Indices  # s
    response: Array  # move × step: the change in its network's load

    def applied(self, shifts: Indices, chosen: Indices) -> Indices:
        after = shifts.copy()
        after[self.building[chosen]] = self.shift[chosen]
        return after


class Responses:
    """Estimates each move's effect on the load, cheaply but blind to the building's location.

    `calibrate` corrects that, from one simulation for each building.
    """

    def __init__(self, case: Case) -> None:
        self._case = case
        self._networks = np.array([list(case.feeders).index(m.network) for m in case.shiftable])
        self.are_exact = sum(len(one.shifts) - 1 for one in case.shiftable) <= _FEW_MOVES
        self._bias = np.zeros((len(case.shiftable), case.snapshot.steps))  # for each s of shift
        self._reference = np.full(len(case.shiftable), np.nan)  # each building's shift by then

    def calibrate(self, trial: Trial) -> None:
        """Renews the bias of the buildings whose shift has changed since the last call."""
        furthest = [
            (number, int(one.shifts[abs(one.shifts - trial.shifts[number]).argmax()]))
            for number, one in enumerate(self._case.shiftable)
            if trial.shifts[number] != self._reference[number]
        ]
        if furthest:
            index, shift = np.array(furthest).T
            missed = self._simulated(trial, furthest) - self._estimated(trial, furthest)
            self._bias[index] = missed / (shift - trial.shifts[index])[:, None]
            self._reference[:] = trial.shifts

    def moves(self, trial: Trial) -> Moves:
        options = [
            (number, shift)
            for number, one in enumerate(self._case.shiftable)
            for shift in one.shifts.tolist()
            if shift != trial.shifts[number]
        ]
        index, shift = np.array(options).T
        response = (self._simulated if self.are_exact else self._estimated)(trial, options)
        response += self._bias[index] * (shift - trial.shifts[index])[:, None]
        return Moves(index, self._networks[index], shift, response)

    def _simulated(self, trial: Trial, options: _Options) -> Array:
        case, now, responses = self._case, self._case.by_name(trial.shifts), []
        for number, shift in options:
            network, name = case.shiftable[number].network, case.shiftable[number].building.name
            fed = case.feeders[network].fed(now | {name: shift})
            responses.append(fed.load - trial.fed[network].load)
        return np.array(responses)

    def _estimated(self, trial: Trial, options: _Options) -> Array:
        case, now = self._case, trial.shifts.tolist()
        responses = np.zeros((len(options), case.snapshot.steps))
        for network, feeder in case.feeders.items():
            changes = {
                row: feeder.demand(one.building, shift) - feeder.demand(one.building, now[n])
                for row, (n, shift) in enumerate(options)
                if (one := case.shiftable[n]).network == network
            }
            if changes:
                table = np.array(list(changes.values()))
                responses[list(changes)] = feeder.response(trial.fed[network], table)
        return responses
