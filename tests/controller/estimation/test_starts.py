"""A start under way, as the tracker and the meters see it. The engine needs 90 minutes."""

import pytest

from hubdispatch.controller.estimation.metering import metered_step
from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading, Tracker
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import HOUR
from tests.models.components.sites import ENGINE, site
from tests.support import START

PLANT = site(4, series={"power": 10, "price": 3}, engine=f"{ENGINE}, start_delay: 90min")
COMMANDS = {"engine": Command(10, True)}


def cycle(tracker, minutes, **reading):
    """The share of the step that the plan takes to be without output."""
    now = START + 60 * minutes
    tracker.observe("engine", Reading(now, **reading))
    snapshot = take_snapshot(PLANT, now // HOUR * HOUR, tracker.states_for(now // HOUR * HOUR, now))
    tracker.commanded(snapshot, COMMANDS)
    return PLANT.machines["engine"].dead_share(snapshot.states["engine"], HOUR)


def test_a_start_lasts_through_plans_within_a_step_and_through_a_restart():
    tracker, successor = Tracker(PLANT), Tracker(PLANT)
    assert [cycle(tracker, minute, running=False) for minute in (15, 60)] == [1, 0.75]
    successor.resume(tracker.track(), PLANT.components)
    assert [cycle(successor, minute, running=False) for minute in (75, 110)] == [0.5, 0]


def test_output_that_comes_early_ends_the_delay():
    tracker = Tracker(PLANT)
    assert [cycle(tracker, 0), cycle(tracker, 60, power=9)] == [1, 0]
    assert tracker.states["engine"].power == 9


def test_a_unit_that_has_reported_running_and_then_does_not_has_stopped():
    tracker = Tracker(PLANT)
    cycle(tracker, 0)
    cycle(tracker, 10, running=True, power=0)
    cycle(tracker, 20, running=False)
    assert not tracker.states["engine"].running


@pytest.mark.parametrize(("powers", "gas"), [((None, None), [0, -10]), ((0, 4), [0, -8])])
def test_no_fuel_is_booked_for_the_delay(powers, gas):
    supervisor, booked = Supervisor(PLANT, SignalLimits(HOUR, {})), []
    states = supervisor.states_for(START, START)
    for end, power in zip((START + HOUR, START + 2 * HOUR), powers, strict=True):
        step = take_snapshot(PLANT, end - HOUR, states, steps=1)
        supervisor.commanded(step, COMMANDS)
        supervisor.observe("engine", Reading(end, power=power), end)
        states = supervisor.states_for(end, end)
        booked.append(
            metered_step(PLANT, step, COMMANDS, supervisor).actions["engine"].flows["gas"]
        )
    assert booked == pytest.approx(gas)
