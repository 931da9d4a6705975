from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.snapshot import Command
from tests.controller.estimation.rig import PLANT, SHIFT, Rig


def test_two_hours_of_steady_running_give_the_efficiency():
    # The first step is a start, and a step counts once the next has ended too.
    rig = Rig(efficiency=0.92).run([0] + [80] * 10)
    assert rig.learnt() == {}
    assert rig.run([80]).learnt() == {"efficiency": 0.92}
    assert rig.alarms("wear") == [
        "chp is worn: its efficiency is 92 % of the plant file's. Plans allow for that"
    ]


def test_two_noisy_runs_of_three_hours_are_enough():
    rig = Rig(efficiency=0.92, noise=0.02).run((SHIFT + [0] * 8) * 2)
    assert rig.learnt()["efficiency"] == pytest.approx(0.92, abs=0.015)
    assert rig.ever == {"wear"}


@pytest.mark.parametrize(("efficiency", "noise"), [(1, 0), (1, 0.03), (0.99, 0)])
def test_a_machine_that_matches_its_curve_is_left_as_it_is(efficiency, noise):
    rig = Rig(efficiency, noise=noise)
    for _ in range(5):
        assert rig.run(SHIFT).learnt() == {}
    assert not rig.ever


def test_starts_and_lags_are_not_taken_for_wear():
    class Sluggish(Rig):
        power = 0.0

        def response(self, told):  # the gas is there at once, and the power goes 70 % of the way
            self.power += 0.7 * (told - self.power) if told else -self.power
            return np.array([self.power, super().response(told)[1]])

    rig = Sluggish().run([0, 100, 100, 100, 100, 100, 60, 60, 60, 100, 100, 100] * 6)
    assert (rig.learnt(), rig.ever) == ({}, set())


def test_the_weather_is_not_taken_for_wear():
    rig = Rig(0.8 * 0.9, text=PLANT.replace("100]}}", "100]}, efficiency_factor: air}"))
    rig.series["air"] = 0.8
    assert rig.run([80] * 12).learnt() == {"efficiency": 0.9}


def test_a_repair_ends_the_estimate_and_its_alarm():
    rig = Rig(efficiency=0.92).run([80] * 40)
    rig.efficiency = 1
    assert rig.run([80] * 4).learnt() == {"efficiency": 0.92}
    assert (rig.run([80] * 12).learnt(), rig.alarms("wear")) == ({}, [])


def test_capacity_shows_only_at_full_load_and_recovers_in_trials():
    rig = Rig(capacity=0.9).run([0] + [70] * 12)
    assert "capacity" not in rig.learnt()
    assert rig.run([100] * 12).learnt()["capacity"] == 0.9
    asked = {rig.run([100]).learnt()["capacity"] for _ in range(104)}
    assert (asked, rig.learnt()["capacity"]) == ({0.9, 0.95}, 0.9)  # a trial has failed
    rig.capacity = 1
    assert (rig.run([100] * 112).learnt(), rig.alarms("wear")) == ({}, [])


def test_a_machine_that_gives_a_share_of_any_setpoint_is_not_asked_for_ever_less():
    class Short(Rig):
        def response(self, told):
            return super().response(0.9 * told)

    rig = Short()
    asked = [rig.run([100]).learnt().get("capacity", 1) for _ in range(48)]
    assert (min(asked), asked[-1]) == (0.9, 1)


def scaled(power=1.0, gas=1.0):
    return lambda r: replace(r, power=power * r.power, flows={"gas": gas * r.flows["gas"]})


def delayed(field, steps):
    held = deque(maxlen=steps + 1)
    return lambda r: held.append(r) or replace(r, **{field: getattr(held[0], field)})


def noisy():
    random = np.random.default_rng(0)
    return lambda r: scaled(gas=random.normal(1, 0.25))(r)


