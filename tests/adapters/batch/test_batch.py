import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import closing
from functools import partial
from pathlib import Path
from subprocess import PIPE

import psutil
import pytest

from hubdispatch.adapters.batch import cluster
from hubdispatch.adapters.batch.batch import Batch
from hubdispatch.adapters.batch.checkpoint import Checkpoint, checkpoint_path
from hubdispatch.adapters.batch.local import LocalProcesses, ThisProcess
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.cli.main import main
from hubdispatch.controller.outlook import take_snapshot
from hubdispatch.errors import InputError
from hubdispatch.models.solvers.options import Options
from hubdispatch.studies.carbon_tradeoff import CarbonTradeoff
from hubdispatch.studies.front import front
from tests.adapters.batch.jobs import killed_once, square
from tests.studies.test_pareto import HEAT, SERIES, TWO_SUPPLIES, front_of
from tests.support import ROOT, START, make_plant
from tests.waiting import wait_for


def batch_on(workers, path):
    return Batch(workers, Checkpoint(path, pytest.fail), lambda done, total: None)


def test_a_failed_run_resumes_without_its_finished_solves(tmp_path):
    path = tmp_path / "run.jsonl"
    with pytest.raises(InputError):
        batch_on(ThisProcess(), path)(square, {"a": 2, "b": 3, "c": -1})
    path.write_bytes(path.read_bytes()[:-2])  # as if cut off while writing b
    resumed = batch_on(ThisProcess(), path)(square, {"a": -1, "b": 3, "c": 4})
    assert resumed == {"a": 4, "b": 9, "c": 16}
    assert Checkpoint(path, pytest.fail).results == resumed


def test_a_run_goes_on_where_it_cannot_keep_its_results(tmp_path):
    (tmp_path / "file").touch()
    notes = []
    batch = Batch(ThisProcess(), Checkpoint(tmp_path / "file/run", notes.append), lambda *_: None)
    assert batch(square, {"a": 2, "b": 3}) == {"a": 4, "b": 9}
    assert len(notes) == 1 and "cannot be resumed" in notes[0]


def test_other_data_is_another_run(tmp_path):
    text = TWO_SUPPLIES.replace("demand: 10", "demand: d") + "series: {d: {file: d.csv, column: d}}"
    (tmp_path / "plant.yaml").write_text(text)

    def path_with(value):
        rows = f"time,d\n2026-01-12T00:00Z,1\n2026-01-12T01:00Z,{value}\n"
        (tmp_path / "d.csv").write_text(rows)
        return checkpoint_path(load_plant_file(tmp_path / "plant.yaml"))

    assert path_with(1) == path_with(1) != path_with(2)
    assert checkpoint_path(partial(square, 1)) != checkpoint_path(partial(square, 2))


def test_local_processes_survive_a_kill_and_pass_errors_on(tmp_path):
    jobs = {str(n): (square, n, n == 2 and tmp_path / "mark") for n in range(4)}
    with closing(LocalProcesses(2)) as workers:
        batch = batch_on(workers, tmp_path / "run.jsonl")
        assert batch(killed_once, jobs) == {"0": 0, "1": 1, "2": 4, "3": 9}
        with pytest.raises(InputError, match="below zero"):
            batch(square, {"bad": -1})
    assert (tmp_path / "mark").exists()


def test_an_interrupted_command_leaves_no_process_and_resumes(tmp_path):
    (tmp_path / "plant.yaml").write_text(TWO_SUPPLIES)
    demands = range(1, 151)
    varied = "components.site.demand=" + ",".join(map(str, demands))
    command = [sys.executable, "-m", "hubdispatch", "sweep", tmp_path / "plant.yaml", "--json"]
    command += ["--at", "2026-01-12", "--vary", varied]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    with subprocess.Popen(
        [*command, "--workers", "2"],
        env=environment,
        stderr=PIPE,
        # Tests that run as a background job would pass on that Ctrl-C is ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as first:
        wait_for(lambda: any(path.stat().st_size for path in tmp_path.rglob("*.jsonl")))
        children = psutil.Process(first.pid).children()
        first.send_signal(signal.SIGINT)
        assert first.stderr.read().endswith(b"hubdispatch: interrupted\n")
    assert first.returncode == 1
    wait_for(lambda: not any(map(is_alive, children)))

    second = subprocess.run([*command, "--workers", "1"], env=environment, capture_output=True)
    assert b"resuming with" in second.stderr
    costs = [case["cost"] for case in json.loads(second.stdout)["cases"]]
    assert costs == pytest.approx([0.2 * demand for demand in demands])
    assert not list(tmp_path.rglob("*.jsonl"))


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.fixture
def dask_cluster(tmp_path):
    """A scheduler and two workers, each a process of its own. Nothing restarts a worker."""
    pytest.importorskip("distributed")
    dask, described = Path(sys.executable).with_name("dask"), tmp_path / "scheduler.json"
    flags = ["--host", "127.0.0.1", "--scheduler-file", described, "--no-dashboard"]
    flags += ["--dashboard-address", "127.0.0.1:0"]
    worker = [
        dask,
        "worker",
        *flags,
        "--nthreads",
        "1",
        "--no-nanny",
        "--local-directory",
        tmp_path,
    ]
    processes = [
        subprocess.Popen(command, env=os.environ | {"PYTHONPATH": str(ROOT)}, cwd=tmp_path)
        for command in ([dask, "scheduler", *flags, "--port", "0"], worker, worker)
    ]
    try:
        wait_for(lambda: described.exists() and described.read_text().rstrip().endswith("}"))
        yield json.loads(described.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_local_results_also_when_a_worker_is_killed(
    dask_cluster, tmp_path, capfd
):
    address, workers = dask_cluster
    (tmp_path / "plant.yaml").write_text(TWO_SUPPLIES)
    command, outputs = ["pareto", str(tmp_path / "plant.yaml"), "--at", "2026-01-12", "--json"], []
    for where in (["--workers", "1"], ["--cluster", address]):
        assert main([*command, *where]) == 0
        outputs.append(json.loads(capfd.readouterr().out))
    assert outputs[0] == outputs[1]

    plant, mark = make_plant(HEAT % ("spot", 0.05), **SERIES), tmp_path / "mark"
    snapshot = take_snapshot(plant, START, plant.initial_states())
    with closing(cluster.Cluster(address, print)) as remote:
        batch = batch_on(remote, tmp_path / "run.jsonl")

        def fatal(function, jobs):
            marked = {k: (function, job, "limit" in k and mark) for k, job in jobs.items()}
            first = next(iter(marked))
            return batch(killed_once, {k: (*j[:2], k == first and j[2]) for k, j in marked.items()})

        points = front(CarbonTradeoff.of(plant, snapshot, Options(), fatal), 7, fatal)
        with pytest.raises(InputError, match="below zero"):
            batch(square, {"bad": -1})
    assert points == front_of(plant, 7)
    assert [w.pid for w in workers if w.poll() is not None] == [int(mark.read_text())]


def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "_TIMEOUT", 0.2)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            cluster.Cluster(f"tcp://127.0.0.1:{reserved.getsockname()[1]}", print)
