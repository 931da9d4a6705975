"""What the commands show of a plant in a market."""

import csv
import json

import numpy as np
import pytest
from playwright.sync_api import expect

import hubdispatch
from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.cli.main import main
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.market_result import market_result
from hubdispatch.models.plan import Plan
from hubdispatch.runtime.records import history_line
from hubdispatch.simulator.baseline import rules_ahead
from hubdispatch.studies.audit.running import Tally, counted
from tests.adapters.web.site import running_site
from tests.models.components.test_market import held
from tests.models.reserve import selling
from tests.support import START, plan_once

AT, SPAN = "--at 2026-01-12", "--from 2026-01-12 --to 2026-01-12T04:00"
PLANT = """
version: 1
name: works
step: 1h
horizon: 4h
series:
  spot: {start: 2026-01-12, values: [0.15, 0.05, 0.15, 0.15]}
  traded: {start: 2026-01-12, values: [-900, -500, 300]}
  later: {start: 2026-01-12, values: [0, -100]}
  paid: {start: 2026-01-12, values: [0, 0.08]}
nodes: {power: {}, gas: {}}
components:
  grid:
    {type: grid, node: power, buy_price: 0.03, sell_price: 0.01, max_export: 800, co2: 0.1,
     market: {price: spot, position: traded, short_price: 0.25, long_price: 0.02,
              intraday: later, intraday_price: paid}}
  site: {type: load, node: power, demand: 100}
  gas: {type: grid, node: gas, buy_price: 0.04, co2: 0.2}
  engine: {type: converter, inputs: {gas: [0, 2500]}, outputs: {power: [0, 1000]}}
"""
# The flows are −800 (100 short), −600, 100 (200 long) and, in the open step, −800.
SPLIT = {
    "day_ahead": -135 - 25 + 45 - 120,
    "intraday": -8,
    "imbalance": 25 - 4,
    "reserve": 0,
    "fees": 3 - 22,
    "short_energy": 100,
    "long_energy": 200,
    "imbalance_surcharge": 100 * 0.10 + 200 * 0.13,
}
COST = -235 - 8 + 21 - 19 + 250


@pytest.fixture
def run(tmp_path, capfd):
    def output(command, flags, text=PLANT):
        (tmp_path / "plant.yaml").write_text(text)
        assert main([command, str(tmp_path / "plant.yaml"), *flags.split()]) == 0
        out = capfd.readouterr().out
        return json.loads(out) if "--json" in flags else " ".join(out.split())

    return output


@pytest.mark.parametrize(
    ("command", "flags", "more"),
    [
        ("plan", AT, ""),
        ("plan", f"{AT} --uncertainty stochastic", "forecasts: {spot: {scenarios: [0.16]}}"),
        ("plan", f"{AT} --uncertainty robust", "forecasts: {spot: {scenarios: [0.16]}}"),
        ("backtest", SPAN, ""),
    ],
)
def test_the_split_and_the_position(run, command, flags, more):
    result = run(command, f"{flags} --json", PLANT + more)
    assert result["market"] == pytest.approx(SPLIT, abs=1e-3)
    assert result["cost"] == pytest.approx(COST, abs=1e-3)
    assert result["components"]["grid"]["position"] == [-900, -600, 300, None]
    assert "position" not in result["components"]["gas"]


def test_in_sub_steps_the_mean_flows_are_settled(run):
    result = run("backtest", f"{SPAN} --json", PLANT + "realtime: {interval: 30min}")
    grid, market = result["components"]["grid"], result["market"]
    assert grid["position"] == [-900, -600, 300, None]
    off = np.array(grid["flows"]["power"][:3]) - grid["position"][:3]
    short, long = off.clip(min=0).sum(), -off.clip(max=0).sum()
    assert (market["short_energy"], market["long_energy"]) == pytest.approx((short, long))
    assert market["imbalance"] == pytest.approx(0.25 * short - 0.02 * long)


def test_a_plant_without_a_market_has_none_of_it(run):
    text = PLANT[: PLANT.index(",\n     market")] + PLANT[PLANT.index("}\n  site") :]
    result = run("plan", f"{AT} --json", text)
    assert "market" not in result and list(result["components"]["grid"]) == ["flows"]
    assert "Markets" not in run("plan", AT, text)


def test_the_terminal_the_table_and_python(run, tmp_path):
    out = run("plan", f"{AT} --csv {tmp_path}/plan.csv")
    assert (
        "day-ahead -235.00 intraday -8.00 imbalance 21.00 reserve 0.00 fees less premiums -19.00 "
        "all other costs 250.00 The plant is 100.0 kWh short and 200.0 kWh long. Against the "
        "day-ahead price, that costs 36.00 EUR."
    ) in out
    rows = list(csv.DictReader((tmp_path / "plan.csv").read_text("utf-8-sig").splitlines()))
    assert [row["grid/position [kW]"] for row in rows] == ["-900", "-600", "300", ""]
    assert [row["grid/imbalance [kW]"] for row in rows] == ["100", "0", "-200", ""]
    plan = hubdispatch.plan(hubdispatch.load_plant(tmp_path / "plant.yaml"), "2026-01-12")
    assert plan.to_dict()["market"] == pytest.approx(SPLIT)


def test_the_report(run, tmp_path, page):
    run("backtest", f"{SPAN} --report {tmp_path}/report.html")
    page.goto((tmp_path / "report.html").as_uri())
    imbalance = page.locator("#market tr").filter(has_text="imbalance").locator(".number")
    expect(imbalance).to_have_text(["21.00", "0.00", "−21.00"])
    expect(page.locator("#market p")).to_contain_text("that costs 36.00 EUR")
    for label in "position", "short", "long":
        expect(page.locator(".legend").filter(has_text=label)).to_have_count(1)


