"""A component's entry in a plant file, made larger or smaller."""

from collections.abc import Collection
from typing import Any

# The keys that grow with a component: each holds a *value*, or numbers at any depth.
_VALUES = (
    *("capacity", "available", "min_level", "max_charge", "max_discharge"),
    *("max_flow", "max_import", "max_export"),
)
_AMOUNTS = (
    *("inputs", "outputs", "inverter_capacity", "power_curve", "end_level"),
    *("start_cost", "stop_cost", "cost_per_hour", "change_cost", "start_fuel"),
    *("ramp_up", "ramp_down", "start_ramp", "start_limit", "stop_limit"),
)
_INSIDE = {
    "initial": ("level", "output"),
    "cold_start": ("cost", "fuel"),
    "cooling": ("capacity",),
    "supplementary_firing": ("capacity",),
}


class Scaling:
    """Multiplies a component's sizes by `factor`. `series` are the plant's series names."""

    def __init__(self, factor: float, series: Collection[str]) -> None:
        self._factor, self._series = factor, series

    def component(self, entry: dict[str, Any]) -> dict[str, Any]:
        scaled = self._keys(entry, (*_VALUES, *_AMOUNTS))
        for key in entry.keys() & _INSIDE.keys():
            scaled[key] = self._keys(entry[key], _INSIDE[key])
        if "modes" in entry:
            scaled["modes"] = {name: self.component(mode) for name, mode in entry["modes"].items()}
        return scaled

    def _keys(self, entry: Any, keys: Collection[str]) -> Any:
        if not isinstance(entry, dict):
            return entry and [self._keys(each, keys) for each in entry]
        ways = dict.fromkeys(_VALUES, self._value) | {"power_curve": self._table}
        return {k: ways.get(k, self._amounts)(v) if k in keys else v for k, v in entry.items()}

    def _amounts(self, part: Any) -> Any:
        if isinstance(part, dict):
            return {key: self._amounts(each) for key, each in part.items()}
        if isinstance(part, list):
            return [self._amounts(each) for each in part]
        try:
            number = float(f"{float(part) * self._factor:.10g}")
        except (TypeError, ValueError):  # such as `end_level: auto`
            return part
        return int(number) if number.is_integer() else number

    def _table(self, table: Any) -> Any:
        """Scales a lookup table's results, and keeps its keys."""
        if isinstance(table, list):
            return [[key, self._amounts(result)] for key, result in table]
        return self._amounts(table)

    def _value(self, value: Any) -> Any:
        if isinstance(value, str) and value in self._series:
            value = {"series": value}
        if not isinstance(value, dict):
            return self._amounts(value)
        if "calendar" in value:
            periods = [each | {"value": self._value(each["value"])} for each in value["calendar"]]
            return value | {"calendar": periods, "otherwise": self._value(value["otherwise"])}
        if "sum" in value:
            return value | {"sum": [self._value(term) for term in value["sum"]]}
        if value.get("table") is not None:
            return value | {"table": self._table(value["table"])}
        return self._keys(value | {"scale": value.get("scale", 1)}, ("scale", "offset"))
