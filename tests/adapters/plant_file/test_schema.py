import json

import pytest
from jsonschema import Draft202012Validator

from hubdispatch.adapters.plant_file import loader
from hubdispatch.adapters.plant_file.json_schema import plant_schema
from hubdispatch.adapters.plant_file.yaml_source import read_yaml
from hubdispatch.cli.main import main
from hubdispatch.models.components.base import COMPONENT_TYPES, Component
from hubdispatch.models.fields import NodeName, Spec
from tests.support import ROOT, shared

HEAD = {"version": 1, "name": "a", "step": "1h", "horizon": "2h", "nodes": {"n": None}}
LOAD = {"type": "load", "node": "n", "demand": 1}


@pytest.fixture(scope="module")
def validator():
    return Draft202012Validator(plant_schema())


def test_the_command_prints_a_sound_schema(capsys):
    assert main(["schema"]) == 0
    Draft202012Validator.check_schema(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize("folder", ["examples", "hubdispatch", "tests/cases", "reference"])
def test_working_plants_fit(validator, folder):
    root = shared("cases") if folder == "reference" else ROOT / folder
    documents = [
        read_yaml(path).data for path in root.rglob("*.yaml") if path.stat().st_size < 25_000
    ]
    plants = [data for data in documents if "nodes" in data and "components" in data]
    assert plants
    for data in plants:
        validator.validate(data)


@pytest.mark.parametrize(
    "change",
    [
        {"components": {"a": LOAD | {"demnad": 1}}},
        {"components": {"a": LOAD | {"type": "laod"}}},
        {"components": {"a": {"type": "load", "node": "n"}}},
        {"components": {"a": {"type": "storage", "node": "n", "capacity": -1}}},
        {"series": {"a": {"fiel": "a.csv"}}},
        {"power_unit": "W"},
        {"stpe": "1h"},
    ],
)
def test_mistakes_do_not_fit(validator, change):
    good = HEAD | {"components": {"a": LOAD}, "x-notes": 1, "series": {"a": {"url": "http://a"}}}
    assert validator.is_valid(good)
    assert not validator.is_valid(good | change)


def test_registered_types_and_sections_are_included(monkeypatch):
    class Flare(Component):
        node: NodeName

    class Logbook(Spec):
        days: int

    monkeypatch.setitem(COMPONENT_TYPES, "flare", Flare)
    monkeypatch.setitem(loader.SECTIONS, "logbook", Logbook)
    validator = Draft202012Validator(plant_schema())
    data = HEAD | {"components": {"a": {"type": "flare", "node": "n"}}}
    assert validator.is_valid(data | {"logbook": {"days": 1}})
    assert not validator.is_valid(data | {"logbook": {"days": "x"}})
