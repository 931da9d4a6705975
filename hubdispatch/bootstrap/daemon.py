"""Puts the daemon together, and looks after it from outside: reloads, feeds, signs of life."""

import argparse
import logging
import math
import threading
import time
from dataclasses import replace
from importlib.metadata import version

from hubdispatch.adapters.feeds.poller import FeedPoller
from hubdispatch.adapters.field.modbus import require_pymodbus
from hubdispatch.adapters.field.mqtt.address import BrokerAddress
from hubdispatch.adapters.field.mqtt.home_assistant import checked_prefix, discovery
from hubdispatch.adapters.field.signals import Wiring
from hubdispatch.adapters.host.systemd import notify
from hubdispatch.adapters.plant_file.loader import PlantFile, load_plant_file
from hubdispatch.adapters.solver_process.checker import Checker
from hubdispatch.adapters.solver_process.worker import Worker
from hubdispatch.adapters.state.entries import RecordedPlant
from hubdispatch.adapters.state.store import Retention, Store
from hubdispatch.controller.cycle import Controller
from hubdispatch.errors import InputError
from hubdispatch.models.series import Series
from hubdispatch.models.solvers.options import Options
from hubdispatch.models.times import format_time
from hubdispatch.runtime.daemon import Daemon, Observer, Reload, daemon_connection
from hubdispatch.runtime.dispatcher import CycleRecord, Dispatcher
from hubdispatch.runtime.events import NewSeries, Trouble
from hubdispatch.runtime.forecast_service import ForecastService
from hubdispatch.runtime.network_loads import ShiftBook
from hubdispatch.runtime.persistence import StatePersistence
from hubdispatch.runtime.shift_service import ShiftService
from hubdispatch.runtime.timing import Timing

log = logging.getLogger(__name__)

STARTING_SECONDS = 15.0  # that the first cycle waits for the solver process; then rules begin
_FIXED = ("name", "step", "power_unit")  # topics, ticks and stored states rest on them


