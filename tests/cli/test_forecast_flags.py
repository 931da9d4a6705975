import json

import pytest

from hubdispatch.cli.main import main
from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "uncertain-plant.yaml"
PLANT = """
version: 1
name: shop
step: 1h
horizon: 2h
series:
  price: {start: "2020-01-12T00:00:00Z", values: [1, 4]}
  demand: {start: "2020-01-12T00:00:00Z", values: [0, 10]}
  busy: {start: "2020-01-12T00:00:00Z", values: [0, 20]}
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: price}
  site: {type: load, node: power, demand: demand}
  battery: {type: storage, node: power, capacity: 100, end_level: free}
"""
LISTED = "{demand: {scenarios: [busy, {series: demand, scale: 0.4}]}}"


@pytest.fixture
def plan(tmp_path, capfd):
    def run(flags, section=LISTED):
        (tmp_path / "plant.yaml").write_text(f"{PLANT}forecasts: {section}\n")
        return main(["plan", str(tmp_path / "plant.yaml"), *flags.split()]), *capfd.readouterr()

    return run


@pytest.mark.parametrize(
    ("flags", "level"),
    [
        ("", 10),
        ("--uncertainty stochastic", 20),
        ("--uncertainty stochastic --scenarios 1", 10),
        ("--uncertainty robust --budget 0.5", 15),
        ("--uncertainty robust --budget 0", 10),
    ],
)
def test_a_plan_for_the_scenarios_of_the_plant_file(plan, flags, level):
    result = json.loads(plan(f"{flags} --json")[1])
    assert result["components"]["battery"]["level"][0] == pytest.approx(level)
    assert result["warnings"] == []


def test_a_plan_on_built_in_forecasts_starts_where_the_data_end(plan):
    status, out, err = plan("--forecast builtin --json")
    assert (status, json.loads(out)["time"][0]) == (0, "2020-01-12T02:00:00Z")
    assert "price counts as known to the end of the day, and from 13:00" in err


@pytest.mark.parametrize(("at", "warns"), [("2020-01-12T12:00", False), ("2020-01-15", True)])
def test_a_plan_warns_of_a_history_that_ended_days_ago(plan, at, warns):
    warnings = json.loads(plan(f"--forecast builtin --at {at} --json")[1])["warnings"]
    assert any("series demand ends at 2020-01-12T02:00" in text for text in warnings) == warns


@pytest.mark.parametrize(
    ("flags", "section", "message"),
    [
        ("--scenarios 3", LISTED, "--scenarios goes with --uncertainty stochastic"),
        ("--uncertainty stochastic --scenarios 0", LISTED, "--scenarios: 0 is not from 1"),
        ("--uncertainty stochastic --scenarios 4", LISTED, "ask for 3 at most"),
        ("--uncertainty stochastic --cvar 80", LISTED, "--cvar: 80"),
        ("--uncertainty stochastic --cvar-weight 0.3", LISTED, "goes with --cvar"),
        ("--uncertainty robust --budget nan", LISTED, "--budget: nan"),
        ("--forecast builtin --at 2021-01-12", LISTED, "no data in the two weeks up to"),
        ("", "{demnd: {}}", "did you mean 'demand'"),
        ("", "{demand: {weather: rain}}", "unknown series 'rain'"),
        ("", "{demand: {weather: demand}}", "cannot have `weather` itself"),
        ("", "{price: {published: noon}}", "no time of day"),
        ("", "{demand: {scenarios: [1, 2]}, price: {scenarios: [1]}}", "even them"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(plan, flags, section, message):
    status, out, err = plan(flags, section)
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("uncertainty", ["stochastic", "robust"])
def test_the_example_runs_in_closed_loop(capfd, uncertainty):
    flags = (
        f"--from 2026-02-16 --to 2026-02-16T08:00 --forecast builtin --uncertainty {uncertainty}"
    )
    assert main(["backtest", str(EXAMPLE), *flags.split(), "--json"]) == 0
    out, err = capfd.readouterr()
    assert {cycle["method"] for cycle in json.loads(out)["cycles"]} == {"auto"}
    assert err.splitlines() == ["note: temperature counts as known in advance, without error"]
