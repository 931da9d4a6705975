"""Limits on JSON that are checked on its bytes, before a parser can run out of memory on it."""

from dataclasses import dataclass

import numpy as np

MOST_DEPTH = 32
MOST_CONTAINERS = 50_000
MOST_KEYS = 50_000
MOST_VALUES = 1_000_000  # as many as fit the largest `plan`

_CHUNK = 1 << 18  # bytes measured at a time, so that measuring takes little memory itself


@dataclass(slots=True)
class JsonSize:
    depth: int = 0
    containers: int = 0  # lists and objects
    keys: int = 0
    values: int = 1  # those that hold no others
    length: int = 0  # in bytes, without white space


def measure_json(document: bytes | str) -> JsonSize:
    """Counts without parsing. Of broken JSON, it counts at least what a parser would build."""
    size, level, in_string, escape = JsonSize(), 0, False, b""
    for start in range(0, len(document), _CHUNK):
        part = document[start : start + _CHUNK]
        chunk = escape + (part.encode(errors="replace") if isinstance(part, str) else part)
        chunk = chunk.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        escape = b"\\" if chunk.endswith(b"\\") else b""
        text = np.frombuffer(chunk, np.uint8)
        quoted = np.logical_xor.accumulate(text == ord('"')) ^ in_string
        in_string, bare = bool(quoted[-1]), text[~quoted]
        folded = bare | 32  # [ and { differ in this bit alone, as do ] and }
        opens = folded[(folded == ord("{")) | (folded == ord("}"))] == ord("{")
        levels = level + np.cumsum(np.where(opens, 1, -1))
        level = int(levels[-1]) if len(levels) else level
        size.depth = max(size.depth, int(levels.max(initial=0)))
        size.containers += int(np.count_nonzero(opens))
        size.keys += int(np.count_nonzero(bare == ord(":")))
        size.values += int(np.count_nonzero(bare == ord(",")))
        size.length += int(np.count_nonzero(text > ord(" ")))
    return size


def check_json_size(payload: bytes) -> None:
    """A `ValueError` for a message that is past a limit, in its known keys or in others."""
    if len(payload) <= MOST_KEYS and payload.count(b"[") + payload.count(b"{") <= MOST_DEPTH:
        return
    size = measure_json(payload)
    if size.depth > MOST_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MOST_DEPTH} levels")
    for found, most, what in (
        (size.containers, MOST_CONTAINERS, "lists and objects"),
        (size.keys, MOST_KEYS, "keys"),
        (size.values, MOST_VALUES, "values"),
    ):
        if found > most:
            raise ValueError(f"it has {found:,} {what}, and the limit is {most:,}; send fewer")
