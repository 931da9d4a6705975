"""How long a correction takes against a cycle, and how soon a daemon answers a jump in load."""

import json
import random
import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil
import yaml
from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

from benchmarks.measuring import show
from benchmarks.realtime.over_mqtt import ROOT, find_mosquitto, hubdispatch, mosquitto
from benchmarks.realtime.sites import HELD_OUT_SEEDS, START, write_site
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.adapters.plant_file.mismatch import load_mismatch
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.models.times import HOUR, format_time
from hubdispatch.runtime.lockstep_backtest import LockstepBacktest
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.simulator.dynamics.plant import DynamicPlant

_JUMPS, _JUMP = 5, 80.0  # kW over the limit; each comes on top of the last, as a correction is held
_PATIENCE = 30.0


def times(seed: int, folder: Path) -> dict[str, float]:
    """From the readings to verified setpoints, over a working day's eight hours."""
    site = write_site(folder, seed, days=1)
    loaded = load_plant_file(site.plant)
    dispatcher = build_dispatcher(loaded, ControlSettings(), LockstepClock())
    decide, taken = dispatcher.decide, dict[str, list[float]](cycle=[], moving=[], quiet=[])

    def timed(now: float) -> Any:
        began, record = time.perf_counter(), decide(now)
        kind = "quiet" if record.is_repeat else "moving" if record.tracked else "cycle"
        taken[kind].append(1e3 * (time.perf_counter() - began))
        return record

    dispatcher.decide = timed  # type: ignore[method-assign]
    mismatch = load_mismatch(site.mismatch, loaded.plant)
    simulated = DynamicPlant(dispatcher.plant, mismatch)
    LockstepBacktest(dispatcher, simulated).run(START + 9 * HOUR, START + 17 * HOUR)
    row = {f"{kind} ms": statistics.median(each) for kind, each in taken.items()}
    return row | {"moving ÷ cycle": row["moving ms"] / row["cycle ms"]}


def _steady_site(folder: Path) -> tuple[Path, str, float]:
    """A site on the clock, with a 1 s interval and a 48 h horizon. Its battery is large."""
    fields = yaml.safe_load(write_site(folder, HELD_OUT_SEEDS[0]).plant.read_text())
    start, limit = format_time(time.time() // 900 * 900), fields["components"]["grid"]["max_import"]
    for series in fields["series"].values():
        series["start"] = start
    fields["components"]["battery"] |= {"wear_cost": 0.2, "max_discharge": 600}
    fields |= {"horizon": "48h", "realtime": {"interval": "1s"}}
    (path := folder / "steady.yaml").write_text(yaml.safe_dump(fields, sort_keys=False))
    return path, f"hubdispatch/{fields['name']}/", limit


def answers(folder: Path, *, solving: bool) -> dict[str, float]:
    """Seconds from a jump to a correction. The meter reports once a second, at its own phase.

    With `solving`, the solver's process is frozen in the middle of a cycle throughout.
    """
    path, root, limit = _steady_site(folder)
    battery: list[tuple[float, float]] = []

    def hear(_client: Client, _data: Any, message: MQTTMessage) -> None:
        battery.append((time.time(), json.loads(message.payload)["power"]))

    def report(name: str, **fields: float) -> None:
        payload = json.dumps({"time": format_time(time.time()), **fields})
        client.publish(f"{root}telemetry/{name}", payload)

    client, dice, delays = Client(CallbackAPIVersion.VERSION2), random.Random(0), []
    with mosquitto(folder) as port:
        client.on_message = hear
        client.connect("127.0.0.1", port)
        client.subscribe(f"{root}setpoint/battery")
        client.loop_start()
        run = ["run", path, "--broker", f"mqtt://127.0.0.1:{port}", "--check-time", "0"]
        with hubdispatch(run, ROOT, folder) as daemon:
            end = time.time() + _PATIENCE
            while not battery and time.time() < end:
                time.sleep(0.1)
            if solving:
                psutil.Process(daemon.pid).children()[0].suspend()
                report("battery", level=60.0)  # a first level asks for a new plan
            demand, due = limit - 20 + battery[-1][1], time.time()
            for _ in range(_JUMPS):
                for _ in range(7):  # until the last move has settled
                    time.sleep(max((due := due + 1) - time.time(), 0.0))
                    report("grid", power=demand - battery[-1][1] + dice.gauss(0, 0.1))
                time.sleep(dice.random())
                jumped, before = time.time(), battery[-1][1]
                demand = limit + before + _JUMP
                while battery[-1][1] <= before + 1 and time.time() < jumped + _PATIENCE:
                    if time.time() >= due + 1:
                        due += 1
                        report("grid", power=demand - battery[-1][1])
                    time.sleep(0.005)
                delays.append(battery[-1][0] - jumped if battery[-1][1] > before + 1 else _PATIENCE)
        client.loop_stop()
    return {"median s": statistics.median(delays), "worst s": max(delays)}


def run() -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        rows = {f"site {seed}": times(seed, Path(scratch)) for seed in HELD_OUT_SEEDS}
        show("a correction against a cycle", rows)
        if not find_mosquitto():
            return rows
        delays = {
            "between cycles": answers(Path(scratch), solving=False),
            "while solving": answers(Path(scratch), solving=True),
        }
    show("the answer to a jump, at an interval of 1 s", delays)
    return rows | delays


if __name__ == "__main__":
    run()
