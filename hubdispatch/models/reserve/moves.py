"""The changes of flow that make up an activation, as far as they follow from the data alone.

A rule's units *deliver*: each changes its flow at the rule's node. A machine's other flows change
with that, so other components *balance* those nodes, and theirs in turn.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hubdispatch.models.components.characteristic import Characteristic
from hubdispatch.models.equipment import Equipment
from hubdispatch.models.reserve.rule import Reserve, reserves_of
from hubdispatch.models.series import Array
from hubdispatch.models.snapshot import Snapshot

DUMP = ""  # in place of a component's name: what a node dumps
_FLAT = 1e-9
Side = tuple[str, int]  # a node, and 1 for more flow into it or −1 for less


@dataclass(frozen=True, eq=False)
class Move:
    """One component's change of flow at one node, for one rule. Its size is never negative."""

    rule: str
    name: str
    node: str
    sign: int
    delivers: bool
    part: int = 0  # a machine's characteristic
    others: tuple[Side, ...] = ()  # how its other flows may change

    @property
    def side(self) -> Side:
        return self.node, self.sign


@dataclass(frozen=True, eq=False)
class Effects:
    """Of one unit of a move, in each step. On a bent curve, its steepest segment counts."""

    is_free: Array  # 0 where the component is out of service, or held
    worst: Mapping[Side, Array]  # the most by which a flow changes that way; may be below 0
    output: Mapping[int, Array]  # the most by which a machine's rated output rises (1), or falls

    def towards(self, side: Side) -> Array | float:
        return np.maximum(self.worst[side], 0.0) if side in self.worst else 0.0


