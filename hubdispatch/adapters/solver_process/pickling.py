"""Pickles between the daemon and its own solver process; never read from anywhere else.

A plan is thousands of short arrays in small dataclasses, whose own ways of pickling are slow.
"""

import copyreg
import pickle
from collections.abc import Callable
from dataclasses import fields
from operator import attrgetter
from typing import IO, Any

import numpy as np

from hubdispatch.models.plan import NodeTrace, Trace
from hubdispatch.models.snapshot import Snapshot, State

_FLOAT, _BOOL = np.dtype(float), np.dtype(bool)


def _reduce_array(array: np.ndarray[Any, Any]) -> Any:
    if array.ndim == 1 and array.dtype is _FLOAT:
        return np.frombuffer, (bytearray(array.data),)
    if array.ndim == 1 and array.dtype is _BOOL:
        return np.frombuffer, (bytearray(array.data), "?")
    return array.__reduce__()


def _by_fields(kind: type) -> Callable[[Any], Any]:
    members = attrgetter(*(field.name for field in fields(kind)))
    return lambda value: (kind, members(value))


_REDUCERS: dict[type, Callable[[Any], Any]] = {
    np.ndarray: _reduce_array,
    **{kind: _by_fields(kind) for kind in (Trace, NodeTrace, State, Snapshot)},
}


def send(pipe: IO[bytes], message: object) -> None:
    pickler = pickle.Pickler(pipe, pickle.HIGHEST_PROTOCOL)
    pickler.dispatch_table = copyreg.dispatch_table | _REDUCERS
    pickler.dump(message)
    pipe.flush()
