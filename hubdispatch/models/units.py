"""Finds the unit in a title or a cell, and what converts it to the plant's."""

import re
from typing import Literal, NamedTuple

_KILOWATTS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
_MONEY = r"€|£|\$|euro?|usd|gbp|chf|[dsn][eko]k|pln|czk|kr"
_SMALL = {"ct": 0.01, "cent": 0.01, "c": 0.01, "p": 0.01, "rp": 0.01, "øre": 0.01, "öre": 0.01}
_MASSES = {"g": 1e-3, "kg": 1.0, "t": 1e3}
_PER_ENERGY = re.compile(
    rf"((?<![a-z])(?:{'|'.join(_SMALL | _MASSES)})|{_MONEY})s?(?: ?co2\w*)?"
    r"[ _]?(?:/|per|pro|_)[ _]?([kmg])wh",
    re.IGNORECASE,
)
_POWER = re.compile(
    r"(?<![a-z/])([kmg]?)w(h?)(?:_?(?:th|el))?(?![a-z]|[/_ ]?m[2²]|/)|(?<=/)([kmg])w(?![a-z])",
    re.IGNORECASE,
)
_PRICE = re.compile("price|preis", re.IGNORECASE)
_BRACKETED = re.compile(r"[\[(_ ]w(h?)[\])]?$|[\[(]wh?[\])]|^wh?$", re.IGNORECASE)
IN_CELL = re.compile(
    rf"(?:(?P<before>{_MONEY})\s?)?(?P<number>[-+−]?[\d.,][\d.,'\u2019\s]*?(?:e[-+]?\d+)?)\s?"
    rf"(?P<after>(?:{_MONEY}|ct|cent|g|kg)(?:\s?/\s?[km]wh)?|[kmg]?wh?|w/m[2²]|°\s?[cf]|%|m[3³]"
    r"|km/h|m/s|mph|kn)?",
    re.IGNORECASE,
)


class Unit(NamedTuple):
    text: str
    measures: Literal["power", "energy", "price", "emission"]
    factor: float  # to kW, kWh, or money or kg per kWh

    def scale_for(self, power_unit: str) -> float:
        size = _KILOWATTS[power_unit[0].lower()]
        per_energy = self.measures in ("price", "emission")
        return float(f"{self.factor * size if per_energy else self.factor / size:.6g}")


def unit_in(text: str) -> Unit | None:
    if found := _PER_ENERGY.search(text):
        above = found[1].lower()
        factor = (_SMALL | _MASSES).get(above, 1.0) / _KILOWATTS[found[2].lower()]
        return Unit(found[0], "emission" if above in _MASSES else "price", factor)
    for found in _POWER.finditer(re.sub("(?<=[Ww])h/h", "", text)):
        prefix = found[1] or found[3] or ""
        if found[2] and prefix and _PRICE.search(text):
            return Unit(f"money/{found[0]}", "price", 1 / _KILOWATTS[prefix.lower()])
        if prefix or _BRACKETED.search(text):  # a W alone may be part of a name
            return Unit(found[0], "energy" if found[2] else "power", _KILOWATTS[prefix.lower()])
    return None


class Conversion(NamedTuple):
    """value in `to` = value in `text` × scale + offset"""

    text: str
    to: str
    scale: float
    offset: float = 0.0


KELVINS = Conversion("K", "°C", 1.0, -273.15)
_CONVERSIONS = {
    r"km[/_ ]?h|kph": Conversion("km/h", "m/s", 1 / 3.6),
    r"mp/?h": Conversion("mph", "m/s", 0.44704),
    r"(?-i:kn)|kts|knots?|knoten": Conversion("knots", "m/s", 1852 / 3600),
    r"°\s?f|℉|deg[_ ]?f|fahrenheit|temp\w*[ _(\[]+f(?=[)\]]?$)": Conversion(
        "°F", "°C", 5 / 9, -160 / 9
    ),
    r"kelvin|(?-i:^K$|(?<=[(\[])K(?=[)\]]))|temp\w*[ _]k$": KELVINS,
}


def conversion_in(text: str) -> Conversion | None:
    """For a speed that is not in m/s, or a temperature that is not in °C."""
    for pattern, conversion in _CONVERSIONS.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", text, re.IGNORECASE):
            return conversion
    return None
