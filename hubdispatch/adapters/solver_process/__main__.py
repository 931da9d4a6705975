"""The solver process. It talks to its parent in pickles, on standard input and output."""

import os
import pickle

from hubdispatch.adapters.solver_process.child import join_parent


def main() -> None:
    requests, answers = join_parent()

    def answer(kind: str, content: object = None) -> None:
        send(answers, (kind, content))

    from hubdispatch.adapters.solver_process.pickling import send
    from hubdispatch.controller.planner import Planner
    from hubdispatch.errors import NoPlanError

    planner = Planner(*pickle.loads(pickle.load(requests)))
    planner.prepare()
    answer("idle")
    while True:
        snapshot, replaces, given = pickle.load(requests)
        try:
            if replaces:
                planner.begin_with(given)
            answer("plan", planner.plan(snapshot, lambda plan: answer("progress", plan)))
        except Exception as error:
            planner.carried = None
            answer("failure", str(error) if isinstance(error, NoPlanError) else repr(error))
        planner.prepare()
        answer("idle", planner.warm_start())  # after the plan, which must not wait for it


if __name__ == "__main__":
    try:
        main()
    except (EOFError, BrokenPipeError):  # the parent has gone
        os._exit(0)
