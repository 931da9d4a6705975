"""The process that checks plans. It yields processor and memory to every other."""

import os
import pickle
import resource
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from hubdispatch.adapters.solver_process.child import join_parent

_MOST_BYTES = 2e9


def _watch_memory() -> None:
    """A branch-and-bound tree grows without limit, and swapping would slow the cycles."""
    most = min(_MOST_BYTES, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 4)
    unit = 1 if sys.platform == "darwin" else 1024
    while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit < most:
        time.sleep(0.2)
    print(f"the check process needs more than {most / 1e6:.0f} MB", file=sys.stderr)
    os._exit(1)


def main() -> None:
    os.nice(19)  # before any thread starts, since on Linux each has its own priority
    requests, answers = join_parent()
    with suppress(OSError):  # Linux ends this process first when memory runs out
        Path("/proc/self/oom_score_adj").write_text("1000")
    threading.Thread(target=_watch_memory, daemon=True).start()

    from hubdispatch.adapters.solver_process.pickling import send
    from hubdispatch.controller.checking import Solved, check_plan
    from hubdispatch.controller.planner import Carried, Planner

    planner = Planner(*pickle.loads(pickle.load(requests)))
    while True:
        send(answers, ("idle", None))
        snapshot, before, after, seconds = pickle.load(requests)
        try:
            start = Carried.from_bytes(before) if before else None
            check = check_plan(planner, Solved(snapshot, start, Carried.from_bytes(after)), seconds)
        except Exception as error:
            send(answers, ("failure", f"failed: {error!r}"))
        else:
            better = check.better.to_bytes() if check and check.better else None
            send(answers, ("check", (check.gap if check else None, better)))


if __name__ == "__main__":
    try:
        main()
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(0)
