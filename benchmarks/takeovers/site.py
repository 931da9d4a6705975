"""The run's servers and daemons, and a client on the broker that hears all."""

import json
import os
import re
import shutil
import sys
import time
from collections import defaultdict
from contextlib import ExitStack
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, MQTTMessage

from benchmarks.takeovers.member import Member
from benchmarks.takeovers.plant import ROOT
from benchmarks.takeovers.record import Act, Election
from benchmarks.takeovers.traffic import content, holders
from tests.etcd import Etcd
from tests.modbus_device import ScriptedDevice
from tests.processes import Mosquitto

_DEPLOYED = Path(__file__).parents[2] / "deploy/etcd.env"
_HEARD = ("setpoint/+", "plan", "status", "reply", "availability", "commander")
_DELIVERY = 2.0  # seconds within which the broker passes on a message, if it does


class Site:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        """`stack` ends all that it starts."""
        program = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin:/usr/local/sbin")
        if not (program and shutil.which("etcd")):
            sys.exit("it needs Mosquitto and etcd, as from: apt-get install mosquitto etcd-server")
        self.etcd = stack.enter_context(Etcd(folder, 3, **_election_settings()))
        broker, device = Mosquitto(program, folder), stack.enter_context(ScriptedDevice())
        stack.callback(broker.stop)
        broker.start()
        ports = [int(url.rpartition(":")[2]) for url in self.etcd.urls]
        self.members = [Member(name, folder, broker.port, device.port, ports) for name in "AB"]
        for member in self.members:
            stack.callback(member.close)
        self.availability: str | None = None
        self.claims: dict[int, tuple[float, dict]] = {}  # the last of each process, and its time
        self._heard: dict[str, list[float]] = defaultdict(list)
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        client.on_message = lambda _client, _data, message: self._hear(message)
        client.connect("127.0.0.1", broker.port)
        client.subscribe([(ROOT + topic, 0) for topic in _HEARD])
        client.loop_start()
        stack.callback(client.disconnect)

    def _hear(self, message: MQTTMessage) -> None:
        place, value = content(message.topic, message.payload)
        if place == "commander":
            self.claims[_pid(value["name"])] = time.time(), value
            return
        self._heard[repr((place, value))].append(time.time())
        if place == "availability":
            self.availability = value

    def publish(self, topic: str, payload: dict) -> None:
        self._client.publish(ROOT + topic, json.dumps(payload))

    def acts(self) -> list[Act]:
        """Without what a stalled link has delivered to a connection that the broker had closed."""
        acts = [act for member in self.members for act in member.written.acts()]
        for act in (act for member in self.members for act in member.published.acts()):
            heard = self._heard.get(repr((act.place, act.value)), ())
            if any(0 <= at - act.time < _DELIVERY for at in heard):
                acts.append(act)
        return sorted(acts, key=lambda act: act.time)

    def unattributed(self) -> list[str]:
        """What the broker has passed on, and is neither a will nor in the record."""
        heard = set(self._heard) - {repr(("availability", "offline"))}
        return sorted(heard - {repr((act.place, act.value)) for act in self.acts()})

    def elections(self) -> list[Election]:
        names = {pid: member.name for member in self.members for pid in member.pids}
        logs = [proxy.log[:] for member in self.members for proxy in member.etcd]
        first: dict[int, Election] = {}
        for at, holder, revision in sorted(each for log in logs for each in holders(log)):
            first.setdefault(revision, Election(at, names[_pid(holder)], revision))
        return list(first.values())


def _election_settings() -> dict[str, str]:
    """As deployed. With etcd's defaults, its own election may use up the daemon's lease."""
    pattern = r"^ETCD_(HEARTBEAT_INTERVAL|ELECTION_TIMEOUT|PRE_VOTE)=(.*)"
    return {key.lower(): value for key, value in re.findall(pattern, _DEPLOYED.read_text(), re.M)}


def _pid(name: str) -> int:
    """A daemon's name ends with it."""
    return int(re.findall(r"\d+", name)[-1])
