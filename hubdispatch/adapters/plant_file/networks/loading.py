"""Reads a plant file's networks, and says which series they add to it."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from hubdispatch.adapters.plant_file.networks.section import NetworkSpec, NetworksSection
from hubdispatch.adapters.plant_file.networks.tables import NetworkTables, read_network
from hubdispatch.adapters.plant_file.validation import validated
from hubdispatch.adapters.plant_file.yaml_source import Document, Location, Problem
from hubdispatch.adapters.series.source import SeriesSource
from hubdispatch.errors import InputError, first_and_count
from hubdispatch.models.plant import Plant
from hubdispatch.simulator.network.district import District


class Networks:
    """A plant file's heat networks. `sources` has a series for each, and for each demand."""

    def __init__(self, document: Document, context: Mapping[str, Any]) -> None:
        self.specs: dict[str, NetworkSpec] = {}
        self.sources: dict[str, SeriesSource] = {}
        self.places: dict[str, Location] = {}  # of those series, in the plant file
        self.problems: list[Problem] = []
        self._tables: dict[str, NetworkTables] = {}
        self._declared = context.get("series")
        fields = document.data
        if "shifts" in fields and not fields.get("networks"):
            self._add_problem(("shifts",), "there are no buildings to shift; add `networks`")
        if "networks" not in fields:
            return
        section = fields["networks"]
        self._names = list(section) if isinstance(section, dict) else []
        validate = partial(TypeAdapter(NetworksSection).validate_python, section, context=context)
        specs, problems = validated(document, ("networks",), NetworksSection, validate)
        self.specs, self.problems = specs or {}, self.problems + problems
        for name in self._names:
            if name in (self._declared or ()):
                self._add_problem(("networks", name), "a series has this name too; rename one")
            else:
                self._add(name, SeriesSource(), ("networks", name))
        for name, spec in self.specs.items():
            self._read(name, spec)

    def _add_problem(self, place: Location, *texts: str) -> None:
        self.problems += [Problem(place, text) for text in texts]

    def _add(self, series: str, source: SeriesSource, place: Location) -> None:
        self.sources[series], self.places[series] = source, place

    def _read(self, name: str, spec: NetworkSpec) -> None:
        place, known = ("networks", name), None if spec.demands else self._declared
        shifts = spec.earlier, spec.later
        try:
            tables = read_network(spec.nodes, spec.pipes, shifts, known, spec.decimal)
        except InputError as error:
            self._add_problem(place, *error.problems)
            return
        names = {building.name for building in tables.buildings}
        for other, earlier in self._tables.items():
            if twice := [building.name for building in earlier.buildings if building.name in names]:
                text = f"building {first_and_count(twice)} is in network {other} too; rename one"
                self._add_problem((*place, "nodes"), text)
        self._tables[name] = tables
        for series in dict.fromkeys(building.series for building in tables.buildings):
            if series in self._names:
                text = f"{series!r} is a network, and so no building's demand; rename one"
                self._add_problem((*place, "nodes"), text)
            elif (source := spec.demands) and series not in (self._declared or ()):
                column = series if source.file or source.url else None
                own = source.model_copy(update={"column": column})
                if self.sources.get(series, own) != own:
                    text = f"another network's `demands` has a column {series!r} too; rename one"
                    self._add_problem((*place, "demands"), text)
                self._add(series, own, (*place, "demands"))

    def districts(self, plant: Plant) -> dict[str, District]:
        return {name: self.specs[name].district(each, plant) for name, each in self._tables.items()}


def network_notices(plant: Plant, networks: Mapping[str, District]) -> Iterator[Problem]:
    for name, district in networks.items():
        place = "networks", name
        if name not in plant.series_in_use:
            yield Problem(place, f"nothing feeds it; add a `load` with `demand: {name}`")
        demands = dict.fromkeys(building.series for building in district.buildings)
        if negative := [each for each in demands if np.any(plant.series[each].values < 0)]:
            yield Problem(
                place, f"demand {first_and_count(negative)} falls below zero; that counts as 0"
            )
