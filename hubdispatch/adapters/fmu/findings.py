"""Collects what is wrong or odd in an `fmu` section, each with its line."""

from collections.abc import Iterable

from hubdispatch.adapters.fmu.section import Keys
from hubdispatch.errors import InputError
from hubdispatch.runtime.plant_setup import PlantSetup

Finding = tuple[Keys, str]


def placed(setup: PlantSetup, keys: Keys, text: str) -> str:
    path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
    return f"{setup.place('fmu', *keys)}: fmu{path}: {text}"


def in_order(setup: PlantSetup, findings: Iterable[Finding]) -> list[str]:
    def line(finding: Finding) -> int:
        number = setup.place("fmu", *finding[0]).rpartition(":")[2]
        return int(number) if number.isdecimal() else 0

    return [placed(setup, *finding) for finding in sorted(dict.fromkeys(findings), key=line)]


def raise_any(setup: PlantSetup, problems: Iterable[Finding]) -> None:
    if texts := in_order(setup, problems):
        raise InputError(*texts)
