"""What the solver process and the journal add to a cycle.

The same closed-loop snapshots are planned twice, turn about: by a controller with the planner in
its own process, and as in the daemon. There the clock stops only when the state and the cycle are
in SQLite, although setpoints do not wait for the cycle's entry. The verdict rests on the wall
clock, and needs a quiet machine; the CPU time of both processes is shown beside it.
"""

import statistics
import tempfile
import time
from pathlib import Path

import psutil

from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.store import Store
from hubdispatch.bootstrap.connections import build_connections
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.models.solvers.options import Options
from hubdispatch.runtime.dispatcher import Dispatcher
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings

ROOT = Path(__file__).parent.parent
PLANTS = (
    ROOT / "examples/first-plant.yaml",
    ROOT / "hubdispatch/demo_plant/plant.yaml",
    *(ROOT.parent / f"shared/cases/branch/branch-{size}.yaml" for size in (1, 3, 5)),
)
CYCLES = 24


def measure(path: Path, folder: Path) -> dict:
    plant_file, options = load_plant_file(path), Options()
    plant, store = plant_file.plant, Store(folder)
    worker = Worker(plant, options)
    unopened = build_connections(plant, BrokerAddress("127.0.0.1"), WallClock())
    authority = unopened.authority
    persistence = StatePersistence(store, RecordedPlant.of(path, options, ""), authority)
    bare = build_dispatcher(plant_file, ControlSettings(), WallClock())
    full = build_dispatcher(plant_file, ControlSettings(), WallClock(), worker=worker)

    def cycle(dispatcher: Dispatcher, now: int) -> tuple[float, float, object]:
        began, cpu = time.perf_counter(), time.process_time()
        record = dispatcher.cycle(now)
        dispatcher.image.supervisor.commanded(record.snapshot, record.decision.commands)
        if dispatcher is full:
            persistence.save(full, wait=10.0)
            persistence.record(full, record, True, worker.started_from, [])
            store.flush(10.0)
            worker.wait_until_idle(10.0)
        return time.perf_counter() - began, time.process_time() - cpu, record.decision.commands

    def compare(now: int) -> tuple[float, float, float]:
        (wall, cpu, expected), (full_wall, full_cpu, commands) = cycle(bare, now), cycle(full, now)
        if commands != expected or store.alarms:
            raise RuntimeError(f"{path.name}: the two ways differ, or the store failed")
        return wall, full_wall - wall, full_cpu - cpu

    first = max((series.start for series in plant.series.values()), default=0)
    try:
        worker.wait_until_idle(120.0)
        compare(first)  # the cold start
        solver = psutil.Process(worker.pid)
        before = sum(solver.cpu_times()[:2])
        rows = [compare(first + t * plant.step) for t in range(1, CYCLES + 1)]
        solver_cpu = sum(solver.cpu_times()[:2]) - before
    finally:
        worker.close()
        store.close()
    walls, added, added_cpu = zip(*rows, strict=True)
    return {
        "cycle_ms": 1000 * statistics.median(walls),
        "added_ms": 1000 * statistics.median(added),
        "allowed_ms": max(100 * statistics.median(walls), 5.0),
        "added_cpu_ms": 1000 * (sum(added_cpu) + solver_cpu) / CYCLES,
    }


def run() -> dict:
    figures = {}
    print(f"{'plant':12}{'cycle ms':>10}{'added ms':>10}{'allowed':>10}{'CPU added':>10}")
    for path in filter(Path.exists, PLANTS):
        with tempfile.TemporaryDirectory() as folder:
            row = measure(path, Path(folder))
        name = "demo" if path.stem == "plant" else path.stem
        figures[name] = row | {"met": row["added_ms"] <= row["allowed_ms"]}
        numbers = "".join(f"{value:10.1f}" for value in row.values())
        print(f"{name:12}{numbers}  {'met' if figures[name]['met'] else 'MISSED'}")
    return figures


if __name__ == "__main__":
    run()
