"""Plants from a file or from Python, and user-defined component types."""

import inspect
import json
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Self, TypeVar, get_type_hints

from pydantic import PrivateAttr, ValidationError, ValidationInfo, create_model, model_validator

from hubdispatch.adapters.plant_file.loader import PlantFile, load_plant_file, plant_file_of
from hubdispatch.adapters.plant_file.yaml_source import parse_yaml
from hubdispatch.api.inputs import is_pandas_series, series_of
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import (
    COMPONENT_TYPES,
    Component,
    Preset,
    parse_component,
    register,
)

_Builder = TypeVar("_Builder", bound=Callable[..., Mapping[str, Any]])


class Plant:
    """A checked plant with its series. Get one from `load_plant` or `build_plant`."""

    def __init__(self, file: PlantFile) -> None:
        self._file = file

    @property
    def name(self) -> str:
        return self._file.plant.name

    @property
    def step(self) -> timedelta:
        return timedelta(seconds=self._file.plant.step)

    @property
    def horizon(self) -> timedelta:
        return timedelta(seconds=self._file.plant.horizon)

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(self._file.plant.components)

    @property
    def notices(self) -> tuple[str, ...]:
        """What `hubdispatch check` would remark on."""
        return self._file.notices

    def __repr__(self) -> str:
        return f"<Plant {self.name!r} with {len(self.components)} components>"


def file_of(plant: Plant) -> PlantFile:
    if not isinstance(plant, Plant):
        raise InputError("plant: this is no Plant; get one from `load_plant` or `build_plant`")
    return plant._file


def load_plant(path: str | os.PathLike[str]) -> Plant:
    """Reads a plant file and its series."""
    return Plant(load_plant_file(Path(path)))


def build_plant(description: Mapping[str, Any]) -> Plant:
    """From a mapping with the keys of a plant file. A series may also be a pandas series."""
    if not isinstance(description, Mapping):
        raise InputError("description: give a mapping with the keys of a plant file")
    fields, given = {"version": 1, **description}, {}
    if isinstance(entries := fields.get("series"), Mapping):
        given = {name: entry for name, entry in entries.items() if is_pandas_series(entry)}
        fields["series"] = {**entries, **{name: {} for name in given}}
    path = Path("description")

    def without_lines(texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(re.sub(rf"^{path}:\d+: ", "", text) for text in texts)

    try:
        text = json.dumps(_plain(fields, "description"), ensure_ascii=False)
        file = plant_file_of(parse_yaml(text, path))
    except InputError as error:
        raise InputError(*without_lines(error.problems)) from None
    plant = file.plant
    series = {
        name: series_of(f"series.{name}", entry, 0, plant, name) for name, entry in given.items()
    }
    plant = plant.model_copy(update={"series": plant.series | series})
    return Plant(replace(file, plant=plant, notices=without_lines(file.notices)))


def _plain(value: Any, place: str) -> Any:
    """The value as plain data, as a plant file would hold it."""
    if hasattr(value, "tolist"):  # numpy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(member, f"{place}.{key}") for key, member in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(member, place) for member in value]
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, timedelta):
        return f"{value.total_seconds():f}s"
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(
        f"{place.removeprefix('description.')}: a {type(value).__name__} has no place in a "
        "plant; give a number, a text, a list or a mapping"
    )


class _OwnType(Preset):
    """A component type that `register_component` has added."""


def register_component(name: str) -> Callable[[_Builder], _Builder]:
    """Decorator that makes `type: name` usable in the plants of this process.

    The function's parameters are the type's keys, checked by their annotations. It returns the
    description of a component of another type, or raises `ValueError` to refuse the values.
    A later function replaces an earlier one of that name, as when a notebook's cell runs again.
    """
    if not isinstance(name, str):
        raise InputError('name: give the type a name, as in @register_component("my_device")')

    def add(builder: _Builder) -> _Builder:
        hints, parameters = get_type_hints(builder, include_extras=True), dict[str, Any]()
        for key, parameter in inspect.signature(builder).parameters.items():
            if hasattr(Preset, key) or key == "type" or key.startswith("_"):
                raise InputError(f"{name}: a parameter cannot be called {key!r}; rename it")
            if parameter.kind not in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY):
                raise InputError(f"{name}: {key!r} cannot be given by name; list each key")
            default = ... if parameter.default is parameter.empty else parameter.default
            parameters[key] = hints.get(key, Any), default

        class Custom(_OwnType):
            _built: Component = PrivateAttr()

            @model_validator(mode="after")
            def _describes_a_component(self, info: ValidationInfo) -> Self:
                described = builder(**{key: getattr(self, key) for key in parameters})
                try:
                    self._built = parse_component(_plain(described, name), info)
                except ValidationError as error:
                    raise ValueError(f"as built by {name}, {_first_fault(error)}") from None
                return self

            def build(self) -> Component:
                return self._built

        kind = create_model(name, __base__=Custom, **parameters)
        if issubclass(COMPONENT_TYPES.get(name, Component), _OwnType):
            del COMPONENT_TYPES[name]
        try:
            register(name)(kind)
        except ValueError as error:
            raise InputError(str(error)) from None
        return builder

    return add


def _first_fault(error: ValidationError) -> str:
    fault = error.errors()[0]
    return f"{'.'.join(map(str, fault['loc']))}: {fault['msg'].removeprefix('Value error, ')}"
