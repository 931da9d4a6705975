"""The daemon's check of its own plans, with real processes and through Mosquitto."""

import math
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import httpx
import psutil
import pytest

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.solver_process import checker as checks
from hubdispatch.adapters.solver_process import worker as workers
from hubdispatch.adapters.solver_process.process import SolverProcess
from hubdispatch.adapters.solver_process.solver import SolverProcesses
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.reader import Journal
from hubdispatch.adapters.state.replay import replay
from hubdispatch.adapters.state.store import Store
from hubdispatch.adapters.web.server import serving
from hubdispatch.bootstrap.connections import build_connections
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.controller.planner import Carried
from hubdispatch.models.plan import CLOSE_GAP
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import HOUR
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.event_queue import Reload
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from tests.poor_plans import PLANT, POOR_GAP
from tests.support import START, make_plant, plan_once, shared
from tests.waiting import PATIENCE, has_ended, wait_for

SITE = make_plant(PLANT)


def check_processes(parent=None):
    def is_one(child):
        try:
            return "check_process" in " ".join(child.cmdline())
        except psutil.Error:
            return False

    return list(filter(is_one, psutil.Process(parent).children()))


def heat_pump_in(start):
    return list(Carried.from_bytes(start).power[list(SITE.components).index("heat_pump")])


@pytest.fixture
def worker(monkeypatch):
    """Its first plan is poor."""
    poor = partial(SolverProcess, module="tests.poor_plans")
    monkeypatch.setattr(workers, "SolverProcess", poor)
    with closing(workers.Worker(SITE, Options(), 2 * PATIENCE)) as worker:
        yield worker
    wait_for(lambda: not check_processes())


@pytest.fixture
def poor_plan(worker, monkeypatch):
    monkeypatch.setattr(checks, "WAIT_SECONDS", 0.0)
    plan = worker.plan(take_snapshot(SITE, START, SITE.initial_states()))
    assert worker.wait_until_idle(PATIENCE)
    return plan


@pytest.fixture
def site(broker, connect, worker, tmp_path):
    """A daemon in the step that the test sets, once it has checked its first plan."""
    (path := tmp_path / "plant.yaml").write_text(PLANT)
    site = SimpleNamespace(step=START, peer=connect(broker), file=load_plant_file(path))
    site.store, site.recorded = Store(tmp_path / "state"), RecordedPlant.of(path, Options(), "1")
    began, site.checker = time.monotonic(), checks.Checker(PATIENCE)
    site.clock = WallClock(lambda: site.step + time.monotonic() - began)
    address = BrokerAddress("127.0.0.1", broker.port)
    to = build_connections(site.file.plant, address, site.clock)
    site.daemon = Daemon(
        build_dispatcher(site.file, ControlSettings(), site.clock, worker=worker),
        to.events,
        to.links,
        to.publisher,
        to.authority,
        StatePersistence(site.store, site.recorded, to.authority),
        SolverProcesses(worker, site.checker),
    )
    with ExitStack() as stack:
        stack.enter_context(closing(site.store))
        site.url = stack.enter_context(serving(site.daemon, "127.0.0.1", 0))
        threading.Thread(target=stack.enter_context(closing(site.daemon)).run, daemon=True).start()
        site.first = site.peer.expect("status", lambda s: s["cycle"])["cycle"]
        site.checked = site.peer.expect("status", lambda s: s["cycle"] and s["cycle"]["gap"])
        yield site


def cycle_after(site, sequence):
    def is_later(status):
        return status["cycle"] and status["cycle"]["sequence"] > sequence

    return site.peer.expect("status", is_later)["cycle"]


def test_the_gap_is_published_and_the_better_plan_is_carried_and_replays(site):
    assert site.first["gap"] is None
    assert site.checked["cycle"] == site.first | {"gap": pytest.approx(POOR_GAP, rel=1e-3)}
    assert len(site.peer.heard("setpoint/heat_pump")) == 1
    metric = 'hubdispatch_plan_gap_ratio{plant="test"} 0.66'
    wait_for(lambda: metric in httpx.get(f"{site.url}metrics", trust_env=False).text)
    (process,) = check_processes()
    assert process.nice() == 19

    site.step = START + HOUR
    second = cycle_after(site, site.first["sequence"])
    assert second["cost"] == pytest.approx(8)
    assert not second["gap"]
    journal = Journal(site.store.folder)
    (entry,) = wait_for(lambda: list(journal.cycles())[1:])
    assert heat_pump_in(entry[2]) == pytest.approx([30] * 4)
    (replayed,) = replay([entry], "1")
    assert not replayed.differences
    assert replayed.decision.plan.cost == second["cost"]


