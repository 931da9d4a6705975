"""Mass flows and pressures. They settle within seconds, so each step is a steady state."""

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.simulator.network.pipework import Pipework
from hubdispatch.simulator.network.water import density, viscosity

_MOST_ROUNDS = 60
_SETTLED = 1e-7  # of the plant's flow
_STILL = 1e-13  # likewise; less is rounding, and has no direction


def pipe_flows(pipework: Pipework, drawn: Array, temperature: Array) -> Array:
    """kg/s, pipe × step, for what the buildings draw (node × step) from water at `temperature`.

    On a tree the mass balance says all. Each loop adds a circulation, which Newton's method
    finds such that the pressure drops around the loop sum to zero.
    """
    flows = pipework.routes @ drawn
    if not pipework.loops:
        return flows
    meshed = np.flatnonzero(pipework.circuits.any(axis=1))
    circuits, total = pipework.circuits[meshed], drawn.sum(axis=0)
    steps = np.flatnonzero(total)
    for _ in range(_MOST_ROUNDS):
        part = np.ix_(meshed, steps)
        resistance, exponent = _friction(pipework, meshed, flows[part], temperature[steps])
        excess = circuits.T @ (resistance * flows[part])
        slopes = (circuits.T * (resistance * exponent).T[:, None, :]) @ circuits
        circulation = np.linalg.solve(slopes, excess.T[..., None])[..., 0].T
        flows[part] -= circuits @ circulation
        steps = steps[abs(circulation).max(axis=0) > _SETTLED * total[steps]]
        if not len(steps):
            break
    return np.where(abs(flows) > _STILL * total, flows, 0.0)


def pressure_drops(pipework: Pipework, flows: Array, temperature: Array) -> Array:
    """Pa, node × step: what friction takes between the plant and each node, on one side."""
    resistance, _ = _friction(pipework, np.arange(len(flows)), flows, temperature)
    return pipework.routes.T @ (resistance * flows)


def _friction(
    pipework: Pipework, pipes: Indices, flows: Array, temperature: Array
) -> tuple[Array, Array]:
    """Δp / ṁ, and roughly the power of ṁ that Δp grows with.

    Darcy and Weisbach: Δp = f × L / d × ṁ |ṁ| / (2 × density × A²), with f the larger of
    64 / Re and Colebrook's. In terms of f × Re that stays finite, and continuous, down to no flow.
    """
    length, diameter, area, roughness = (
        each[pipes, None]
        for each in (pipework.length, pipework.diameter, pipework.area, pipework.roughness)
    )
    mu = viscosity(temperature)
    reynolds = abs(flows) * diameter / (area * mu)
    inverse_root = np.full(flows.shape, 7.0)  # 1 / √f
    for _ in range(5):
        smooth = 2.51 * inverse_root / np.maximum(reynolds, 500.0)
        inverse_root = -2 * np.log10(roughness / (3.71 * diameter) + smooth)
    product = np.maximum(reynolds / inverse_root**2, 64.0)
    resistance = product * mu * length / (2 * density(temperature) * area * diameter**2)
    return resistance, np.where(product > 64, 1.9, 1.0)
