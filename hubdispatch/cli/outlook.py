"""A note on what a plan or a backtest on built-in forecasts takes as known."""

import sys

from hubdispatch.bootstrap.runs import Run


def note_foresight(run: Run) -> None:
    for name, subject in run.outlook.forecaster.subjects.items() if run.builtin else ():
        if subject.known == "always":
            print(f"note: {name} counts as known in advance, without error", file=sys.stderr)
        elif subject.known == "day_ahead":
            print(
                f"note: {name} counts as known to the end of the day, and from "
                f"{subject.settings.published} to the end of the next",
                file=sys.stderr,
            )
