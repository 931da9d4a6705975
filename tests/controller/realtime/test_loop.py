"""The corrector in closed loop with a plant of a few lines, which shares no code with it."""

import random
from collections import deque
from functools import cache
from itertools import pairwise

import pytest

from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.realtime.correction import correct
from hubdispatch.controller.realtime.corrector import Corrector
from hubdispatch.models.solvers.options import Options
from tests.support import START, make_plant

INTERVAL = 10
SITE = """
realtime: {interval: 10s}
nodes: {power: {}, heat: {}, gas: {}}
components:
  site: {type: load, node: power, demand: 120}
  house: {type: load, node: heat, demand: 50}
  grid: {type: grid, node: power, buy_price: 0.1, max_import: 150, max_export: 0, %s}
  battery: {type: storage, node: power, capacity: 500, max_charge: 100, max_discharge: 100,
            wear_cost: 1, initial: {level: 250}, end_level: free}
  gas: {type: grid, node: gas, buy_price: 0.1}
  boiler: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 200]}}
  tank: {type: storage, node: heat, capacity: 100, passive: true, initial: {level: 30},
         end_level: 30}
"""


@cache
def planned(grid):
    plant = make_plant(SITE % grid)
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return plant, snapshot, Controller(plant, Planner(plant, Options())).cycle(snapshot)


class Loop:
    """The units go `speed` of the way to their setpoints in an interval."""

    def __init__(self, load, meter=lambda t, flow: (t, flow), grid="", heat=50, speed=1.0):
        plant, snapshot, decision = planned(grid)
        self.corrector, supervisor = Corrector(plant), Supervisor(plant, SignalLimits(3600, {}))
        self.corrector.follow(snapshot, decision, START)
        self.flows, self.battery, self.levels, self.alarms, self.wishes = [], [], [], set(), []
        battery, boiler, level, dice = 0.0, 50.0, 30.0, random.Random(1)
        for t in range(0, 3600, INTERVAL):
            self.flows.append(flow := load(t) + dice.gauss(0, 0.5) - battery)
            self.levels.append(level := level + (boiler - heat) * INTERVAL / 3600)
            if reading := meter(t, flow):
                supervisor.tracker.observe("grid", Reading(START + reading[0], power=reading[1]))
            supervisor.tracker.observe("tank", Reading(START + t, level=level))
            situation = self.corrector.situation(START + t, supervisor, is_replanning=False)
            self.corrector.note(situation, correction := correct(self.corrector.layout, situation))
            self.battery.append(correction.commands["battery"].power)
            battery += speed * (self.battery[-1] - battery)
            boiler += speed * (correction.commands["boiler"].power - boiler)
            self.alarms |= {alarm.text for alarm in self.corrector.alarms()}
            self.wishes.append(self.corrector.wants_plan(START + t))

    def turns(self):
        """How often the battery's setpoint changes its direction, by over 5 kW."""
        moves = [b - a for a, b in pairwise(self.battery) if abs(b - a) > 5]
        return sum(a * b < 0 for a, b in pairwise(moves))


def jump(t):
    return 190 if 600 <= t < 2400 else 120


def jumps(t):
    return 190 if t // 450 % 2 else 120


def late(seconds, stamped):
    queue = deque(maxlen=seconds // INTERVAL + 1)

    def meter(t, flow):
        queue.append((t, flow))
        return queue[0] if stamped else (t, queue[0][1])

    return meter


@pytest.mark.parametrize("speed", [1.0, 0.3])
def test_a_jump_is_answered_at_once_and_the_plan_returns_after_it(speed):
    loop = Loop(jump, speed=speed)
    assert loop.battery[59] == 0 < 40 < loop.battery[60]
    assert max(loop.flows[64:]) < 150
    assert loop.battery[200] < 40 + 15
    assert loop.battery[-90:] == [0] * 90
    assert (loop.turns(), loop.alarms) == (1, set())


def test_a_new_plan_is_wanted_once_a_deviation_has_lasted():
    assert not any(Loop(lambda t: 190 if 600 <= t < 630 else 120).wishes)
    assert 12 <= Loop(jump).wishes.index(True) - 60 <= 15


def test_the_billing_intervals_mean_stays_below_the_paid_peak():
    # The meter is too slow to prevent an excess at first, so the rest has to make up for it.
    loop = Loop(jump, late(30, stamped=True), "demand_charge: 9, initial: {peak: 125}")
    assert max(loop.flows) > 185
    assert 118 < sum(loop.flows) / len(loop.flows) < 125


def test_on_a_stale_meter_it_returns_to_the_plan():
    loop = Loop(jump, lambda t, flow: (t, flow) if t <= 900 else None)
    assert loop.battery[94] > 40 > 0 == max(loop.battery[95:])
    assert "telemetry/grid/power is late or silent" in max(loop.alarms, key=len)


@pytest.mark.parametrize(
    ("meter", "fault"),
    [
        (late(30, stamped=True), "is late"),
        (late(30, stamped=False), "is late"),
        (late(90, stamped=False), "is late"),
        (lambda t, flow: (t, flow if t < 450 else 190.0), "is frozen"),
        (lambda t, flow: (t, flow + random.Random(t).gauss(0, 15)), "is noisy"),
        (lambda t, flow: (t, -flow), "has the wrong sign"),
    ],
)
def test_a_faulty_meter_is_named_and_the_loop_stays_stable(meter, fault):
    loop = Loop(jumps, meter)
    assert any(text.startswith(f"telemetry/grid/power {fault}") for text in loop.alarms)
    assert min(loop.battery) == 0  # it never makes things worse
    assert loop.turns() <= (20 if fault == "is noisy" else 8)  # the load turns six times
    if fault in ("is frozen", "has the wrong sign"):
        assert max(loop.battery[60:]) == 0


@pytest.mark.parametrize("heat", [0, 130])
def test_a_passive_tank_stays_in_its_band(heat):
    # On the plan's 50 kW, it would end the hour at 80 kWh, or 50 short.
    loop = Loop(lambda _: 120, heat=heat, speed=0.2)
    assert min(loop.levels) > 0
    assert loop.levels[-1] == pytest.approx(80 if heat == 0 else 16, abs=6)


def test_a_correction_that_is_held_gives_way_to_the_other_limit():
    loop = Loop(lambda t: 190 if t < 600 else 10)
    assert loop.flows[60] < 0 <= min(loop.flows[61:])
