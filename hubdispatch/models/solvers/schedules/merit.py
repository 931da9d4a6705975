"""Merit orders: the cheapest way for some columns to add a given amount to a row, in each step."""

import numpy as np

from hubdispatch.models.series import Array
from hubdispatch.models.solvers.schedules.structure import ABSENT, Structure


class Suppliers:
    """Columns that share a row. Each supplier has points, between which it can move freely.

    A machine's points are its weights. Any other column has two: its bounds.
    """

    def __init__(self, structure: Structure, families: set[int]) -> None:
        units = [u for u in structure.units if families & {u.on, *u.weights}]
        curves = [curve for curve in structure.curves if families & set(curve)]
        machines = [*(unit.weights for unit in units), *curves]
        switching = {family for u in structure.units for family in (u.on, u.start, u.stop)}
        singles = sorted(families.difference(*machines, switching))
        self.units, self.machine_count = units, len(machines)
        self.families = set(singles).union(*machines, (unit.on for unit in units))
        size = max(map(len, [(0, 0), *machines]))
        points = [[*own, *[own[-1]] * size][:size] for own in (*machines, *zip(singles))]
        table = structure.columns
        # step × supplier × point
        self.columns = table[np.array(points, int).reshape(-1, size)].transpose(2, 0, 1).copy()
        ons = [unit.on for unit in units] + [ABSENT] * (len(points) - len(units))
        self.on = table[ons].T.copy()
        self.is_repeat = np.array(
            [[p >= len(own) for p in range(size)] for own in machines], bool
        ).reshape(-1, size)

    def points(self, quantities: Array, lower: Array, upper: Array) -> Array:
        """step × supplier × point × quantity, from each column's quantities. Units are on."""
        machines = self.columns[:, : self.machine_count]
        singles = self.columns[:, self.machine_count :]
        is_open = upper[machines] > 0
        if not is_open.all():  # a mode that the weather shuts stands in as an open one
            first = np.take_along_axis(machines, is_open.argmax(axis=2)[..., None], axis=2)
            machines = np.where(is_open, machines, first)
        bounds = upper[singles]
        bounds[:, :, 0] = lower[singles[:, :, 0]]
        on = quantities[self.on[:, : self.machine_count]][:, :, None]
        return np.concatenate(
            [quantities[machines] + on, quantities[singles] * bounds[..., None]], axis=1
        )

    def running(self, x: Array) -> Array:
        """step × supplier: how far it has output in x; 1 for all that are no machines."""
        share = np.ones(self.on.shape)
        weights = x[self.columns[:, : self.machine_count]]
        share[:, : self.machine_count] = (weights * ~self.is_repeat).sum(axis=2)
        prompt = [i for i, unit in enumerate(self.units) if not unit.delay]
        share[:, prompt] = x[self.on[:, prompt]]
        return share


def merit_path(points: Array, running: Array) -> Array:
    """step × case × corner × quantity: from the least amount on, the cheapest segments first.

    `running` is step × case × supplier: how far each is on. Of the `points`' quantities, 0 is the
    amount, and 1 the cost. The others are carried along.
    """
    steps, suppliers, size, quantities = points.shape
    # Walk each supplier's lower convex hull, from its least amount to its greatest.
    flat = points.reshape(-1, size, quantities)
    amount, cost, each = flat[..., 0], flat[..., 1], np.arange(len(flat))
    least = amount == amount.min(axis=1, keepdims=True)
    corners = [flat[each, np.where(least, cost, np.inf).argmin(axis=1)]]
    slopes = []
    for _ in range(size - 1):
        here = corners[-1]
        further = amount - here[:, :1]
        slope = np.full(further.shape, np.inf)
        np.divide(cost - here[:, 1:2], further, out=slope, where=further > 1e-9)
        to = slope.argmin(axis=1)
        slopes.append(slope[each, to])
        corners.append(np.where(slopes[-1][:, None] < np.inf, flat[each, to], here))
    slope = np.stack(slopes, axis=1).reshape(steps, -1)
    count = int((slope < np.inf).sum(axis=1).max())
    order = slope.argsort(axis=1, kind="stable")[:, :count]
    segments = np.diff(np.stack(corners, axis=1), axis=1).reshape(steps, -1, quantities)
    shares = np.take_along_axis(running, order[:, None] // (size - 1), axis=2)
    added = shares[..., None] * segments[np.arange(steps)[:, None], order][:, None]
    first = running @ corners[0].reshape(steps, suppliers, quantities)
    return np.concatenate([first[:, :, None], added], axis=2).cumsum(axis=2)


def interpolate_path(path: Array, amounts: Array) -> Array:
    """The quantities at these amounts, or at the path's nearer end. Both begin step × case."""
    corners = path.shape[2]
    amounts = amounts.clip(path[:, :, :1, 0], path[:, :, -1:, 0])
    if corners == 1:
        return np.broadcast_to(path, (*amounts.shape, path.shape[-1])).copy()
    # All paths lie side by side on one axis, so that a single search serves them.
    lane = np.arange(path.shape[0] * path.shape[1]).reshape(*path.shape[:2], 1)
    span = 1.0 + 2 * abs(path[..., 0]).max()
    flat = path.reshape(-1, path.shape[-1])
    after = (path[..., 0] + span * lane).ravel().searchsorted(amounts + span * lane)
    after = after.clip(lane * corners + 1, lane * corners + corners - 1)
    left, right = flat.take(after - 1, axis=0), flat.take(after, axis=0)
    share = (amounts - left[..., 0]) / np.maximum(right[..., 0] - left[..., 0], 1e-12)
    return left + share.clip(0, 1)[..., None] * (right - left)


def cost_along(side: Array, added: Array) -> Array:
    """The cost of what is `added` in each step, on curves of step × (added, cost) × corner."""
    corners, flat = side[:, 0], added.reshape(len(side), -1)
    lanes = (1 + np.ptp(corners)) * np.arange(len(side))[:, None]
    places = flat.clip(corners[:, :1], corners[:, -1:]) + lanes
    return np.interp(places, (corners + lanes).ravel(), side[:, 1].ravel()).reshape(added.shape)


def widened(table: Array, changes: Array) -> Array:
    """The table with an entry added at each end, which differs from that end by `changes`."""
    return np.concatenate([table[..., :1] + changes[0], table, table[..., -1:] + changes[1]], -1)