def test_a_reload_ends_the_process_and_a_fallback_has_no_gap(site):
    worker = workers.Worker(SITE, Options(), patience=0.0)
    dispatcher = build_dispatcher(site.file, ControlSettings(), site.clock, worker=worker)
    solver = SolverProcesses(worker, site.checker)
    site.daemon.events.submit(Reload(dispatcher, solver, site.recorded))
    cycle = cycle_after(site, site.first["sequence"])
    assert (cycle["source"], cycle["gap"]) == ("rules", None)
    wait_for(lambda: not check_processes())


def frozen_check(checker, worker, plan):
    """The process, stopped with a check under way."""
    checker.schedule(worker, plan, HOUR)
    wait_for(checker.poll)
    (process,) = check_processes()
    process.suspend()
    checker.schedule(worker, plan, HOUR)
    wait_for(lambda: checker.poll() or checker._running)
    return process


def test_a_cycle_kills_a_check_under_way_and_the_next_plan_is_checked(worker, poor_plan):
    with closing(checks.Checker(PATIENCE)) as checker:
        process = frozen_check(checker, worker, poor_plan)
        checker.cancel()
        wait_for(lambda: not process.is_running())
        assert checker.poll() is None
        checker.schedule(worker, poor_plan, HOUR)
        assert wait_for(checker.poll) == pytest.approx(POOR_GAP, rel=1e-3)


def test_a_check_that_overruns_is_killed_and_a_second_loss_skips_a_plan(worker, poor_plan, caplog):
    with closing(checks.Checker(1.0)) as checker:
        process = frozen_check(checker, worker, poor_plan)
        wait_for(lambda: checker.poll() or not process.is_running())
        assert "overran its time" in caplog.text

        checker.schedule(worker, poor_plan, HOUR)
        wait_for(lambda: checker.poll() or check_processes())[0].kill()
        wait_for(lambda: checker.poll() or "ended with status" in caplog.text)
        checker.schedule(worker, poor_plan, HOUR)
        assert checker.poll() is None and checker._process is None
        checker.schedule(worker, poor_plan, HOUR)
        assert wait_for(checker.poll) == pytest.approx(POOR_GAP, rel=1e-3)


def test_the_process_ends_itself_above_its_memory_limit():
    code = (
        "from hubdispatch.adapters.solver_process import check_process as process;"
        "process._MOST_BYTES = 1e6; process._watch_memory()"
    )
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=PATIENCE)
    assert ended.returncode == 1 and b"needs more than 1 MB" in ended.stderr


def test_lockstep_gets_the_gap_but_keeps_its_own_start(worker, poor_plan):
    with closing(checks.Checker(PATIENCE)) as checker:
        checker.schedule(worker, poor_plan, math.inf)
        assert wait_for(checker.poll) == pytest.approx(POOR_GAP, rel=1e-3)
    assert heat_pump_in(worker.start) == [0] * 4


def test_some_plans_start_no_process(worker, poor_plan):
    proven, foreign = replace(poor_plan, gap=CLOSE_GAP), replace(plan_once(SITE), gap=None)
    with closing(checks.Checker(PATIENCE)) as checker:
        for plan, seconds_left in ((proven, HOUR), (foreign, HOUR), (poor_plan, 1.0)):
            checker.schedule(worker, plan, seconds_left)
            assert checker.poll() is None and checker._process is None


@pytest.mark.parametrize(
    ("path", "name", "start"),
    [
        pytest.param(
            "cases/real/district.yaml", "district", "2020-01-13T00:00:00Z", marks=pytest.mark.slow
        ),
        ("plants/small/small-1.yaml", "small-1", "2026-02-09T00:00:00Z"),
    ],
)
def test_the_command_publishes_a_gap_and_leaves_no_process(
    broker, connect, launch, path, name, start
):
    peer = connect(broker)
    peer.ROOT = f"hubdispatch/{name}/"
    daemon = launch("run", shared(path), "--broker", broker.url, "--lockstep", "--check-time", 5)
    peer.expect("status")
    peer.publish("clock", {"time": start, "run": "one"})
    own = peer.expect("plan")["gap"]
    if own is None or own > CLOSE_GAP:
        wait_for(lambda: "checked, gap" in daemon.stderr)
    peer.expect("status", lambda s: s["cycle"] and s["cycle"]["gap"] is not None)

    processes = check_processes(daemon.process.pid)
    for process in processes:
        process.suspend()
    assert daemon.exit_status(signal.SIGKILL) == -signal.SIGKILL
    wait_for(lambda: all(map(has_ended, processes)))
