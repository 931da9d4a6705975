"""Outside its own package, code asks a component what it can do, and rarely what it is."""

import ast

from hubdispatch.models.components.base import COMPONENT_TYPES, Component
from tests.support import ROOT

MOST = 9
PACKAGE = ROOT / "hubdispatch"


def family(kind):
    yield kind
    for subclass in kind.__subclasses__():
        if subclass.__module__.startswith("hubdispatch."):
            yield from family(subclass)


TYPES = list(family(Component))[1:]
CLASSES = {kind.__name__ for kind in TYPES}
# What only some types have, so that probing for it asks for the type.
PARTICULAR = {name for kind in TYPES for name in (*dir(kind), *kind.model_fields)}
PARTICULAR -= {*dir(Component), *Component.model_fields}


def words(node):
    """The names, attributes and texts in an expression."""
    keys = ("id", "attr", "value")
    found = (getattr(part, key, None) for part in ast.walk(node) for key in keys)
    return {word for word in found if isinstance(word, str)}


def is_type_test(node):
    match node:
        case ast.Call(ast.Name("isinstance" | "issubclass"), [_, kinds]) | ast.MatchClass(kinds):
            return bool(words(kinds) & CLASSES)
        case ast.Call(ast.Name("getattr"), [_, ast.Constant(name), _]):
            return name in PARTICULAR
        case ast.Call(ast.Name("hasattr"), [_, ast.Constant(name)]):
            return name in PARTICULAR
        case ast.Compare(ast.Attribute(attr="role")):
            return bool(words(node) & {kind.role for kind in TYPES})
        case ast.Compare(ast.Attribute(attr="type") | ast.Call(ast.Name("type"))):
            return bool(words(node) & {*COMPONENT_TYPES, *CLASSES})
    return False


def test_each_way_of_asking_is_counted():
    ways = """
isinstance(c, Grid | Link), isinstance(c, converter.Unit), type(c) is Storage
getattr(c, "capacity", 0), hasattr(c, "parts"), c.type != "source", c.role == "load"
match c:
    case Load(): isinstance(c, dict), c.store
"""
    assert sum(map(is_type_test, ast.walk(ast.parse(ways)))) == 8


def test_few_places_ask_for_the_type_of_a_component():
    found = [
        f"{path.relative_to(PACKAGE)}:{node.lineno}"
        for path in PACKAGE.rglob("*.py")
        if not path.is_relative_to(PACKAGE / "models/components")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if is_type_test(node)
    ]
    assert len(found) <= MOST, "\n".join(found)
