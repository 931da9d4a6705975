import json
import re
import time

import pytest

from hubdispatch.cli.main import main
from hubdispatch.models.times import parse_time
from tests import poor_plans

PLANT = """
version: 1
name: "[bold]site"
timezone: Europe/Berlin
step: 1h
horizon: 2h
series:
  spot: {start: "2020-01-11T23:00:00Z", values: [0.1, 0.5, 0.1, 0.5, 0.1]}
nodes: {power: {}}
components:
  "[red]grid": {type: grid, node: power, buy_price: spot}
  site: {type: load, node: power, demand: 10}
  battery: {type: storage, node: power, capacity: 4, end_level: free}
"""
SPAN = ("--from", "2020-01-12", "--to", "2020-01-12T04:00")


@pytest.fixture
def command(tmp_path, capfd):
    def run(name, *flags, text=PLANT):
        (tmp_path / "plant.yaml").write_text(text)
        status = main([name, str(tmp_path / "plant.yaml"), *flags])
        return status, *capfd.readouterr()

    return run


@pytest.mark.parametrize("at", [(), ("--at", "2020-01-12"), ("--at", "2020-01-11T23:00Z")])
def test_a_plan_as_json(command, at):
    status, out, _ = command("plan", *at, "--gap", "0", "--method", "milp", "--json")
    result = json.loads(out)
    assert (status, result["status"], result["method"]) == (0, "optimal", "milp")
    assert result["time"] == ["2020-01-11T23:00:00Z", "2020-01-12T00:00:00Z"]
    assert result["cost"] == pytest.approx(4.4)
    assert result["components"]["battery"]["level"] == pytest.approx([4, 0])


def test_a_plan_starts_in_the_current_step_if_it_can(command):
    before = time.time()
    _, out, _ = command("plan", "--json", text=PLANT.replace("buy_price: spot", "buy_price: 1"))
    start = parse_time(json.loads(out)["time"][0])
    assert start % 3600 == 0
    assert before - 3600 < start <= time.time()


def test_a_backtest_as_json(command):
    status, out, _ = command("backtest", *SPAN, "--forecast", "perfect", "--json")
    result = json.loads(out)
    assert status == 0
    assert [cycle["time"] for cycle in result["cycles"]] == result["time"]
    assert set(result["cycles"][0]) == {"time", "seconds", "status", "method"}
    assert (result["cost"], result["rules"]["cost"]) == pytest.approx((8.8, 12))
    assert result["saving"]["amount"] == pytest.approx(3.2)


def test_the_summary_shows_names_as_written_with_costs_and_saving(command):
    _, out, _ = command("backtest", *SPAN)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert lines[0].startswith("[bold]site: 2020-01-12 00:00 CET to")
    assert {"[red]grid purchases 8.80", "battery to power 8.000 █ █"} <= set(lines)
    assert "saving (26.7 %) 3.20" in lines


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("plan", "--gap", "-1"), "--gap: -1"),
        (("plan", "--gap", "nan"), "--gap: nan"),
        (("plan", "--time-limit", "0"), "--time-limit: 0"),
        (("plan", "--at", "noon"), "--at: 'noon' is not a time"),
        (("plan", "--at", "9999-12-31"), "check the year"),
        (("plan", "--at", "2020-01-12T06:00"), "series spot has no data at 2020-01-12T05:00:00Z"),
        (("backtest", "--from", "2020-01-12", "--to", "2020-01-11"), "not after --from"),
        (("backtest", "--from", "2020-01-12", "--to", "2020-01-13"), "series spot has no data"),
    ],
)
def test_bad_arguments_exit_with_2_and_name_the_cause(command, arguments, message):
    status, out, err = command(*arguments)
    assert (status, out) == (2, "")
    assert message in err


def test_a_backtest_checks_its_plans_and_stays_the_same(command):
    def untimed(*flags):
        result = json.loads(command("backtest", *SPAN, "--json", *flags, text=poor_plans.PLANT)[1])
        return result | {"seconds": 0, "cycles": [c | {"seconds": 0} for c in result["cycles"]]}

    with poor_plans.poor_methods():
        plain, checked = untimed(), untimed("--check", "4")
        _, out, _ = command("backtest", *SPAN, "--check", "4", text=poor_plans.PLANT)
    check = checked.pop("check")
    assert checked == plain
    assert [plan["time"] for plan in check["plans"]] == plain["time"]
    assert check["plans"][0].keys() == {"time", "objective", "best", "bound", "excess", "gap"}
    for key in ("excess", "gap"):
        mean = sum(plan[key] for plan in check["plans"]) / 4
        assert check[key] == pytest.approx({"mean": mean, "worst": poor_plans.POOR_GAP}, rel=1e-3)
    assert re.search(r"above the best plan found .* 66\.\d\d %", out)
    assert re.search(r"above the proven bound .* 66\.\d\d %", out)


@pytest.mark.parametrize("flags", [["-1"], ["2", "--uncertainty", "robust"]])
def test_an_impossible_check_is_refused(command, flags):
    status, _, err = command("backtest", *SPAN, "--check", *flags)
    assert status == 2 and "--check: " in err
