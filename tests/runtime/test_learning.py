"""What a daemon learns: from its telemetry to its plans, its status, its state and its orders."""

from dataclasses import replace

import pytest

from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.models.times import format_time, parse_time
from hubdispatch.runtime.events import Sample
from hubdispatch.runtime.messages import Control
from hubdispatch.runtime.order_desk import OrderDesk, PendingOrder
from hubdispatch.runtime.plant_setup import SignalName
from hubdispatch.runtime.saved_state import SavedState
from tests.runtime.bench import Bench, at

NOON = parse_time(at("12:00:00"))
LEARNT = {"boiler": {"efficiency": 0.9}}


def wear_out(bench, apart=False):
    """Three hours in which the boiler needs 50 kW for 40.5, where its curve says 45."""
    for now in range(NOON, NOON + 13 * 900, 900):
        if apart:
            bench.post("telemetry/boiler", time=format_time(now), power=40.5)
            gas = SignalName("telemetry", "boiler", "flow", "gas")
            bench.daemon.events.submit(Sample(gas, -50, now))
        else:
            bench.post("telemetry/boiler", time=format_time(now), power=40.5, flows={"gas": -50})
        sent = bench.turn_at(format_time(now))
    return sent


@pytest.fixture
def bench(plant_path):
    plant_path.write_text(plant_path.read_text().replace("max_discharge: 10", "max_discharge: 0"))
    return Bench(plant_path)


@pytest.mark.parametrize("apart", [False, True])
def test_the_plan_buys_the_gas_that_a_worn_boiler_needs_until_a_reset(bench, apart):
    sent = wear_out(bench, apart)
    assert sent["status"]["learnt"] == LEARNT
    assert sent["setpoint/gas"]["power"] == pytest.approx(50 / 0.9 / 0.9)
    assert "boiler is worn: its efficiency is 90 %" in bench.alarms()

    bench.post("control", reset_learning=["boiler"], id="a")
    sent = bench.turn("15:01:00")
    assert sent["reply"] == {"id": "a"}
    assert sent["setpoint/gas"]["power"] == pytest.approx(50 / 0.9)
    assert "learnt" not in sent["status"]
    assert "worn" not in bench.alarms()


def test_estimates_outlast_a_restart_and_a_reload_but_not_a_new_curve(bench):
    wear_out(bench)
    stored = dumps(bench.dispatcher.memory())
    bench.anew().dispatcher.resume(loads(SavedState, stored))
    assert bench.turn("15:15:00")["status"]["learnt"] == LEARNT
    bench.reload("buy_price: 0.1", "buy_price: 0.2")
    assert bench.turn("15:30:00")["status"]["learnt"] == LEARNT
    assert bench.state("boiler").memory == {"learnt_efficiency": 0.9}
    bench.reload("gas: [10, 100]", "gas: [11, 111]")
    assert "learnt" not in bench.turn("15:45:00")["status"]
    assert bench.state("boiler").memory == {}


@pytest.mark.parametrize(
    ("order", "problem"),
    [
        ({"reset_learning": ["boiller"]}, "did you mean 'boiler'?"),
        ({"reset_learning": False}, "write true for all components"),
        ({"reset_learning": True, "mode": "live"}, "give either `mode` or `reset_learning`"),
    ],
)
def test_a_wrong_reset_is_refused(bench, order, problem):
    bench.post("control", **order)
    bench.turn("12:00:00")
    assert problem in bench.alarms()


def test_a_standby_hears_of_the_orders_that_the_commander_has_taken():
    desk, reset = OrderDesk(None), PendingOrder(Control(reset_learning=True), None, 0)
    desk.keep(reset)
    desk.keep(replace(reset, event=Control(mode="paused")))
    assert desk.review({}, 1, None) == []
    assert desk.review({"control": reset.digest}, 1, None) == [reset]
