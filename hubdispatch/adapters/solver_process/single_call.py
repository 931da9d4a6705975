"""One long call in a process of its own, which yields the processor to the cycles."""

import os
import pickle
import subprocess
from collections.abc import Callable
from typing import TypeVar

from hubdispatch.adapters.solver_process.child import join_parent, start_child
from hubdispatch.errors import InputError, NoPlanError

_Result = TypeVar("_Result")

NICENESS = 10


def call_in_process(
    function: Callable[[], _Result], seconds: float, yields: bool = True
) -> _Result | str:
    """The result, or what went wrong. It blocks, so give it a thread."""
    request = pickle.dumps(NICENESS if yields else 0) + pickle.dumps(function)
    child = start_child(__name__)
    try:
        answer = child.communicate(request, seconds)[0]
    except subprocess.TimeoutExpired:
        child.kill()
        child.communicate()
        return f"it took more than {seconds:g} s"
    if child.returncode:
        return f"its process ended with status {child.returncode}"
    result: _Result | str = pickle.loads(answer)
    return result


def _main() -> None:
    request, answer = join_parent()
    os.nice(pickle.load(request))
    try:
        result = pickle.load(request)()
    except Exception as error:
        result = str(error) if isinstance(error, InputError | NoPlanError) else repr(error)
    with answer:
        pickle.dump(result, answer)


if __name__ == "__main__":
    _main()
