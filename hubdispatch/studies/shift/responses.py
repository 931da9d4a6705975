"""How the plant's load responds when one building shifts."""

from dataclasses import dataclass

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.studies.shift.case import Case, Trial

_FEW_MOVES = 24  # up to so many, each is simulated

_Options = list[tuple[int, int]]  # the number of a mover, and a shift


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
        self._networks = np.array([list(case.feeders).index(m.network) for m in case.movers])
        self.are_exact = sum(len(mover.shifts) - 1 for mover in case.movers) <= _FEW_MOVES
        self._missed = np.zeros((len(case.movers), case.snapshot.steps))  # for each s of shift
        self._measured_at = np.full(len(case.movers), np.nan)  # each building's shift by then

    def measure(self, trial: Trial) -> None:
        """Those buildings that have moved since the last time."""
        furthest = [
            (number, int(mover.shifts[abs(mover.shifts - trial.shifts[number]).argmax()]))
            for number, mover in enumerate(self._case.movers)
            if trial.shifts[number] != self._measured_at[number]
        ]
        if furthest:
            mover, shift = np.array(furthest).T
            missed = self._simulated(trial, furthest) - self._estimated(trial, furthest)
            self._missed[mover] = missed / (shift - trial.shifts[mover])[:, None]
            self._measured_at[:] = trial.shifts

    def moves(self, trial: Trial) -> Moves:
        options = [
            (number, shift)
            for number, mover in enumerate(self._case.movers)
            for shift in mover.shifts.tolist()
            if shift != trial.shifts[number]
        ]
        mover, shift = np.array(options).T
        response = (self._simulated if self.are_exact else self._estimated)(trial, options)
        response += self._missed[mover] * (shift - trial.shifts[mover])[:, None]
        return Moves(mover, self._networks[mover], shift, response)

    def _simulated(self, trial: Trial, options: _Options) -> Array:
        case, now, responses = self._case, self._case.by_name(trial.shifts), []
        for number, shift in options:
            network, name = case.movers[number].network, case.movers[number].building.name
            fed = case.feeders[network].fed(now | {name: shift})
            responses.append(fed.load - trial.fed[network].load)
        return np.array(responses)

    def _estimated(self, trial: Trial, options: _Options) -> Array:
        case, now = self._case, trial.shifts.tolist()
        responses = np.zeros((len(options), case.snapshot.steps))
        for network, feeder in case.feeders.items():
            changes = {
                row: feeder.demand(mover.building, shift) - feeder.demand(mover.building, now[n])
                for row, (n, shift) in enumerate(options)
                if (mover := case.movers[n]).network == network
            }
            if changes:
                table = np.array(list(changes.values()))
                responses[list(changes)] = feeder.response(trial.fed[network], table)
        return responses
