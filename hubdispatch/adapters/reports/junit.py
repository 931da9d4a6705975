"""Verdicts as JUnit XML: a suite for each scenario, and a case for each limit."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hubdispatch.errors import InputError
from hubdispatch.simulator.scenarios.verdict import Verdict

_TAGS = {"failed": "failure", "error": "error"}


def printable(text: str) -> str:
    """With escapes for what XML cannot hold, and for what a terminal would obey."""
    return "".join(sign if sign.isprintable() else ascii(sign)[1:-1] for sign in text)


def require_replaceable(path: Path) -> None:
    """Only a JUnit file is overwritten, so that a slip destroys no input."""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(1000).strip()
        if head and not (head.startswith(b"<") and b"<testsuite" in head):
            raise InputError(f"--junit: {path} is there, and is no JUnit file; choose another name")


def write_junit(path: Path, verdicts: Sequence[Verdict]) -> None:
    root = Element("testsuites", name="hubdispatch", **_counts(verdicts))
    root.extend(map(_suite, verdicts, _distinct(verdict.name for verdict in verdicts)))
    indent(root)
    path.write_bytes(tostring(root, "utf-8", xml_declaration=True) + b"\n")


def _counts(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    counts = Counter(limit.verdict for verdict in verdicts for limit in verdict.limits)
    return {
        "tests": str(counts.total()),
        "failures": str(counts["failed"]),
        "errors": str(counts["error"]),
        "time": f"{sum(verdict.seconds for verdict in verdicts):.3f}",
    }


def _distinct(names: Iterable[str]) -> Iterator[str]:
    """Of cases with one name, CI tools show only one, so a pass could hide a failure."""
    seen = set()
    for name in map(printable, names):
        numbered = chain([name], (f"{name} ({number})" for number in count(2)))
        seen.add(free := next(each for each in numbered if each not in seen))
        yield free


def _suite(verdict: Verdict, name: str) -> Element:
    file = printable(verdict.file)
    suite = Element("testsuite", name=name, **_counts([verdict]))
    if figures := list(_properties(verdict.figures)):
        properties = SubElement(suite, "properties")
        for key, value in figures:
            SubElement(properties, "property", name=printable(key), value=str(value))
    titles = _distinct(limit.name for limit in verdict.limits)
    for limit, title in zip(verdict.limits, titles, strict=True):
        case = SubElement(suite, "testcase", classname=name, name=title, file=file)
        case.set("line", str(limit.line))
        lines = [printable(line) for line in limit.text.split("\n")]
        if tag := _TAGS.get(limit.verdict):
            SubElement(case, tag, message=lines[0]).text = "\n".join(lines)
        else:
            SubElement(case, "system-out").text = "\n".join(lines)
    return suite


def _properties(figures: Mapping[str, Any]) -> Iterator[tuple[str, float]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{owner}", number) for owner, number in value.items())
        else:
            yield key, len(value) if isinstance(value, list) else value
