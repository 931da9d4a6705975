"""One of the two daemons: its process, its state directory and its proxies."""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.takeovers.plant import plant_file
from benchmarks.takeovers.traffic import ActReader, modbus_packet, mqtt_packet
from hubdispatch.adapters.field.mqtt.broker import free_port
from tests.proxy import Proxy


class Member:
    def __init__(
        self, name: str, folder: Path, broker_port: int, device_port: int, etcd_ports: list[int]
    ) -> None:
        self.name, self.log = name, folder / f"{name}.log"
        self._state, self._plant = folder / f"{name}-state", folder / f"{name}.yaml"
        self.broker, self._device = Proxy(broker_port), Proxy(device_port)
        self.etcd = [Proxy(port) for port in etcd_ports]
        self.published = ActReader(name, self.broker, mqtt_packet)
        self.written = ActReader(name, self._device, modbus_packet)
        self._plant.write_text(plant_file(self._device.port))
        self.pids: list[int] = []  # of all its starts
        self.process: subprocess.Popen | None = None

    def start(self, *, empty: bool = False) -> None:
        if empty:
            shutil.rmtree(self._state)
        self.http_port = free_port()
        command = [sys.executable, "-m", "hubdispatch", "run", self._plant]
        command += ["--broker", f"mqtt://127.0.0.1:{self.broker.port}"]
        command += ["--etcd", ",".join(f"http://127.0.0.1:{proxy.port}" for proxy in self.etcd)]
        command += ["--state-dir", self._state, "--http", str(self.http_port)]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(command, stderr=log)
        self.pids.append(self.process.pid)

    def close(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()
        for proxy in (self.broker, self._device, *self.etcd):
            proxy.close()
