"""What an FMU says of itself. Reading it runs none of the FMU's code."""

import math
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import product
from pathlib import Path
from typing import Any

from hubdispatch.adapters.fmu.archive import DESCRIPTION, UnfitFmuError, opened_archive
from hubdispatch.adapters.fmu.job import Interface, Model, Variable
from hubdispatch.errors import InputError, needs_extra

_INTERFACES: dict[Interface, str] = {
    "co_simulation": "co-simulation",
    "model_exchange": "Model Exchange",
}
_MOST_ELEMENTS = 10_000  # of an array that get a name each


@dataclass(frozen=True)
class Description:
    model: Model
    variables: Mapping[str, Variable] = field(repr=False)
    lacking_library: str | None = None  # why it cannot run on this platform


def read_description(path: Path, wanted: Interface | None) -> Description:
    """Or an `UnfitFmuError`."""
    try:
        from fmpy import read_model_description
    except ImportError:
        raise InputError(needs_extra("--fmu", "FMPy", "fmu")) from None
    with opened_archive(path) as archive:
        try:
            # Many FMUs that run well depart from the schema.
            found = read_model_description(archive.filename, validate=False)
            model = _model(found, wanted)
            variables = {v.name: v for each in found.modelVariables for v in _elements(each)}
        except UnfitFmuError:
            raise
        except Exception as error:  # FMPy has no class for them
            reason = " ".join(str(error).split())[:200]
            raise UnfitFmuError(
                f"has a {DESCRIPTION} that cannot be read ({reason}); export it again"
            ) from None
        return Description(model, variables, _lacking_library(archive, model))


def _model(found: Any, wanted: Interface | None) -> Model:
    if (version := int(found.fmiVersion[0])) == 1:
        raise UnfitFmuError("is of FMI 1; export it for FMI 2 or 3")
    offers = {"co_simulation": found.coSimulation}
    if version == 2:
        offers["model_exchange"] = found.modelExchange
    if not (usable := [interface for interface in _INTERFACES if offers.get(interface)]):
        raise UnfitFmuError(
            f"is of FMI {version} without co-simulation; export it for co-simulation, or for "
            "Model Exchange under FMI 2"
        )
    if (interface := wanted or usable[0]) not in usable:
        raise UnfitFmuError(
            f"can be run only through {_INTERFACES[usable[0]]}; remove `interface`, or export it "
            f"for {_INTERFACES[interface]} under FMI 2"
        )
    offer, experiment = offers[interface], found.defaultExperiment
    if not offer.modelIdentifier.replace("-", "_").replace(".", "_").isidentifier():
        raise ValueError(f"{offer.modelIdentifier!r} is no model identifier")
    start, tolerance, step = (
        getattr(experiment, key, None) for key in ("startTime", "tolerance", "stepSize")
    )
    takes_any_step = getattr(offer, "canHandleVariableCommunicationStepSize", True)
    own = getattr(offer, "fixedInternalStepSize", None) or (None if takes_any_step else step)
    return Model(
        version,
        interface,
        offer.modelIdentifier,
        found.guid,
        float(start or 0),
        float(tolerance or 0) or None,
        Fraction(float(own or 0)).limit_denominator(10**9) or None,
        takes_any_step,
        found.numberOfContinuousStates,
        found.numberOfEventIndicators,
        tuple(each.name for each in found.logCategories),
    )


def _elements(found: Any) -> Iterator[Variable]:
    """A variable, or each element of an array, counted from 1 as in Modelica."""
    declared, shape = found.declaredType, found.shape or ()
    places = product(*(range(1, size + 1) for size in shape))
    for index, place in enumerate(places if math.prod(shape) <= _MOST_ELEMENTS else ()):
        yield Variable(
            found.name + (f"[{','.join(map(str, place))}]" if place else ""),
            found.valueReference,
            found.type,
            found.causality,
            found.variability,
            found.initial in ("exact", "approx"),
            found.unit or getattr(declared, "unit", None),
            tuple((item.name, int(item.value)) for item in getattr(declared, "items", ())),
            index,
            math.prod(shape),
        )


def _lacking_library(archive: zipfile.ZipFile, model: Model) -> str | None:
    import fmpy

    needed = fmpy.platform if model.version == 2 else fmpy.platform_tuple
    library = f"binaries/{needed}/{model.identifier}{fmpy.sharedLibraryExtension}"
    if library in (names := archive.namelist()):
        return None
    paths = [name.split("/") for name in names]
    others = sorted({p[1] for p in paths if len(p) > 2 and p[0] == "binaries" and p[-1]})
    if needed in others:
        return f"lacks {library}; export it again"
    remedy = f"export it for {needed}"
    if any(name.startswith("sources/") and name.endswith(".c") for name in names):
        remedy += ", or build it from its sources with `fmpy compile FILE`"
    has = (
        f"binaries for {', '.join(map(ascii, others))}".replace("'", "") if others else "no binary"
    )
    return f"has {has}, but this computer needs {needed}; {remedy}"
