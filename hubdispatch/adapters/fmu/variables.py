"""An FMU's variables, and the values that they take."""

import math
import re
from dataclasses import dataclass
from typing import Literal

from hubdispatch.adapters.fmu.section import Value
from hubdispatch.models.fields import choices_hint

Kind = Literal["real", "integer", "enumeration", "boolean", "string", "other"]

_KINDS: dict[str, Kind] = {
    "Real": "real",
    "Float": "real",
    "Integer": "integer",
    "Int": "integer",
    "UInt": "integer",
    "Enumeration": "enumeration",
    "Boolean": "boolean",
    "String": "string",
}


@dataclass(frozen=True, slots=True)
class Variable:
    """A scalar, or the element `index` of an array that has `size` of them."""

    name: str
    reference: int
    type: str  # as the standard names it, like Real or UInt8
    causality: str
    variability: str
    has_start: bool  # that may be set before the FMU is initialised
    unit: str | None = None
    items: tuple[tuple[str, int], ...] = ()  # of an enumeration
    index: int = 0
    size: int = 1

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self.type.rstrip("0123456789"), "other")

    @property
    def is_input(self) -> bool:
        """Whether it may be set while the FMU runs."""
        is_tunable = self.causality == "parameter" and self.variability == "tunable"
        return self.causality == "input" or is_tunable

    @property
    def takes_start_value(self) -> bool:
        if self.causality == "structuralParameter" or self.variability == "constant":
            return False
        return self.has_start or self.causality == "input"

    def accepted(self, value: Value) -> Value:
        """A user's value in its own type. One that it cannot take is a `ValueError`."""
        kind, items = self.kind, dict(self.items)
        if kind == "enumeration" and items:
            if isinstance(value, bool) or (value not in items and value not in items.values()):
                raise ValueError(
                    f"{self.name!r} has no item {value!r}; {choices_hint(value, items)}"
                )
            return items[value] if isinstance(value, str) else int(value)
        if kind == "string" and isinstance(value, str):
            return value
        if kind == "boolean" and value in (0, 1):
            return bool(value)
        if kind not in ("string", "boolean", "other") and not isinstance(value, str | bool):
            if kind == "real" and abs(value) < 1e308:
                return float(value)
            least, most = self._range
            if least <= value <= most and value == int(value):
                return int(value)
        raise ValueError(f"{self.name!r} is of the type {self.type}; write {self._wanted}")

    def nearest(self, raw: Value) -> Value:
        """As `accepted`, for a setpoint or a series: a number may be rounded."""
        if isinstance(raw, str) or self.kind == "real":
            return self.accepted(raw)
        return raw != 0 if self.kind == "boolean" else self.accepted(round(raw))

    @property
    def _range(self) -> tuple[float, float]:
        if self.kind == "real":
            return math.inf, -math.inf
        bits = int(re.sub(r"\D", "", self.type) or 32)
        return (
            (0, 2**bits - 1) if self.type[0] == "U" else (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1)
        )

    @property
    def _wanted(self) -> str:
        if self.kind in ("integer", "enumeration"):
            return "a whole number from {} to {}".format(*self._range)
        words = {"real": "a number", "boolean": "true or false", "string": "a text in quotes"}
        return words.get(self.kind, "another variable's name, since this type is not supported")
