"""What happens to the daemon in the soak, step by step."""

import math
import random
import re
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

import psutil

from benchmarks.soak.listener import CAPACITY, EXPIRED, MAPPED_TOPIC, STEP
from benchmarks.soak.site import PATIENCE, ROOT, Site, wait_for

# Each fault, how often it comes in 10,000 cycles, and the share of the run that it may come in.
# Restarts end early, so that one daemon and one solver live long enough to show growth.
FAULTS = {
    "daemon_killed": (8, 0.3),
    "solver_killed": (8, 0.7),
    "solver_frozen": (8, 0.7),
    "reloaded": (12, 0.7),
    "second_daemon": (4, 1.0),
    "shadow_daemon": (4, 1.0),
    "link_stalled": (12, 1.0),
    "broker_restarted": (12, 1.0),
    "clock_stepped": (30, 1.0),
    "clock_came_back": (10, 1.0),
    "junk": (100, 1.0),
    "inputs_missing": (20, 1.0),
    "readings_stale": (40, 1.0),
    "level_spikes": (40, 1.0),
    "engine_trips": (30, 1.0),
    "boiler_overridden": (30, 1.0),
}
_TOPICS = ("telemetry/tank", "telemetry/x", "forecast/heat", "override/chp", "control", "clock")
_COMMANDING = re.compile(f"{ROOT}(setpoint|plan|status|reply|availability)|{MAPPED_TOPIC}".encode())
_JUNK = (b"", b"NaN", b"null", b"unavailable", b"[" * 5000, b" " * 70_000, b'{"level": 1e999}')


def stamp(instant: int) -> str:
    return datetime.fromtimestamp(instant, UTC).isoformat()


def measure(process: psutil.Process) -> dict[str, float]:
    return {
        "megabytes": process.memory_info().rss / 1e6,
        "threads": process.num_threads(),
        "handles": process.num_fds(),
    }


