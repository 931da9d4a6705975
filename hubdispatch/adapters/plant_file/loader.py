"""Reads a plant file and its series, and reports all that is wrong with them at once."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from hubdispatch.adapters.field.wiring import declared_devices, field_sections
from hubdispatch.adapters.fmu.section import FmuSection
from hubdispatch.adapters.plant_file.forecasts import ForecastsSection, with_archives
from hubdispatch.adapters.plant_file.networks.loading import Networks, network_notices
from hubdispatch.adapters.plant_file.networks.section import NetworksSection, ShiftsSection
from hubdispatch.adapters.plant_file.notices import contract_flaws, oddities, texts_in, unit_misfit
from hubdispatch.adapters.plant_file.validation import validated
from hubdispatch.adapters.plant_file.yaml_source import Document, Location, Problem, read_yaml
from hubdispatch.adapters.series.reader import SeriesReader, SeriesSource, SourceError
from hubdispatch.adapters.series.services import known_unit, over_quota
from hubdispatch.errors import InputError
from hubdispatch.models.components.base import COMPONENT_TYPES
from hubdispatch.models.fields import Duration, TimeZone
from hubdispatch.models.plant import Plant, declared_names
from hubdispatch.models.series import Series
from hubdispatch.models.times import DAY, HOUR
from hubdispatch.models.units import Unit
from hubdispatch.models.values import members_of
from hubdispatch.runtime.plant_setup import PlantSetup
from hubdispatch.studies.design.section import DesignSection

# The top-level sections that are not the plant's own, each with its pydantic type. In them,
# `NodeName`, `SeriesName`, `declared_in` and `RelativePath` work as they do in the plant.
SECTIONS: dict[str, Any] = {
    "forecasts": ForecastsSection,
    "design": DesignSection,
    "networks": NetworksSection,
    "shifts": ShiftsSection,
}

ANCHORS_PREFIX = "x-"  # such top-level keys only hold what aliases refer to
_MOST_PROBLEMS = 1000


@dataclass(frozen=True)
class PlantFile(PlantSetup):
    sources: Mapping[str, SeriesSource]
    path: Path
    notices: tuple[str, ...]
    fetched: Mapping[str, Series] = field(default_factory=dict)  # the replies among its series
    lines: Mapping[Location, int] = field(default_factory=dict)  # of signals and their equipment

    def __post_init__(self) -> None:
        """A network's load follows the plant's other series, also after `replace`."""
        if self.networks:
            series = self.plant.series
            loads = {name: district.whole_load(series) for name, district in self.networks.items()}
            plant = self.plant.model_copy(update={"series": series | loads})
            object.__setattr__(self, "plant", plant)

    def place(self, *keys: str | int) -> str:
        known = (keys[:count] for count in range(len(keys), 0, -1) if keys[:count] in self.lines)
        return f"{self.path}:{self.lines[found]}" if (found := next(known, ())) else str(self.path)


def section_types() -> dict[str, Any]:
    return field_sections() | {"fmu": FmuSection} | SECTIONS


def load_plant_file(path: str | Path) -> PlantFile:
    """The checked plant with its series read and scaled, or an `InputError` with every problem."""
    return plant_file_of(read_yaml(Path(path)))


def plant_file_of(document: Document) -> PlantFile:
    if not isinstance(document.data, dict):
        raise InputError(
            f"{document.path}:1: this is not a plant file; it needs `version: 1`, `name`, `step`, "
            "`horizon`, `nodes` and `components`"
        )
    loader = _Loader(document)
    sources = loader.sources()
    plant = loader.plant(loader.series(sources))
    plant = plant and loader.with_contracts(plant, sources)
    sections = loader.sections()
    if plant and sections.get("forecasts") and not loader.problems:
        sections["forecasts"], problems, told = with_archives(sections["forecasts"], plant, sources)
        loader.problems += problems
        loader.notices += told
    if plant is None or loader.problems:
        raise InputError(*_described(document, loader.problems))
    networks = loader.networks.districts(plant)
    buildings = [building for district in networks.values() for building in district.buildings]
    misfits = (
        (n, unit_misfit(plant, n, part, unit, [b.scale for b in buildings if b.series == n]))
        for n, part, unit in loader.units
    )
    doubts = [
        Problem(loader.place(name), text) for name, text in (*misfits, *over_quota(sources)) if text
    ]
    used = {*texts_in(list(sections.values())), *networks, *(b.series for b in buildings)}
    used |= sections["fmu"].coverage.series if "fmu" in sections else set()
    odd = [*oddities(plant, used), *network_notices(plant, networks)]
    notices = _described(document, [*loader.notices, *loader.series_notices(), *doubts, *odd])
    mapping = sections.keys() - SECTIONS.keys()
    lines = {keys: line for key in mapping for keys, line in document.lines(key).items()}
    return PlantFile(plant, sources, sections, networks, document.path, notices, lines=lines)


def _described(document: Document, problems: Iterable[Problem]) -> tuple[str, ...]:
    ordered = sorted(dict.fromkeys(problems), key=document.line)
    texts = [document.describe(problem) for problem in ordered[:_MOST_PROBLEMS]]
    if rest := ordered[_MOST_PROBLEMS:]:
        texts.append(f"{document.path}:{document.line(rest[0])}: {len(rest)} more from here on")
    return tuple(texts)


def _fold_types(components: Any) -> None:
    """Reads `type: Storage` as `type: storage`."""
    for entry in components.values() if isinstance(components, dict) else ():
        kind = entry.get("type") if isinstance(entry, dict) else None
        if (
            isinstance(kind, str)
            and kind not in COMPONENT_TYPES
            and kind.lower() in COMPONENT_TYPES
        ):
            entry["type"] = kind.lower()


def _rescaled_series(part: Any) -> Iterator[str]:
    """The series that their users may convert themselves, by a table, a scale or an offset."""
    if isinstance(part, dict) and isinstance(part.get("series"), str):
        scale, offset = (part.get(key, 1) for key in ("scale", "offset"))
        is_slight = isinstance(scale, int | float) and 0.8 <= scale <= 1.5
        is_slight &= isinstance(offset, int | float) and abs(offset) < 15
        if "table" in part or not is_slight:
            yield part["series"]
    for member in members_of(part):
        yield from _rescaled_series(member)


def _unconverted(source: SeriesSource) -> SeriesSource:
    """With an `offset` that is set, a speed or a temperature keeps the unit of its file."""
    history = source.history and _unconverted(source.history)
    return source.model_copy(update={"offset": source.offset, "history": history})


class _Loader:
    """Each stage goes as far as it can, whatever the others have found."""

    def __init__(self, document: Document) -> None:
        self.document, self._types = document, section_types()
        self.fields: dict[str, Any] = document.data
        self.problems = list(document.problems)
        self.notices = list(document.notices)
        self.units: list[tuple[str, SeriesSource, Unit | None]] = []
        self._remarks: dict[str, list[str]] = {}  # by series that was read
        self._unread: dict[str, list[Problem]] = {}  # unless they turn out to be contracts
        if self.fields.get("series") is None:
            self.fields["series"] = {}
        for section in (self.fields["series"], self.fields.get("nodes")):
            if isinstance(section, dict):  # `heat:` with nothing after it
                section |= {name: {} for name, entry in section.items() if entry is None}
        _fold_types(self.fields.get("components"))
        self.context: dict[str, Any] = {
            **declared_names(self.fields),
            "devices": declared_devices(self.fields),
            "folder": document.path.parent,
        }
        self.networks = Networks(document, self.context)
        self.problems += self.networks.problems
        if "series" in self.context:
            self.context["series"] = {*self.context["series"], *self.networks.sources}

    def place(self, series: str) -> Location:
        return self.networks.places.get(series, ("series", series))

    def sources(self) -> dict[str, SeriesSource]:
        entries, sources = self.fields["series"], {}
        rescaled = set(_rescaled_series(self.fields))
        signals = texts_in(self.fields.get("fmu"))  # each has a conversion of its own
        rescaled |= {name.removeprefix("forecast/") for name in signals if "forecast/" in name}
        for name, entry in entries.items() if isinstance(entries, dict) else ():
            validate = partial(SeriesSource.model_validate, entry, context=self.context)
            source, problems = validated(self.document, ("series", name), SeriesSource, validate)
            self.problems += problems
            if source is not None:
                sources[name] = _unconverted(source) if name in rescaled else source
        return sources | self.networks.sources

    def _setting(self, key: str, annotation: Any, default: Any) -> Any:
        """A top-level value that series depend on; None if it is wrong."""
        try:
            return TypeAdapter(annotation).validate_python(self.fields.get(key, default))
        except ValidationError:
            return None

    def series(self, sources: Mapping[str, SeriesSource]) -> dict[str, Series]:
        step, timezone = (
            self._setting("step", Duration, None),
            self._setting("timezone", TimeZone, "UTC"),
        )
        parts = (part for source in sources.values() for part in source.parts)
        reader = self._reader = SeriesReader(parts, min(step or HOUR, DAY), timezone or "UTC")
        series, told = {}, set[str]()
        for name, entry in sources.items():
            source, keys = (entry.history, ("history",)) if entry.history else (entry, ())
            if entry.history:
                self.units.append((name, entry, known_unit(entry)))
            try:
                series[name], notices, unit = reader.read(source)
            except SourceError as error:
                if (
                    source.file
                    and source.polls_file
                    and (error.is_empty or not source.file.exists())
                ):
                    self.notices.append(Problem(self.place(name), f"no data yet: {error}"))
                    continue
                for key, texts in error.by_key.items():
                    # A file's fault is told once, however many series read the file.
                    fresh = [text for text in texts if key != "file" or text not in told]
                    told.update(fresh)
                    place = self.document.written_part((*self.place(name), *keys, key))
                    self.problems += [Problem(place, text) for text in fresh]
                    if list(error.by_key) == ["column"]:
                        self._unread[name] = [Problem(place, text) for text in fresh]
            else:
                self.units.append((name, source, unit or known_unit(source)))
                self._remarks[name] = notices
        return series

    def series_notices(self) -> list[Problem]:
        remarks = self._remarks.items()
        return [Problem(self.place(name), text) for name, texts in remarks for text in texts]

    def with_contracts(self, plant: Plant, sources: Mapping[str, SeriesSource]) -> Plant:
        """Only the plant tells which series are contracts. They are read again, and not filled."""
        exact = {}
        for name, contract in plant.contracts.items():
            if name not in self._remarks and name not in self._unread:
                continue
            self.problems = [p for p in self.problems if p not in self._unread.get(name, ())]
            source = sources[name].history or sources[name]
            try:
                read = self._reader.read(source, contract=contract)
            except SourceError as error:
                self.problems += [Problem(self.place(name), text) for text in error.problems]
                continue
            exact[name], remarks = read.series, [*contract_flaws(plant, name, source, read)]
            small = None if read.unit else contract.smallness(read.series, plant.power_unit)
            self._remarks[name] = [*read.notices, *remarks, *filter(None, [small])]
        return plant.model_copy(update={"series": plant.series | exact}) if exact else plant

    def plant(self, series: Mapping[str, Series]) -> Plant | None:
        def own_fields() -> dict[str, Any]:
            fields = {
                key: value
                for key, value in self.fields.items()
                if key not in self._types and not key.startswith(ANCHORS_PREFIX)
            }
            if isinstance(fields["series"], dict):
                names = (*fields["series"], *self.networks.sources)
                fields["series"] = {name: series.get(name, Series()) for name in names}
            return fields

        check = partial(validated, self.document, (), Plant, other_keys=tuple(self._types))
        plant, problems = check(lambda: Plant.from_fields(own_fields()))
        self.problems += problems
        if problems:
            # An unknown node hides the checks that follow it, such as that of a curve's shape.
            self.problems += check(lambda: Plant.model_validate(own_fields()))[1]
        return plant

    def sections(self) -> dict[str, Any]:
        keys = (key for key in self._types if key in self.fields)
        return {k: self.networks.specs if k == "networks" else self._section(k) for k in keys}

    def _section(self, key: str) -> Any:
        adapter = TypeAdapter(self._types[key])
        section, problems = validated(
            self.document,
            (key,),
            self._types[key],
            lambda: adapter.validate_python(self.fields[key], context=self.context),
        )
        self.problems += problems
        return section
