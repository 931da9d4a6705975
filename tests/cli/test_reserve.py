"""What the commands make of a plant that sells reserve."""

import json

import pytest

from hubdispatch.cli.main import main
from tests.models.reserve.selling import SOLD, TRADED, from_midnight, write_plant
from tests.runtime.trading import write_rows
from tests.support import ROOT

SPAN, DAY = "--from 2026-01-12 --to 2026-01-12T01:00", "--day 2026-01-12"
# Up by 200 from 00:10 to 00:30, and down by 100 from 00:45.
CALLS = (
    "up: {}",
    "up: {file: calls.csv}",
    "down: {}",
    "down: {start: '2026-01-12T00:45', values: [100]}",
)


@pytest.fixture
def run(tmp_path, capfd):
    calls = [f"2026-01-12T00:{tens}0,{200 * (tens in (1, 2))}" for tens in range(6)]
    write_rows(tmp_path / "calls.csv", calls, "up")

    def output(command, flags, *changes, status=0):
        assert main([command, str(write_plant(tmp_path, *changes)), *flags.split()]) == status
        out, err = capfd.readouterr()
        return json.loads(out) if "--json" in flags else " ".join((out + err).split())

    return output


def test_the_reported_plant_warns(capfd):
    path = ROOT / "tests" / "cases" / "undeliverable-reserve.yaml"
    assert main(["plan", str(path), "--at", "2026-07-06", "--json"]) == 0
    assert "short of its reserve" in json.loads(capfd.readouterr().out)["warnings"][0]


@pytest.mark.parametrize(
    ("flags", "more"),
    [("", ""), ("--forecast builtin", ""), ("", "realtime: {interval: 1min}\n")],
    ids=["steps", "builtin", "corrected"],
)
def test_a_backtest_delivers_what_is_called_and_has_no_imbalance(run, flags, more):
    result = run("backtest", f"{SPAN} {flags} --json", *CALLS, "rules:", f"{more}rules:")
    grid, flows = result["components"]["grid"], [-500 - 200 / 3, -700, -500, -400]
    assert grid["position"] == pytest.approx(flows)
    assert grid["flows"]["power"] == pytest.approx(flows, abs=0.5)
    market, exported = result["market"], -sum(flows) / 4
    assert market["reserve"] == pytest.approx(-0.01 * 200 - 0.03 * 100)
    assert market["day_ahead"] == pytest.approx(-0.08 * exported)
    assert market["imbalance"] == pytest.approx(0, abs=0.05)
    assert result["cost"] == pytest.approx(0.05 * (1000 + exported) - 0.08 * exported - 5, abs=0.05)
    assert result["warnings"] == []


def test_what_is_sold_but_cannot_be_delivered_earns_nothing_and_is_an_imbalance(run):
    """The town takes no more than 600 of heat, and the position is dear to leave."""
    changes = "demand: 1000", "demand: 600", "max_export: 900", "max_export: 500"
    result = run("backtest", f"{SPAN} --json", *CALLS, *changes, "[600, 2000]", "[1000, 2000]",
                 "[300, 1000], heat: [300, 1000]", "[500, 1000], heat: [500, 1000]")  # fmt: skip
    assert result["market"]["reserve"] == 0
    assert result["market"]["short_energy"] == pytest.approx(200 / 3)
    assert "afrr is called, and delivers only 0 kW" in " ".join(result["warnings"])


SPOT = (
    "step: 15min",
    "step: 1h",
    "price: 0.08",
    "price: spot",
    TRADED,
    "{}\n  spot: " + from_midnight(8 * [0.08] + 8 * [0.11] + 16 * [0.04]),
    SOLD,
    from_midnight(4 * [0] + 8 * [200]),
)


def test_an_offer_costs_the_margin_that_is_given_up(run):
    """At 0.04 the engine has room anyway. At 0.08 the export of 900 binds before its rating."""
    offer = run("offer", f"{DAY} --power 100 --rule afrr --json", *SPOT)
    prices = [block["price"] for block in offer["blocks"]]
    assert prices == pytest.approx([0.03, 0.03, 0.06, 0.06, 0, 0], abs=1e-6)
    assert offer["blocks"][1]["start"] == "2026-01-12T04:00:00Z"


def test_an_offer_names_the_blocks_that_cannot_be_delivered(run):
    out = run("offer", f"{DAY} --power 400 --rule afrr", *SPOT)
    assert "00:00-04:00 0.03 04:00-08:00 cannot be delivered 08:00-12:00 cannot" in out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--power 1", "name one of afrr, less"),
        ("--power 1 --rule afr", "'afr' is no reserve"),
        ("--power -1 --rule less", "give one above 0"),
    ],
)
def test_a_wrong_offer_is_refused(run, flags, words):
    assert words in run("offer", f"{DAY} {flags}", status=2)


def test_no_point_of_a_bid_takes_what_is_sold_as_reserve(run):
    curves = run("bid", f"{DAY} --json", *SPOT)["curves"]
    powers = [[point["power"] for point in curve] for curve in curves]
    assert [min(each) for each in powers] == pytest.approx(4 * [-900] + 8 * [-700] + 12 * [-900])
    assert [max(each) for each in powers] == pytest.approx(24 * [-400])


@pytest.mark.slow
def test_a_cleared_bid_leaves_room_in_the_tank_for_what_is_sold(run):
    """Without the reserve, the engine would fill the tank while the price is high."""
    tank = "  tank: {type: storage, node: heat, capacity: 1500, initial: {level: 500}}\nrules:"
    changes = *SPOT, "rules:", tank, "demand: 1000", "demand: 500", "4h, ", "4h, duration: 2h, "
    changes += "position: traded", 'position: traded, gate_closure: "12:00"', "n: 1h", "n: 12h"
    result = run("backtest", "--from 2026-01-12 --to 2026-01-12T16:00 --json", *changes)
    assert result["reserves"]["afrr"]["held"] == pytest.approx(4 * [0] + 8 * [200] + 4 * [0])
    assert None not in result["components"]["grid"]["position"]
    assert result["market"]["short_energy"] + result["market"]["long_energy"] < 1
