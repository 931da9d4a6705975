"""The verdicts of `test`: on the terminal, and in the file of `--junit`."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.markup import escape
from rich.text import Text

from hubdispatch.adapters.reports.junit import printable, require_replaceable, write_junit
from hubdispatch.errors import InputError
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import format_time, with_local_times
from hubdispatch.simulator.scenarios.entries import elapsed
from hubdispatch.simulator.scenarios.verdict import Judgement, Verdict, figure_unit, shown, worst

_STYLES = {"passed": "green", "failed": "bold red", "error": "bold red"}


class JUnitFile:
    """It always holds the state of this run, in which nothing has passed before it is judged."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def write(self, verdicts: Sequence[Verdict]) -> None:
        if (path := self._path) is None:
            return
        if path.exists() and not path.is_file():
            raise InputError(f"--junit: {path} is no plain file; name one, like junit.xml")
        try:
            require_replaceable(path)
            write_junit(path, verdicts)
        except OSError as error:
            raise InputError(
                f"--junit: {path} cannot be written ({error.strerror}); choose another place"
            ) from None

    def write_error(self, text: str) -> None:
        self.write([Verdict("hubdispatch test", "", [Judgement("input", 1, "error", text)])])


def as_label(name: str) -> str:
    """For a progress bar, which reads markup."""
    return escape(printable(name))


def print_verdict(console: Console, plant: Plant, verdict: Verdict) -> None:
    def line(text: str, word: str = "", style: str = "") -> None:
        head = (f"{word:8}", _STYLES[word]) if word else ""
        text = printable(with_local_times(text, plant.timezone))
        console.print(Text.assemble(head, (text, style)), soft_wrap=True)

    since = "" if verdict.start is None else f", from {format_time(verdict.start)}"
    line(f"{verdict.name} ({verdict.file}){since}", style="bold")
    for text in verdict.error.split("\n") if verdict.error else ():
        line(text, "error")
    for limit in () if verdict.error else verdict.limits:
        place = "" if limit.verdict == "passed" else f"{verdict.file}:{limit.line}: "
        line(f"{place}{limit.name}: {limit.text}", limit.verdict)
    if verdict.figures:
        console.print()
        for name, text in _figure_lines(plant, verdict):
            line(f"  {name:14}{text}")
    console.print()


def _figure_lines(plant: Plant, verdict: Verdict) -> Iterator[tuple[str, str]]:
    for key, value in verdict.figures.items():
        unit = figure_unit(key, plant)
        if key == "alarms":
            counts = Counter(" of ".join(filter(None, (a["code"], a["component"]))) for a in value)
            parts = [name + f" ({count} times)" * (count > 1) for name, count in counts.items()]
        elif key == "seconds_outside_band":
            key, parts = "outside band", [f"{n} {elapsed(s)}" for n, s in value.items() if s]
        elif isinstance(value, dict):
            parts = [f"{n} {shown(each, unit)}" for n, each in value.items() if round(each, 6)]
        else:
            parts = [shown(value, unit)]
        yield key, ", ".join(parts) or "none"


def print_total(console: Console, verdicts: Sequence[Verdict]) -> None:
    counts = Counter(limit.verdict for verdict in verdicts for limit in verdict.limits)
    outcome = worst([verdict.verdict for verdict in verdicts])
    text = f": {counts['passed']} of {counts.total()} limits held"
    text += f", and {counts['error']} could not be judged" * bool(counts["error"])
    console.print(Text.assemble((outcome.upper(), _STYLES[outcome]), text))
