"""From a machine's measured flows to a few operating points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hubdispatch.errors import InputError
from hubdispatch.models.series import Array, Indices, Mask

_OFF = 0.02  # of full load; below it, the machine counts as standing
_BANDS = 20  # of load, in each of which the measurements are averaged
_CANDIDATES = 60  # places that a point may take
_MANY = 50  # measurements; among fewer, a stray one cannot be told from a bend
_STRAY = 6.0  # standard deviations


@dataclass(frozen=True)
class Errors:
    """The fit's errors in one flow, as shares of its largest measured value."""

    band: float  # the largest mean deviation within a band of load
    rms: float
    largest: float


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted curve. The first flow is the first output; the others are functions of it."""

    points: Mapping[str, Array]
    errors: Mapping[str, Errors]
    tolerance: float
    measured: Mapping[str, Array]  # the complete rows in which the machine ran
    stray: Mask  # those of them that were left out
    standing: int
    incomplete: int

    @property
    def error(self) -> float:
        return max(errors.band for errors in self.errors.values())

    def to_json(self) -> dict[str, Any]:
        return {
            "error": self.error,
            "tolerance": self.tolerance,
            "errors": {node: vars(errors) for node, errors in self.errors.items()},
            "rows": {
                "used": int((~self.stray).sum()),
                "stray": int(self.stray.sum()),
                "standing": self.standing,
                "incomplete": self.incomplete,
            },
        }


def fit_curve(flows: Mapping[str, Array], tolerance: float, most_points: int) -> Fit:
    """The fewest points whose `Errors.band` is within the tolerance, by least squares.

    If there are none, the number of points that the data supports (by Schwarz's criterion).
    """
    names, table = list(flows), np.column_stack(list(flows.values()))
    complete = np.isfinite(table).all(axis=1)
    table = table[complete]
    if len(table):
        table = table * np.where(table.sum(axis=0) < 0, -1, 1)  # some meters count inputs below 0
        table = table[table[:, 0] > _OFF * np.quantile(table[:, 0], 0.999)]
    if len(np.unique(table[:, 0])) < 2:
        raise InputError(
            f"{names[0]} is measured at fewer than two loads; add rows from minimum to full load"
        )
    for name, column in zip(names, table.T, strict=True):
        if not column.any():
            raise InputError(f"{name} is zero whenever the machine runs; check its column")

    stray = _stray(table, tolerance)
    kept = table[~stray]
    if len(kept) >= _MANY:
        lowest, highest = -_range_end(-kept), _range_end(kept)
        if lowest < highest:
            kept[:, 0] = kept[:, 0].clip(lowest, highest)
    sizes = abs(kept).max(axis=0)
    load, others = kept[:, 0] / sizes[0], kept[:, 1:] / sizes[1:]
    knots, tried = np.array([load.min(), load.max()]), []
    while True:
        points = _rounded(_points_at(knots, load, others) * sizes, sizes)
        misses = (_on_curve(points, kept[:, 0]) - kept[:, 1:]) / sizes[1:]
        errors = [_errors(load, column) for column in misses.T]
        if max(e.band for e in errors) <= tolerance:
            break
        information = len(load) * np.log((misses**2).mean(axis=0) + 1e-18).sum()
        tried.append((information + len(knots) * len(names) * np.log(len(load)), points, errors))
        if len(knots) >= min(most_points, len(np.unique(load))):
            _, points, errors = min(tried, key=lambda entry: entry[0])
            break
        knots = _with_one_more(knots, load, others)
    return Fit(
        points=dict(zip(names, points.T, strict=True)),
        errors=dict(zip(names[1:], errors, strict=True)),
        tolerance=tolerance,
        measured=dict(zip(names, table.T, strict=True)),
        stray=stray,
        standing=int(complete.sum()) - len(table),
        incomplete=int((~complete).sum()),
    )


def _range_end(table: Array) -> float:
    """The highest first output, without the scatter that carries single readings beyond it."""
    table = table[table[:, 0].argsort()]
    output, near = table[:, 0], table[-max(len(table) // 5, _MANY) :]
    # The other flows' jumps between neighbours measure the scatter of both meters.
    jumps = np.median(abs(np.diff(near[:, 1:], axis=0)), axis=0)
    shares = jumps / abs(near[:, 1:]).mean(axis=0).clip(1e-9)
    reach = 3 * shares.min() * abs(output[-1])
    end = output[-1] - reach / 2
    for _ in range(5):
        within = int((output >= end - reach).sum())
        below = int((output >= end - 2 * reach).sum()) - within
        resting = within - below if within - below > 3 * np.sqrt(within + below) else 0
        # Beyond the limit lie half of the rows that rest at it, and a few of those that are
        # spread evenly up to it: as many as in 0.4 standard deviations, a tenth of the reach.
        beyond = resting // 2 + min(within, below) // 10
        end = max(output[-1 - beyond], output[-1] - 1.5 * reach)
    return float(end)


def _on_curve(points: Array, output: Array) -> Array:
    return np.column_stack([np.interp(output, points[:, 0], flow) for flow in points.T[1:]])


def _hats(knots: Array, load: Array) -> Array:
    """Measurement × knot: the weights of the two knots beside each load."""
    return np.column_stack([np.interp(load, knots, unit) for unit in np.eye(len(knots))])


def _points_at(knots: Array, load: Array, others: Array) -> Array:
    values = np.linalg.lstsq(_hats(knots, load), others, rcond=None)[0]
    return np.column_stack([knots, np.maximum(values, 0.0)])


def _rounded(points: Array, sizes: Array) -> Array:
    """To five digits of each flow's size. The first output still rises strictly."""
    digits = 4 - np.floor(np.log10(sizes)).astype(int)
    points = np.column_stack([flow.round(d) for flow, d in zip(points.T, digits, strict=True)])
    return points[np.append(True, np.diff(points[:, 0]) > 0)]


def _with_one_more(knots: Array, load: Array, others: Array) -> Array:
    """Add the knot that helps most, then move each inner knot to its best place in turn."""
    places = np.unique(load)
    if len(places) > _CANDIDATES:
        even = places.searchsorted(np.linspace(places[0], places[-1], _CANDIDATES))
        places = np.union1d(places[even], places[:: len(places) // _CANDIDATES + 1])
    # Every curve with knots at these places is a sum of their hats: the data is needed only once.
    hats = _hats(places, load)
    gram, moments = hats.T @ hats, hats.T @ others

    def explained(trial: Array) -> float:
        basis = _hats(trial, places)
        right = basis.T @ moments
        return float((np.linalg.solve(basis.T @ gram @ basis, right) * right).sum())

    def best_with_another(others_knots: Array) -> Array:
        free = np.setdiff1d(places, others_knots)
        return max((np.union1d(others_knots, [p]) for p in free), key=explained, default=knots)

    knots = best_with_another(knots)
    for _ in range(10):
        before = knots
        for i in range(1, len(knots) - 1):
            knots = best_with_another(np.delete(knots, i))
        if np.array_equal(before, knots):
            break
    return knots


def _bands(load: Array, count: int) -> list[Indices]:
    band = np.minimum((load - load.min()) / np.ptp(load) * count, count - 1).astype(int)
    return [np.flatnonzero(band == number) for number in np.unique(band)]


def _errors(load: Array, misses: Array) -> Errors:
    bands = _bands(load, _BANDS) if len(load) >= _MANY else np.arange(len(load))[:, None]
    return Errors(
        band=float(max(abs(misses[rows].mean()) for rows in bands)),
        rms=float(np.sqrt((misses**2).mean())),
        largest=float(abs(misses).max()),
    )


def _stray(table: Array, tolerance: float) -> Mask:
    """Rows that no steady running explains: meter faults, and steps that hold a start or a stop."""
    stray = np.zeros(len(table), bool)
    if len(table) < _MANY:
        return stray
    sizes = np.maximum(np.quantile(abs(table), 0.98, axis=0), 1e-9)
    scaled = table / sizes
    load = scaled[:, 0]
    # A few rows far below or above all others are no part of the range.
    ranked, few = np.sort(load), len(load) // 30
    wide = np.flatnonzero(np.diff(ranked) > 0.1)
    stray |= load <= ranked[wide[wide < few]].max(initial=-np.inf)
    stray |= load > ranked[wide[wide >= len(load) - 1 - few]].min(initial=np.inf)
    if np.ptp(load[~stray]) == 0:
        return np.zeros(len(table), bool)
    rows = np.flatnonzero(~stray)
    bands = [rows[band] for band in _bands(load[rows], _BANDS)]
    medians = np.array([np.median(scaled[band], axis=0) for band in bands if len(band) > 2])
    if len(medians) > 1:
        medians = np.vstack([2 * medians[0] - medians[1], medians, 2 * medians[-1] - medians[-2]])
        misses = abs(_on_curve(medians, load) - scaled[:, 1:])
        spread = 1.4826 * np.median(misses[rows], axis=0)  # a standard deviation, were they normal
        stray |= (misses > np.maximum(_STRAY * spread, max(3 * tolerance, 0.03))).any(axis=1)
    return stray
