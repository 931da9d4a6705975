"""The trigeneration example, as a new user meets it."""

import json
import runpy

from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from hubdispatch.models.verifier import violations
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.spans import true_series
from tests.support import ROOT

EXAMPLE = ROOT / "examples/trigeneration.yaml"


def test_it_plans_without_options_and_serves_everything(capsys):
    assert main(["plan", str(EXAMPLE), "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["method"], result["warnings"]) == ("auto", [])
    assert not any(any(node["unserved"]) for node in result["nodes"].values())


def test_the_rules_can_run_it():
    loaded = load_plant_file(EXAMPLE)
    plant, start = loaded.plant, loaded.plant.series["spot"].start + 2 * 86400
    plan = backtest_rules(plant, start, start + 3 * 86400)
    assert loaded.notices == ()
    assert violations(plant, true_series(plant, start, start + 3 * 86400), plan.schedule) == []
    assert not any(node.unserved.any() for node in plan.schedule.nodes.values())


def test_its_series_are_those_that_the_script_generates():
    script = runpy.run_path(str(ROOT / "examples/trigeneration_series.py"))
    written = EXAMPLE.with_suffix(".csv").read_text(encoding="utf-8")
    assert script["as_csv"](script["generate"]()) == written
