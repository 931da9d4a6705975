"""A network's pipes: their sizes and their topology."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from hubdispatch.models.series import Array, Indices
from hubdispatch.simulator.network.water import DENSITY, HEAT_CAPACITY

if TYPE_CHECKING:
    from scipy import sparse


@dataclass(frozen=True, eq=False)
class Pipework:
    """Each pipe stands for a supply pipe and a like return pipe. Node 0 is the plant.

    Every node can be reached from the plant. A flow is positive from `ends[0]` to `ends[1]` in
    the supply pipe, and the other way in the return pipe.
    """

    ends: Indices  # 2 × pipe
    length: Array  # m
    diameter: Array  # m, inside
    roughness: Array  # m
    loss: Array  # W/(m K), from the water of one pipe to the ground
    wall: Array  # J/(m K), the heat capacity of one pipe's wall

    @cached_property
    def nodes(self) -> int:
        return int(self.ends.max()) + 1

    @property
    def loops(self) -> int:
        return len(self.length) - self.nodes + 1

    @cached_property
    def area(self) -> Array:
        return np.pi / 4 * self.diameter**2

    @cached_property
    def thermal_mass(self) -> Array:
        """kg: a pipe's water, and its wall as water of the same heat capacity."""
        return self.length * (DENSITY * self.area + self.wall / HEAT_CAPACITY)

    @cached_property
    def cooling(self) -> Array:
        """1/s: the rate at which a pipe's content nears the ground's temperature."""
        return self.loss * self.length / (self.thermal_mass * HEAT_CAPACITY)

    @cached_property
    def _routes(self) -> dict[int, list[tuple[int, int]]]:
        """For each node a way from the plant with the fewest pipes, as (pipe, direction)."""
        exits: list[list[tuple[int, int, int]]] = [[] for _ in range(self.nodes)]
        for pipe, (first, second) in enumerate(self.ends.T.tolist()):
            exits[first].append((second, pipe, 1))
            exits[second].append((first, pipe, -1))
        routes: dict[int, list[tuple[int, int]]] = {0: []}
        reached = [0]
        for node in reached:
            for other, pipe, direction in exits[node]:
                if other not in routes:
                    routes[other] = [*routes[node], (pipe, direction)]
                    reached.append(other)
        return routes

    @cached_property
    def depth(self) -> Indices:
        """The number of pipes between the plant and each node."""
        return np.array([len(self._routes[node]) for node in range(self.nodes)])

    @cached_property
    def routes(self) -> "sparse.csr_array":
        """pipe × node: ±1 along one way from the plant to the node."""
        from scipy import sparse  # slow to load, and most plants have no network

        entries = [(p, node, d) for node, route in self._routes.items() for p, d in route]
        pipes, nodes, directions = np.array(entries).T
        shape = len(self.length), self.nodes
        return sparse.csr_array((directions.astype(float), (pipes, nodes)), shape=shape)

    @cached_property
    def circuits(self) -> Array:
        """pipe × loop: ±1 around each loop. A pipe that no route takes closes one."""
        closing = np.flatnonzero(np.diff(self.routes.indptr) == 0)
        there, back = (self.routes[:, end].toarray() for end in self.ends[:, closing])
        circuits = there - back
        circuits[closing, np.arange(len(closing))] = 1.0
        return circuits
