"""The saving in the results of `backtest` and `plan`."""

import csv
import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest

from hubdispatch.cli.main import main
from hubdispatch.models.times import DAY, parse_time
from hubdispatch.simulator.baseline import backtest_rules
from hubdispatch.simulator.saving import Saving, saving_over_rules, with_shared_charges
from tests.support import ROOT, make_plant


def result(capsys, *arguments):
    assert main([*map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def case(name, first, last):
    return "backtest", ROOT / "tests/cases" / f"{name}.yaml", "--from", first, "--to", last


def test_the_baseline_stops_a_needless_engine_and_shows_its_steps(capsys, tmp_path):
    arguments = case("straw-man-baseline", "2026-05-04", "2026-05-05")
    found = result(capsys, *arguments, "--csv", tmp_path / "steps.csv")
    assert -0.01 <= found["saving"]["share"] <= 0.03
    engines = [found["rules"]["components"][f"engine_{i}"]["running"] for i in (1, 2)]
    assert [sum(pair) for pair in zip(*engines, strict=True)] == [2, 2] + 22 * [1]
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text("utf-8-sig").splitlines()))
    assert [row["rules/engine_1/running"] == "1" for row in rows] == engines[0]
    assert sum(float(row["rules/cost [EUR]"]) for row in rows) == pytest.approx(
        found["rules"]["cost"]
    )


def test_a_day_holds_a_days_share_of_the_demand_charge(capsys):
    found = result(capsys, *case("month-of-charge-in-a-day", "2026-07-06", "2026-07-07"))
    ours, theirs = (
        max(r["components"]["grid"]["flows"]["power"] + [0]) for r in (found, found["rules"])
    )
    saving = found["saving"]
    assert saving["period_charges"] == pytest.approx(6 * (theirs - ours) / 31)
    assert 0 <= saving["amount"] <= 200
    parts = (saving[key] for key in ("operating", "period_charges", "stored_value"))
    assert sum(parts) == pytest.approx(saving["amount"])


def test_each_period_bears_its_own_share():
    plant = make_plant(
        """
        nodes: {power: {}}
        components:
          grid: {type: grid, node: power, buy_price: 0, demand_charge:
                 [31, 56, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]}
          works: {type: load, node: power, demand: 100}
        """
    )
    start = parse_time("2026-01-31")
    rules = backtest_rules(plant, start, start + 3 * DAY)
    assert rules.cost == pytest.approx(3100 + 5600)
    assert with_shared_charges(plant, rules).cost == pytest.approx(100 + 2 * 200)


@pytest.mark.parametrize(
    ("cost", "rules_cost", "spent", "share"),
    [
        (90, 100, 100, 0.1),
        (-110, -100, 500, 0.1),  # more income
        (-14, 1, 1, None),
        (0.5, 1, 500, None),  # purchases and sales nearly cancel
        (0, 0, 0, None),
    ],
)
def test_a_share_needs_a_base(cost, rules_cost, spent, share):
    assert Saving(cost, rules_cost, 0.0, spent=spent).share == pytest.approx(share)


def test_a_plan_tells_its_saving_and_what_its_status_means(capsys):
    arguments = "plan", str(ROOT / "examples/first-plant.yaml")
    amount = result(capsys, *arguments)["saving"]["amount"]
    assert main(arguments) == 0
    lines = capsys.readouterr().out.splitlines()
    assert any(line.startswith("saving") and line.endswith(f"{amount:,.2f}") for line in lines)
    assert "by auto (the default search): verified" in lines[2]


def test_files_are_written_although_nobody_reads_the_output(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    files = "--report", tmp_path / "plan.html", "--csv", tmp_path / "plan.csv"
    command = [sys.executable, "-m", "hubdispatch", "plan", ROOT / "examples/first-plant.yaml"]
    done = subprocess.run([*command, *files], stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
    assert files[1].stat().st_size and files[3].stat().st_size


def test_neither_a_load_put_off_nor_demand_unserved_nor_a_penalty_is_a_saving():
    plant = make_plant(
        """
        nodes: {power: {unserved_cost: 50}}
        components:
          grid: {type: grid, node: power, buy_price: 0.2}
          works: {type: load, node: power, demand: 100}
          laundry: {type: shiftable_load, node: power, demand: 10, share: 1, max_power: 40}
        """
    )
    start = parse_time("2026-01-12")
    whole = backtest_rules(plant, start, start + plant.step)
    energy = 10 * plant.hours

    def cheaper(**changes):
        bought = {"grid": {item: money * 100 / 110 for item, money in whole.costs["grid"].items()}}
        return replace(whole, costs=bought, schedule=replace(whole.schedule, **changes))

    traces, node = whole.schedule.components, whole.schedule.nodes["power"]
    idle = replace(traces["laundry"], power=0 * traces["laundry"].power)
    put_off = saving_over_rules(plant, cheaper(components={**traces, "laundry": idle}), whole)
    assert (put_off.operating, put_off.amount) == pytest.approx((0.2 * energy, 0))
    short = cheaper(nodes={"power": replace(node, unserved=node.unserved + 10)})
    assert saving_over_rules(plant, whole, short).amount == pytest.approx(0)
    assert saving_over_rules(plant, short, whole).amount == pytest.approx((0.2 - 50) * energy)
    assert saving_over_rules(plant, short, short).amount == 0
