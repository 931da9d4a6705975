"""The soak's processes: Mosquitto, the daemon and its solver; and the clock that they run on."""

import json
import mmap
import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from benchmarks.soak.listener import MAPPED_TOPIC, MAPPING, PLANT, Listener, instant
from tests.proxy import Proxy

ROOT = "hubdispatch/soak/"
PATIENCE = 90.0  # seconds; far beyond what load explains


def wait_for(condition: Callable[[], object], what: str) -> None:
    end = time.monotonic() + PATIENCE
    while not condition():
        if time.monotonic() > end:
            raise TimeoutError(f"waited in vain for {what}")
        time.sleep(0.02)


class Site:
    def __init__(self, folder: Path) -> None:
        self._folder, self.state, self.log = folder, folder / "state", folder / "daemon.log"
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self._port = probe.getsockname()[1]
        self.link = Proxy(self._port, keep_log=False)  # from the daemon to the broker
        self.write_plant(mapped=True)
        (folder / "broker.conf").write_text(
            f"listener {self._port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        with (folder / "clock").open("w+b") as file:
            file.truncate(8)
            self._clock = memoryview(mmap.mmap(file.fileno(), 8)).cast("d")
        self.listener = Listener(instant("2026-01-12T00:00:00Z"))
        self._clock[0] = self.listener.now
        self._orders = count()
        self._broker = self._client = self.daemon = None

    def __enter__(self) -> "Site":
        return self

    def __exit__(self, *_: object) -> None:
        if self.daemon and self.daemon.poll() is None:
            with suppress(psutil.NoSuchProcess):
                self.daemon.kill()
            self.daemon.wait()
        self.kill_broker()
        self.link.close()

    def write_plant(self, *, mapped: bool, gas_price: float = 0.06) -> None:
        text = PLANT.replace("buy_price: 0.06", f"buy_price: {gas_price}")
        (self._folder / "plant.yaml").write_text(text + MAPPING * mapped)

    def logged(self, words: str) -> int:
        return self.log.read_text(errors="replace").count(words)

    def set_clock(self, now: int) -> None:
        self.listener.move_to(now)
        self._clock[0] = now

    def start_broker(self) -> None:
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
        if not program:
            sys.exit("the soak needs Mosquitto; install it, as with: apt-get install mosquitto")
        command = [program, "-c", self._folder / "broker.conf"]
        self._broker = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _c, _d, m: self.listener.hear(m.topic, m.payload, m.retain)

        def connects() -> bool:
            with suppress(ConnectionError):
                return client.connect("127.0.0.1", self._port) == 0
            return False

        wait_for(connects, "the broker")
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        topics = ROOT + "setpoint/+", ROOT + "reply", ROOT + "availability", MAPPED_TOPIC
        client.subscribe([(topic, 0) for topic in topics])
        client.loop_start()

    def kill_broker(self) -> None:
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        if self._broker:
            self._broker.kill()
            self._broker.wait()

    def start_daemon(self) -> None:
        self.daemon = self._launch(self.link, "--state-dir", self.state)

    @contextmanager
    def second_daemon(self, *, shadow: bool) -> Iterator[tuple[psutil.Popen, Proxy]]:
        """Its process, and its own link to the broker. It shares the first one's log."""
        options = ["--shadow"] if shadow else ["--state-dir", self._folder / "second-state"]
        with Proxy(self._port) as link:
            process = self._launch(link, *options)
            try:
                yield process, link
            finally:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
                process.wait()

    def _launch(self, link: Proxy, *options: str | Path) -> psutil.Popen:
        folder, script = self._folder, Path(__file__).with_name("on_set_clock.py")
        command = [sys.executable, "-P", script, folder / "clock", "run", folder / "plant.yaml"]
        command += ["--broker", f"mqtt://127.0.0.1:{link.port}", *options]
        command += ["--time-limit", "0.5", "--keep", "2d", "--keep-mb", "5"]
        command += ["--check-time", "0"]  # steps pass too quickly, and `solvers` is to find one
        with self.log.open("a") as log:
            return psutil.Popen(command, stderr=log)

    def stop_daemon(self) -> int | None:
        with suppress(psutil.Error):
            self.daemon.terminate()
        with suppress(psutil.TimeoutExpired):
            return self.daemon.wait(PATIENCE)
        return None

    def solvers(self) -> list[psutil.Process]:
        return self.daemon.children(recursive=True)

    def publish(self, topic: str, payload: dict | bytes, retain: bool = False) -> None:
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        self._client.publish(ROOT + topic, data, retain=retain)

    def synchronise(self) -> None:
        """Returns once the daemon has heard all that was sent so far."""
        name, listener = str(next(self._orders)), self.listener

        def is_confirmed() -> bool:
            self.publish("control", {"mode": "live", "id": name})
            with listener.news:
                return listener.news.wait_for(lambda: name in listener.replies, 0.5)

        wait_for(is_confirmed, "the daemon to hear an order")
        listener.replies.clear()

    def settle(self) -> None:
        """Returns once the cycle that follows a new connection is over."""
        self.synchronise()
        time.sleep(0.6)
        for _ in range(3):
            self.synchronise()
