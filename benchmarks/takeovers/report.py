"""Runs the scenario, has it judged, and prints the figures."""

import shutil
import statistics
import tempfile
import time
import traceback
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

from benchmarks.takeovers import judge
from benchmarks.takeovers.plant import COILS
from benchmarks.takeovers.record import Record
from benchmarks.takeovers.scenario import Scenario
from benchmarks.takeovers.site import Site


def run(count: int, seed: int, logs: Path | None = None) -> list[str]:
    """Gives the failures."""
    began, failures = time.monotonic(), []
    with ExitStack() as stack:
        site = Site(Path(stack.enter_context(tempfile.TemporaryDirectory())), stack)
        scenario = Scenario(site, count, seed)
        try:
            scenario.play()
            scenario.operator.note_replies()
        except (AssertionError, KeyboardInterrupt):
            failures.append(f"it ended early: {traceback.format_exc()}")
        for member in site.members:
            member.close()
            if "Traceback" in (log := member.log.read_text(errors="replace")):
                failures.append(f"{member.name} logged " + log[log.index("Traceback") :][:2000])
        time.sleep(0.5)  # for the broker's last messages
        record = Record(site.acts(), site.elections(), scenario.operator.inputs, scenario.faults)
        failures += [f"no sender is known of {text[:200]}" for text in site.unattributed()]
        failures += [f"an order was refused: {text}" for text in scenario.operator.refusals]
        if logs:
            _keep(record, site, logs)
    failures += [f"{_clock(at)} {text}" for at, text in judge.failures(record)]
    _print_takeovers(record)
    _print_coverage(record)
    print(f"seed {seed}, {(time.monotonic() - began) / 60:.1f} minutes")
    print("\n".join(f"FAILED: {failure}" for failure in failures[:30]) or "passed")
    return failures


def _print_takeovers(record: Record) -> None:
    times = defaultdict(list)
    for fault in sorted(record.faults, key=lambda fault: fault.kind):
        if (seconds := judge.takeover_seconds(fault, record.acts)) is not None:
            times[fault.kind].append(seconds)
    if times:
        times["all"] = [seconds for each in times.values() for seconds in each]
    print(f"{'fault':30}takeovers  median s  worst s")
    for kind, each in times.items():
        print(f"{kind:30}{len(each):9}{statistics.median(each):10.2f}{max(each):9.2f}")


def _print_coverage(record: Record) -> None:
    """How much there was to judge."""
    setpoints = [act.value for act in record.acts if act.place.startswith("setpoint/")]
    figures = {
        "elections": len(record.elections),
        "nodes lost alone": sum(fault.is_harmless for fault in record.faults),
        "messages and writes": len(record.acts),
        "setpoints": dict(Counter(setpoint["source"] for setpoint in setpoints)),
        "binding inputs": dict(Counter(each.subject for each in record.inputs if each.binding)),
        "unanswered orders": sum(not each.binding for each in record.inputs),
        "starts and stops": sum(len(judge.switches(record, unit)) for unit in COILS.values()),
    }
    for name, value in figures.items():
        print(f"{name:30}{value}")


def _keep(record: Record, site: Site, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for member in site.members:
        shutil.copy(member.log, folder)
    lines = [(a.time, f"{a.daemon} {a.place} {a.value}"[:400]) for a in record.acts]
    lines += [(each.time, each) for each in record.elections]
    lines += [(each.sent, each) for each in record.inputs]
    lines += [(each.began, each) for each in record.faults]
    lines.sort(key=lambda line: line[0])
    (folder / "record.log").write_text("".join(f"{_clock(at)} {text}\n" for at, text in lines))


def _clock(instant: float) -> str:
    return f"{time.strftime('%H:%M:%S', time.localtime(instant))}.{int(instant % 1 * 1000):03}"
