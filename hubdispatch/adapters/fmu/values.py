"""The values that a variable of each type takes."""

import re

from hubdispatch.adapters.fmu.job import Value, Variable
from hubdispatch.models.fields import choices_hint

_LARGEST_REAL = 1e308
_WANTED = {"real": "a number", "boolean": "true or false", "string": "a text in quotes"}


def accepted(variable: Variable, value: Value) -> Value:
    """A user's value in a variable's own type. One that it cannot take is a `ValueError`."""
    kind, items = variable.kind, dict(variable.items)
    if kind == "enumeration" and items:
        if isinstance(value, bool) or (value not in items and value not in items.values()):
            hint = choices_hint(value, items)
            raise ValueError(f"{variable.name!r} has no item {value!r}; {hint}")
        return items[value] if isinstance(value, str) else int(value)
    if kind == "string" and isinstance(value, str):
        return value
    if kind == "boolean" and value in (0, 1):
        return bool(value)
    wanted = _WANTED.get(kind, "another variable's name, since this type is not supported")
    number = None if isinstance(value, str | bool) else value
    if kind == "real" and number is not None and abs(number) < _LARGEST_REAL:
        return float(number)
    if kind in ("integer", "enumeration"):
        count = 2 ** int(re.sub(r"\D", "", variable.type) or 32)
        least = 0 if variable.type.startswith("U") else -count // 2
        if number is not None and least <= number < least + count and number == int(number):
            return int(number)
        wanted = f"a whole number from {least} to {least + count - 1}"
    raise ValueError(f"{variable.name!r} is of the type {variable.type}; write {wanted}")


def nearest(variable: Variable, raw: Value) -> Value:
    """As `accepted`, for a setpoint or a series: a number may be rounded."""
    if isinstance(raw, str) or variable.kind == "real":
        return accepted(variable, raw)
    return raw != 0 if variable.kind == "boolean" else accepted(variable, round(raw))