BROKEN = {
    "frozen": (lambda: lambda r: replace(r, flows={"gas": -230}), "flow/gas is frozen at -230"),
    "frozen power": (lambda: lambda r: replace(r, power=80), "power is frozen at 80"),
    "all frozen": (
        lambda: lambda r: replace(r, power=80, flows={"gas": -230}),
        "power is frozen at 80",
    ),
    "sign": (lambda: scaled(gas=-1), "flow/gas reads 250, which is out of range"),
    "watts": (lambda: scaled(gas=1000), "flow/gas reads -2.5e+05, which is out of range"),
    "cubic metres": (lambda: scaled(gas=0.1), "flow/gas reads -2"),
    "megawatts": (lambda: scaled(0.001, 0.001), "power reads 0.1, where it is told 100"),
    "zero": (lambda: scaled(gas=0), "flow/gas "),
    "zero power": (lambda: scaled(power=0), "power "),
    "half as much again": (lambda: scaled(gas=1.5), "flow/gas says that the machine gives 67 %"),
    "late": (lambda: delayed("flows", 2), "flow/gas is late"),
    "late power": (lambda: delayed("power", 1), "power is late"),
    "old": (lambda: lambda r: replace(r, time=r.time - 3600), "flow/gas is late"),
    "noisy": (noisy, "flow/gas is noisy"),
}


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_meter_teaches_nothing_and_is_named(fault):
    rig, (spoil, text) = Rig(), BROKEN[fault]
    rig.spoil = spoil()
    for _ in range(3):
        assert rig.run(SHIFT).learnt() == {}
    assert "wear" not in rig.ever
    assert any(alarm.startswith(f"telemetry/chp/{text}") for alarm in rig.alarms("meter_faulty"))


def test_a_late_meter_on_a_load_that_drifts_is_not_taken_for_wear():
    rig = Rig()
    rig.spoil = delayed("flows", 4)
    for power in 75 + 22 * np.sin(np.arange(64) / 15):
        assert rig.run([power]).learnt() == {}
    assert rig.ever == {"meter_faulty"}


def test_a_meter_that_breaks_leaves_the_estimate_and_may_be_mended():
    rig = Rig(efficiency=0.92).run(SHIFT * 3)
    rig.spoil = scaled(gas=0)
    assert rig.run(SHIFT).learnt() == {"efficiency": 0.92}
    assert rig.alarms("meter_faulty")
    rig.spoil = scaled()
    assert (rig.run(SHIFT * 2).learnt(), rig.alarms("meter_faulty")) == ({"efficiency": 0.92}, [])


def test_readings_may_come_often_and_steps_be_short():
    rig = Rig(0.92, noise=0.02, text=PLANT.replace("15min", "1min")).run([80] * 140, readings=4)
    assert rig.learnt()["efficiency"] == pytest.approx(0.92, abs=0.005)


@pytest.mark.parametrize("key", ["false", "{except: chp}"])
def test_learning_can_be_turned_off(key):
    rig = Rig(efficiency=0.92, text=f"{PLANT}learning: {key}").run(SHIFT * 2)
    assert (rig.learnt(), rig.ever) == ({}, set())


def test_without_flows_or_a_new_key_nothing_is_learnt():
    rig = Rig(capacity=0.9)
    rig.spoil = lambda reading: replace(reading, flows=None)
    assert rig.run([100] * 16).learnt() == {}


def cycle_battery(loss, spoil=lambda reading: reading):
    """Two days of 10 kW, in for three hours and out for three."""
    rig, level = Rig(text=PLANT.replace("15min", "1h") + "learning: true"), 50.0
    rig.spoil = spoil
    for hour in range(48):
        power = 10 if hour // 3 % 2 else -10 - 130 * loss
        rig.begin({"battery": Command(power)})
        level = level * (1 - loss) - power
        rig.read("battery", Reading(0, level=level, power=power), 3600)
    return rig


def test_a_stores_losses_follow_from_its_balance():
    rig = cycle_battery(0.01)
    assert rig.learnt("battery")["loss"] == pytest.approx(0.01, rel=0.05)
    assert "battery has lost efficiency: it loses 1 % an hour" in rig.alarms("wear")[0]
    rig = cycle_battery(0.001)
    assert (rig.learnt("battery"), rig.ever) == ({}, set())


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda r: replace(r, level=50), "level is frozen"),
        (lambda r: replace(r, power=-r.power), "power does not fit the level"),
        (lambda r: replace(r, power=0), "power is frozen"),
    ],
)
def test_a_stores_broken_meter_teaches_nothing(spoil, text):
    rig = cycle_battery(0.001, spoil)
    assert rig.learnt("battery") == {}
    assert rig.alarms("meter_faulty")[0].startswith(f"telemetry/battery/{text}")


@pytest.mark.parametrize(
    ("flows", "problem"),
    [
        ({"gas": -400}, None),
        ({"gas": 200}, "flow/gas 200 is outside -500 to 25; check its sign"),
        ({"gas": -200_000}, "flow/gas -200000 is outside -500 to 25; check its unit"),
        ({"gsa": -200}, "flows: it has no flow at 'gsa'; did you mean 'gas'?"),
    ],
)
def test_flows_are_checked(flows, problem):
    rig = Rig()
    rig.read("chp", Reading(0, power=80, flows=flows), 0)
    assert [problem in found for found in rig.problems] == [True] * bool(problem)
    assert ("flow/gas" in rig.supervisor.heard["chp"]) == (problem is None)