def test_the_page_shows_the_position_behind_and_ahead(open_site, page):
    site = open_site(PLANT)
    site.step(2)
    page.goto(site.url)
    chart = page.get_by_role("group", name="Position and flow")
    for flow, position in (("−800", "−900"), ("−600", "−600"), ("100", "300")):
        chart.press("ArrowRight")
        expect(page.locator(".tip div")).to_have_text([f"flow{flow} kW", f"position{position} kW"])


def test_the_income_from_reserve(run, tmp_path, page):
    assert "reserve -20.00" in run("backtest", f"{SPAN} --report {tmp_path}/r.html", selling.PLANT)
    page.goto((tmp_path / "r.html").as_uri())
    income = page.locator("#market tr").filter(has_text="reserve").locator(".number")
    expect(income.first).to_have_text("−20.00")


def test_the_daemon_serves_the_same_and_its_cycle_replays(tmp_path, capfd):
    (tmp_path / "plant.yaml").write_text(PLANT)
    with running_site(tmp_path / "plant.yaml", state_dir=tmp_path / "state") as site:
        site.step()
        plan = site.http.get("/api/plan").json()
    assert plan["market"] == pytest.approx(SPLIT)
    assert plan["components"]["grid"]["position"] == [-900, -600, 300, None]
    capfd.readouterr()
    assert main(["replay", str(tmp_path / "state")]) == 0
    assert "1; all give the same setpoints" in capfd.readouterr().out


def test_a_scenario_counts_the_settlement(run, tmp_path):
    limit = f"{{figure: cost, min: {COST - 0.01}, max: {COST + 0.01}}}"
    (tmp_path / "s.yaml").write_text(f"start: 2026-01-12\nduration: 4h\nlimits: [{limit}]")
    assert "pass" in run("test", str(tmp_path / "s.yaml")).lower()


def test_a_priced_reserve_is_shown_without_a_market():
    costs = {"engine": {"reserve": np.array([-2.0, -3.0]), "running": np.ones(2)}}
    assert sum(market_result(costs, {}, {}, 1.0).split.values()) == -5


def test_a_stored_plan_keeps_its_positions():
    plan = plan_once(held())
    assert loads(Plan, dumps(plan)).to_json() == plan.to_json()


def test_the_page_compares_with_rules_that_trade_freely():
    plant = held(spot=4 * [0.05])  # at which the rules do nothing
    snapshot, plan = take_snapshot(plant, START, plant.initial_states()), plan_once(plant)
    sent = {name: trace.command(0) for name, trace in plan.schedule.components.items()}
    so_far = counted(Tally(), plant, snapshot, history_line(snapshot, sent))
    assert (rules_ahead(plant, snapshot).cost, so_far.twin.running) == (0, 0)
    assert so_far.seconds == plant.step


def test_studies_of_a_horizon_are_held_to_the_position(run):
    cases = run("sweep", f"{AT} --vary components.site.demand=100 --workers 1 --json")["cases"]
    assert cases[0]["market"] == pytest.approx(SPLIT)
    points = run("pareto", f"{AT} --points 3 --workers 1 --json")["points"]
    assert min(point["cost"] for point in points) == pytest.approx(COST, abs=0.01)


def longer(grid, more):
    """Three generated days."""
    hours = np.arange(72)
    series = {"spot": 0.1 + 0.08 * np.sin(hours / 3), "traded": 0 * hours + 70}
    written = {n: {"start": "2026-01-12", "values": v.tolist()} for n, v in series.items()}
    return f"""
version: 1
name: works
step: 1h
horizon: 4h
series: {json.dumps(written)}
nodes: {{power: {{}}, gas: {{}}}}
components:
  grid: {{type: grid, node: power, max_import: 300, max_export: 300, demand_charge: 3, {grid}}}
  site: {{type: load, node: power, demand: 100}}
  gas: {{type: grid, node: gas, buy_price: 0.04}}
  engine: {{type: converter, inputs: {{gas: [0, 500]}}, outputs: {{power: [0, 200]}}}}
{more}
"""


@pytest.mark.parametrize(
    ("command", "flags", "more"),
    [
        (
            "design",
            "--workers 1",
            "design: {interest: 0.05, lifetime: 15, sizes: {engine: {cost_per_size: 900}}}",
        ),
        (
            "annual",
            "--from 2026-01-12 --to 2026-01-15",
            "rules: {service: {type: running_hours, unit: engine, at_most: 30}}",
        ),
    ],
)
def test_studies_of_a_year_trade_freely_at_the_price(run, command, flags, more):
    market = "market: {price: spot, position: traded, short_price: 0.4, long_price: 0}"
    grids = (
        f"buy_price: 0.03, sell_price: 0, {market}",
        "buy_price: {series: spot, offset: 0.03}, sell_price: spot",
    )
    ours, plain = (run(command, f"{flags} --json", longer(grid, more)) for grid in grids)
    assert ours["cost"] == pytest.approx(plain["cost"], rel=1e-4)
    (added,) = set(ours["warnings"]) - set(plain["warnings"])
    assert added.startswith("grid trades freely")


def test_a_study_of_a_year_says_that_it_holds_no_sold_reserve(run):
    rule = "rules: {afrr: {type: reserve, node: power, sold: traded, price: 0.02}}"
    result = run(
        "annual", "--from 2026-01-12 --to 2026-01-13 --json", longer("buy_price: spot", rule)
    )
    assert any("afrr is neither held nor paid" in text for text in result["warnings"])
