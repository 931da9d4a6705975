"""Several stores pooled into one, and how a second store responds to a hub's units."""

from dataclasses import dataclass

import numpy as np

from hubdispatch.models.series import Array
from hubdispatch.models.solvers.schedules.labels import SecondStore, StoreLevels
from hubdispatch.models.solvers.schedules.merit import cost_along, widened

_SPREAD = 0.1  # by this share, a second store's energy may be worth more or less than its price


@dataclass(frozen=True, eq=False)
class PooledStores:
    """Stores that count as one. Arrays are by step; pairs are (charge, discharge) at the node."""

    levels: StoreLevels
    last_bands: Array  # store × (lowest, highest), in the last step
    most: Array
    efficiency: Array  # change of level for each unit of power
    wear: Array

    def taking(self, intake: Array) -> tuple[Array, Array]:
        """The rise in level and the wear cost of an intake, whose first axis is the step."""
        flows = np.maximum([intake, -intake], 0.0)
        shape = (2, -1) + (1,) * (intake.ndim - 1)
        gain, loss = self.efficiency.reshape(shape) * flows
        return gain - loss, (self.wear.reshape(shape) * flows).sum(axis=0)


def second_store(pool: PooledStores, side: Array, added: Array) -> tuple[SecondStore, Array]:
    """The store's responses to what the units add to its balance, and their estimated cost."""
    most_in, most_out = pool.most
    limits = np.column_stack([-most_out, 0 * most_in, most_in])
    (gain, loss), (wear_in, wear_out) = pool.efficiency, pool.wear
    surplus, cost = side[:, 0], side[:, 1]
    answers = []
    for worth in pool.levels.worth + _SPREAD * np.array([[-1], [1]]) * abs(pool.levels.worth):
        # It charges until energy at the node is as dear as in the store, and discharges likewise.
        floor, ceiling = (
            surplus[np.arange(len(price)), (cost + price[:, None] * surplus).argmin(axis=1)]
            for price in (worth * gain - wear_in, worth * loss + wear_out)
        )
        charge = (added - floor[:, None, None]).clip(0, most_in[:, None, None])
        discharge = (ceiling[:, None, None] - added).clip(0, most_out[:, None, None])
        answers.append(np.where(charge > 0, charge, -discharge))
    rises, wear = pool.taking(np.stack(answers, axis=-1))
    expected = cost_along(side, added - answers[0]) + wear[..., 0]
    expected -= pool.levels.worth[:, None, None] * rises[..., 0]
    corners, wear = pool.taking(limits)
    intake = np.stack([corners, limits, wear], axis=1)
    rises = np.concatenate([rises[:, :, :1], rises, rises[:, :, -1:]], axis=2)
    return SecondStore(pool.levels, widened(added, np.zeros(2)), rises, intake, side), expected
