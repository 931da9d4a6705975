"""Disturbances, meters, and which setpoint is followed."""

import numpy as np
import pytest
from pytest import approx

from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.models.snapshot import Command
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.simulator.dynamics.disturbances import Disturbance, random_stream
from hubdispatch.simulator.dynamics.meters import Meter
from hubdispatch.simulator.dynamics.mismatch import Departure, MeterError
from hubdispatch.simulator.dynamics.setpoints import HeldSetpoints
from tests.simulator.dynamics.rig import Rig, column
from tests.simulator.dynamics.test_balance import SITE

MINUTES = 20 * 1440


def drawn(seed=0, pieces=1, **keys):
    disturbance = Disturbance("works", Departure.model_validate(keys), seed, 60)
    return np.concatenate([disturbance.draw(100.0, MINUTES // pieces) for _ in range(pieces)])


def test_noise_has_its_size_and_its_memory_around_the_bias():
    values = drawn(bias=0.1, noise={"size": 0.05, "correlation_time": "5min"})
    assert (values.mean(), values.std()) == approx((110, 5.5), rel=0.03)
    assert np.corrcoef(values[5:], values[:-5])[0, 1] == approx(np.exp(-1), abs=0.03)


def test_jumps_have_their_size_rate_and_duration_wherever_the_steps_end():
    jumps = {"size": 45, "per_day": 12, "duration": "10min"}
    values = drawn(jumps=jumps)
    assert set(values) == {100, 145}
    assert (values > 100).sum() == approx(20 * 12 * 10, rel=0.15)
    assert (values == drawn(pieces=200, jumps=jumps)).all()
    assert (values != drawn(seed=1, jumps=jumps)).any()


def test_clouds_take_their_share():
    assert set(drawn(clouds={"depth": 0.75, "per_day": 20, "duration": "6min"})) == {25, 100}


def test_two_controllers_meet_the_same_loads():
    def loads(battery):
        rig = Rig(SITE.replace("KEYS", ""), "{works: {noise: {size: 0.1}}}")
        return column(rig.run(8, grid=Command(0.0), battery=Command(battery)), "works")

    assert loads(0.0) == loads(-30.0)
    assert len(set(loads(0.0))) == 8


@pytest.mark.parametrize(
    "error, expected",
    [
        ({"scale": -1}, [(0, -1), (10, -2), (20, -3), (30, -4)]),
        ({"delay": "15s"}, [None, None, (0, 1), (10, 2)]),
        ({"delay": "10s", "stamp": "sent"}, [None, (10, 1), (20, 2), (30, 3)]),
        ({"frozen_after": "10s"}, [(0, 1), (10, 2), (20, 2), (30, 2)]),
        ({"absent": True}, [None] * 4),
    ],
)
def test_a_faulty_meter(error, expected):
    meter = Meter(MeterError.model_validate(error), random_stream(0, "grid", "meter"))
    readings = [meter.read(Reading(10 * i, power=i + 1.0)) for i in range(4)]
    assert [each and (each.time, each.power) for each in readings] == expected


def test_a_noisy_meter():
    meter = Meter(MeterError(noise=2, level_noise=5), random_stream(0, "tank", "meter"))
    readings = [meter.read(Reading(i, level=50.0, power=10.0)) for i in range(2000)]
    assert np.std([(r.power, r.level) for r in readings], axis=0) == approx([2, 5], rel=0.1)


def test_the_highest_sequence_is_followed_from_its_time_until_it_expires():
    held = HeldSetpoints()
    for sequence, time, until in (2, 0, 100), (1, 0, 100), (3, 20, 30):
        fields = {"time": time, "valid_until": until, "sequence": sequence, "source": "plan"}
        held.add("chp", Setpoint(power=sequence, **fields))
    followed = [held.commands_until(end).get("chp") for end in (10, 20, 30, 40)]
    assert followed == [Command(2), Command(2), Command(3), None]