class DaemonService:
    def __init__(
        self,
        arguments: argparse.Namespace,
        broker: BrokerAddress,
        options: Options,
        retention: Retention,
    ) -> None:
        self._arguments, self._options = arguments, options
        if arguments.home_assistant is not None:
            checked_prefix(arguments.home_assistant)
        plant_file = self._load()
        self._plant = plant_file.plant
        self.store = Store(arguments.state_dir, retention) if arguments.state_dir else None
        if self._plant.yearly_rules and not (self.store or arguments.lockstep):
            log.warning("a restart will lose the yearly rules' figures; give --state-dir")
        self._shifts = ShiftBook()  # it outlives reloads
        self._current = first = self._prepare(plant_file)
        persistence = StatePersistence(self.store, first.recorded) if self.store else None
        if persistence:
            persistence.restore(first.dispatcher)
        self._connection = daemon_connection(broker, self._plant)
        self.observers: list[Observer] = [_log_cycle]
        checks = arguments.check_time and options.uncertainty != "robust"  # it has no bound
        self.daemon = Daemon(
            first.dispatcher,
            self._connection,
            self.observers,
            worker=first.worker,
            persistence=persistence,
            checker=Checker(arguments.check_time, lockstep=arguments.lockstep) if checks else None,
        )
        self._shifter = ShiftService(self._shifts, self.daemon, self._connection, self.store)
        if arguments.lockstep:
            self.observers.append(lambda cycle, _: self._tend_shifts(cycle.now))
        self._reloading = threading.Thread()
        self._pulsed = -math.inf
        self._poller = FeedPoller(plant_file, self._deliver)
        self._feed_problems: dict[str, str] = {}
        self._announced: tuple[int, Reload] | None = None  # on which connection, and what

    def _load(self) -> PlantFile:
        plant_file = load_plant_file(self._arguments.plant)
        Wiring(plant_file.sections).check(plant_file.plant, plant_file.path)
        if plant_file.sections.get("modbus") and not self._arguments.lockstep:
            require_pymodbus()
        for notice in plant_file.notices:
            log.warning("%s", notice)
        return plant_file

    def _prepare(self, plant_file: PlantFile) -> Reload:
        plant, options, lockstep = plant_file.plant, self._options, self._arguments.lockstep
        timing = Timing.of(plant.step, options.time_limit)
        if lockstep:  # simulated time waits, as in a backtest; only a hang is cut short
            patience, fallback = 2 * options.deadline().left + 5, math.inf
        else:
            if (options.time_limit or 0) > timing.solve:
                log.warning("--time-limit is cut to a third of the step, %.3g s", timing.solve)
            options = replace(options, time_limit=timing.solve)
            patience, fallback = timing.patience, timing.fallback
        recorded = RecordedPlant.of(plant_file.path, options, version("hubdispatch"), plant.series)
        builtin = self._arguments.forecast == "builtin"
        forecasting = ForecastService(plant_file, options, builtin=builtin, inline=lockstep)
        worker = Worker(plant, options, patience)

        def new_controller() -> Controller:
            worker.begin_with(None)
            return Controller(plant, worker, fallback)

        dispatcher = Dispatcher(
            plant_file,
            new_controller,
            time_limit=options.time_limit,
            sequence=int(time.time()),  # so that it rises across a restart without a state too
            lockstep=lockstep,
            shadow=self._arguments.shadow,
            forecasting=forecasting,
            steering=self._arguments.steering,
            blind=builtin and lockstep,  # only a simulation's files hold the true future
        )
        dispatcher.image.shifts = self._shifts
        return Reload(dispatcher, worker, recorded)

    def run(self) -> None:
        notify("READY=1")
        self._poller.start()
        self._warm_up(self._current, STARTING_SECONDS)
        self.daemon.run()

    @staticmethod
    def _warm_up(prepared: Reload, seconds: float) -> bool:
        """Fits the forecasts while the solver loads. Says whether that is ready."""
        end = time.monotonic() + seconds
        prepared.dispatcher.refit(time.time())
        is_ready = prepared.worker.wait_until_idle(seconds)
        prepared.dispatcher.forecasting.wait_until_fitted(max(end - time.monotonic(), 0.0))
        return is_ready

    def _deliver(self, name: str, series: Series) -> None:
        self.daemon.submit(NewSeries(name, series))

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
                if getattr(plant_file.plant, key) != getattr(self._plant, key):
                    raise InputError(f"{plant_file.path}: `{key}` has changed; restart for that")
            prepared = self._prepare(plant_file)
            prepared.dispatcher.forecasting.restore(self._current.dispatcher.forecasting.history)
            if not self._warm_up(prepared, 600.0):
                prepared.worker.close()
                raise InputError(f"{plant_file.path}: no solver could be started for it")
        except Exception as error:  # whatever is wrong with the new file, the old one works
            problems = "; ".join(getattr(error, "problems", [repr(error)])[:3])
            self.daemon.submit(Trouble("reload", f"refused, so the old plant stays: {problems}"))
        else:
            self.daemon.submit(Trouble("reload"))
            self._poller.stop()  # first, since its series are in the old file's scale
            self.daemon.submit(prepared)
            self._current, self._poller = prepared, FeedPoller(plant_file, self._deliver)
            self._poller.start()

    def pulse(self) -> None:
        """A restart cures a loop that stands still, but not a broker that is down."""
        if time.monotonic() - self._pulsed < 1 or not self.daemon.is_responsive:
            return
        self._pulsed, status = time.monotonic(), self.daemon.view.status
        self._report_feeds()
        self._announce()
        if not self._arguments.lockstep:
            self._tend_shifts(time.time())
        notify(f"WATCHDOG=1\nSTATUS={status.mode}, alarms: {len(status.alarms)}")
        if self.store and self._connection.ready:
            self.store.pulse()

    def _tend_shifts(self, now: float) -> None:
        self._shifter.tend(self._current.dispatcher, now)

    def _report_feeds(self) -> None:
        before, problems = self._feed_problems, self._poller.problems()
        for name in before.keys() | problems.keys():
            if before.get(name) != problems.get(name):
                self.daemon.submit(Trouble(f"feed {name}:", problems.get(name)))
        self._feed_problems = problems

    def _announce(self) -> None:
        """After each connection, since the broker may have lost what it held, and each reload."""
        prefix, connection = self._arguments.home_assistant, self._connection
        news = connection.connections, self._current
        if prefix and connection.ready and news != self._announced:
            topic, payload = discovery(news[1].dispatcher.plant, prefix, version("hubdispatch"))
            if connection.publish_foreign(topic, payload, retain=True):
                self._announced = news

    def close(self) -> None:
        notify("STOPPING=1")
        self.daemon.close()
        self._poller.stop()
        if self.store:
            self.store.close()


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
