"""The Python API, and the examples in its manual."""

import json
import re
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime

import pandas as pd
import pytest

import hubdispatch
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.cli.main import main
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.components.base import COMPONENT_TYPES
from hubdispatch.models.solvers.options import Options
from tests.support import ROOT, START
from tests.waiting import PATIENCE

MANUAL = (ROOT / "docs/python.md").read_text()
AT = "2026-01-12T00:00Z"


@pytest.fixture(autouse=True)
def only_the_usual_types():
    usual = set(COMPONENT_TYPES)
    yield
    for name in COMPONENT_TYPES.keys() - usual:
        del COMPONENT_TYPES[name]


def site(demand=None, **components):
    return hubdispatch.build_plant(
        {
            "name": "site",
            "step": "1h",
            "horizon": "2h",
            "timezone": "Europe/Berlin",
            "series": {"demand": {"start": AT, "values": [5] * 9} if demand is None else demand},
            "nodes": {"n": {}},
            "components": {
                "house": {"type": "load", "node": "n", "demand": "demand"},
                "grid": {"type": "grid", "node": "n", "buy_price": 1e-05},
                **components,
            },
        }
    )


def test_the_examples_run(monkeypatch):
    monkeypatch.chdir(ROOT)
    made = {}
    for block in re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL):
        exec(block, made)
    assert made["plan"].reasons["heat_pump"].kind == "pays"
    assert made["frame"]["cost"].sum() == pytest.approx(made["result"].cost)
    assert made["result"].cost == pytest.approx(24)  # all is bought at 0.1
    assert made["level"] == pytest.approx(0, abs=1e-6) and not made["decided"].warnings
    assert made["with_stack"].to_frame()["stack/flow/power"].iloc[0] == pytest.approx(-50)


