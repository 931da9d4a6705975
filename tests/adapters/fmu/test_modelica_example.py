"""What can be checked of examples/hil without a compiler. `make hil` does the rest."""

import json
import os
import re
import runpy
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from hubdispatch.adapters.plant_file.loader import load_plant_file

EXAMPLE = Path(__file__).parents[3] / "examples" / "hil"
SOURCE = "".join(path.read_text(encoding="utf-8") for path in EXAMPLE.glob("*.mo"))


def declared(model):
    """The types of a model's public variables and parts, by name."""
    body = re.search(
        rf"\bmodel {model}\b(.*?)^\s*(protected|(initial )?equation)$", SOURCE, re.S | re.M
    )
    text, count = re.sub(r'"[^"]*"|//.*', "", body[1]), 1
    while count:
        text, count = re.subn(r"\([^()]*\)|\[[^][]*\]|\{[^{}]*\}", "", text)
    found = {}
    for statement in text.split(";"):
        match re.findall(r"\w+", statement.partition("=")[0]):
            case ["extends", base]:
                found |= declared(base)
            case ["input" | "parameter", kind, *names] | [kind, *names]:
                found |= dict.fromkeys(names, kind)
    return found


def is_declared(variable):
    *parts, name = variable.partition("[")[0].split(".")
    model = "EnergyCentre"
    for part in parts:
        model = declared(model)[part]
    return name in declared(model)


def test_the_model_declares_each_variable_that_is_used():
    section = load_plant_file(EXAMPLE / "plant.yaml").sections["fmu"]
    scenario = yaml.safe_load((EXAMPLE / "chp-trip.yaml").read_text(encoding="utf-8"))
    used = {point.variable for point in section.points.values()}
    used |= {e["variable"] for e in scenario["events"] + scenario["limits"] if "variable" in e}
    assert {"chpFault", "tank.T[10]", "heatPump.V"} <= used
    assert [variable for variable in used if not is_declared(variable)] == []
    assert not is_declared("battery.T_supply")


def backtest(cost=100.0, unserved=0.0):
    breaches = {
        "grids": {"grid": {"over_import": 1.0, "over_export": 0, "intervals_over": 0}},
        "nodes": {"heat": {"unserved": unserved}},
        "stores": {"tank": {"seconds_outside_band": 0}},
    }
    return {"cost": cost, "breaches": breaches, "starts": {"chp": 1}}


@pytest.mark.parametrize(
    ("ours", "stored_value", "status", "words"),
    [
        (backtest(90), 0, 0, "Passed"),
        (backtest(100), 1, 1, "in: cost, EUR."),
        (backtest(90), -11, 1, "in: with equal stores, EUR."),
        (backtest(90, unserved=0.1), 0, 1, "in: unserved, kWh."),
    ],
)
def test_only_a_cheaper_run_with_no_more_breaches_passes(
    ours, stored_value, status, words, tmp_path, capsys
):
    saving = {"stored_value": stored_value, "share": 0.1}
    (path := tmp_path / "result.json").write_text(
        json.dumps(ours | {"rules": backtest(), "saving": saving})
    )
    assert runpy.run_path(str(EXAMPLE / "compare.py"))["main"](path) == status
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("omc", "words"),
    [
        ("", "neither omc nor micromamba, mamba or conda"),
        ("no-such-program", "is not a program"),
        (shutil.which("true"), "built no FMU"),  # omc, too, exits with 0 after a failure
    ],
)
def test_a_build_that_cannot_succeed_says_why(omc, words, tmp_path):
    for tool in "dirname", "basename", "mktemp", "cat", "rm":
        (tmp_path / tool).symlink_to(shutil.which(tool))
    command = shutil.which("sh"), EXAMPLE / "build.sh", tmp_path / "a.fmu", tmp_path / "omc"
    environment = os.environ | {"PATH": str(tmp_path), "OMC": omc}
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 1
    assert words in run.stderr
