"""Holding a period to its position, in closed loop with a plant that shares no code with it."""

import random
from collections import deque
from dataclasses import replace
from functools import cache
from itertools import pairwise
from statistics import fmean

import pytest

from hubdispatch.adapters.state.codec import dumps, loads
from hubdispatch.controller.cycle import Controller
from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.supervision import Supervisor
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Planner
from hubdispatch.controller.realtime.correction import Situation, correct
from hubdispatch.controller.realtime.corrector import Corrector
from hubdispatch.models.solvers.options import Options
from tests.support import START, make_plant

INTERVAL = 15
SITE = """
step: 15min
horizon: 15min
realtime: {{interval: 15s}}
nodes: {{power: {{}}, heat: {{dump: true}}, gas: {{}}}}
components:
  site: {{type: load, node: power, demand: 100}}
  gas: {{type: grid, node: gas, buy_price: 0.04}}
  grid: {{type: grid, node: power, buy_price: {fee}, sell_price: 0, {grid}
         market: {{price: {price}, position: traded, short_price: {short}, long_price: {long}}}}}
{units}
"""
BATTERY = """
  battery: {type: storage, node: power, capacity: 100, max_charge: 80, max_discharge: 80,
            wear_cost: %s, initial: {level: 50}, end_level: [50, 50]}
"""
# Its power costs 2.5 × 0.04 = 0.10, less 0.05 while its heat replaces the boiler's.
ENGINE = """
  engine: {type: converter, inputs: {gas: [50, 250]}, outputs: {power: [20, 100], heat: [20, 100]},
           %s}
  boiler: {type: converter, inputs: {gas: [0, 250]}, outputs: {heat: [0, 200]}}
  house: {type: load, node: heat, demand: 60}
"""
RUNNING = ENGINE % "must_run: true, initial: {running: true, output: 50}"
CHEAP = BATTERY % 0.01


@cache
def planned(text, position):
    plant = make_plant(text, traded=[position])
    snapshot = take_snapshot(plant, START, plant.initial_states())
    return plant, snapshot, Controller(plant, Planner(plant, Options())).cycle(snapshot)


class Period:
    """`load` is the site's in each second. The units follow within an interval."""

    def __init__(self, load, units=CHEAP, position=100, meter=None, replan_at=None, **terms):
        terms = {"fee": 0, "grid": "", "price": 0.1, "short": 0.15, "long": 0.05} | terms
        plant, snapshot, decision = planned(SITE.format(units=units, **terms), position)
        corrector, supervisor = Corrector(plant), Supervisor(plant, SignalLimits(3600, {}))
        self.flows, self.commands, self.planned = [], [], decision.commands
        units = [n for n in ("battery", "engine", "pv", "other") if n in plant.components]
        for t in range(0, 900, INTERVAL):
            if t in (0, replan_at):
                corrector.follow(snapshot, decision, START + t)
            if t:
                flow = meter(self.flows[-1]) if meter else self.flows[-1]
                supervisor.tracker.observe("grid", Reading(START + t, power=flow))
            self.situation = corrector.situation(START + t, supervisor, is_replanning=False)
            corrector.note(self.situation, correction := correct(corrector.layout, self.situation))
            assert correction.violations == ()
            self.commands.append(correction.commands)
            self.flows.append(load(t) - sum(correction.commands[n].power for n in units))
        self.layout, self.mean = corrector.layout, fmean(self.flows)

    def powers(self, name):
        return [commands[name].power for commands in self.commands]

    def has_moved(self, name):
        return any(commands[name] != self.planned[name] for commands in self.commands)


def jump(size, start=120, end=420):
    return lambda t: 100 + size * (start <= t < end)


@pytest.mark.parametrize("size", [45, -45])
@pytest.mark.parametrize("price", [0.1, -0.1])
def test_the_mean_meets_the_position_on_a_grid_without_limits(size, price):
    period = Period(jump(size), price=price, short=price + 0.05, long=price - 0.05)
    assert period.mean == pytest.approx(100, abs=0.5)  # left alone, it is 15 off


def test_what_has_flowed_outlasts_a_plan_within_the_period():
    assert Period(jump(45, 15, 75), replan_at=90).mean == pytest.approx(100, abs=0.5)


def test_an_open_period_is_left_alone():
    assert not Period(jump(45), position=float("nan")).has_moved("battery")


@pytest.mark.parametrize("size", [45, -45])
def test_a_store_rests_if_its_wear_exceeds_the_spread(size):
    assert not Period(jump(size), BATTERY % 0.051).has_moved("battery")
    assert Period(jump(size), BATTERY % 0.049).has_moved("battery")


