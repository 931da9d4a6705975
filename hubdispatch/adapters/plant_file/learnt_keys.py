"""The keys of a plant file that change if what has been learnt is written into it."""

import textwrap
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.errors import InputError
from hubdispatch.runtime.messages import LearntFigures


def learnt_yaml(path: Path, learnt: Mapping[str, LearntFigures]) -> Iterator[str]:
    entries = {str(name): entry for name, entry in read_yaml(path).data["components"].items()}
    if unknown := sorted(learnt.keys() - entries.keys()):
        raise InputError(f"{path} has no component {unknown[0]!r}; name the daemon's plant file")
    yield "# Replace these keys in the plant file, keep all others, and reload."
    yield "components:"
    for name, figures in learnt.items():
        keys = {name: learnt_keys(entries[name], figures)}
        flat = None if "modes" in keys[name] or "outputs" in keys[name] else False
        text = yaml.safe_dump(keys, sort_keys=False, default_flow_style=flat, allow_unicode=True)
        yield f"  # {figures}"
        yield textwrap.indent(text.rstrip(), "  ")


def learnt_keys(entry: Mapping[str, Any], figures: LearntFigures) -> dict[str, Any]:
    """A curve gets other points, and a data sheet other factors."""
    if figures.loss_per_hour is not None:
        return {"loss_per_hour": figures.loss_per_hour}
    capacity, efficiency = figures.capacity or 1.0, figures.efficiency or 1.0
    if "outputs" in entry:
        return _points(entry, capacity, efficiency)
    if isinstance(modes := entry.get("modes"), dict):
        return {"modes": {n: {**m, **_points(m, capacity, efficiency)} for n, m in modes.items()}}
    factors = {"capacity_factor": capacity, "efficiency_factor": efficiency}
    return {key: _times(entry.get(key, 1.0), f) for key, f in factors.items() if f != 1}


def _points(curve: Mapping[str, Any], capacity: float, efficiency: float) -> dict[str, Any]:
    factors = {"inputs": capacity / efficiency, "outputs": capacity}
    return {
        side: {node: [_times(p, factor) for p in points] for node, points in curve[side].items()}
        for side, factor in factors.items()
        if side in curve
    }


def _times(value: Any, factor: float) -> Any:
    """A value as the plant file writes it, multiplied."""
    if not isinstance(value, dict):
        try:
            return float(f"{float(value) * factor:.6g}")
        except ValueError:  # the name of a series
            return {"series": value, "scale": factor}
    if "sum" in value:
        return {"sum": [_times(term, factor) for term in value["sum"]]}
    if "calendar" in value:
        periods = [{**each, "value": _times(each["value"], factor)} for each in value["calendar"]]
        return {"calendar": periods, "otherwise": _times(value["otherwise"], factor)}
    if table := value.get("table"):
        rows = table.items() if isinstance(table, dict) else table
        return {**value, "table": {at: _times(result, factor) for at, result in rows}}
    scaled = {**value, "scale": _times(value.get("scale", 1.0), factor)}
    return scaled | {"offset": _times(value["offset"], factor)} if "offset" in value else scaled
