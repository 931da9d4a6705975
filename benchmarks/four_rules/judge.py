"""Checks the four rules from what leaves the daemons, and from what the equipment holds."""

import json
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from benchmarks.four_rules.orders import OrderBook
from benchmarks.four_rules.plant import DEMAND, EXPIRED, ROOT, STEP, UNITS
from hubdispatch.runtime.messages import Setpoint
from hubdispatch.runtime.records import CycleRecord

if TYPE_CHECKING:
    from benchmarks.four_rules.process import Process
    from benchmarks.four_rules.site import Site

ONE_COMMANDER, WITHDRAWN = "one commander", "withdrawn when let go"
CONFIRMED, ORDERS = "sent means confirmed", "the last order"
_SETTLED = 3 * STEP  # seconds without a disturbance, after which all that is owed must be done


@dataclass(frozen=True)
class Failure:
    rule: str
    text: str


@dataclass(frozen=True)
class Held:
    """A setpoint's value in a register, or on a mapped topic."""

    value: float
    setpoint: Setpoint
    writer: "Process"
    since: float


@dataclass(frozen=True, eq=False)
class Report:
    unit: str
    available: bool


class Judge:
    def __init__(self, site: "Site") -> None:
        self._site, self._scheduler, self.orders = site, site.scheduler, OrderBook(site)
        self.failures: list[Failure] = []
        self.counts: Counter[str] = Counter()  # of what there was to judge
        self.allowed_since = 0.0  # the broker has passed setpoints on; infinite while it does not
        self._held: dict[str | int, Held] = {}
        self._setpoints: dict[tuple[Process, str], Setpoint] = {}  # the last of each unit
        self._arrived: set[tuple[Process, int, object]] = set()  # by sequence and place
        self._sequence: tuple[int, Process | None, int] = 0, None, 0  # its sender and tenure
        self._speaker: Process | None = None
        self._spoke_since = self._last_end = 0.0
        self._heard: dict[tuple[Process, Process], float] = {}  # when one last heard the other
        self._heard_tenures: set[tuple[Process, Process | None, int]] = set()
        self._registered: dict[Process, float] = {}  # the last value that each wrote
        self._boiler_served = 0.0  # when a setpoint last reached its topic
        self._apart_at = -math.inf  # when two daemons last commanded out of each other's reach
        self._reports: dict[str, Report] = {}  # the last of each unit
        self._trips: dict[tuple[object, str], tuple[Report, float]] = {}  # by who has heard it
        self._expected: dict[tuple[Process, int], dict[str, set[object] | None]] = {}
        self._decided: dict[Process, dict[str, set[object] | None]] = {}
        self._fit_until: dict[Process, float] = {}  # for as long as it may seem a successor

    def fail(self, rule: str, text: str) -> None:
        self.failures.append(Failure(rule, f"at {self._scheduler.now:.3f} s, {text}"))

    def _running(self) -> list["Process"]:
        return [host.process for host in self._site.hosts.values() if host.process]

    def note_start(self, process: "Process") -> None:
        if directory := process.directory:
            for given in self.orders.held_by(directory):
                given.holders.add(process)
            self.orders.is_state_lost |= directory.is_lost and not self._site.etcd

    def note_claim(self, process: "Process") -> object:
        if not (process.host.is_shadow or (process.lease and process.lease.trouble)):
            self._fit_until[process] = self._scheduler.now + 4
        tenure, known = process.authority.tenure, process.variant.places.values()
        if tenure and not process.host.is_shadow:  # it answers only for its own plant file's places
            self._held = {p: h for p, h in self._held.items() if p in known or h.writer is process}
        return process, tenure, self.orders.held_by(process) if tenure else []

    def note_report(self, unit: str, available: bool) -> Report:
        self._reports[unit] = Report(unit, available)
        return self._reports[unit]

    def note_heard(self, process: "Process", tag: object, retained: bool) -> None:
        if isinstance(tag, Report) and not retained:
            self._trips[process, tag.unit] = tag, self._scheduler.now
        elif isinstance(tag, tuple) and not retained:
            sender, tenure, orders = tag
            self._heard[process, sender] = self._scheduler.now
            self._heard_tenures.add((process, sender, tenure))
            for given in orders:
                given.holders.add(process)

    def note_decision(self, process: "Process") -> None:
        """A cycle has to heed what was confirmed, or heard, before it began."""
        if not process.host.is_shadow and process.authority.may_send():
            self.orders.note_speaker(process)
        self._decided[process] = {unit: self.orders.allowed(unit) for unit in UNITS}

    def note_command(self, process: "Process", setpoint: Setpoint) -> None:
        self._expected.setdefault((process, setpoint.sequence), self._decided[process])

    def note_message(self, process: "Process", topic: str, payload: str) -> Callable[[], None]:
        """Gives what to call if it reaches the broker."""
        self._check_speaker(process, topic)
        if topic == ROOT + "reply":
            reply = json.loads(payload)
            if not (given := self.orders.by_id[reply["id"]]).over_http:
                remark = "refused" if "refused" in reply else reply.get("warning", "")
                self.orders.note_answer(process, given, remark)
        elif topic.removeprefix(ROOT + "setpoint/") in UNITS:
            unit, setpoint = topic.rpartition("/")[2], Setpoint.model_validate_json(payload)
            self._setpoints[process, unit] = setpoint
            self.note_command(process, setpoint)
            self._check_setpoint(process, unit, setpoint)
            self._check_sequence(process, setpoint.sequence)
            return lambda: self._arrived.add((process, setpoint.sequence, unit))
        elif topic.startswith("plc/"):
            value = float(payload)
            setpoint = None if value == EXPIRED else self._setpoints[process, "boiler"]
            return lambda: self._hold(process, topic, value, setpoint)
        return lambda: None

    def note_write(
        self, process: "Process", register: int, value: int, setpoint: Setpoint | None
    ) -> None:
        self._check_speaker(process, f"register {register}")
        if setpoint:
            self._check_setpoint(process, "heater", setpoint)
            self._registered[process] = value
        self._hold(process, register, value, setpoint)

    def _hold(
        self, process: "Process", place: str | int, value: float, setpoint: Setpoint | None
    ) -> None:
        if process.host.is_shadow:
            self.fail(ONE_COMMANDER, f"the shadow {process.name} wrote to {place}")
        if setpoint is None or self._apart_at == self._scheduler.now:
            self.counts["withdrawals"] += self._held.pop(place, None) is not None
        else:
            self._held[place] = Held(value, setpoint, process, self._scheduler.now)
        if setpoint:
            self._arrived.add((process, setpoint.sequence, place))
            if isinstance(place, str):
                self._boiler_served = self._scheduler.now

    def _check_speaker(self, process: "Process", what: str) -> None:
        now = self._scheduler.now
        for other in self._running():
            if other is process or other.host.is_shadow or not other.authority.may_send():
                continue
            if process.host.is_shadow:
                is_wrong = (process, other) in self._heard
            else:
                is_wrong = bool(self._site.etcd) or self._know_each_other(process, other)
            if is_wrong:
                self.fail(ONE_COMMANDER, f"{process.name} wrote {what}, and so may {other.name}")
            if not process.host.is_shadow:  # each may take orders that the other never has
                self.counts["writes beside a daemon that was out of reach"] += 1
                self.orders.binding.clear()
                self.orders.were_apart, self._apart_at = True, now
        if not process.host.is_shadow:
            self.orders.note_speaker(process)
            if process is not self._speaker:
                self.counts["changes of commander"] += 1
                self._speaker, self._spoke_since = process, now

    def _know_each_other(self, one: "Process", other: "Process") -> bool:
        """Without etcd, nothing keeps apart two daemons that the broker does not join."""
        now, pairs = self._scheduler.now, ((one, other), (other, one))
        joined = max(max(p.host.broker.well_since, p.steady_since) for p in (one, other))
        return now - joined > 4 or all(now - self._heard.get(p, -math.inf) < 3 for p in pairs)

    def _check_setpoint(self, process: "Process", unit: str, setpoint: Setpoint) -> None:
        self.counts["setpoints"] += 1
        name, host, now = process.name, process.host, self._scheduler.now
        if host.is_shadow:
            self.fail(ONE_COMMANDER, f"the shadow {name} sent a setpoint")
        if host.time() >= setpoint.valid_until and now - host.stepped_at > 1:
            self.fail(CONFIRMED, f"{name} sent {unit} a setpoint that had expired")
        if (modes := self.orders.allowed("mode")) and "live" not in modes:
            self.fail(ORDERS, f"{name} commands {unit}, but the mode is {modes}")
        report, heard = self._trips.get((process, unit), (None, 0.0))
        is_tripped = report is self._reports.get(unit, ...) and not report.available
        if is_tripped and setpoint.power and self._is_steady(process, heard, 2 * STEP + 6):
            self.fail(ORDERS, f"{name} runs {unit}, which has tripped")
        before, since = self._expected[process, setpoint.sequence][unit], self.orders.allowed(unit)
        if before is not None and since is not None and setpoint.power:
            self.counts["setpoints under an override or its clearing"] += 1
            held = None if setpoint.power == DEMAND else setpoint.power
            if held not in before | since:
                self.fail(ORDERS, f"{name} gives {unit} {setpoint.power}, and not one of {since}")

    def _check_sequence(self, process: "Process", sequence: int) -> None:
        last, sender, tenure = self._sequence
        has_heard = (process, sender, tenure) in self._heard_tenures
        could_know = sender is process or self._site.etcd or has_heard
        if sequence < last and could_know:
            self.fail(ONE_COMMANDER, f"{process.name} let the sequence fall to {sequence - last}")
        self._sequence = sequence, process, process.authority.tenure or -1

    def note_cycle(self, process: "Process", record: CycleRecord, sent: bool) -> None:
        self.counts["cycles sent" if sent else "cycles not sent"] += 1
        for unit in UNITS if sent else ():
            setpoint, places = record.setpoints[unit], [unit, "plc/a", "plc/b"]
            has_arrived = any((process, setpoint.sequence, p) in self._arrived for p in places)
            if unit == "heater":  # a register that has the value already is not written again
                has_arrived |= self._registered.get(process) == setpoint.power
            # Without a connection to the broker, the devices' receipts alone count.
            joined = max(process.host.broker.well_since, process.frozen_until)
            if not has_arrived and joined < self._scheduler.now - _SETTLED:
                self.fail(CONFIRMED, f"{process.name} calls a setpoint sent that {unit} never got")

    def note_end(self, process: "Process", *, is_orderly: bool) -> None:
        self._last_end = self._scheduler.now
        others = [each for each in self._running() if not each.host.is_shadow]
        if is_orderly and not others and self._was_undisturbed(process):
            self._scheduler.after(0.1, lambda: self._check_withdrawn(process, "has stopped"))

    def _was_undisturbed(self, process: "Process") -> bool:
        """Whether it could write, and had nobody to leave the plant to, since it took command."""
        host, since = process.host, self._spoke_since
        links = host.broker.well_since, host.device.well_since, self.allowed_since
        relieved = (end > since for other, end in self._fit_until.items() if other is not process)
        is_alone = not any(relieved)
        return process is self._speaker and is_alone and max(*links, process.frozen_until) < since

    def _check_withdrawn(self, process: "Process", why: str) -> None:
        self.counts["ends without a successor"] += 1
        for place, held in self._held.items():
            if held.writer is process and held.since >= self._spoke_since:
                self.fail(WITHDRAWN, f"{process.name} {why}, and left {held.value} in {place}")

    def _is_steady(self, process: "Process", since: float = 0.0, span: float = _SETTLED) -> bool:
        """Whether its host has left it in peace for `span` seconds, all of them after `since`."""
        since = max(since, process.steady_since, process.host.stepped_at)
        return self._scheduler.now - since > span and not process.is_stopping

    def _well_since(self, process: "Process") -> float:
        host = process.host
        links = host.broker, host.device, host.disk, *[host.etcd] * bool(process.lease)
        return max(self.allowed_since, *(link.well_since for link in links))

    def review(self) -> None:
        """After each event: what has had time to settle must be right."""
        live = [process for process in self._running() if not process.host.is_shadow]
        speaker = self._speaker
        if live and all(self._is_steady(p, max(self._well_since(p), self._last_end)) for p in live):
            self.counts["settled states"] += 1
            self.orders.were_apart = False
            modes = {each.name: each.daemon.view.status.mode for each in live}
            if sum(mode != "standby" for mode in modes.values()) != 1:
                self.fail(ONE_COMMANDER, f"all is well, but the modes are {modes}")
        if speaker in live and self._is_steady(speaker, self._spoke_since):
            self._review_commander(speaker)
            silence = speaker.lease and self._scheduler.now - speaker.lease.answered_at
            if silence and silence > _SETTLED and self._was_undisturbed(speaker):
                self._check_withdrawn(speaker, "has lost etcd")

    def _review_commander(self, process: "Process") -> None:
        status, now = process.daemon.view.status, self._scheduler.now
        is_alarmed = any(alarm.severity == "critical" for alarm in status.alarm_details)
        is_well = now - self._well_since(process) > _SETTLED
        mapped, commands = process.variant.places, status.mode == "optimising"
        for place, held in self._held.items():
            is_current = place in mapped.values()
            if held.writer is process:
                is_owed = is_current or held.since >= self._spoke_since
            else:  # to a daemon that has never had an echo, an ACL may only forbid reading
                is_owed = is_current and (
                    place == mapped.get("heater") or self.allowed_since < held.since
                )
            is_left = not (is_current and commands) and status.mode != "standby"
            if is_owed and is_left and is_well and self._has_mode_stood():
                self.fail(WITHDRAWN, f"{place} still holds {held.value} under {process.name}")
        is_fresh = now - self._boiler_served < _SETTLED
        is_silent = "boiler" in mapped and commands and not (is_fresh or is_alarmed)
        if is_silent and self._has_mode_stood():
            self.fail(CONFIRMED, f"{process.name} raises no alarm, but the boiler gets nothing")

    def _has_mode_stood(self) -> bool:
        """Whether no order can have changed the mode lately."""
        times = (
            min(g.answered, g.time + 45) for g in self.orders.by_id.values() if g.subject == "mode"
        )
        return self._scheduler.now - max(times, default=0.0) > _SETTLED