def test_a_machine_rises_only_as_far_as_its_heat_is_used():
    # At 0.05, up to the 60 kW of heat; beyond that, its 0.10 exceed the short price.
    period = Period(jump(45, 0, 900), RUNNING, 50, price=0.06, short=0.08, long=0.02)
    assert period.planned["engine"].power == pytest.approx(50)
    assert period.powers("engine")[-1] == pytest.approx(60)
    assert max(period.powers("engine")) == pytest.approx(60)


def test_the_fee_on_imports_counts_towards_what_a_move_averts():
    period = Period(jump(30), RUNNING, 50, price=0.04, short=0.08, long=0.01, fee=0.03)
    assert period.mean == pytest.approx(50, abs=0.5)
    assert max(period.powers("engine")) > 70


@pytest.mark.parametrize(("rule", "falls"), [("", True), ("rules: {paid: %s}", False)])
def test_a_machine_does_not_give_up_its_bonus_for_less(rule, falls):
    bonus = "{type: chp_bonus, units: [engine], power: power, bonus: 0.04}"
    # It saves 0.05, or 0.01 with the bonus. The plan takes all that earns one: 60 kW.
    units, position = RUNNING + (rule and rule % bonus), 50 if falls else 40
    period = Period(jump(-30), units, position, price=0.04, short=0.08, long=0.02)
    assert period.has_moved("engine") == falls


def test_no_machine_starts_for_it():
    period = Period(jump(45), ENGINE % "start_cost: 0.01", short=5, long=-5)
    assert not any(commands["engine"].running for commands in period.commands)


@pytest.mark.parametrize(("long", "mean"), [(-0.05, 40), (0.05, 25)])
def test_a_source_is_curtailed_only_if_being_long_costs_money(long, mean):
    pv = "  pv: {type: source, node: power, available: 60}"
    assert Period(jump(-45), pv, 40, long=long).mean == pytest.approx(mean, abs=1.5)


@pytest.mark.parametrize(("price", "mean"), [(0.14, 100), (0.16, 115)])
def test_a_second_grid_is_used_if_it_is_cheaper(price, mean):
    other = f"  other: {{type: grid, node: power, buy_price: {price}}}"
    assert Period(jump(45, 0, 300), other).mean == pytest.approx(mean, abs=2)


def test_a_deviation_on_purpose_stands_but_is_not_overshot():
    # The battery has to end where it began, so the plan is 20 kW short.
    assert not Period(jump(45), position=80).has_moved("battery")
    assert Period(jump(-50, 0, 900), position=80).mean == pytest.approx(80, abs=0.5)


def test_a_limit_outranks_making_up():
    # The battery misses a part of the drop, and the limit leaves no room to make up for that.
    period = Period(jump(-90, 300, 600), grid="max_import: 110,")
    assert max(period.flows[42:]) <= 110
    assert period.mean < 99


@pytest.mark.parametrize("least", [-10, 10])
def test_what_a_limit_or_a_peak_needs_outranks_the_position(least):
    period = Period(jump(-45, 0, 900))
    assert period.powers("battery")[-1] < -40
    needs = {"grid": replace(period.situation.needs["grid"], least=least)}
    commands = correct(period.layout, replace(period.situation, needs=needs)).commands
    assert commands["battery"].power == pytest.approx(least)


def test_a_store_keeps_its_back_off_for_the_limits():
    period = Period(jump(45, 0, 900))
    step = replace(period.situation.step, backoffs={"battery": (50, 0)})
    commands = correct(period.layout, replace(period.situation, step=step)).commands
    assert commands["battery"].power == 0


def test_a_late_jump_does_not_make_it_swing():
    powers = Period(jump(60, 810, 840)).powers("battery")
    assert max(map(abs, powers)) < 60
    assert powers[-1] == powers[-2] == powers[-3]


@pytest.mark.parametrize("intervals", [0, 2, 4])
def test_noise_and_a_late_meter_do_not_make_it_swing(intervals):
    queue, dice = deque(maxlen=intervals + 1), random.Random(1)

    def meter(flow):
        queue.append(flow + dice.gauss(0, 2))
        return queue[0]

    period = Period(jump(30, 120, 900), meter=meter)
    moves = [b - a for a, b in pairwise(period.powers("battery")) if abs(b - a) > 5]
    assert sum(a * b < 0 for a, b in pairwise(moves)) <= 3
    assert period.mean == pytest.approx(100, abs=2.5)


@pytest.mark.parametrize("meter", [lambda flow: 130.0, lambda flow: -flow])
def test_on_a_frozen_or_inverted_meter_the_plan_stands(meter):
    assert not any(Period(jump(30, 0, 900), meter=meter).powers("battery")[10:])


def test_a_stored_situation_gives_the_same_correction():
    period = Period(jump(45, 0, 900))
    commands = correct(period.layout, loads(Situation, dumps(period.situation))).commands
    assert commands == period.commands[-1]
    assert commands["battery"].power > 40
