"""What happens to the commanding daemon, fault by fault."""

import random
import signal
import sys
import time
from collections.abc import Iterator

from benchmarks.takeovers.inputs import Operator
from benchmarks.takeovers.judge import commands, takeover_seconds
from benchmarks.takeovers.member import Member
from benchmarks.takeovers.plant import STEP
from benchmarks.takeovers.record import Fault
from benchmarks.takeovers.site import Site
from tests.waiting import PATIENCE, wait_for

_LINKS = [f"{how} {what}" for how in ("cut", "stall") for what in ("etcd", "broker", "both")]
_KINDS = ["kill", "freeze", "stop", *_LINKS]
# Drawn without putting back, so that a short run has each. Some come with a node of etcd down.
_DECK = [*_KINDS, "kill", "kill", "freeze", "freeze", "stop", "leader", "follower", "together"]


class Scenario:
    def __init__(self, site: Site, count: int, seed: int) -> None:
        self._site, self._count, self._random = site, count, random.Random(seed)
        self.operator = Operator(site, seed)
        self.faults: list[Fault] = []
        self._takeovers = 0

    def play(self) -> None:
        for member in self._site.members:
            member.start()
        self._await_pair()
        self.operator.send_demand()
        self.operator.send_prices(600 + 20 * self._count)
        time.sleep(STEP)
        self.operator.raise_peak()
        for kind in self._kinds():
            if kind in _KINDS:
                self._take_over(kind)
            elif kind == "together":  # as when a host runs both
                leader = self._site.etcd.leader()
                self._take_over("kill", "kill, with etcd's leader", leader)
                self._site.etcd.restart(leader)
            else:
                self._lose_node(kind)
        self.operator.set_mode("live")
        time.sleep(2 * STEP)

    def _kinds(self) -> Iterator[str]:
        deck: list[str] = []
        while self._takeovers < self._count:
            deck = deck or self._random.sample(_DECK, len(_DECK))
            yield deck.pop()

    def _await_pair(self) -> None:
        """Waits until one daemon commands, and the other says that it could."""
        since = time.time()

        def pair() -> tuple[Member, Member] | None:
            roles = {}
            for member in self._site.members:
                assert member.process.poll() is None, f"{member.name} has ended by itself"
                heard, claim = self._site.claims.get(member.process.pid, (0.0, {}))
                if heard > since and claim["eligible"]:
                    roles[claim["role"]] = member
            found = roles.get("commander"), roles.get("standby")
            return found if all(found) else None

        self._commander, self._standby = wait_for(pair)

    def _end(self, fault: Fault) -> None:
        self._await_pair()
        deadline = time.time() + STEP  # a predecessor's will may have to be corrected
        while self._site.availability != "online" and time.time() < deadline:
            time.sleep(0.02)
        fault.ended, fault.availability = time.time(), self._site.availability

    def _lose_node(self, role: str) -> None:
        """First alone, and then with another fault."""
        etcd = self._site.etcd
        self.operator.set_mode("live")
        node = (etcd.leader() + (role == "follower") * self._random.choice((1, 2))) % 3
        time.sleep(self._random.uniform(0, STEP))
        fault = Fault(f"losing etcd's {role}", self._commander.name, time.time(), is_harmless=True)
        etcd.kill(node)
        time.sleep(2 * STEP)
        self._end(fault)
        self.faults.append(fault)
        self._take_over(self._random.choice(_KINDS), f"any, etcd's {role} down")
        etcd.restart(node)

    def _take_over(self, kind: str, label: str | None = None, node: int | None = None) -> None:
        draw, operator = self._random, self.operator
        commander, standby = self._commander, self._standby
        operator.act(commander)
        if draw.random() < 0.25:  # in the cycle, or while its setpoints leave
            time.sleep(-time.time() % STEP + draw.uniform(0, 0.06))
        else:
            time.sleep(draw.uniform(0, STEP / 2))
            operator.act(draw.choice((commander, commander, None)))
        self.faults.append(fault := Fault(label or kind, commander.name, time.time()))
        self._inject(kind, commander)
        if node is not None:
            self._site.etcd.kill(node)
        if draw.random() < 0.3:
            time.sleep(draw.uniform(0, 0.5))
            operator.act(None)
        if kind == "freeze" and draw.random() < 0.4:  # as its lease ends; it may then keep that
            time.sleep(max(fault.began + draw.uniform(2.5, 3.6) - time.time(), 0))
            self._mend(kind, commander)
            self._await_command(self._site.members, time.time() + 1)
        else:
            self._await_command([standby], fault.began)
            if kind not in ("kill", "stop"):
                time.sleep(draw.uniform(0, STEP))
            self._mend(kind, commander)
        self._end(fault)
        if (seconds := takeover_seconds(fault, standby.published.acts())) is not None:
            self._takeovers += 1
            print(f"{self._takeovers:4} {kind:14}{seconds:5.2f} s {label or ''}", file=sys.stderr)

    def _await_command(self, members: list[Member], since: float) -> None:
        def has_commanded() -> bool:
            acts = (act for member in members for act in member.published.acts()[-100:])
            return any(act.time > since and commands(act) for act in acts)

        wait_for(has_commanded)

    def _inject(self, kind: str, member: Member) -> None:
        signals = {"kill": signal.SIGKILL, "freeze": signal.SIGSTOP, "stop": signal.SIGTERM}
        if kind in signals:
            member.process.send_signal(signals[kind])
            return
        how, what = kind.split()
        links = {"etcd": member.etcd, "broker": [member.broker]}
        for proxy in links.get(what, [*member.etcd, member.broker]):
            getattr(proxy, how)()

    def _mend(self, kind: str, member: Member) -> None:
        if kind == "freeze":
            member.process.send_signal(signal.SIGCONT)
        elif kind in ("kill", "stop"):
            status = member.process.wait(PATIENCE)
            assert kind == "kill" or status == 0, f"SIGTERM ended a daemon with status {status}"
            member.start(empty=self._random.random() < 0.4)
        else:
            for proxy in (*member.etcd, member.broker):
                proxy.resume()
