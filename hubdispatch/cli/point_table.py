"""The point-to-point check as people read it. What equipment sends is shown as text."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table

from hubdispatch.adapters.field.point_check import Finding


def print_findings(console: Console, findings: Sequence[Finding]) -> None:
    table = Table(box=None, pad_edge=False)
    for title in ("signal", "where", "raw", "meaning", "age", "doubt"):
        table.add_column(
            title, justify="right" if title in ("raw", "age") else "left", overflow="fold"
        )
    doubts: dict[str, list[Finding]] = {}  # a silent device has the same one for all its signals
    for finding in findings:
        for doubt in finding.doubts:
            doubts.setdefault(doubt, []).append(finding)
        numbers = ", ".join(str(list(doubts).index(doubt) + 1) for doubt in finding.doubts)
        raw = f"{finding.raw:.9g}" if isinstance(finding.raw, float) else finding.raw
        age = "" if finding.age is None else f"{finding.age:.0f} s"
        cells = finding.signal, finding.where, "" if raw is None else str(raw)[:40], finding.meaning
        table.add_row(*map(_printable, cells), age, numbers)
    if not console.is_terminal:
        console.width = 10_000  # a row stays one line in a file
    console.print(table)
    console.print()
    for number, (doubt, (first, *others)) in enumerate(doubts.items(), 1):
        about = first.signal + (f" and {len(others)} more" if others else "")
        line = "" if first.line in doubt else f"{first.line}: "
        console.print(_printable(f"{number}. {line}{about}: {doubt}"), soft_wrap=True)
    count = sum(bool(finding.doubts) for finding in findings)
    console.print(f"{count} of {len(findings)} in doubt. Nothing was written.")


def _printable(text: str) -> str:
    return text if text.isprintable() else ascii(text)
