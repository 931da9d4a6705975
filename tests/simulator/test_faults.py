import pytest

from hubdispatch.models.snapshot import State
from hubdispatch.simulator.faults import Fault, Faults
from tests.support import make_plant

PLANT = make_plant("{nodes: {a: {}}, components: {tank: {type: storage, node: a, capacity: 9}}}")


@pytest.mark.parametrize(
    ("kind", "during"),
    [
        ("trip", "Reading(time=60, level=5, running=None, power=2, available=False"),
        ("silent", "None"),
        ("stale", "time=0"),
        ("nan", "level=nan"),
        ("zero", "level=0.0"),
        ("sign", "level=5, running=None, power=-2.0"),
        ("unit", "level=5000.0"),
    ],
)
def test_a_fault_shows_in_the_readings_for_its_time(kind, during):
    faults = Faults([Fault.parse(f"{kind}:tank@1min+60s", PLANT)])
    states = {"tank": State(level=5, power=2)}
    before, faulty, after = (faults.readings(states, time).get("tank") for time in (0, 60, 120))
    assert during in repr(faulty)
    assert (before.level, after.level, after.time, after.available is False) == (5, 5, 120, False)