class Scenario:
    def __init__(self, site: Site, cycles: int, seed: int) -> None:
        self._site, self._plant, self._cycles = site, site.listener, cycles
        self._random, self._noise = random.Random(seed), random.Random(seed)
        self._timeline = sorted(
            (self._random.uniform(3, share * cycles * 0.9), kind)
            for kind, (count, share) in FAULTS.items()
            for _ in range(math.ceil(count * cycles / 10_000))
        )
        self.injected: Counter[str] = Counter()
        self.waits: list[float] = []
        self.sources: list[str] = []
        self.samples: tuple[list[dict], list[dict]] = ([], [])  # of the last daemon, and solver

    def play(self) -> None:
        self._site.start_broker()
        self._forecast(self._plant.now)
        self._site.start_daemon()
        self._site.settle()
        self._await_answer()
        self._recover()
        while len(self.waits) < self._cycles or self._timeline:
            if self._timeline and self._timeline[0][0] <= len(self.waits):
                kind = self._timeline.pop(0)[1]
                getattr(self, f"_{kind}")()
                self.injected[kind] += 1
                self._recover()
            self._step()
            if len(self.waits) % 10 == 0:
                self._sample()

    def _sample(self) -> None:
        solvers = self._site.solvers()
        if len(solvers) == 1 and self.sources[-1] == "plan":
            with suppress(psutil.NoSuchProcess):
                self.samples[0].append(measure(self._site.daemon))
                self.samples[1].append(measure(solvers[0]))

    def _step_until(self, condition: Callable[[], object], what: str) -> None:
        def holds_after_a_step() -> object:
            self._step()
            return condition()

        wait_for(holds_after_a_step, what)

    def _recover(self) -> None:
        self._step_until(lambda: self.sources[-1] == "plan", "the optimiser to return")
        wait_for(lambda: len(self._site.solvers()) == 1, "exactly one solver process")

    def _forecast(self, start: int) -> None:
        hours = [(start + t * STEP) / 3600 for t in range(16)]
        series = {
            "heat": [110 + 70 * math.sin(h / 3.8) + self._noise.uniform(-20, 20) for h in hours],
            "price": [0.07 + 0.09 * math.sin(h * 1.3) + self._noise.gauss(0, 0.03) for h in hours],
        }
        for name, values in series.items():
            forecast = {"start": stamp(start), "step": "15min", "values": values}
            self._site.publish(f"forecast/{name}", forecast, retain=True)

    def _report(self, at: int, level: float | None = None) -> None:
        true_level, output = self._plant.outcome()
        tank = {"level": true_level if level is None else level}
        engine = {"running": output > 0, "power": output, "available": not self._plant.tripped}
        for name, reading in (("tank", tank), ("chp", engine)):
            self._site.publish(f"telemetry/{name}", {"time": stamp(at), **reading}, retain=True)

    def _step(self, *, informed: bool = True) -> None:
        following = self._plant.now + STEP
        if informed:
            self._forecast(following)
            self._report(following)
        self._site.synchronise()
        self._site.set_clock(following)
        if informed and not self._plant.is_known:
            self._plant.is_known, self._plant.lasted = True, math.inf
        self._await_answer()

    def _await_answer(self) -> None:
        plant, began = self._plant, time.monotonic()
        self._site.publish("clock", b"")  # wakes it, as its scheduler would
        with plant.news:
            if not plant.news.wait_for(lambda: plant.is_answered, PATIENCE / 3):
                raise TimeoutError("a step was missed while daemon and broker were up")
            self.sources.append(plant.setpoints["chp"]["source"])
        self.waits.append(time.monotonic() - began)
        if len(self.waits) % 1000 == 0:
            print(f"{len(self.waits)} cycles, {len(plant.failures)} failures", file=sys.stderr)

    def _daemon_killed(self) -> None:
        site, following = self._site, self._plant.now + STEP
        solvers = site.solvers()
        if self._random.random() < 0.3:  # even a frozen solver must not outlive its daemon
            solvers[0].suspend()
        self._report(following)
        site.synchronise()
        site.set_clock(following)
        site.publish("clock", b"")
        time.sleep(self._random.uniform(0, 0.03))  # before, in or after the cycle
        site.daemon.kill()
        site.daemon.wait()
        wait_for(lambda: not any(map(_lives, solvers)), "the orphaned solver to end")
        site.start_daemon()
        site.settle()
        self._await_answer()
        for samples in self.samples:
            samples.clear()

    def _signal_solver(self, number: int) -> None:
        solver = self._site.solvers()[0]
        solver.send_signal(number)
        self._step_until(lambda: not _lives(solver), "the solver to be replaced")
        self.samples[1].clear()

    def _solver_killed(self) -> None:
        self._signal_solver(signal.SIGKILL)

    def _solver_frozen(self) -> None:
        self._signal_solver(signal.SIGSTOP)

    def _reloaded(self) -> None:
        """Each reload takes the boiler's own topic away, or brings it back."""
        site, plant, words = self._site, self._plant, "the plant file was reloaded"
        removes, reloads = plant.is_mapped, site.logged(words)
        site.write_plant(mapped=not removes, gas_price=round(self._random.uniform(0.05, 0.07), 3))
        plant.is_mapped = True
        site.daemon.send_signal(signal.SIGHUP)
        self._step_until(lambda: site.logged(words) > reloads, "the reload")
        self._step()
        site.synchronise()
        if (plant.mapped == EXPIRED) != removes:
            plant.fail(f"a reload left {MAPPED_TOPIC} at {plant.mapped}")
        plant.is_mapped = not removes
        self.samples[1].clear()

    def _second_daemon(self, *, shadow: bool = False) -> None:
        site, plant = self._site, self._plant
        words = "this shadow publishes nothing more" if shadow else "commands, so this one does not"
        said, availability = site.logged(words), len(plant.availability)
        with site.second_daemon(shadow=shadow) as (process, link):
            self._step_until(lambda: site.logged(words) > said, "a second daemon to give way")
            end = time.monotonic() + 5  # longer than a claim holds
            self._step_until(lambda: time.monotonic() > end, "time to pass")
            process.send_signal(self._random.choice((signal.SIGTERM, signal.SIGKILL)))
            self._step_until(lambda: process.poll() is not None, "the second daemon to end")
            self._step()
        if found := _COMMANDING.search(b"".join(each.data for each in link.log if each.upstream)):
            plant.fail(f"a second daemon used {found[0].decode()}")
        if changes := plant.availability[availability:]:
            plant.fail(f"a second daemon changed the availability: {changes}")

    def _shadow_daemon(self) -> None:
        self._second_daemon(shadow=True)

    def _link_stalled(self) -> None:
        """The daemon sits out the shortest stall, and drops its connections in the others."""
        site = self._site
        site.synchronise()  # what has entered the link before cannot be called back
        site.link.stall()
        self._plant.excuse()
        for _ in range(self._random.choice((1, 3, 4))):
            site.set_clock(self._plant.now + STEP)
            time.sleep(1.1)  # it notices the time once a second
        site.set_clock(self._plant.now + 2 * STEP)  # all that it has decided is expired now
        site.link.resume()
        site.settle()
        self._await_answer()

    def _broker_restarted(self) -> None:
        self._site.kill_broker()
        self._plant.excuse()
        for _ in range(self._random.choice((0, 1, 2))):
            self._site.set_clock(self._plant.now + STEP)
            time.sleep(1.1)  # it notices the time once a second, and plans for nobody
        self._site.start_broker()
        self._site.settle()

    def _clock_stepped(self) -> None:
        steps = self._random.choice((-1, 1)) * self._random.choice((2, 4, 50, 3000))
        self._plant.held_boiler = None
        self._jump(steps)

    def _clock_came_back(self) -> None:
        """An override that it has skipped over must hold again."""
        steps = self._random.choice((50, 3000))
        self._boiler_overridden()
        self._step()
        self._jump(steps)
        self._jump(1 - steps)

    def _jump(self, steps: int) -> None:
        self._plant.excuse()
        self._forecast(self._plant.now + steps * STEP)
        self._site.synchronise()
        self._site.set_clock(self._plant.now + steps * STEP)
        self._await_answer()

    def _junk(self) -> None:
        choose = self._random.choice
        for _ in range(choose((1, 10, 30))):
            junk = choose((*_JUNK, self._random.randbytes(50)))
            self._site.publish(choose(_TOPICS), junk)
        for _ in range(choose((0, 0, 0, 1500))):
            self._site.publish("telemetry/gas", b"{}")

    def _inputs_missing(self) -> None:
        for _ in range(self._random.randint(2, 30)):
            self._step(informed=False)

    def _readings_stale(self) -> None:
        for _ in range(self._random.randint(1, 4)):
            self._report(self._plant.now - 6 * 3600, self._far_level())
            self._step(informed=False)

    def _level_spikes(self) -> None:
        self._report(self._plant.now + STEP, self._random.choice((self._far_level(), 250_000)))
        self._step(informed=False)

    def _far_level(self) -> float:
        return 0.0 if self._plant.level > CAPACITY / 2 else CAPACITY

    def _engine_trips(self) -> None:
        self._plant.tripped = True
        for _ in range(self._random.randint(2, 6)):
            self._step()
        self._plant.tripped = False

    def _boiler_overridden(self) -> None:
        power, until = self._random.uniform(0, 200), self._plant.now + 4 * STEP
        self._site.publish("override/boiler", {"power": power, "until": stamp(until)})
        self._plant.held_boiler = power, until


def _lives(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False
