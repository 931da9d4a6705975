"""A plant file with a `design` section, and the plant file of what was designed from it."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import yaml

from hubdispatch.adapters.plant_file.loader import ANCHORS_PREFIX, PlantFile, plant_file_of
from hubdispatch.adapters.plant_file.scaling import Scaling
from hubdispatch.adapters.plant_file.yaml_source import Problem, parse_yaml, read_yaml
from hubdispatch.errors import InputError
from hubdispatch.models.fields import listed
from hubdispatch.models.plant import Plant
from hubdispatch.studies.design.site import Site, faults, site_of

_PATHS = {"series": ("file",), "networks": ("nodes", "pipes", "demands")}
_FORMER = f"{ANCHORS_PREFIX}before-design"
_HEAD = f"""\
# Written by `hubdispatch design`, without the comments of the file that it was designed from.
# Whatever was changed or left out stands as it was under `{_FORMER}`, which has no effect.
"""


class DesignFile:
    def __init__(self, loaded: PlantFile, start: int | None = None, end: int | None = None) -> None:
        self._path, self._document = loaded.path, read_yaml(loaded.path)
        if (section := loaded.sections.get("design")) is None:
            raise InputError(
                f"{loaded.path}: there is no `design` section; add one like\n"
                "design: {interest: 0.05, lifetime: 20, sizes: {boiler: {cost_per_size: 90}}}"
            )
        found = faults(loaded.plant, section)
        if problems := [Problem(("design", *keys), text) for keys, text in found]:
            raise InputError(*map(self._document.describe, problems))
        self.site: Site = site_of(loaded.plant, section, start, end)
        plant_file_of(self._document)  # this settles whether an entry like 007 is a name

    def plant(self, scales: Mapping[str, float]) -> Plant:
        """Read back from its text, so that what is checked is what is written."""
        path = self._path.with_name(f"{self._path.name} as designed")
        plant = plant_file_of(parse_yaml(self.text(scales, path), path)).plant
        for c in self.site.candidates:
            if (built := plant.components.get(c.name)) is None or built.size.unit == "factor":
                continue
            if abs((built.size.rating or 0) / (scales[c.name] * c.rating) - 1) > 1e-6:
                raise InputError(f"design: {c.name}: a {built.type} cannot be sized; remove it")
        return plant

    def write(self, scales: Mapping[str, float], path: Path) -> None:
        path.write_text(self.text(scales, path), encoding="utf-8")

    def text(self, scales: Mapping[str, float], path: Path) -> str:
        """For a file at `path`."""
        before = _unshared(self._document.data)
        _move_paths(before, self._path.parent, path.parent)
        fields = _unshared(before)
        del fields["design"]
        fields["components"] = self._components(before, scales)
        _forget(fields, before["components"].keys() - fields["components"].keys())
        for rule in (fields.get("rules") or {}).values():
            if rule.get("store") in scales and rule.get("at_least"):  # a level, like `end_level`
                rule["at_least"] = float(rule["at_least"]) * scales[rule["store"]]
        key = _FORMER
        while key in fields:
            key += "-again"
        fields[key] = _changed(before, fields)
        style: dict[str, Any] = {"default_flow_style": None, "width": 100, "allow_unicode": True}
        return _HEAD + yaml.dump(fields, Dumper=_Dumper, sort_keys=False, **style)

    def _components(self, fields: Mapping[str, Any], scales: Mapping[str, float]) -> dict[str, Any]:
        models = {candidate.name: candidate.model for candidate in self.site.candidates}
        components = {}
        for name in self.site.plant.components:
            entry, scale = fields["components"][models.get(name, name)], scales.get(name, 1.0)
            if scale:
                scaling = Scaling(scale, self.site.plant.series)
                components[name] = entry if scale == 1 else scaling.component(entry)
        return components


def _unshared(part: Any) -> Any:
    """A copy in which no two aliases share their data."""
    if isinstance(part, dict):
        return {key: _unshared(each) for key, each in part.items()}
    return [_unshared(each) for each in part] if isinstance(part, list) else part


def _move_paths(fields: dict[str, Any], origin: Path, folder: Path) -> None:
    def move(entry: Any, keys: Collection[str]) -> None:
        for key, value in entry.items() if isinstance(entry, dict) else ():
            written = str(value).replace("\\", "/")
            if key not in keys or isinstance(value, dict | None):
                move(value, ("file",) if key != "body" else ())
            elif not (written.startswith("~") or os.path.isabs(written)):
                entry[key] = _relative(origin / written, folder)

    for section, keys in _PATHS.items():
        for entry in (fields.get(section) or {}).values():
            move(entry, keys)


def _relative(file: Path, folder: Path) -> str:
    real = file.parent.resolve() / file.name  # the file itself may be a link that is renewed
    try:
        return Path(os.path.relpath(real, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return real.as_posix()


def _forget(fields: dict[str, Any], gone: set[str]) -> None:
    """Takes components that are not built out of the rules, the signals and `carbon`."""
    rules, components = fields.get("rules") or {}, fields["components"]
    for name, rule in list(rules.items()):
        lists = [key for key in ("units", "any_of") if rule.get(key) is not None]
        for key in lists:
            if gone.intersection(listed(rule[key])):
                rule[key] = [member for member in listed(rule[key]) if member not in gone]
        is_idle = rule["type"] == "exclusive" and len(rule["units"]) <= int(rule.get("at_most", 1))
        if is_idle or gone & {rule.get("unit"), rule.get("store")} or not all(map(rule.get, lists)):
            del rules[name]
            if rule.get("any_of") == [] and components.pop(rule["unit"], None):  # it can never run
                return _forget(fields, gone | {rule["unit"]})
    for name in list(signals := fields.get("signals") or {}):
        kind, owner, *_ = name.split("/")
        if kind != "forecast" and owner in gone:
            del signals[name]
    if carbon := fields.get("carbon"):
        emitting = [name for name in carbon.get("grids") or components if name not in gone]
        if carbon.get("grids"):
            carbon["grids"] = emitting
        if not any(components[n].get(key) for n in emitting for key in ("co2", "co2_credit")):
            del fields["carbon"]
    return None


def _changed(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, Any]:
    """The sections, or their entries, that are no longer as they were."""
    return {
        key: {name: old for name, old in section.items() if after.get(key, {}).get(name) != old}
        for key, section in before.items()
        if after.get(key) != section
    }


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        """Plant files read more spellings as numbers than PyYAML does, such as 1e3."""
        is_risky = re.fullmatch(r"[-+.\d][-+.\d_eE]*|true|false|null", data, re.IGNORECASE)
        return self.represent_scalar("tag:yaml.org,2002:str", data, "'" if is_risky else None)

    def represent_dict(self, data: Any) -> yaml.MappingNode:
        """Keys are read as text anyway, so the numbers of a table need no quotes."""
        node = super().represent_dict(data)
        for key, _ in node.value:
            if number := re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?", key.value):
                key.tag, key.style = f"tag:yaml.org,2002:{'float' if number[2] else 'int'}", None
        node.flow_style = all(isinstance(value, yaml.ScalarNode) for _, value in node.value)
        return node


_Dumper.add_representer(str, _Dumper.represent_str)
_Dumper.add_representer(dict, _Dumper.represent_dict)
