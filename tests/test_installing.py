"""What the package says that it needs, against what the tests run on."""

import re
import tomllib
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
LISTS = (PROJECT["dependencies"], *PROJECT["optional-dependencies"].values())
NEEDED = {canonicalize_name(r.name): r.specifier for each in LISTS for r in map(Requirement, each)}
LINES = re.findall("(?m)^(.+)==(.+)$", (ROOT / "constraints.txt").read_text())
PINNED = {canonicalize_name(name): version for name, version in LINES}


def test_the_pinned_versions_lie_within_the_bounds():
    needed = NEEDED.keys() - {"hubdispatch"}
    assert [name for name in needed if PINNED[name] not in NEEDED[name]] == []


@pytest.mark.parametrize("python", ["3.11.7", "3.14.0"])
def test_no_pinned_library_rules_out_a_supported_python(python):
    pinned = [each for each in distributions() if PINNED.get(canonicalize_name(each.name))]
    bounds = {each.name: each.metadata.get("Requires-Python", "") for each in pinned}
    assert "numpy" in bounds
    assert [name for name, bound in bounds.items() if python not in SpecifierSet(bound)] == []


@pytest.mark.parametrize(("name", "version"), [("pydantic", "2.11.10"), ("pymodbus", "3.17.0")])
def test_versions_that_cannot_be_relied_on_are_ruled_out(name, version):
    assert version not in NEEDED[name]


@pytest.mark.parametrize("unit", ["hubdispatch.service", "hubdispatch-pair.conf"])
def test_the_units_find_their_credentials_on_systemd_247(unit):
    text = (ROOT / "deploy" / unit).read_text()
    assert "%d" not in text  # came with systemd 251
    used = re.findall(r"\$\{CREDENTIALS_DIRECTORY\}/([\w-]+)", text)
    loaded = (ROOT / "deploy/hubdispatch.service").read_text() + text
    assert used and all(f"LoadCredential={name}:" in loaded for name in used)