def test_each_public_name_is_there_and_in_the_manual():
    for name in hubdispatch.__all__:
        assert getattr(hubdispatch, name).__module__.startswith(
            ("hubdispatch.api", "hubdispatch.err")
        )
        assert f"`{name}" in MANUAL
    assert not hasattr(hubdispatch, "Planner")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, hubdispatch; print({'numpy', 'pydantic', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_a_backtest_equals_the_commands(capsys):
    path, end = ROOT / "hubdispatch/demo_plant/plant.yaml", "2026-03-10T06:00Z"
    assert main(["backtest", str(path), "--from", "2026-03-10T03:00Z", "--to", end, "--json"]) == 0
    expected = json.loads(capsys.readouterr().out)
    start = datetime(2026, 3, 10, 3, tzinfo=UTC)
    found = hubdispatch.backtest(hubdispatch.load_plant(path), start, end).to_dict()
    assert found.keys() == expected.keys()
    assert (found["components"], found["saving"]) == (expected["components"], expected["saving"])


def test_a_pandas_series_is_read_in_the_plants_zone_with_its_gaps():
    index = pd.to_datetime(["2026-01-12 01:00", "2026-01-12 02:00", "2026-01-12 05:00"])
    plant = site(pd.Series([1, 2, 3], index))
    frame = hubdispatch.plan(plant, AT).to_frame()
    assert frame["grid/flow/n"].to_dict() == {
        pd.Timestamp(AT): 1,
        pd.Timestamp("2026-01-12T01Z"): 2,
    }
    assert "demand has no data" in hubdispatch.plan(plant, "2026-01-12T02:00").warnings[0]


def test_a_controller_learns_from_telemetry_and_heeds_outages():
    plant = site({}, sun={"type": "source", "node": "n", "available": 2})
    controller = hubdispatch.Controller(plant, forecast="builtin")
    with pytest.raises(hubdispatch.InputError, match="demand has no history"):
        controller.step(AT)
    decided = controller.step("2026-01-12T01:00Z", telemetry={"house": {"power": -7}})
    assert decided.setpoints["grid"].power == pytest.approx(5)
    decided = controller.step("2026-01-12T02:00Z", telemetry={"sun": {"available": False}})
    assert decided.setpoints["grid"].power == pytest.approx(7)
    assert decided.reasons["sun"].kind == "out_of_service"
    with pytest.raises(hubdispatch.InputError, match="before the last step"):
        controller.step(AT)


def step(**given):
    return hubdispatch.Controller(site()).step(AT, **given)


def with_own_type(**keys):
    @hubdispatch.register_component("lamp")
    def lamp(at: str, watts: float):
        return {"type": "load", "node": at, "demand": watts / 1000}

    return site(lamp={"type": "lamp", **keys})


def test_a_type_may_be_registered_again():
    with_own_type(at="n", watts=1)
    hubdispatch.register_component("lamp")(lambda: {"type": "load", "node": "n", "demand": 7})
    frame = hubdispatch.plan(site(lamp={"type": "lamp"}), AT).to_frame()
    assert frame["lamp/flow/n"].iloc[0] == -7


PLUGIN = """
from __future__ import annotations
from typing import Literal
import hubdispatch

@hubdispatch.register_component("kettle")
def kettle(size: float, grade: Literal["good", "poor"] = "good"):
    return {"type": "converter", "inputs": {"n": [0, 2 * size]}, "outputs": {"tea": [0, size]}}
"""
WITH_KETTLE = """
{version: 1, name: site, step: 1h, horizon: 1h, nodes: {n: {}, tea: {}}, components: {
  grid: {type: grid, node: n, buy_price: 1},
  guests: {type: load, node: tea, demand: 3},
  pot: {type: kettle, size: 5}}}
"""


def test_commands_the_solver_process_and_the_journal_know_a_plugins_type(
    tmp_path, monkeypatch, capsys
):
    (plugin := tmp_path / "own.py").write_text(PLUGIN)
    (path := tmp_path / "plant.yaml").write_text(WITH_KETTLE)
    assert main(["check", str(path)]) == 2
    monkeypatch.setenv("HUBDISPATCH_PLUGINS", str(plugin))
    for command, *span in (
        ["plan", "--at", AT],
        ["backtest", "--from", AT, "--to", "2026-01-12T01:00Z"],
    ):
        assert main([command, str(path), *span, "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(6)
    assert main(["schema"]) == 0
    assert "size" in json.loads(capsys.readouterr().out)["$defs"]["kettle"]["properties"]

    plant = RecordedPlant.of(path, Options(), "").rebuild()
    with closing(Worker(plant, Options(), patience=PATIENCE)) as worker:
        snapshot = take_snapshot(plant, START, plant.initial_states())
        assert worker.plan(snapshot).cost == pytest.approx(6)


@pytest.mark.parametrize(
    ("text", "named"), [(None, "own.py is no Python file"), ("\n1 / 0", "own.py:2: ZeroDivision")]
)
def test_a_broken_plugin_is_named(text, named, tmp_path, monkeypatch, capsys):
    if text:
        (tmp_path / "own.py").write_text(text)
    monkeypatch.setenv("HUBDISPATCH_PLUGINS", str(tmp_path / "own.py"))
    assert main(["schema"]) == 2
    assert named in capsys.readouterr().err


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: hubdispatch.load_plant("nowhere.yaml"), "nowhere.yaml"),
        (
            lambda: site(tank={"type": "storage", "node": "m", "capacity": 1}),
            "components.tank.node",
        ),
        (lambda: site(tank={"type": "storage", "capacity": object()}), "components.tank.capacity"),
        (lambda: site(pd.Series([1, 2])), "series.demand: its index"),
        (lambda: hubdispatch.plan("plant.yaml"), "plant: "),
        (lambda: hubdispatch.plan(site(), 1768176000), "at: "),
        (lambda: hubdispatch.plan(site(), gap="small"), "gap: "),
        (lambda: hubdispatch.plan(site(), metod="milp"), "metod: unknown option"),
        (lambda: hubdispatch.plan(site(), budget=2), "budget goes with uncertainty robust"),
        (lambda: hubdispatch.plan(site(), forecast="good"), "forecast: "),
        (lambda: hubdispatch.backtest(site(), AT, "later"), "end: "),
        (lambda: step(telemetry={"grid": {"powr": 1}}), "telemetry.grid: unknown key"),
        (lambda: step(telemetry={"grid": {"power": float("nan")}}), "telemetry.grid: power"),
        (lambda: step(telemetry={"grit": {"power": 1}}), "telemetry.grit: "),
        (lambda: step(forecasts={"demand": ["many"]}), "forecasts.demand: "),
        (lambda: with_own_type(at="n", watts="many"), "components.lamp.watts"),
        (lambda: with_own_type(at="m", watts=1), "components.lamp: as built by lamp, node"),
        (lambda: hubdispatch.register_component(site), "name: "),
        (lambda: hubdispatch.register_component("any")(lambda **keys: keys), "any: 'keys'"),
        (lambda: hubdispatch.register_component("load")(lambda: {}), "the component type 'load'"),
    ],
)
def test_bad_input_names_its_place(call, named):
    with pytest.raises(hubdispatch.InputError) as caught:
        call()
    assert caught.value.problems[0].startswith(named)


def test_a_backtest_checks_a_sample_of_its_plans():
    plant = hubdispatch.load_plant(ROOT / "examples/first-plant.yaml")
    span = "2026-01-12T00:00Z", "2026-01-12T00:04Z"
    assert len(hubdispatch.backtest(plant, *span, check=2).to_dict()["check"]["plans"]) == 2
    with pytest.raises(hubdispatch.InputError, match="check: 'all' is no number of plans"):
        hubdispatch.backtest(plant, *span, check="all")