class Moves:
    """Those of all of a plant's reserves. Each comes after the moves that it balances."""

    def __init__(self, plant: Equipment) -> None:
        self.plant, self.rules = plant, reserves_of(plant)
        self._axes: dict[str, str] = {}  # the one node at which each operating map is moved
        self.of: dict[str, list[Move]] = {}
        self.balanced: dict[str, list[Side]] = {}  # the changes that have to be made up for
        for name, rule in self.rules.items():
            self._add(name, rule)

    @cached_property
    def all(self) -> list[Move]:
        return [move for moves in self.of.values() for move in moves]

    @cached_property
    def by_component(self) -> dict[str, list[Move]]:
        names = dict.fromkeys(move.name for move in self.all)
        return {name: [move for move in self.all if move.name == name] for name in names}

    def _add(self, name: str, rule: Reserve) -> None:
        plant, members, grids = self.plant, rule.members(self.plant), rule.grids(self.plant)
        metered = rule.linked_nodes(plant) if grids else []
        moves = [m for n in members for m in self._moves(name, n, rule.node, rule.sign, True)]
        sides = [(rule.node, rule.sign)] * bool(grids) + [s for m in moves for s in m.others]
        done, used = {rule.node}.difference(metered), set(members)

        def has_grid(node: str) -> bool:
            return any(plant.components[other].tariff for other in plant.attached[node])

        def may_balance(other: str, node: str) -> bool:
            part = plant.components[other]
            able = bool(part.tariff or part.transfer)
            if node not in metered:
                has_one_curve = bool((unit := plant.with_curves(other)) and len(unit.parts) == 1)
                able = able or bool(part.store or part.supply or has_one_curve)
                able = able and set(metered).isdisjoint(part.nodes)
            leads_on = not has_grid(node) and done.isdisjoint(set(part.nodes) - {node})
            return able and (len(part.nodes) == 1 or leads_on)

        while waiting := [node for node, _ in sides if node not in done]:
            done.add(node := min(waiting, key=has_grid))
            signs = dict.fromkeys(-sign for other, sign in sides if other == node)
            able = [n for n in plant.attached[node] if may_balance(n, node)]
            able = sorted((n for n in able if n not in used), key=self._rank)
            used.update(able)
            found = [m for n in able for s in signs for m in self._moves(name, n, node, s, False)]
            if plant.nodes[node].dump and node not in metered:
                found += [Move(name, DUMP, node, sign, False) for sign in signs]
            moves += found
            sides += [side for move in found for side in move.others]
        self.of[name], self.balanced[name] = moves, list(dict.fromkeys(sides))

    def _rank(self, name: str) -> tuple[bool, ...]:
        """As in local control: passive stores, grids, stores, and then all else."""
        part = self.plant.components[name]
        return not (part.store and part.store.passive), not part.tariff, not part.store

    def _moves(self, rule: str, name: str, node: str, sign: int, delivers: bool) -> Iterator[Move]:
        component = self.plant.components[name]
        if link := component.transfer:
            yield Move(rule, name, node, sign, delivers, 0, ((link.far_end(node), -sign),))
        elif not component.switching:
            yield Move(rule, name, node, sign, delivers)
        elif unit := self.plant.with_curves(name):
            for i, part in enumerate(unit.parts):
                if not len(part.directions(node)):
                    continue
                if unit.steered and self._axes.setdefault(name, node) != node:
                    continue
                yield Move(rule, name, node, sign, delivers, i, tuple(_sides(part, node, sign)))

    def effects(self, snapshot: Snapshot) -> dict[Move, Effects]:
        return {move: self._effects(move, snapshot) for move in self.all}

    def _effects(self, move: Move, snapshot: Snapshot) -> Effects:
        ones = np.ones(snapshot.steps)
        if move.name == DUMP:
            return Effects(ones, {move.side: ones}, {})
        component, state = self.plant.components[move.name], snapshot.states[move.name]
        is_free = ones * state.in_service(snapshot)
        if state.hold or state.bookings:
            is_free *= ~state.held_steps(snapshot)
        worst, output = {move.side: ones}, {}
        if link := component.transfer:
            kept = 1 - link.loss
            sends = move.node == link.origin and not link.reversible
            worst[move.others[0]] = ones * (kept if sends else 1 / kept)
        elif unit := self.plant.with_curves(move.name):
            part = unit.as_learnt(state).parts[move.part]
            directions = part.directions(move.node)
            rated = {n: directions @ points[:, None] for n, points in part.points.items()}
            changes = part.with_weather(rated, snapshot)  # cell × step
            own = changes.pop(move.node)
            is_steady = (own > _FLAT).all(axis=0) | (own < -_FLAT).all(axis=0)
            is_free *= is_steady
            per_unit = move.sign / np.where(is_steady, own, np.inf)
            for sign in (1, -1):
                worst |= {(n, sign): (sign * c * per_unit).max(axis=0) for n, c in changes.items()}
                output[sign] = (sign * rated[part.first] * per_unit).max(axis=0).clip(min=0.0)
        return Effects(is_free, worst, output)

    def causes(self, rule: str, side: Side) -> list[Move]:
        """The moves that change a side. Delivering ones go together, so they may cancel out."""
        node, sign = side
        return [
            move
            for move in self.of[rule]
            if side in move.others
            or (move.delivers and (move.side == side or (node, -sign) in move.others))
        ]

    def remedies(self, rule: str, side: Side) -> list[Move]:
        """The moves that make up for the change of a side."""
        return [m for m in self.of[rule] if not m.delivers and m.side == (side[0], -side[1])]

    def ends_of_windows(self, moves: list[Move], step: int) -> list[int]:
        """The seconds after a step's start at which a store may be nearest to its limit.

        Those beyond its end apply to the last step, which an activation may outlast.
        """
        durations = {self.rules[move.rule].duration for move in moves}
        return sorted({step}.union(*(range(d % step or step, d + 1, step) for d in durations)))


def _sides(part: Characteristic, node: str, sign: int) -> Iterator[Side]:
    directions = part.directions(node)
    own = sign * np.sign(directions @ part.points[node])
    for other, points in part.points.items():
        if other != node:
            changes = own * (directions @ points)
            yield from ((other, s) for s in (1, -1) if (s * changes > _FLAT).any())
