"""Variants of a plant file: some values changed, for a sweep or a named scenario."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from hubdispatch.adapters.plant_file.loader import PlantFile, plant_file_of
from hubdispatch.adapters.plant_file.yaml_source import Problem, parse_yaml, read_yaml
from hubdispatch.errors import InputError
from hubdispatch.models.fields import choices_hint

MOST_VARIANTS = 2000
_EXAMPLE = "components.tank.capacity"


@dataclass(frozen=True)
class Variant:
    scenario: str | None
    varied: Mapping[str, Any]  # by dotted key
    changes: Mapping[str, Any]  # the scenario's and the varied ones

    @property
    def label(self) -> str:
        varied = (f"{key}={value_text(value)}" for key, value in self.varied.items())
        return ", ".join([*([] if self.scenario is None else [self.scenario]), *varied])

    def of(self, path: Path) -> PlantFile:
        document = read_yaml(path)
        with self.labelled_errors():
            for key, value in self.changes.items():
                _change(document.data, key, value, key)
            return plant_file_of(document)

    @contextmanager
    def labelled_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(*(f"with {self.label}: {each}" for each in error.problems)) from None


def value_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def variants(varied: Sequence[str], scenarios_file: Path | None) -> list[Variant]:
    """Each scenario with each combination of the values in `KEY=A,B,C` texts."""
    axes = dict(map(_axis, varied))
    if len(axes) < len(varied):
        raise InputError("--vary: a key is given twice; list all its values in one")
    scenarios: Mapping[Any, Any] = _scenarios(scenarios_file) if scenarios_file else {None: {}}
    if (count := len(scenarios) * math.prod(map(len, axes.values()))) > MOST_VARIANTS:
        raise InputError(f"that makes {count} cases, and the limit is {MOST_VARIANTS}; vary less")
    combinations = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
    return [
        Variant(name, combination, {**changes, **combination})
        for name, changes in scenarios.items()
        for combination in combinations
    ]


def _axis(text: str) -> tuple[str, list[Any]]:
    key, _, listed = text.partition("=")
    document = parse_yaml(f"[{listed}]", Path(f"--vary {key}"))
    if not (key.strip() and isinstance(document.data, list) and document.data):
        raise InputError(f"--vary: found {text!r}; write a key and values, like {_EXAMPLE}=50,100")
    if document.problems:
        raise InputError(*map(document.describe, document.problems))
    return key.strip(), document.data


def _scenarios(path: Path) -> dict[str, dict[str, Any]]:
    document = read_yaml(path)
    form = f"like `big_tank: {{{_EXAMPLE}: 100}}`"
    if not isinstance(document.data, dict) or not document.data:
        raise InputError(f"{path}:1: found no scenarios; give each a name and its changes, {form}")
    if isinstance(document.data.get("limits"), list):
        raise InputError(f"{path}:1: this scenario is for `hubdispatch test`; a case looks {form}")
    problems = document.problems + [
        Problem((name,), f"expected the changes of this scenario, {form}")
        for name, changes in document.data.items()
        if not isinstance(changes, dict | None)
    ]
    if problems:
        raise InputError(*map(document.describe, problems))
    return {name: changes or {} for name, changes in document.data.items()}


def _change(entries: dict[str, Any], rest: str, value: Any, key: str) -> None:
    """Sets or deletes a dotted key. Names may hold dots. Levels are copied, because of aliases."""
    inner = [name for name in entries if rest.startswith(f"{name}.")]
    if value is None and rest in entries:
        del entries[rest]
        return
    if value is not None and (rest in entries or "." not in rest):
        entries[rest] = value
        return
    if not inner:
        missing = rest.partition(".")[0]
        whole = f", or give all of `{missing}` as one value" * (missing != rest)
        hint = choices_hint(missing, entries).removesuffix("?") + whole
        raise InputError(f"{key}: the plant file has no `{missing}` there; {hint}")
    name = max(inner, key=len)
    if not isinstance(entries[name], dict | None):
        raise InputError(f"{key}: `{name}` has no keys in it; change `{name}` as a whole")
    entries[name] = dict(entries[name] or {})
    _change(entries[name], rest.removeprefix(f"{name}."), value, key)
