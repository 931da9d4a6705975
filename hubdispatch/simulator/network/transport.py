"""Plug flow in pipes, tracked by the mass that has passed.

No grid is laid along a pipe, so a front is not smeared on its way, and any step is stable. Water
enters at an end during a step, or lies in a cell at the start. It leaves at an end during a step,
or lies in a cell at the finish. These *places* of a pipe are numbered: the steps at its first
end, the steps at its second end, and the cells from the first end to the second.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from hubdispatch.models.series import Array, Indices

CELLS = 16  # of equal mass; they only carry a pipe's content from one run to the next


class Parcels(NamedTuple):
    """All water, cut so that each parcel has one origin and one destination."""

    pipe: Indices
    origin: Indices  # a place
    destination: Indices
    mass: Array  # kg
    stay: Array  # steps in the pipe


def parcels_of(thermal_mass: Array, passed: Array) -> Parcels:
    """`thermal_mass` is each pipe's content and `passed` its flow, pipe × step, both in kg."""
    turns = (passed > 0).any(axis=1) & (passed < 0).any(axis=1)
    steady = np.flatnonzero(~turns)
    parts = [_one_way(steady, thermal_mass[steady], passed[steady])]
    parts += [_both_ways(int(p), float(thermal_mass[p]), passed[p]) for p in np.flatnonzero(turns)]
    return Parcels(*map(np.concatenate, zip(*parts, strict=True))) if turns.any() else parts[0]


def _one_way(pipes: Indices, thermal_mass: Array, passed: Array) -> Parcels:
    """First in, first out: lay origins and destinations along the mass, and cut at every edge."""
    steps = passed.shape[1]
    count = steps + CELLS
    cells, total = thermal_mass[:, None] * np.linspace(0, 1, CELLS + 1), abs(passed).cumsum(axis=1)
    entering = np.hstack([cells, cells[:, -1:] + total])
    leaving = np.hstack([cells[:, :1], total, total[:, -1:] + cells[:, 1:]])
    edges = np.hstack([entering[:, :-1], leaving[:, 1:]])
    order = edges.argsort(axis=1, kind="stable")
    edges = np.take_along_axis(edges, order, axis=1)
    masses = np.diff(edges, axis=1)
    filled = masses > 0
    row, position = filled.nonzero()
    mass = masses[filled]
    middle = edges[:, :-1][filled] + mass / 2
    came = (order[:, :-1] < count).cumsum(axis=1)[filled] - 1
    went = position - came
    first = row * (count + 1)

    def progress(bounds: Array, slot: Indices) -> Array:
        low = bounds.take(first + slot)
        return slot + (middle - low) / (bounds.take(first + slot + 1) - low)

    entered = np.maximum(progress(entering, came) - CELLS, 0.0)
    left = np.minimum(progress(leaving, went), steps)
    step, cell = np.arange(steps), 2 * steps + np.arange(CELLS)
    origins = np.concatenate([cell[::-1], step, cell, steps + step])  # forwards, then backwards
    destinations = np.concatenate([steps + step, cell[::-1], step, cell])
    backwards = (count * (passed < 0).any(axis=1))[row]
    places = origins[came + backwards], destinations[went + backwards]
    return Parcels(pipes[row], *places, mass, left - entered)


def _both_ways(pipe: int, thermal_mass: float, passed: Array) -> Parcels:
    """The parcels of a pipe whose flow reverses, as in a loop, tracked step by step."""
    steps = len(passed)
    # From the first end to the second: origin, mass, and when each of its two edges came in.
    content = deque((2 * steps + cell, thermal_mass / CELLS, 0.0, 0.0) for cell in range(CELLS))
    found: list[tuple[int, int, float, float]] = []

    def drain(mass: float, destination: int, start: float, span: float, backwards: bool) -> None:
        rest = mass
        while rest > 0 and content:
            origin, whole, first, second = content.popleft() if backwards else content.pop()
            outer, inner = (first, second) if backwards else (second, first)
            part = min(whole, rest)
            cut = outer + (inner - outer) * part / whole
            left = start + span * (1 - (rest - part / 2) / mass)
            found.append((origin, destination, part, left - (outer + cut) / 2))
            rest -= part
            if part < whole and backwards:
                content.appendleft((origin, whole - part, cut, inner))
            elif part < whole:
                content.append((origin, whole - part, inner, cut))

    for step, mass in enumerate(passed.tolist()):
        if mass > 0:
            content.appendleft((step, mass, step + 1.0, step))
            drain(mass, steps + step, step, 1.0, backwards=False)
        elif mass < 0:
            content.append((steps + step, -mass, step, step + 1.0))
            drain(-mass, step, step, 1.0, backwards=True)
    for cell in range(CELLS):
        drain(thermal_mass / CELLS, 2 * steps + cell, steps, 0.0, backwards=True)
    origin, destination, masses, stay = map(np.array, zip(*found, strict=True))
    return Parcels(np.full(len(found), pipe), origin, destination, masses, stay)
