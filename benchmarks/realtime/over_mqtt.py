"""Runs a generated site through a Mosquitto on loopback, with `run` and `simulate` in lockstep."""

import getpass
import io
import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

from benchmarks.realtime.figures import SetpointLog, figures
from benchmarks.realtime.sites import START, Site
from hubdispatch.adapters.field.mqtt.broker import free_port
from hubdispatch.models.times import format_time, parse_time

FIRST_RELEASE = "f84d9d6"
ROOT = Path(__file__).parents[2]
_PATIENCE = 20.0  # seconds, for the broker
_LONGEST_SILENCE = 180.0  # seconds without a setpoint


def find_mosquitto() -> str | None:
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


def unpack_release(folder: Path) -> Path | None:
    """The first release's source, if git has it."""
    command = ["git", "-C", str(ROOT), "archive", FIRST_RELEASE, "hubdispatch"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        tar.extractall(folder, filter="data")
    return folder


def run_over_mqtt(site: Site, release: Path | None = None) -> tuple[dict[str, float], list[str]]:
    """The figures and the alarms. The plant is always simulated by this code."""
    folder = site.plant.parent
    controlled, simulated = (site.released, site.without_realtime) if release else [site.plant] * 2
    with ExitStack() as stack:
        port = stack.enter_context(mosquitto(folder))
        listener = stack.enter_context(_listening(port))
        shared = ["--broker", f"mqtt://127.0.0.1:{port}", "--lockstep"]
        span = ["--from", format_time(START), "--to", format_time(site.end)]
        simulate = ["simulate", simulated, *shared, *span, "--mismatch", site.mismatch, "--json"]
        daemon = stack.enter_context(
            hubdispatch(["run", controlled, *shared], release or ROOT, folder)
        )
        plant = stack.enter_context(hubdispatch(simulate, ROOT, folder))
        while plant.poll() is None and daemon.poll() is None and not listener.is_silent():
            time.sleep(0.2)
        if plant.poll() != 0:
            logs = ((folder / f"{name}.err").read_text()[-2000:] for name in ("run", "simulate"))
            raise RuntimeError("the loop broke off:\n" + "\n".join(logs))
    result, alarms = json.loads((folder / "simulate.out").read_text()), [*listener.alarms.values()]
    return figures(site, result, listener.log, alarms), alarms


class _Listener:
    def __init__(self) -> None:
        self.log = SetpointLog()
        self.alarms: dict[str, str] = {}  # the last of each wording, apart from its figures
        self._heard = time.monotonic()

    def is_silent(self) -> bool:
        return time.monotonic() - self._heard > _LONGEST_SILENCE

    def take(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        payload, name = json.loads(message.payload or "{}"), message.topic.rpartition("/")[2]
        if "power" in payload:
            self.log.add(name, parse_time(payload["time"]), payload["power"])
            self._heard = time.monotonic()
        for text in payload.get("alarms", ()):
            self.alarms["".join(filter(str.isalpha, text))] = text


@contextmanager
def _listening(port: int) -> Iterator[_Listener]:
    listener, client, ready = _Listener(), Client(CallbackAPIVersion.VERSION2), threading.Event()
    client.on_message, client.on_subscribe = listener.take, lambda *_: ready.set()
    client.connect("127.0.0.1", port)
    client.subscribe([("hubdispatch/+/setpoint/+", 0), ("hubdispatch/+/status", 0)])
    client.loop_start()
    try:
        if not ready.wait(_PATIENCE):
            raise RuntimeError("the broker does not answer")
        yield listener
    finally:
        client.disconnect()
        client.loop_stop()


@contextmanager
def mosquitto(folder: Path) -> Iterator[int]:
    port, config = free_port(), folder / "mosquitto.conf"
    config.write_text(
        f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {port} 127.0.0.1\n"
        "allow_anonymous true\n"
    )
    with _process([find_mosquitto(), "-c", config], folder / "mosquitto"):
        deadline = time.monotonic() + _PATIENCE
        while not _is_open(port) and time.monotonic() < deadline:
            time.sleep(0.05)
        yield port


def _is_open(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def hubdispatch(arguments: list[Any], source: Path, folder: Path) -> Any:
    """`hubdispatch ...` from the package in `source`."""
    command = [sys.executable, "-m", "hubdispatch", *arguments]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return _process(command, folder / arguments[0], cwd=source, env=environment)


@contextmanager
def _process(command: list[Any], stem: Path, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    with stem.with_suffix(".out").open("w") as out, stem.with_suffix(".err").open("w") as err:
        process = subprocess.Popen(list(map(str, command)), stdout=out, stderr=err, **options)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_PATIENCE)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
