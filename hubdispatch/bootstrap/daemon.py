"""Builds the daemon from its settings, and runs its surroundings: reloads, feeds, watchdog."""

import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from importlib.metadata import version
from pathlib import Path

from hubdispatch.adapters.election.address import EtcdCluster
from hubdispatch.adapters.feeds.feed import without_polled_contracts
from hubdispatch.adapters.feeds.poller import FeedPoller
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.home_assistant import checked_prefix, discovery
from hubdispatch.adapters.field.wiring import Wiring
from hubdispatch.adapters.host.clock import WallClock
from hubdispatch.adapters.host.jobs import BackgroundJobs
from hubdispatch.adapters.host.systemd import notify
from hubdispatch.adapters.plant_file.loader import PlantFile
from hubdispatch.adapters.solver_process.checker import Checker
from hubdispatch.adapters.solver_process.solver import SolverProcesses
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.store import Retention, Store
from hubdispatch.bootstrap.connections import build_connections
from hubdispatch.bootstrap.dispatcher import build_dispatcher
from hubdispatch.bootstrap.plant_check import checked_plant_file
from hubdispatch.errors import InputError
from hubdispatch.models.times import format_time
from hubdispatch.runtime.bid_service import BidService
from hubdispatch.runtime.daemon import Daemon
from hubdispatch.runtime.event_queue import Reload
from hubdispatch.runtime.events import SetAlarm
from hubdispatch.runtime.lockstep_clock import LockstepClock
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.plant_setup import ControlSettings
from hubdispatch.runtime.ports import Clock, Solver
from hubdispatch.runtime.records import CycleRecord
from hubdispatch.runtime.shift_service import ShiftService
from hubdispatch.runtime.timing import Timing

log = logging.getLogger(__name__)

STARTING_SECONDS = 15.0  # that the first cycle waits for the solver process; then rules begin
_FIXED = ("name", "step", "power_unit")  # topics, ticks and stored states rest on them


@dataclass(frozen=True)
class DaemonSettings:
    plant: Path | str
    broker: BrokerAddress
    control: ControlSettings = field(default_factory=ControlSettings)
    lockstep: bool = False
    solver_process: bool = True  # else it solves in its own thread, where no hang is cut short
    check_seconds: float = 0.0
    state_dir: Path | None = None
    retention: Retention = field(default_factory=Retention)
    http: tuple[str, int] | None = None  # the host and the port of the page and the API
    token: str | None = None
    home_assistant: str | None = None  # the prefix of its discovery topics
    etcd: EtcdCluster | None = None  # for the election among an active daemon and its standbys


