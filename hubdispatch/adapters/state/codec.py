"""Dataclasses as JSON, by their fields. Reading builds only the types that those declare.

Fields at their default are left out and unknown ones ignored, so adding a field with a default
keeps the stored format.
"""

import json
from base64 import b64decode, b64encode
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np
from pydantic import BaseModel

_Value = TypeVar("_Value")
_PLAIN = (bool, int, float, str)


def dumps(value: object) -> bytes:
    return json.dumps(value, default=_encode, separators=(",", ":"), check_circular=False).encode()


def loads(kind: type[_Value], stored: bytes) -> _Value:
    """Anything that does not fit the type is a `ValueError`."""
    try:
        return _decode(kind, json.loads(stored))
    except (TypeError, KeyError, AttributeError) as error:
        raise ValueError(f"it is no {kind.__name__}: {error!r}") from None


def _encode(value: Any) -> Any:
    return _encoder(value.__class__)(value)


@cache
def _encoder(kind: type) -> Callable[[Any], Any]:
    if issubclass(kind, np.ndarray):
        return lambda a: {
            "dtype": a.dtype.str,
            "shape": a.shape,
            "base64": b64encode(a.tobytes()).decode(),
        }
    if issubclass(kind, np.generic):
        return kind.item
    if issubclass(kind, BaseModel):
        return lambda model: model.model_dump(mode="json", by_alias=True, exclude_unset=True)
    if issubclass(kind, Mapping):
        return dict
    if not is_dataclass(kind):
        raise TypeError(f"a {kind.__name__} cannot be stored")
    defaults = [
        (f.name, {} if f.default_factory is dict else f.default) for f in fields(kind) if f.init
    ]
    return lambda value: {
        name: member
        for name, default in defaults
        if (member := getattr(value, name)) is not default
        and (member.__class__ is not default.__class__ or member != default)
    }


_hints = cache(get_type_hints)


def _decode(kind: Any, data: Any) -> Any:
    origin, members = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        if data is None:
            return None
        kinds = [member for member in members if member is not NoneType]
        if len(kinds) > 1 and isinstance(data, _PLAIN):
            return data
        return _decode(next((k for k in kinds if k not in _PLAIN), kinds[0]), data)
    if origin in (dict, Mapping):
        return {key: _decode(members[1], member) for key, member in data.items()}
    if origin is tuple and members[-1] is not Ellipsis:
        return tuple(_decode(*pair) for pair in zip(members, data, strict=True))
    if origin in (tuple, list):
        return origin(_decode(members[0], member) for member in data)
    if isinstance(kind, type) and is_dataclass(kind):
        hints = _hints(kind)
        return kind(**{k: _decode(hints[k], v) for k, v in data.items() if k in hints})
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return kind.model_validate(data)
    if isinstance(data, dict) and data.keys() == {"dtype", "shape", "base64"}:
        return np.frombuffer(b64decode(data["base64"]), data["dtype"]).reshape(data["shape"]).copy()
    if kind in _PLAIN and not isinstance(data, str if kind is str else int | float):
        raise TypeError(f"{data!r} is no {kind.__name__}")
    return data
