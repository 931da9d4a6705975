import pytest

from hubdispatch.controller.estimation.following import Following
from hubdispatch.controller.estimation.reading_checks import SignalLimits
from hubdispatch.controller.estimation.tracking import Reading
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.models.snapshot import Command
from hubdispatch.models.times import HOUR
from tests.support import START, make_plant

PLANT = make_plant(
    """
    nodes: {heat: {}}
    components:
      pump: {type: converter, outputs: {heat: [80, 100]}, capacity_factor: 0.5}
    """
)


@pytest.mark.parametrize(
    ("command", "running", "alarms"),
    [(Command(40, True), True, 0), (Command(40, True), False, 1), (Command(0, False), True, 1)],
)
def test_a_unit_that_reports_no_power_is_judged_by_running_alone(command, running, alarms):
    following = Following(PLANT, SignalLimits(PLANT.step, {}))
    for start in range(START, START + 3 * HOUR, HOUR):
        following.commanded(take_snapshot(PLANT, start, PLANT.initial_states()), {"pump": command})
        following.observe("pump", Reading(start + 600, running=running))
        following.review(start + HOUR)
    assert len(list(following.alarms(START + 3 * HOUR))) == alarms
