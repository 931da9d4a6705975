"""A plant at the level of detail that fits a picture: carriers, and groups of like components."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import get_args

from hubdispatch.models.capabilities import Role
from hubdispatch.models.plant import Plant

ROLES: tuple[Role, ...] = get_args(Role)
MOST_GROUPS = 24  # as many as the palette has colours
_PLURALS = {"supply": "sources"}
_NUMBERING = re.compile(r"[\W_]*\d+[a-z]?$")


@dataclass(frozen=True)
class Group:
    label: str
    role: Role
    members: tuple[str, ...]
    carriers: tuple[str, ...]


def carrier_of(plant: Plant, node: str) -> str:
    return plant.nodes[node].carrier or node


def carriers_of(plant: Plant) -> dict[str, list[str]]:
    """The nodes of each carrier. Those that serve a demand come first, and fuels last."""
    nodes = defaultdict(list)
    for node in plant.nodes:
        nodes[carrier_of(plant, node)].append(node)
    served = {carrier_of(plant, node) for node in load_nodes(plant)}
    return dict(sorted(nodes.items(), key=lambda entry: entry[0] not in served))


def load_nodes(plant: Plant) -> set[str]:
    return {c.nodes[0] for name, c in plant.components.items() if role_of(plant, name) == "load"}


def role_of(plant: Plant, name: str) -> Role:
    component = plant.components[name]
    # Of a link within one carrier, only the loss shows. One between carriers converts.
    if component.switching or (component.transfer and len(_carriers(plant, name)) > 1):
        return "machine" if len(component.nodes) > 1 else "supply"
    return component.role


def groups_of(plant: Plant) -> list[Group]:
    """Each component by itself; if they are too many, by the stems of their names, or by role.

    Machines are the last to lose their names.
    """
    keys: list[Callable[[str], Hashable]] = [
        str,
        _stem,
        lambda name: role_of(plant, name) == "machine" and _stem(name),
        lambda _: None,
    ]
    for key in keys:
        found = defaultdict(list)
        for name in plant.components:
            role = role_of(plant, name)
            found[role, _carriers(plant, name), role == "network" or key(name)].append(name)
        if len(found) <= MOST_GROUPS:
            break
    groups = [
        Group(_label(role, carriers, names), role, tuple(names), carriers)
        for (role, carriers, _), names in found.items()
    ]
    return sorted(groups, key=lambda group: ROLES.index(group.role))


def _carriers(plant: Plant, name: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(carrier_of(plant, node) for node in plant.components[name].nodes))


def _stem(name: str) -> str:
    return _NUMBERING.sub("", name) or name


def _label(role: Role, carriers: tuple[str, ...], names: list[str]) -> str:
    """Unlike components never stand under the name of one of them."""
    if role == "network":
        return "link losses"
    if len(names) == 1:
        return names[0]
    if len({_stem(name) for name in names}) == 1:
        return f"{_stem(names[0])} ×{len(names)}"
    return f"{len(names)} {_PLURALS.get(role, f'{role}s')} ({', '.join(carriers)})"
