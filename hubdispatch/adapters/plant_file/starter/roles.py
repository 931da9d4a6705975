"""Guesses what a column is from its title and its unit."""

import re

from hubdispatch.models.units import Unit

DEMANDS = ("heat_demand", "cooling_demand", "power_demand")
POWERS = (*DEMANDS, "pv")
PRICES = ("power_price", "feed_in_price", "gas_price")

_PRICE = r"price|preis|prix|pris\b|prijs|tarif|spot|ahead|epex|\brate\b|verg[üu]e?tung"
_WORDS = {  # the first that fits counts
    None: r"temp|°|humid|wind|radiat|irradia|strahlung|\b[gd][hn]i\b|w/m|w m2|co2|carbon|emission"
    r"|\bgas|%|\bsoc\b|level|cost|kosten|export|einspeis|feed|kvar|blind|status|\bid\b",
    "pv": r"\bpv|solar|photovolt",
    "cooling_demand": r"cool|cold|chill|k(ä|ae)lte|k(ü|ue)hl|froid|\bcw\b",
    "power_demand": r"heat ?pump|w(ä|ae)rmepumpe",
    "heat_demand": r"heat|w(ä|ae)rme|heiz|therm|steam|dampf|chaleur|v[aä]rme|\b(d?hw|q|th)\b",
}
_POWER = (
    r"power|elec|strom|load|last|demand|bedarf|consum|verbrauch|usage|bezug|leistung|import"
    r"|meter|z(ä|ae)hler|\b(el|p)\b"
)


def role_of(title: str, unit: Unit | None) -> str | None:
    words = re.sub(r"[_.]|(?<=[a-z]{2})(?=[A-Z][a-z])", " ", title).lower()
    measures = unit.measures if unit else None
    if measures == "emission":
        return None
    if measures == "price" or re.search(_PRICE, words):
        if re.search(r"heat|w(ä|ae)rme|oil|öl|coal|co2|carbon", words):
            return None
        if re.search(r"feed|export|sell|einspeis", words):
            return "feed_in_price"
        return "gas_price" if "gas" in words else "power_price"
    for role, pattern in _WORDS.items():
        if re.search(pattern, words):
            return role
    return "power_demand" if unit or re.search(_POWER, words) else None
