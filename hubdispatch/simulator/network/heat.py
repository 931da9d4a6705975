"""Temperatures and heat in a network over a span of steps, all steps at once.

A building draws ṁ = demand / (c × spread), and returns the water colder by the spread. In a pipe,
water and wall share one temperature, which nears the ground's: T − Tg falls as exp(−cooling × t).
Water mixes fully in a node. The plant feeds in ṁ × c × (supply − return temperature).
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.simulator.network.hydraulics import pipe_flows
from hubdispatch.simulator.network.pipework import Pipework
from hubdispatch.simulator.network.transport import CELLS, Parcels, parcels_of
from hubdispatch.simulator.network.water import HEAT_CAPACITY

_SETTLED = 1e-11  # K


@dataclass(frozen=True, eq=False)
class Conditions:
    """A network's boundary conditions, as means over steps."""

    step: int  # s
    demand: Array  # W, node × step, none below zero
    supply: Array  # °C, at the plant
    spread: Array  # K, above zero
    ground: Array  # °C

    def part(self, first: int, last: int | None = None) -> "Conditions":
        profiles = self.demand, self.supply, self.spread, self.ground
        return Conditions(self.step, *(profile[..., first:last] for profile in profiles))

    def repeated(self, times: int) -> "Conditions":
        profiles = self.demand, self.supply, self.spread, self.ground
        return Conditions(self.step, *(profile.repeat(times, axis=-1) for profile in profiles))

    def edges(self, start: int) -> Indices:
        return start + self.step * np.arange(len(self.supply) + 1)

    @property
    def drawn(self) -> Array:
        """kg/s, node × step."""
        return self.demand / (HEAT_CAPACITY * self.spread)


@dataclass(frozen=True, eq=False)
class Side:
    """The supply pipes, or the return pipes, over a run."""

    flows: Array  # kg/s, pipe × step
    temperatures: Array  # °C, node × step; NaN while no water passes
    content: Array  # °C, pipe × cell, at the finish
    lost: float  # J


@dataclass(frozen=True, eq=False)
class Run:
    fed: Array  # W in each step
    supply: Side
    back: Side

    @property
    def content(self) -> Array:
        """°C, side × pipe × cell: the state that the next run starts from."""
        return np.stack([self.supply.content, self.back.content])

    @property
    def lost(self) -> float:
        """J, to the ground."""
        return self.supply.lost + self.back.lost


def stored_heat(pipework: Pipework, content: Array) -> float:
    """J in the water and the walls, counted from 0 °C."""
    return HEAT_CAPACITY * float(pipework.thermal_mass @ content.mean(axis=2).sum(axis=0))


def simulate(pipework: Pipework, conditions: Conditions, content: Array | None = None) -> Run:
    """Without a `content`, pipes start at the supply temperature, less the spread on return."""
    step, drawn, supply = conditions.step, conditions.drawn, conditions.supply
    cooled = supply - conditions.spread
    if content is None:
        content = np.multiply.outer([supply[0], cooled[0]], np.ones((len(pipework.length), CELLS)))
    flows = pipe_flows(pipework, drawn, supply)
    parcels = parcels_of(pipework.thermal_mass, flows * step)
    sent = np.zeros_like(drawn)
    sent[0] = drawn.sum(axis=0)
    out = Side(flows, *_mixed(pipework, parcels, conditions, content[0], sent, supply, False))

    if pipework.loops:  # colder water is more viscous, and so divides a little differently
        flows = pipe_flows(pipework, drawn, cooled)
        parcels = parcels_of(pipework.thermal_mass, flows * step)
    returned = np.nan_to_num(out.temperatures) - conditions.spread
    back = Side(flows, *_mixed(pipework, parcels, conditions, content[1], drawn, returned, True))
    return Run(HEAT_CAPACITY * sent[0] * np.nan_to_num(supply - back.temperatures[0]), out, back)


def _mixed(
    pipework: Pipework,
    parcels: Parcels,
    conditions: Conditions,
    content: Array,
    inflow: Array,
    inflow_temperature: Array,
    is_return: bool,
) -> tuple[Array, Array, float]:
    """One side's temperatures, its last content and its loss, for what flows in at the nodes.

    Each node in each step, and each cell at the finish, has the mean temperature of the parcels
    that end there. These linear equations are solved downstream: once on a tree, and on loops
    until nothing changes.
    """
    (nodes, steps), cells = inflow.shape, content.size
    depth = pipework.depth.max() - pipework.depth if is_return else pipework.depth
    rank = depth.argsort(kind="stable").argsort()
    # The unknowns: nodes × steps, upstream first; the cells at the finish; those at the start.
    size = nodes * steps + cells
    first, second = rank[pipework.ends[::-1] if is_return else pipework.ends, None] * steps
    every_step, every_cell = np.arange(steps), np.arange(cells).reshape(content.shape)
    places = np.hstack([first + every_step, second + every_step, nodes * steps + every_cell])
    pipe_start = parcels.pipe * places.shape[1]
    target = places.take(pipe_start + parcels.destination)
    places[:, 2 * steps :] += cells
    source = places.take(pipe_start + parcels.origin)

    kept = parcels.mass * np.exp(-conditions.step * pipework.cooling[parcels.pipe] * parcels.stay)
    cooled = parcels.mass - kept  # as if this part took on the ground's temperature
    ground = np.append(np.tile(conditions.ground, nodes), np.full(cells, conditions.ground[-1]))
    added, brought = np.zeros((2, size))
    by_node = rank[:, None] * steps + every_step
    added[by_node] = inflow * conditions.step
    brought[by_node] = inflow * conditions.step * inflow_temperature
    mass = added + np.bincount(target, parcels.mass, size)
    to_ground = np.bincount(target, cooled, size) * ground
    brought += to_ground
    is_dry = mass == 0
    mass[is_dry], brought[is_dry] = 1.0, ground[is_dry]

    temperatures = np.append(brought / mass, content)
    bounds = np.append(np.append(0, np.bincount(depth).cumsum() * steps), size)
    levels = _by_level(bounds, target, source, kept)
    while True:
        before = temperatures.copy()
        for low, high, targets, sources, weights in levels:
            arriving = np.bincount(targets, weights * temperatures[sources], high - low)
            temperatures[low:high] = (brought[low:high] + arriving) / mass[low:high]
        if not (pipework.loops and abs(temperatures - before).max() > _SETTLED):
            break
    lost = HEAT_CAPACITY * float((cooled * temperatures[source]).sum() - to_ground.sum())
    last = temperatures[nodes * steps : size].reshape(content.shape)
    return np.where(is_dry[by_node], np.nan, temperatures[by_node]), last, lost


def _by_level(
    bounds: Indices, target: Indices, source: Indices, weight: Array
) -> list[tuple[int, int, Indices, Indices, Array]]:
    """The parcels that end between each two bounds, with targets counted from the lower."""
    level = np.arange(len(bounds) - 1, dtype=np.uint16).repeat(np.diff(bounds))[target]
    groups = np.split(level.argsort(kind="stable"), np.bincount(level).cumsum()[:-1])
    return [
        (low, high, target[group] - low, source[group], weight[group])
        for (low, high), group in zip(pairwise(bounds.tolist()), groups, strict=True)
    ]
