"""Checks a part of a document against its type, and words what is wrong for people."""

import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from hubdispatch.adapters.field.signals import Signal
from hubdispatch.adapters.field.wiring import signal_keys
from hubdispatch.adapters.plant_file.yaml_source import Document, Location, Problem
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import COMPONENT_TYPES, Component
from hubdispatch.models.fields import choices_hint, closest, number_hint

_Result = TypeVar("_Result")

_BOUNDS = {
    "greater_than": "too small; write a number above {gt:g}",
    "greater_than_equal": "too small; write {ge:g} or more",
    "less_than": "too large; write a number below {lt:g}",
    "less_than_equal": "too large; write {le:g} or less",
}
_EXPECTED = {  # by the first word of pydantic's error type
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "string": "a name or other text",
    "list": "a list like [1, 2]",
    "tuple": "a list like [1, 2]",
    "dict": "entries of the form `name: ...`",
    "model": "entries of the form `key: value`",
}


def validated(
    document: Document,
    location: Location,
    annotation: Any,
    validate: Callable[[], _Result],
    other_keys: tuple[str, ...] = (),
) -> tuple[_Result | None, list[Problem]]:
    """The result of `validate`, which checks the data at `location`, or else its problems.

    `other_keys` are allowed at the location beside the fields of `annotation`.
    """
    try:
        return validate(), []
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
    # Only the schema knows that `name: 2024` or `node: 010` is text.
    numbers = [location + error["loc"] for error in errors if error["type"] == "string_type"]
    if sum(map(document.keep_as_text, numbers)):
        try:
            return validate(), []
        except ValidationError as failure:
            errors = failure.errors(include_url=False)

    data = document.data
    for key in location:
        data = data[key]
    problems, meant = [], set()
    for error in sorted(errors, key=lambda error: error["type"] == "missing"):
        inner = error["loc"]
        place = document.written_part(location + inner)
        if error["type"] == "extra_forbidden":
            known = _keys_at(annotation, data, inner[:-1]) + ([] if inner[:-1] else [*other_keys])
            meant.add((*inner[:-1], closest(inner[-1], known)))
            problems.append(Problem(place, _unknown_key(str(inner[-1]), error["input"], known)))
        elif error["type"] == "missing":
            if inner not in meant:
                problems.append(Problem(place, f"`{inner[-1]}` is missing; add it"))
        elif not _follows_from_bad_members(error):
            problems += [Problem(place, text) for text in _wordings(error)]
    return None, problems


def _follows_from_bad_members(error: ErrorDetails) -> bool:
    """Pydantic also calls a list too short when it has dropped the members that are wrong."""
    return error["type"] == "too_short" and len(error["input"]) >= error["ctx"]["min_length"]


def _unknown_key(key: str, value: Any, known: list[str]) -> str:
    if value is None and key.isdigit():  # {price: 0,25}
        return "unknown key; if the comma before it marks decimals, write a point"
    if value is None and ":" in key:
        return "unknown key; put a space after the colon"
    return f"unknown key; {choices_hint(key, known) if known else 'remove it'}"


def _wordings(error: ErrorDetails) -> tuple[str, ...]:
    kind, given, context = error["type"], error["input"], error.get("ctx", {})
    if isinstance(cause := context.get("error"), InputError):
        return cause.problems
    if given is None:
        return ("has no value; give one, or leave out a key that is optional",)
    if isinstance(cause, Exception):
        return (str(cause),)
    return (_wording(kind, given, context),)


def _wording(kind: str, given: Any, context: Mapping[str, Any]) -> str:
    shown = _shown(given)
    if kind in _BOUNDS:
        return f"{shown} is {_BOUNDS[kind].format(**context)}"
    if kind == "finite_number":
        return f"{shown} is not a finite number; write one, or leave a limit out to have none"
    if kind in ("too_short", "string_too_short"):
        return f"has {len(given) or 'no'} entries; give at least {context['min_length']}"
    if kind in ("too_long", "string_too_long"):
        return f"has {len(given)} entries; give at most {context['max_length']}"
    if kind in ("literal_error", "enum"):
        meant = closest(given, re.findall("'(.*?)'", context["expected"]))
        remedy = f"did you mean {meant!r}?" if meant else f"write {context['expected']}"
        return f"{shown} is not allowed; {remedy}"
    if kind == "float_parsing":
        return f"{shown} is not a number; {number_hint(given)}"
    if expected := _EXPECTED.get(kind.split("_")[0]):
        return f"found {shown}; write {expected}"
    return f"{shown} does not fit here; see the manual for this key"


def _shown(given: Any) -> str:
    if isinstance(given, dict | list | tuple):
        return "a mapping" if isinstance(given, dict) else "a list"
    if isinstance(given, bool):
        return str(given).lower()
    return repr(given[:60] + "..." if isinstance(given, str) and len(given) > 60 else given)


def _keys_at(annotation: Any, data: Any, location: Location) -> list[str]:
    """The keys that the schema allows at a location within the data."""
    kind = _container(annotation)
    if kind is Component and isinstance(data, dict):
        kind = COMPONENT_TYPES.get(data.get("type", ""), kind)
    if kind is Signal:
        return signal_keys()
    if kind is None:
        return []
    if get_origin(kind):
        inner = get_args(kind)[get_origin(kind) is dict]
    else:
        fields = {info.alias or name: info.annotation for name, info in kind.model_fields.items()}
        if not location:
            return list(fields)
        inner = fields.get(location[0])
    try:
        return _keys_at(inner, data[location[0]], location[1:])
    except (LookupError, TypeError):
        return []


def _container(annotation: Any) -> Any:
    """The model, dict, list or tuple inside `Annotated` and unions."""
    if get_origin(annotation) in (dict, list, tuple):
        return annotation
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_container, get_args(annotation))), None)
