from queue import SimpleQueue

import psutil
import pytest

from hubdispatch.adapters.solver_process import worker as module
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried
from hubdispatch.errors import NoPlanError
from hubdispatch.models.solvers.options import Options
from tests.support import START, make_plant, plan_once
from tests.waiting import PATIENCE

PLANT = make_plant("""
    nodes: {power: {}}
    components:
      grid: {type: grid, node: power, buy_price: 2}
      site: {type: load, node: power, demand: 10}
""")
SNAPSHOT = take_snapshot(PLANT, START, PLANT.initial_states())


def test_a_replaced_process_starts_warm():
    worker = module.Worker(PLANT, Options(), 2 * PATIENCE)
    try:
        assert worker.plan(SNAPSHOT).cost == pytest.approx(20)
        assert worker.wait_until_idle(PATIENCE)
        first = psutil.Process(worker.pid)
        first.kill()
        assert worker.plan(SNAPSHOT).cost == pytest.approx(20)
        assert worker.pid != first.pid
        assert Carried.from_bytes(worker.started_from).start == START
    finally:
        worker.close()


def test_a_frozen_process_does_not_answer_and_is_then_still_busy():
    worker = module.Worker(PLANT, Options(), 2 * PATIENCE)
    try:
        assert worker.wait_until_idle(PATIENCE)
        psutil.Process(worker.pid).suspend()
        for reason in ("did not answer within 0.1 s", "is still busy"):
            worker.seconds_left = 0.1
            with pytest.raises(NoPlanError, match=reason):
                worker.plan(SNAPSHOT)
    finally:
        worker.close()


@pytest.mark.parametrize("ending", [[], [("ended", "ended with status -9")]])
def test_the_best_plan_so_far_is_used_when_the_solver_hangs_or_dies(monkeypatch, ending):
    script = [("progress", plan_once(PLANT)), *ending]

    class Scripted:
        has_died = False

        def __init__(self, _setup):
            self.events = SimpleQueue()
            self.events.put(("idle", None))

        def ask(self, _request):
            while script:
                self.events.put(script.pop(0))

        def kill(self):
            pass

    monkeypatch.setattr(module, "SolverProcess", Scripted)
    worker = module.Worker(PLANT, Options(), 0.3)
    plan = worker.plan(SNAPSHOT)
    assert plan.cost == pytest.approx(20)
    assert "its best plan is used" in plan.warnings[-1]
    with pytest.raises(NoPlanError, match="the solver"):
        worker.plan(SNAPSHOT)
