"""The usual grid of triangles over size and output, in place of the adapted triangles.

(size, output, other flows) = Σ share[v] × vertex[v], with Σ share = 1 and all of it on one triangle
"""

from itertools import product

import numpy as np

from hubdispatch.errors import InputError
from hubdispatch.models.components.converter import Converter, Unit
from hubdispatch.models.extension import Extension
from hubdispatch.models.problem import Choices, Problem
from hubdispatch.studies.design.sizing import Sizing


def on_grid(sizing: Sizing, intervals: int) -> Problem:
    """Each bent curve of free size is known only at the vertices, output ≤ size, of a grid with
    so many intervals a side. That makes intervals² triangles."""
    more, operation = Extension(sizing.problem), sizing.operation
    vertices = [(m, n) for m, n in product(range(intervals + 1), repeat=2) if n <= m]
    corners = [[(m, n), (m + 1, n), (m + 1, n + 1)] for m, n in vertices if m < intervals]
    corners += [[(m, n), (m, n + 1), (m + 1, n + 1)] for m, n in vertices if n < m < intervals]
    cells = np.array([[vertex in triangle for vertex in vertices] for triangle in corners])
    sizes, outputs = np.array(vertices).T / intervals
    loads = outputs / np.where(sizes > 0, sizes, 1.0)

    for number, candidate in enumerate(sizing.candidates):
        unit = operation.site.plant.components[candidate.name]
        if candidate.is_listed or not isinstance(unit, Unit):
            continue
        if not isinstance(unit, Converter) or len(operation.variable(candidate.name, "on")):
            raise InputError(
                f"--triangle-grid: {candidate.name} has a minimum load, operating rules, modes or "
                "a map, which the grid cannot describe; leave the flag out"
            )
        weights, points = operation.weights(candidate.name), unit.points[unit.first]
        if weights.shape[1] < 3:
            continue
        steps = len(weights)
        shares = more.columns(steps * len(vertices), upper=1.0).reshape(steps, -1)
        more.rows(1, [(share, 1) for share in shares.T], 1)
        # Their sum is the scale already, so this also ties the shares to the size.
        for weight, is_point in zip(weights.T, np.eye(len(points)), strict=True):
            parts = candidate.most * sizes * np.interp(loads, points / points[-1], is_point)
            terms = [(share, part) for share, part in zip(shares.T, parts, strict=True) if part]
            more.rows(0, [(weight, -1), *terms], 0)
        others = (c.subset(~np.isin(c.columns[:, 0], weights)) for c in more.choices)
        more.choices = [*others, Choices(shares, cells, True, np.full(steps, -1 - number))]
    return more.problem()
