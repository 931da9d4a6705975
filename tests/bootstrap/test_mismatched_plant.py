"""`backtest` and `simulate` on a plant that is not its model."""

import json
import re
from pathlib import Path

import pytest
from pytest import approx

import hubdispatch
from hubdispatch.cli.main import main

PLANT = """
version: 1
name: test
step: 15min
horizon: 30min
nodes: {power: {}, heat: {}, gas: {}}
components:
  works: {type: load, node: power, demand: 100}
  house: {type: load, node: heat, demand: 40}
  grid: {type: grid, node: power, buy_price: 0.2, max_import: 110}
  gas: {type: grid, node: gas, buy_price: 0.1}
  boiler: {type: converter, inputs: {gas: [0, 100]}, outputs: {heat: [0, 100]}}
"""
REALTIME = "realtime: {interval: 5min}\n"
MISMATCH = """
sub_step: 1min
local_control: false
components: {works: {bias: 0.3}, boiler: {efficiency: 0.8}}
"""
START, END = "2026-01-12T00:00:00Z", "2026-01-12T00:30:00Z"
SPAN = ("--from", START, "--to", END)
COST = (130 * 0.2 + 50 * 0.1) / 2
OVER = {"over_import": 10, "over_export": 0, "intervals_over": 2, "intervals": 2}


@pytest.fixture
def files(tmp_path):
    def write(more=""):
        (tmp_path / "plant.yaml").write_text(PLANT + more)
        (tmp_path / "true.yaml").write_text(MISMATCH)
        return str(tmp_path / "plant.yaml"), str(tmp_path / "true.yaml")

    return write


def test_a_backtest_and_its_rules_meet_the_same_plant(files):
    plant, true = files()
    result = hubdispatch.backtest(
        hubdispatch.load_plant(plant), START, END, mismatch=true
    ).to_dict()
    for run in result, result["rules"]:
        assert run["cost"] == approx(COST)
        assert run["breaches"]["grids"]["grid"] == approx(OVER)


def test_the_summary_names_the_breaches_and_the_alarms(files, capfd):
    plant, true = files(REALTIME)
    Path(true).write_text(MISMATCH.replace("0.8", "0.8, meter: {scale: 1000}"))
    assert not main(["backtest", plant, *SPAN, "--mismatch", true])
    text = capfd.readouterr().out
    assert text.count("grid: 10 kWh over max_import") == 2
    assert re.search("steps had an alarm.*boiler", text)


def test_realtime_alone_runs_on_an_ideal_plant_and_without_it_nothing_is_added(files):
    stepwise, ideal = (
        hubdispatch.backtest(hubdispatch.load_plant(files(more)[0]), START, END).to_dict()
        for more in ("", REALTIME)
    )
    assert ideal["cost"] == approx(stepwise["cost"]) == 12
    assert ideal.keys() - stepwise.keys() == {"breaches", "starts"}
    assert "breaches" not in stepwise["rules"]


def test_plans_are_not_checked_in_sub_steps(files):
    with pytest.raises(hubdispatch.InputError, match="leave out the check"):
        hubdispatch.backtest(hubdispatch.load_plant(files(REALTIME)[0]), START, END, check=1)


def test_simulate_ticks_at_every_interval_and_waits_for_each_answer(files, broker, connect, launch):
    (plant, true), peer = files(REALTIME), connect(broker)
    flags = ("--broker", broker.url, "--lockstep", "--mismatch", true, "--json")
    simulator = launch("simulate", plant, *SPAN, *flags)
    for sequence in range(6):
        time = f"2026-01-12T00:{5 * sequence:02}:00Z"
        tick = peer.expect("clock", lambda tick, time=time: tick["time"] == time)
        if sequence:  # each setpoint asked for 10 kW more
            assert tick["telemetry"]["boiler"]["flows"] == approx({"gas": -12.5 * sequence})
        fields = {"time": time, "valid_until": END, "sequence": sequence, "source": "correction"}
        for name, power in {"grid": 0, "gas": 0, "boiler": 10 * (sequence + 1)}.items():
            peer.publish(f"setpoint/{name}", fields | {"power": power})
    assert simulator.exit_status() == 0
    result = json.loads(simulator.stdout)
    assert result["status"] == "feasible"
    assert result["breaches"]["grids"]["grid"] == approx(OVER)
    assert result["breaches"]["nodes"]["heat"]["unserved"] == approx((30 + 20 + 10) / 12)
