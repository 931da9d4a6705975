"""A real Mosquitto, real processes, and a client that knows only the MQTT contract."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import threading

import psutil
import pytest
from paho.mqtt.client import CallbackAPIVersion, Client

from hubdispatch.adapters.field.mqtt.broker import free_port
from tests.waiting import PATIENCE, wait_for


class Mosquitto:
    def __init__(self, program, folder):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\nper_listener_settings true\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\n"
        )
        self._command = [program, "-c", self.config]
        self._process = None

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_for(self._listens)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()


class Peer:
    """Hears everything. Topics are under the plant `test`, unless they start with a slash."""

    ROOT = "hubdispatch/test/"

    def __init__(self, port):
        self._heard = []
        subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.reconnect_delay_set(1, 1)
        self.client.on_connect = lambda client, *_: client.subscribe("#")
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _client, _data, message: self._heard.append(message)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(PATIENCE)

    def publish(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload)
        self.client.publish(self._whole(topic), data, 1, retain).wait_for_publish(PATIENCE)

    def _whole(self, topic):
        return topic[1:] if topic.startswith("/") else self.ROOT + topic

    def heard(self, topic):
        read = bytes.decode if topic == "availability" else json.loads
        return [read(m.payload) for m in list(self._heard) if m.topic == self._whole(topic)]

    def expect(self, topic, condition=lambda _: True):
        return wait_for(lambda: next(filter(condition, self.heard(topic)), None))

    def expect_next(self, topic, condition=lambda _: True):
        seen = len(self.heard(topic))
        return wait_for(lambda: next(filter(condition, self.heard(topic)[seen:]), None))

    def expect_alarm(self, *words):
        def alarm_in(status):
            return next((a for a in status["alarms"] if all(w in a for w in words)), None)

        return alarm_in(self.expect("status", alarm_in))


class Command:
    """`hubdispatch ...` as a process of its own."""

    def __init__(self, arguments, stem):
        self._out, self._err = stem.with_suffix(".out"), stem.with_suffix(".err")
        with self._out.open("w") as out, self._err.open("w") as err:
            command = [sys.executable, "-m", "hubdispatch", *map(str, arguments)]
            self.process = subprocess.Popen(command, stdout=out, stderr=err)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def stderr(self):
        return self._err.read_text()

    def solver(self):
        """Its one child, once that has started."""
        parent = psutil.Process(self.process.pid)
        return wait_for(lambda: len(children := parent.children()) == 1 and children[0])

    def exit_status(self, signal=None):
        if signal:
            self.process.send_signal(signal)
        status = self.process.wait(2 * PATIENCE)
        assert "Traceback" not in self.stderr
        return status


@pytest.fixture
def stopped_broker(tmp_path):
    program = shutil.which("mosquitto") or shutil.which(
        "mosquitto", path=os.pathsep.join(["/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"])
    )
    if not program:
        pytest.skip("mosquitto is not installed")
    broker = Mosquitto(program, tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def broker(stopped_broker):
    stopped_broker.start()
    return stopped_broker


@pytest.fixture
def connect():
    peers = []

    def connect(broker):
        peers.append(Peer(broker.port))
        return peers[-1]

    yield connect
    for peer in peers:
        peer.client.disconnect()


@pytest.fixture
def launch(tmp_path):
    commands = []

    def launch(*arguments):
        commands.append(Command(arguments, tmp_path / f"{len(commands)}-{arguments[0]}"))
        return commands[-1]

    yield launch
    for command in commands:
        command.process.kill()
        command.process.wait()
        print(command.stderr)  # shown when a test fails


@pytest.fixture
def plant_path(tmp_path):
    """Heat from a cheap boiler, a dear heater and a tank. The demand arrives live, in MW."""
    path = tmp_path / "plant.yaml"
    path.write_text("""
version: 1
name: test
step: 2s
horizon: 10s
series: {demand: {scale: 1000}}
nodes: {heat: {}, gas: {}}
components:
  house: {type: load, node: heat, demand: demand}
  gas: {type: grid, node: gas, buy_price: 0.1}
  boiler: {type: converter, inputs: {gas: [10, 100]}, outputs: {heat: [9, 90]}}
  heater: {type: converter, inputs: {gas: [0, 200]}, outputs: {heat: [0, 100]}}
  tank: {type: storage, node: heat, capacity: 100, max_charge: 0, max_discharge: 10,
         end_level: free, initial: {level: 50}}
""")
    return path
