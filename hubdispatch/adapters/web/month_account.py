"""The audit of one month of the journal, made in a process of its own for the page."""

import json
import tempfile
import threading
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from hubdispatch.adapters.solver_process.single_call import call_in_process
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.models.plant import Plant
from hubdispatch.models.times import HOUR, month_span

MOST_SECONDS = 2 * HOUR
_KEPT_SECONDS = 5.0  # so that each page that waits for it gets it


@dataclass(eq=False)
class Job:
    month: str
    result: bytes | str | None = None  # a JSON document with the report, or what went wrong
    fetched: float | None = None


class MonthAccounts:
    """One at a time. For one thread."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._job: Job | None = None

    def asked(self, plant: Plant, month: str) -> Job:
        """The job for a month, or any that is under way. A bad month is a `ValueError`."""
        span, job, now = month_span(month, plant.timezone), self._job, time.monotonic()
        if job and job.result is None:
            return job
        if job and job.month == month and now - (job.fetched or now) < _KEPT_SECONDS:
            job.fetched = job.fetched or now
            return job
        new = self._job = Job(month)

        def work() -> None:
            try:
                call = partial(_report, plant, self._journal.path, *span)
                new.result = call_in_process(call, MOST_SECONDS)
            except Exception as error:
                new.result = f"its process failed: {error!r}"

        threading.Thread(target=work, name="account", daemon=True).start()
        return new


def _report(plant: Plant, path: Path, start: int, end: int) -> bytes:
    from hubdispatch.adapters.reports.audit import AuditView  # the daemon loads no Pyomo
    from hubdispatch.adapters.state.meters import journal_meters
    from hubdispatch.studies.audit.audit import AuditSettings, audit
    from hubdispatch.studies.audit.case import Case

    journal = Journal(path)
    case = Case(plant, journal_meters(journal, plant), start, end)
    settings = AuditSettings(forecasts="recorded", recorded=journal.snapshots(start, end))
    with tempfile.TemporaryDirectory() as folder:
        AuditView(audit(case, settings)).write_report(report := Path(folder) / "report.html")
        return json.dumps({"report": report.read_text("utf-8")}).encode()
