import pytest

from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.snapshot import Command, Hold
from hubdispatch.models.times import HOUR
from hubdispatch.simulator.plant import SimulatedPlant
from tests.models.components.sites import site
from tests.support import START

TANK = "type: storage, node: heat, capacity: 20, max_discharge: 10, initial: {level: 10}"


def heat_site(passive, demand=50):
    return site(
        head="nodes: {heat: {dump: true}}",
        series={"heat": demand},
        main="type: grid, node: heat, buy_price: 1",
        tank=f"{TANK}, passive: {passive}",
    )


@pytest.mark.parametrize(
    ("passive", "demand", "told", "tank", "main"),
    [
        (False, 56, 0, 0, 56),
        (True, 56, 0, 6, 50),
        (True, 65, 0, 10, 55),  # it is empty
        (True, 44, 0, -6, 50),  # before the dump
        (True, 50, 8, 0, 50),  # whatever its setpoint says
    ],
)
def test_it_takes_its_nodes_balance_before_anything_moves(passive, demand, told, tank, main):
    plant = heat_site(passive, demand)
    commands = {"gas": Command(0), "main": Command(50), "tank": Command(told)}
    actions = SimulatedPlant(plant).step(take_snapshot(plant, START, {}), commands).actions
    assert [actions["tank"].power, actions["main"].power] == pytest.approx([tank, main])


@pytest.mark.parametrize(("passive", "alarms"), [(False, ["not_following"]), (True, [])])
def test_it_is_not_blamed_for_idling(passive, alarms):
    plant = heat_site(passive)
    supervisor = Supervisor(plant, SignalLimits(HOUR, {}))
    for start in range(START, START + 4 * HOUR, HOUR):
        supervisor.observe("tank", Reading(start, level=10, power=0), start)
        states = supervisor.states_for(start, start)
        supervisor.commanded(take_snapshot(plant, start, states), {"tank": Command(8)})
    assert [alarm.code for alarm in supervisor.alarms(start)] == alarms


def test_it_cannot_be_overridden():
    supervisor = Supervisor(heat_site(True), SignalLimits(HOUR, {}))
    with pytest.raises(ValueError, match="tank is passive"):
        supervisor.book.add("tank", Hold(Command(0), START + HOUR), START)
