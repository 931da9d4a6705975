"""Standard output whose reader may leave early, as with `| head`."""

import os
import sys
from typing import Any, TextIO


def discard_output() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


class OutputWithoutBreak:
    """Drops what nobody reads, so that a command still writes its files."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            discard_output()
        return len(text)
