"""Limits on JSON that are checked on its bytes, before a parser can run out of memory on it."""

import numpy as np

MOST_DEPTH = 32


def check_json_size(payload: bytes) -> None:
    if payload.count(b"[") + payload.count(b"{") <= MOST_DEPTH:
        return
    text = np.frombuffer(payload.replace(b"\\\\", b"").replace(b'\\"', b""), np.uint8)
    quoted = np.logical_xor.accumulate(text == ord('"'))
    folded = text[~quoted] | 32  # [ and { differ in this bit alone, as do ] and }
    brackets = folded[(folded == ord("{")) | (folded == ord("}"))]
    if np.cumsum(np.where(brackets == ord("{"), 1, -1)).max(initial=0) > MOST_DEPTH:
        raise ValueError(f"it is nested deeper than the limit of {MOST_DEPTH} levels")
