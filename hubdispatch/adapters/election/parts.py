"""A part of the state as a value in etcd: its author's id, then its compressed JSON."""

import zlib
from typing import TypeVar

from hubdispatch.adapters.state.codec import dumps, loads

_T = TypeVar("_T")

AUTHOR_BYTES = 8
MAX_PACKED = 1_400_000  # etcd takes 1.5 MiB in a request
MAX_UNPACKED = 32_000_000


def pack(author: bytes, part: object) -> bytes:
    """One that is too large is a `ValueError`."""
    text = dumps(part)
    if len(text) > MAX_UNPACKED:
        raise ValueError(f"it has {len(text):,} bytes, and the limit is {MAX_UNPACKED:,}")
    packed = author + zlib.compress(text, 1)
    if len(packed) > MAX_PACKED:
        raise ValueError(f"it has {len(packed):,} bytes compressed, and etcd takes {MAX_PACKED:,}")
    return packed


def unpack(kind: type[_T], packed: bytes) -> _T:
    """One that is damaged or too large is a `ValueError`."""
    stream = zlib.decompressobj()
    try:
        text = stream.decompress(packed[AUTHOR_BYTES:], MAX_UNPACKED + 1)
        if len(text) > MAX_UNPACKED:
            raise ValueError(f"it has more than {MAX_UNPACKED:,} bytes")
        if not stream.eof:
            raise ValueError("it is cut short")
        return loads(kind, text)
    except (zlib.error, RecursionError) as error:
        raise ValueError(f"it is damaged: {error}") from None