class DaemonService:
    """Inside `serving`, give `run` a thread, and call `poll` several times a second."""

    def __init__(self, settings: DaemonSettings) -> None:
        self._settings, simulated = settings, settings.lockstep
        if settings.home_assistant is not None:
            checked_prefix(settings.home_assistant)
        self._clock: Clock = LockstepClock() if simulated else WallClock()
        self.plant_file = plant_file = self._load()  # as it was at the start
        store = Store(settings.state_dir, settings.retention) if settings.state_dir else None
        if plant_file.plant.yearly_rules and not (store or simulated):
            log.warning("a restart will lose the yearly rules' figures; give --state-dir")
        checks = settings.check_seconds and settings.control.options.uncertainty != "robust"
        self._checker = Checker(settings.check_seconds) if checks else None  # robust has no bound
        first, self._first_worker = self._prepare(plant_file)
        self._current = first
        self._connections = connections = build_connections(
            plant_file.plant,
            settings.broker,
            self._clock,
            settings.etcd,
            shadow=settings.control.shadow,
            simulated=simulated,
        )
        events, publisher, authority = (
            connections.events,
            connections.publisher,
            connections.authority,
        )
        persistence = StatePersistence(store, first.recorded, authority)
        persistence.restore(first.dispatcher)
        jobs = BackgroundJobs(blocking=simulated)
        shifts = ShiftService(jobs, publisher, store)
        shifts.restore(first.dispatcher)
        self.daemon = Daemon(
            first.dispatcher,
            events,
            connections.links,
            publisher,
            authority,
            persistence,
            first.solver,
            shifts,
            BidService(jobs, connections.bids, persistence, settings.control),
        )
        self.daemon.observers.append(_log_cycle)
        self._submit, self._store = events.submit, store
        self._reloading = threading.Thread()
        self._polled = -math.inf
        self._poller = self._new_poller(plant_file)
        self._feed_problems: dict[str, str] = {}
        self._announced: tuple[int, Reload] | None = None  # on which connection, and what

    def _load(self) -> PlantFile:
        plant_file = checked_plant_file(self._settings.plant)
        if not self._settings.lockstep:
            Wiring(plant_file.sections).require_libraries()
        for notice in plant_file.notices:
            log.warning("%s", notice)
        return without_polled_contracts(plant_file)

    def _prepare(self, plant_file: PlantFile) -> tuple[Reload, Worker | None]:
        plant, control = plant_file.plant, self._settings.control
        options, timing = control.options, Timing.of(plant.step, control.options.time_limit)
        if self._settings.lockstep:  # simulated time waits, as in a backtest, but not for a hang
            patience, fallback, jobs = 2 * options.deadline().left + 5, math.inf, None
            control = replace(control, blind=control.builtin)  # its files hold the true future
        else:
            if (options.time_limit or 0) > timing.solve:
                log.warning("--time-limit is cut to a third of the step, %.3g s", timing.solve)
            options = replace(options, time_limit=timing.solve)
            control = replace(control, options=options)
            patience, fallback, jobs = timing.patience, timing.fallback, BackgroundJobs()
        recorded = RecordedPlant.of(plant_file.path, options, version("hubdispatch"), plant.series)
        worker = Worker(plant, options, patience) if self._settings.solver_process else None
        dispatcher = build_dispatcher(plant_file, control, self._clock, jobs, worker, fallback)
        solver = SolverProcesses(worker, self._checker) if worker else Solver()
        return Reload(dispatcher, solver, recorded), worker

    @contextmanager
    def serving(self) -> Iterator[str | None]:
        """Gives the page's address, if it has one, and closes everything at the end.

        It comes before `run`, so that a port in use stops the daemon before any setpoint.
        """
        settings, url = self._settings, None
        with ExitStack() as stack:
            stack.callback(self._close)
            if settings.http:
                from hubdispatch.adapters.web.server import serving

                url = stack.enter_context(
                    serving(self.daemon, *settings.http, settings.token, settings.state_dir)
                )
                log.info("the live page is at %s", url)
            yield url

    def run(self) -> None:
        notify("READY=1")
        self._poller.start()
        _warm_up(self._current, self._first_worker, STARTING_SECONDS)
        self.daemon.run()

    def _new_poller(self, plant_file: PlantFile) -> FeedPoller:
        return FeedPoller(plant_file, self._submit, self._clock.now)

    def reload(self) -> bool:
        """Begins to read the plant file again, unless that is under way."""
        if self._reloading.is_alive():
            return False
        self._reloading = threading.Thread(target=self._reload, name="reload", daemon=True)
        self._reloading.start()
        return True

    def _reload(self) -> None:
        """Control goes on with the old plant file until the new one has a solver."""
        try:
            plant_file = self._load()
            for key in _FIXED:
                if getattr(plant_file.plant, key) != getattr(self.plant_file.plant, key):
                    raise InputError(f"{plant_file.path}: `{key}` has changed; restart for that")
            prepared, worker = self._prepare(plant_file)
            prepared.dispatcher.adopt_history(self._current.dispatcher)
            if not _warm_up(prepared, worker, 600.0) and worker:
                worker.close()
                raise InputError(f"{plant_file.path}: no solver could be started for it")
        except Exception as error:  # whatever is wrong with the new file, the old one works
            problems = "; ".join(getattr(error, "problems", [repr(error)])[:3])
            self._submit(
                SetAlarm("reload_refused", "reload", f"refused, so the old plant stays: {problems}")
            )
        else:
            self._submit(SetAlarm("reload_refused", "reload"))
            self._poller.stop()  # first, since its series are in the old file's scale
            self._submit(prepared)
            self._current, self._poller = prepared, self._new_poller(plant_file)
            self._poller.start()

    def poll(self) -> None:
        """Feeds the watchdog while the loop turns, also without a broker: no restart cures that."""
        if time.monotonic() - self._polled < 1 or not self.daemon.is_responsive:
            return
        self._polled, status = time.monotonic(), self.daemon.view.status
        codes = {alarm.code for alarm in status.alarm_details}
        self._report_feeds()
        self._announce()
        notify(f"WATCHDOG=1\nSTATUS={status.mode}, alarms: {len(status.alarms)}")
        if self._store and self._connections.subscriber.ready:
            self._store.pulse(is_well="broker_denies" not in codes)

    def _report_feeds(self) -> None:
        before, problems = self._feed_problems, self._poller.problems()
        for name in before.keys() | problems.keys():
            if before.get(name) != problems.get(name):
                self._submit(SetAlarm("feed_failed", f"feed {name}:", problems.get(name)))
        self._feed_problems = problems

    def _announce(self) -> None:
        """After each connection, since the broker may have lost what it held, and each reload."""
        prefix, connection = self._settings.home_assistant, self._connections.publisher
        news = connection.connections, self._current
        if prefix and connection.ready and news != self._announced:
            topic, payload = discovery(news[1].dispatcher.plant, prefix, version("hubdispatch"))
            if connection.publish_foreign(topic, payload, retain=True):
                self._announced = news

    def _close(self) -> None:
        notify("STOPPING=1")
        self._connections.bids.close()
        self.daemon.close()
        self._poller.stop()
        if self._store:
            self._store.close()


def _warm_up(prepared: Reload, worker: Worker | None, seconds: float) -> bool:
    """Fits the forecasts while the solver loads. Says whether that is ready."""
    end = time.monotonic() + seconds
    prepared.dispatcher.start_background_jobs(time.time())
    is_ready = worker is None or worker.wait_until_idle(seconds)
    prepared.dispatcher.forecasting.wait_until_fitted(max(end - time.monotonic(), 0.0))
    return is_ready


def _log_cycle(record: CycleRecord, sent: bool) -> None:
    if figures := record.figures:
        step = format_time(record.start)
        log.info(
            "step %s: setpoints from %s %s (%s, %.0f ms)",
            step,
            figures.source,
            "sent" if sent else "not sent",
            figures.method,
            figures.seconds * 1000,
            extra={"event": "cycle", "step": step, "sent": sent, **figures.model_dump()},
        )
