"""Reads YAML into plain data, with the line of each value for error messages.

The data is built from the parser's events. That keeps YAML 1.1's surprises out (`no` as false,
`06:00` as 360, `010` as 8) and stops a runaway file before it is expanded.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import yaml

from hubdispatch.adapters.series.text_files import MEGABYTE, read_text
from hubdispatch.errors import InputError

MOST_BYTES = 8 * MEGABYTE
MOST_VALUES = 500_000  # with every alias written out
MOST_DEPTH = 32

Location = tuple[str | int, ...]

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_TOO_DEEP = f"nested more than {MOST_DEPTH} levels deep; check the brackets"
_TAG = "tag:yaml.org,2002:"
_KNOWN_TAGS = {None, "!"} | {
    _TAG + name for name in ("str", "int", "float", "bool", "null", "map", "seq", "timestamp")
}
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_DECIMAL = re.compile(r"[-+]?([0-9]+(_[0-9]{3})*(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_CONTROL = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\ufffe\uffff]")
_PASTED_SPACES = re.compile(r"^[ \xa0]*(\w+[ \xa0]*:[ \xa0]*)?", re.MULTILINE)  # as on web pages
_ODD_SPACE = re.compile("^( *|[ \\w]+:)[\xa0\u2000-\u200b\u202f\u3000]", re.MULTILINE)


@dataclass(slots=True)
class _Node:
    value: Any
    line: int
    text: str | None = None  # a scalar as it was spelt
    members: dict[str | int, "_Member"] = field(default_factory=dict)
    size: int = 1
    height: int = 0


class _Member(NamedTuple):
    line: int  # of the key, which for a block or an alias is not that of the value
    node: _Node


class Problem(NamedTuple):
    location: Location
    text: str
    line: int | None = None  # left out: that of the location


@dataclass(frozen=True)
class Document:
    path: Path
    problems: list[Problem]  # those that did not stop the reading
    notices: list[Problem]
    _root: _Node

    @property
    def data(self) -> Any:
        return self._root.value

    def _trail(self, location: Location) -> list[_Member]:
        """The members along as much of a location as the file has."""
        trail = [_Member(self._root.line, self._root)]
        for key in location:
            if key not in trail[-1].node.members:
                break
            trail.append(trail[-1].node.members[key])
        return trail

    def line(self, problem: Problem) -> int:
        return problem.line or self._trail(problem.location)[-1].line

    def describe(self, problem: Problem) -> str:
        """`file:line: components.chp.inputs.gas[1]: text`"""
        keys = "".join(f"[{k}]" if isinstance(k, int) else f".{k}" for k in problem.location)
        place = f"{keys[1:]}: " if keys else ""
        return f"{self.path}:{self.line(problem)}: {place}{problem.text}"

    def lines(self, *location: str | int) -> dict[Location, int]:
        """The line of a location, and of all that lies below it."""
        if len(trail := self._trail(location)) <= len(location):
            return {}
        lines = {location: trail[-1].line}
        for key in trail[-1].node.members:
            lines |= self.lines(*location, key)
        return lines

    def written_part(self, location: Location) -> Location:
        return location[: len(self._trail(location)) - 1]

    def keep_as_text(self, location: Location) -> bool:
        """Turns a number or a boolean back into its source text. False if there is none."""
        trail = self._trail(location)
        node = trail[-1].node
        if not 0 < len(location) < len(trail) or not isinstance(node.value, int | float):
            return False
        trail[-2].node.value[location[-1]] = node.text
        return True


def read_yaml(path: Path) -> Document:
    return parse_yaml(read_text(path, MOST_BYTES), path)


def parse_yaml(text: str, path: Path) -> Document:
    text = unicodedata.normalize("NFC", text)  # one spelling of ü
    text = _PASTED_SPACES.sub(lambda m: m[0].replace("\xa0", " "), text)
    text = re.sub(r"^[ \t]+(?=#|$)", lambda m: " " * len(m[0]), text, flags=re.MULTILINE)
    for pattern, what in ((_CONTROL, "a control character"), (_ODD_SPACE, "a special space")):
        if found := pattern.search(text):
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"{path}:{line}: found {what} (U+{ord(found[0][-1]):04X}); type the line again"
            )
    try:
        return _Builder(path, yaml.parse(text, _LOADER)).document()
    except yaml.MarkedYAMLError as error:
        raise InputError(_syntax_problem(path, text, error)) from None


def _syntax_problem(path: Path, text: str, error: yaml.MarkedYAMLError) -> str:
    lines = text.rstrip("\n").split("\n")
    line = min(error.problem_mark.line + 1 if error.problem_mark else 1, len(lines))
    opened = min(error.context_mark.line + 1, line) if error.context_mark else line
    context = error.context or ""
    if re.match(r"[ -]*\t", lines[line - 1]):
        return f"{path}:{line}: the line is indented with a tab; YAML needs spaces"
    if lines[line - 1].startswith("```"):
        return f"{path}:{line}: this code fence is not part of the plant; remove the line"
    if "depth" in str(error.problem):  # the parser looks ahead, and has a limit of its own
        return f"{path}:{line}: {_TOO_DEEP}"
    if "escape" in str(error.problem) or "hex" in str(error.problem):
        remedy = "write / for \\, or use single quotes"
    elif "quoted" in context:
        line, remedy = opened, "close the quote that opens here"
    elif "flow" in context:
        remedy = (
            f"check the commas and the closing bracket of what opens on line {opened}, "
            "and put quotes around text with any of [ ] { } , :"
        )
    else:
        line = opened if "simple key" in context else line
        remedy = (
            "check the indentation, write `key: value`, and put quotes around text with a colon"
        )
    return f"{path}:{line}: not valid YAML ({error.problem}); {remedy}"


def _plain_value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _DECIMAL.fullmatch(text):
        return float(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    return _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.anchors: dict[str, _Node] = {}
        self.values = 0
        self.problems: list[Problem] = []
        self.notices: list[Problem] = []

    def document(self) -> Document:
        starts = (event for event in self.events if isinstance(event, yaml.NodeEvent))
        roots = [root for event in starts if (root := self._node(event, ())).value is not None]
        if len(roots) > 1:
            self._refuse(roots[1].line, "a second document starts here; remove the `---` above")
        root = roots[0] if roots else _Node(None, 1)
        return Document(self.path, self.problems, self.notices, root)

    def _refuse(self, line: int, text: str) -> NoReturn:
        raise InputError(f"{self.path}:{line}: {text}")

    def _node(self, event: Any, location: Location) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                self._refuse(line, f"*{event.anchor} refers to nothing; put &{event.anchor} above")
            node = self.anchors[event.anchor]
            self._count(line, node.size, len(location) + node.height)
            return node
        if event.tag not in _KNOWN_TAGS:
            self._refuse(line, f"the tag {event.tag} has no meaning here; remove it")
        before = self.values
        self._count(line, 1, len(location))
        if isinstance(event, yaml.ScalarEvent):
            is_text = event.tag == _TAG + "str" or (event.style and not event.tag)
            node = _Node(event.value if is_text else _plain_value(event.value), line, event.value)
        else:
            if isinstance(event, yaml.MappingStartEvent):
                members = self._mapping(location)
                node = _Node({key: m.node.value for key, m in members.items()}, line)
            else:
                members = self._sequence(location)
                node = _Node([m.node.value for m in members.values()], line)
            node.members, node.size = members, self.values - before
            node.height = 1 + max((m.node.height for m in members.values()), default=0)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def _count(self, line: int, values: int, depth: int) -> None:
        self.values += values
        if depth > MOST_DEPTH:
            self._refuse(line, _TOO_DEEP)
        if self.values > MOST_VALUES:
            self._refuse(
                line,
                f"more than {MOST_VALUES:,} values, with aliases written out; "
                "use fewer aliases, and move long series into a CSV file",
            )

    def _sequence(self, location: Location) -> dict[str | int, _Member]:
        members: dict[str | int, _Member] = {}
        glued, end = [], None  # for each comma, whether it has no space after it
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            node = self._node(event, (*location, len(members)))
            members[len(members)] = _Member(event.start_mark.line + 1, node)
            if end is not None:
                glued.append(event.start_mark.index == end + 1 and type(node.value) is int)
            end = event.end_mark.index
        if any(glued) and not all(glued) and not any(a and b for a, b in pairwise(glued)):
            text = f"read as {len(members)} numbers; if a comma marks decimals, write a point"
            self.notices.append(Problem(location, text))
        return members

    def _mapping(self, location: Location) -> dict[str | int, _Member]:
        members: dict[str | int, _Member] = {}
        own: dict[str, int] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            line, key = event.start_mark.line + 1, self._node(event, (*location, "")).text
            if key is None:
                self._refuse(line, "a list or a mapping cannot be a key; write `name: value`")
            node = self._node(next(self.events), (*location, key))
            if key == "<<":
                for merged in self._merged(node, line):
                    members |= {k: m for k, m in merged.members.items() if k not in members}
            elif key in own:
                text = f"appears twice, first on line {own[key]}; remove or rename one"
                self.problems.append(Problem((*location, key), text, line))
            else:
                own[key], members[key] = line, _Member(line, node)
        return members

    def _merged(self, node: _Node, line: int) -> list[_Node]:
        nodes = [m.node for m in node.members.values()] if isinstance(node.value, list) else [node]
        if not all(isinstance(each.value, dict) for each in nodes):
            self._refuse(line, "`<<` merges mappings only; write `<<: *name` with such an anchor")
        return nodes
