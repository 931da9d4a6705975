import json

import pytest

from hubdispatch.cli.main import main

PLANT = """
version: 1
name: site
step: 1h
horizon: 2h
series:
  spot: {start: "2026-01-12T00:00:00Z", values: [0.1, 0.5, 0.1, 0.5, 0.1]}
nodes: {power: {}}
components:
  grid: {type: grid, node: power, buy_price: spot, co2: 0.5}
  site: {type: load, node: power, demand: 10}
  no.1: &battery {type: storage, node: power, capacity: 1, end_level: free}
  no.2: *battery
design: {interest: 0, lifetime: 1, sizes: {no.1: {cost_per_size: 1, max: 50}}}
"""


@pytest.fixture
def sweep(tmp_path, capfd):
    def run(*flags, cases=None):
        (tmp_path / "plant.yaml").write_text(PLANT)
        if cases is not None:
            (tmp_path / "cases.yaml").write_text(cases)
            flags = (*flags, "--cases", tmp_path / "cases.yaml")
        status = main(["sweep", str(tmp_path / "plant.yaml"), "--workers", "1", *map(str, flags)])
        return status, *capfd.readouterr()

    return run


def test_every_combination_is_planned_and_an_alias_keeps_its_value(sweep):
    varied = "--vary", "components.no.1.capacity=2,4", "--vary", "series.spot.scale=1,2"
    status, out, _ = sweep(*varied, "--json")
    cases = json.loads(out)["cases"]
    assert status == 0
    assert cases[1]["changes"] == {"components.no.1.capacity": 2, "series.spot.scale": 2}
    # Each kWh of the two stores saves 0.4 EUR of 6.
    assert [case["cost"] for case in cases] == pytest.approx([4.8, 9.6, 4.0, 8.0])


def test_scenarios_are_backtested_and_their_names_stay_text(sweep, tmp_path):
    cases = "today:\n'=cmd()': {components.no.1: null, components.no.2: null, design: null}\n"
    span = "--from", "2026-01-12", "--to", "2026-01-12T04:00"
    status, _, _ = sweep(*span, "--csv", tmp_path / "out.csv", cases=cases)
    rows = (tmp_path / "out.csv").read_text("utf-8-sig").splitlines()
    assert status == 0
    assert [row.split(",")[:2] for row in rows[1:]] == [["today", "10.4"], ["'=cmd()", "12"]]


def test_each_case_can_be_a_design(sweep):
    varied = "--vary", "design.sizes.no.1.cost_per_size=1000,2000", "--to", "2026-01-12T04:00"
    status, out, _ = sweep("--design", *varied, "--json")
    # Up to the 10 kWh of a dear hour, each saves 0.4 EUR every two hours: 1,752 EUR a year.
    sizes = [case["sizes"]["no.1"] for case in json.loads(out)["cases"]]
    assert (status, sizes) == (0, pytest.approx([9, 0]))


@pytest.mark.parametrize(
    ("flags", "cases", "message"),
    [
        ((), None, "nothing varies"),
        (("--vary", "step"), None, "write a key and values"),
        (("--vary", "components.gird.co2=1"), None, "did you mean 'grid'"),
        (("--vary", "components.no.1.capacity=1,-1"), None, "with components.no.1.capacity=-1: "),
        (("--vary", "step.size=1"), None, "`step` has no keys"),
        (("--vary", "step=1h", "--from", "2026-01-12"), None, "give both"),
        (("--at", "2030-01-01"), "a:", "with a: series spot has no data"),
        ((), "a: {components.stie: null}", "did you mean 'site'"),
        (("--design", "--at", "2026-01-12"), "a:", "--at is for plans"),
        (("--design",), "a: {design: null}", "with a: "),
        (("--days", "3"), "a:", "add --design"),
        ((), "a: 3", "cases.yaml:1: a: expected the changes"),
        ((), "", "found no scenarios"),
    ],
)
def test_bad_input_is_explained(sweep, flags, cases, message):
    status, out, err = sweep(*flags, cases=cases)
    assert (status, out) == (2, "") and message in err
