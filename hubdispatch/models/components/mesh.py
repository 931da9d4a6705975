"""The geometry of an operating map: triangles or tetrahedra between its points."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, product

import numpy as np

from hubdispatch.models.series import Array, Indices, Mask

_FLAT = 1e-9


class Mesh:
    """`table` is point × flow, with the controls first. Each region is the hull of its points."""

    def __init__(self, table: Array, controls: int, regions: Sequence[Sequence[int]]) -> None:
        self.table, self.controls = table, controls
        self._sizes = np.maximum(abs(table).max(axis=0), _FLAT)
        self._scaled = table / self._sizes
        self._places = self._scaled[:, :controls]
        # Points on a region's border join it, so that neighbours meet corner to corner.
        self.regions = [np.flatnonzero(self._within(np.array(region))) for region in regions]
        self._pieces = [self._triangulated(region) for region in self.regions]
        self.simplices: Indices = np.concatenate(self._pieces)

    def _within(self, corners: Indices) -> Mask:
        from scipy.spatial import ConvexHull  # slow to import, and few plants need it

        faces = ConvexHull(self._places[corners]).equations
        return (self._places @ faces[:, :-1].T + faces[:, -1]).max(axis=1) < _FLAT

    def _triangulated(self, region: Indices) -> Indices:
        """The underside of the points, once lifted.

        Lifted by their input, the points of a convex map all lie on it, and a plan that saves
        fuel keeps to its cells unasked. Otherwise they are lifted onto a bowl, which gives
        Delaunay's mesh. The ripple settles ties, as on a grid, alike in all regions.
        """
        from scipy.spatial import ConvexHull

        ripple = np.sin(1e3 * np.arange(len(self.table)) ** 2.0)
        bowl = (self._places**2).sum(axis=1) + 1e-6 * ripple
        lifts = [bowl]
        if len(self.regions) == 1 and self.table.shape[1] > self.controls:
            lifts.insert(0, abs(self._scaled[:, -1]) + 1e-4 * bowl)
        for heights in lifts:
            lifted = np.column_stack([self._places, heights])[region]
            apex = np.append(lifted[:, :-1].mean(axis=0), heights.max() + 1)
            hull = ConvexHull(np.vstack([lifted, apex]))
            simplices = region[hull.simplices[hull.equations[:, -2] < -1e-7]]
            if len(np.unique(simplices)) == len(region):
                break
        corners = self._places[simplices]
        return np.sort(simplices[abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) > 1e-12])

    @property
    def cells(self) -> list[list[int]]:
        """The simplices; but a region in which all flows are linear is one cell."""
        cells: list[list[int]] = []
        for region, pieces in zip(self.regions, self._pieces, strict=True):
            scaled = self._scaled[region]
            is_flat = np.linalg.matrix_rank(scaled - scaled[0], tol=_FLAT) == self.controls
            cells += [region.tolist()] if is_flat else pieces.tolist()
        return cells

    @cached_property
    def _inverses(self) -> Array:
        corners = self._places[self.simplices]
        return np.linalg.inv(np.concatenate([corners, np.ones((*corners.shape[:2], 1))], axis=2))

    def _weights(self, places: Array) -> Array:
        """Simplex × place × corner: the barycentric coordinates of scaled controls."""
        return np.column_stack([places, np.ones(len(places))]) @ self._inverses

    def directions(self, control: int) -> Array:
        """Simplex × point: how the weights change with one scaled control."""
        changes = np.zeros((len(self.simplices), len(self.table)))
        np.put_along_axis(changes, self.simplices, self._inverses[:, control], axis=1)
        return changes

    def misses(self, flows: Array, slack: Array) -> Mask:
        """For each row of flows, whether no simplex holds a point within `slack` of it."""
        weights = self._weights(flows[:, : self.controls] / self._sizes[: self.controls])
        leeway = (slack / self._sizes)[: self.controls]
        inside = weights >= -(leeway @ abs(self._inverses[:, :-1]))[:, None]
        corners = self.table[self.simplices]
        allowed = slack + leeway @ abs(self._inverses[:, :-1] @ corners)
        agrees = abs(weights @ corners - flows) <= allowed[:, None]
        return ~np.any(inside.all(axis=2) & agrees.all(axis=2), axis=0)

    def nearest(self, wanted: Sequence[tuple[int, float]]) -> Array:
        """The flows that come nearest to one control after the other, each given by its column."""
        target = np.array([value for _, value in sorted(wanted)])
        if np.isfinite(target).all():
            weights = self._weights(target[None] / self._sizes[: self.controls])[:, 0]
            if weights[best := weights.min(axis=1).argmax()].min() > -_FLAT:
                return weights[best] @ self.table[self.simplices[best]]
        bodies = list(self.table[self.simplices])
        for column, value in wanted:
            ends = np.array([(body[:, column].min(), body[:, column].max()) for body in bodies])
            value = min(max(value, ends.min()), ends.max())
            reached = np.clip(value, *ends.T)
            near = abs(reached - value) <= abs(reached - value).min() + _FLAT * self._sizes[column]
            bodies = [_section(bodies[i], column, reached[i]) for i in np.flatnonzero(near)]
        return bodies[0][0]

    def overlap(self) -> tuple[int, int] | None:
        """Two regions that share more than a border."""
        count = self.controls + 1
        samples = np.vstack([np.full(count, 1 / count), 0.96 * np.eye(count) + 0.04 / count])
        owners = np.repeat(np.arange(len(self.regions)), [len(p) for p in self._pieces])
        for simplex, owner in zip(self.simplices, owners, strict=True):
            inside = self._weights(samples @ self._places[simplex]).min(axis=2) > 1e-7
            if (others := owners[inside.any(axis=1) & (owners != owner)]).size:
                return int(owner), int(others[0])
        return None

    def detached(self) -> int | None:
        """A region that no chain of shared points joins to the first."""
        joined, left = set(self.regions[0]), dict(enumerate(self.regions))
        while near := [i for i, region in left.items() if not joined.isdisjoint(region)]:
            joined.update(*(left.pop(i) for i in near))
        return min(left, default=None)

    def encloses_a_hole(self) -> bool:
        """By Euler: corners − edges + triangles − tetrahedra is 1 for a body without holes."""
        faces = {
            face
            for simplex in self.simplices.tolist()
            for size in range(1, self.controls + 2)
            for face in combinations(simplex, size)
        }
        return sum((-1) ** (len(face) + 1) for face in faces) != 1

    def missing_from_grid(self) -> Iterator[tuple[float, ...]]:
        """If the points nearly fill a grid: its inner places that have none."""
        known = set(map(tuple, self.table[:, : self.controls].tolist()))
        axes = [sorted(set(values)) for values in zip(*known, strict=True)]
        if len(known) < 0.75 * np.prod([len(axis) for axis in axes]):
            return
        for place in product(*axes):
            # Inner: on each axis, there are points on both sides of it.
            if place not in known and all(
                any((*place[:k], value, *place[k + 1 :]) in known for value in side)
                for k, axis in enumerate(axes)
                for side in (axis[: axis.index(place[k])], axis[axis.index(place[k]) + 1 :])
            ):
                yield place


def _section(body: Array, column: int, value: float) -> Array:
    """Points that span the cut through a convex body at one value of a column."""
    offsets = body[:, column] - value
    below, above = body[offsets < 0], body[offsets > 0]
    shares = offsets[offsets < 0, None] / (offsets[offsets < 0, None] - offsets[offsets > 0])
    cut = below[:, None] + shares[:, :, None] * (above - below[:, None])
    return np.vstack([body[offsets == 0], cut.reshape(-1, body.shape[1])])
