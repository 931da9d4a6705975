"""Whether twenty open pages and a slow client delay setpoints, and how fast a report zooms.

A real daemon runs on the clock, with Mosquitto. The figure is the time from a step's start until
its last setpoint has reached a subscriber. Spells with and without clients take turns. The clients
run in a process of their own, and ask what the page asks, as often as it does; twenty browsers
would measure the processor, not the daemon. The slow one sends a request byte by byte on one
connection, and asks on another without ever reading. It needs a quiet machine.

`benchmarks/zooming.py` has the second part, and also runs alone.
"""

import json
import multiprocessing
import os
import shutil
import socket
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, suppress
from http.client import HTTPConnection
from pathlib import Path

import yaml
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks import zooming
from benchmarks.soak.site import wait_for
from hubdispatch.adapters.field.mqtt.broker import LOOPBACK, free_port
from hubdispatch.adapters.plant_file.loader import load_plant_file
from hubdispatch.models.times import format_time, parse_time

ROOT = Path(__file__).parent.parent
PLANTS = {
    "demo": (ROOT / "hubdispatch/demo_plant/plant.yaml", 1),  # and the step, in seconds
    "branch-5": (ROOT.parent / "shared/cases/branch/branch-5.yaml", 2),
}
PAGES = 20
SPELLS, CYCLES = 3, 6  # of each kind; in each spell


def on_the_clock(path: Path, step: int) -> str:
    """The plant with short steps, and series that stand still so that all cycles are alike."""
    plant, fields = load_plant_file(path).plant, yaml.safe_load(path.read_text())
    start = format_time(time.time() // step * step - step)
    series = {
        name: {"start": start, "values": [float(one.values[0])] * 400}
        for name, one in plant.series.items()
    }
    fields.pop("realtime", None)
    times = {"step": f"{step}s", "horizon": f"{plant.steps * step}s"}
    return yaml.safe_dump(fields | times | {"series": series})


def open_page(port: int, number: int, loaded) -> None:
    time.sleep(number / PAGES)
    connection, version = HTTPConnection(LOOPBACK, port), None
    while True:
        connection.request("GET", "/page/pulse")
        latest = json.load(connection.getresponse())["version"]
        if latest != version:
            connection.request("GET", "/page/figures", headers={"Accept-Encoding": "gzip"})
            answer, version = connection.getresponse(), latest
            with loaded.get_lock():
                loaded.value += bool(answer.read()) and answer.status == 200
        connection.request("GET", "/page/savings")
        connection.getresponse().read()
        time.sleep(1)


def clients(port: int, loaded) -> None:
    for number in range(PAGES):
        threading.Thread(target=open_page, args=(port, number, loaded), daemon=True).start()
    request = f"GET /api/plan HTTP/1.1\r\nHost: {LOOPBACK}\r\n\r\n".encode()
    dripping, deaf = (socket.create_connection((LOOPBACK, port)) for _ in range(2))
    deaf.sendall(200 * request)
    for byte in 100 * request:
        with suppress(OSError):
            dripping.send(bytes([byte]))
        time.sleep(0.5)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def measure(path: Path, step: int, folder: Path) -> dict:
    broker, http, delays = free_port(), free_port(), defaultdict(float)
    (folder / "plant.yaml").write_text(on_the_clock(path, step))
    (folder / "broker.conf").write_text(
        f"listener {broker} {LOOPBACK}\nallow_anonymous true\nset_tcp_nodelay true\n"
    )
    processes = multiprocessing.get_context("spawn")

    def hear(_client, _data, message) -> None:
        now, start = time.time(), parse_time(json.loads(message.payload)["time"])
        delays[start] = 1000 * (now - start)

    def spell() -> list[float]:
        """A step without setpoints counts as late by the whole step."""
        first = (int(time.time() + 1.5) // step + 1) * step  # when all clients are under way
        time.sleep(first + CYCLES * step - 0.1 - time.time())
        return [delays.get(first + t * step, 1000.0 * step) for t in range(CYCLES)]

    with ExitStack() as stack:

        def launch(*command: object) -> None:
            process = subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.terminate)

        launch(mosquitto(), "-c", folder / "broker.conf")
        wait_for(lambda: is_listening(broker), "the broker")
        listener = Client(CallbackAPIVersion.VERSION2)
        listener.on_message = hear
        listener.connect(LOOPBACK, broker)
        listener.subscribe("hubdispatch/+/setpoint/+")
        listener.loop_start()
        stack.callback(listener.disconnect)
        options = "--broker", f"mqtt://{LOOPBACK}:{broker}", "--http", http
        launch(sys.executable, "-m", "hubdispatch", "run", folder / "plant.yaml", *options)
        wait_for(lambda: len(delays) >= 3, "setpoints")
        alone, watched = [], []
        for _ in range(SPELLS):
            alone += spell()
            loaded = processes.Value("i", 0)
            crowd = processes.Process(target=clients, args=(http, loaded), daemon=True)
            crowd.start()
            wait_for(lambda loaded=loaded: loaded.value >= PAGES, "the pages")
            watched += spell()
            crowd.terminate()
            crowd.join()
    return {
        "alone_ms": statistics.median(alone),
        "watched_ms": statistics.median(watched),
        "alone_worst_ms": max(alone),
        "watched_worst_ms": max(watched),
    }


def mosquitto() -> str:
    program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
    return program or sys.exit("this benchmark needs Mosquitto: apt-get install mosquitto")


def run() -> dict:
    """Met if the pages add at most a tenth, or 5 ms, to the median."""
    figures = {}
    print(f"{'ms':10}{'alone':>10}{'watched':>10}{'worst':>10}{'watched':>10}")
    for name, (path, step) in PLANTS.items():
        if path.exists():
            with tempfile.TemporaryDirectory() as folder:
                row = measure(path, step, Path(folder))
            met = row["watched_ms"] - row["alone_ms"] <= max(0.1 * row["alone_ms"], 5.0)
            figures[name] = row | {"met": met}
            numbers = "".join(f"{value:10.1f}" for value in row.values())
            print(f"{name:10}{numbers}  {'met' if met else 'MISSED'}", flush=True)
    return figures | {"zooming": zooming.run()}


if __name__ == "__main__":
    run()
