"""A CHP unit that needs 20 s to start, at a step of 3 s."""

import pytest

from hubdispatch.models.times import format_time, parse_time
from tests.runtime.bench import Bench, at

PLANT = """
version: 1
name: site
step: 3s
horizon: 36s
nodes: {power: {}, heat: {dump: true}, gas: {}}
components:
  gas: {type: grid, node: gas, buy_price: 0.04}
  grid: {type: grid, node: power, buy_price: 0.3}
  load: {type: load, node: power, demand: 100}
  chp:
    type: converter
    inputs: {gas: [150, 300]}
    outputs: {power: [50, 100], heat: [70, 140]}
    start_delay: 20s
    min_down: 5min
"""
NOON = parse_time(at("12:00:00"))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    path = tmp_path_factory.mktemp("slow") / "plant.yaml"
    path.write_text(PLANT)
    return Bench(path, forecast=False)


@pytest.fixture
def bench(compiled):
    return compiled.anew(forecast=False)


def setpoints(bench, seconds, report):
    """By the second. `report` gives the unit's telemetry at each."""
    sent = {}
    for second in seconds:
        bench.post("telemetry/chp", time=format_time(NOON + second), **report(second))
        setpoint = bench.turn_at(format_time(NOON + second))["setpoint/chp"]
        sent[second] = setpoint["running"], round(setpoint["power"])
    return sent


@pytest.mark.parametrize(("says", "needs"), [(False, 20), (True, 20), (None, 20), (False, 26)])
def test_it_is_started_whatever_it_reports_meanwhile(bench, says, needs):
    def report(second):
        running = {} if says is None else {"running": second >= needs or (says and second > 0)}
        return running | {"power": 100 * (second >= needs)}

    assert set(setpoints(bench, range(0, 36, 3), report).values()) == {(True, 100)}
    assert "chp" not in bench.alarms()
    assert bench.state("chp").duration == 33


def test_a_start_that_fails_is_noticed_after_the_delay_and_the_settling_time(bench):
    sent = setpoints(bench, range(0, 33, 3), lambda _: {"running": False, "power": 0})
    assert [second for second, (running, _) in sent.items() if not running] == [30]
    assert "chp does not follow" in bench.alarms()


def test_a_unit_that_is_found_running_is_past_its_delay(bench):
    setpoints(bench, [1], lambda _: {"running": True, "power": 100})
    plan = bench.records[-1].decision.plan
    assert plan.schedule.components["chp"].flows["power"][0] == pytest.approx(100)
