"""Stores the results of an unfinished run, in a file named by a hash of the run's inputs."""

import dataclasses
import hashlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel


def checkpoint_path(*inputs: object) -> Path:
    """Hashes the inputs and hubdispatch's source code. A `Path` counts by its content."""
    digest, program = hashlib.sha256(), sorted(Path(__file__).parents[2].rglob("*.py"))
    for piece in _bytes_to_hash([program, inputs], set()):
        digest.update(b"%d:" % len(piece) + piece)
    cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(cache, "hubdispatch", "unfinished", f"{digest.hexdigest()[:32]}.jsonl")


def _bytes_to_hash(thing: Any, read: set[Path]) -> Iterator[bytes]:
    """The value as bytes. Unlike a pickle, they depend on neither set order nor caches."""
    parts: Any = ()
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        yield thing.tobytes()
    elif isinstance(thing, Path):
        if thing not in read and thing.is_file():
            read.add(thing)
            yield thing.read_bytes()
    elif isinstance(thing, BaseModel):
        parts = [getattr(thing, name) for name in type(thing).model_fields]
    elif dataclasses.is_dataclass(thing):
        parts = [getattr(thing, field.name) for field in dataclasses.fields(thing)]
    elif isinstance(thing, Mapping):
        parts = thing.items()
    elif isinstance(thing, set | frozenset):
        parts = sorted(thing, key=repr)
    elif isinstance(thing, list | tuple | np.ndarray):
        parts = thing
    elif isinstance(thing, partial):
        parts = [thing.func, thing.args, thing.keywords]
    elif callable(thing) or " at 0x" in repr(thing):  # an address differs from run to run
        parts = [type(thing).__name__, getattr(thing, "__dict__", {})]
    else:
        yield repr(thing).encode(errors="backslashreplace")
    for part in parts:
        yield from _bytes_to_hash(part, read)


class Checkpoint:
    """Results by key, one JSON line each. If the file cannot be written, the run goes on."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self._path, self._warn = path, warn
        self._is_writable = True
        self.results: dict[str, Any] = {}
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # cut off by the interruption
                    key, result = json.loads(line)
                    self.results[key] = result

    def add(self, key: str, result: Any) -> None:
        line = json.dumps([key, result])
        self.results[key] = json.loads(line)[1]  # just as a resumed run would read it
        if not self._is_writable:
            return
        try:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.write(f"\n{line}")
        except OSError as error:
            self._is_writable = False
            self._warn(
                f"{self._path} cannot be written ({error.strerror}), so this run cannot be "
                "resumed; set XDG_CACHE_HOME to a folder that can"
            )

    def discard(self) -> None:
        with suppress(OSError):
            self._path.unlink()
