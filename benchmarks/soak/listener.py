"""Judges every setpoint by the data sheet and its own arithmetic. It imports no hubdispatch."""

import json
import math
import threading
from datetime import datetime

STEP = 900
PLANT = """
version: 1
name: soak
step: 15min
horizon: 90min
series: {heat: {}, price: {}}
nodes: {heat: {dump: true}, power: {}, gas: {}}
components:
  houses: {type: load, node: heat, demand: heat}
  offices: {type: load, node: power, demand: 40}
  gas: {type: grid, node: gas, buy_price: 0.06, max_import: 600}
  grid: {type: grid, node: power, buy_price: {series: price, offset: 0.05}, sell_price: price,
         max_import: 100, max_export: 100, demand_charge: 0.02}
  chp: {type: converter, inputs: {gas: [130, 190, 240]}, start_cost: 0.5, min_up: 45min,
        outputs: {power: [40, 62, 80], heat: [70, 100, 120]}, min_down: 30min,
        ramp_up: 60, ramp_down: 60}
  boiler: {type: converter, inputs: {gas: [0, 220]}, outputs: {heat: [0, 200]}}
  tank: {type: storage, node: heat, capacity: 200, max_charge: 60, max_discharge: 60,
         initial: {level: 100}}
"""
MAPPED_TOPIC, EXPIRED = "equipment/boiler", -1
MAPPING = f"signals: {{setpoint/boiler/power: {{topic: {MAPPED_TOPIC}, on_expiry: {EXPIRED}}}}}\n"
RANGES = {
    "gas": (0, 600),
    "grid": (-100, 100),
    "chp": (0, 80),
    "boiler": (0, 200),
    "tank": (-60, 60),
}
CAPACITY, LEAST, RAMP = 200, 40, 15
SHORTEST = {True: 3, False: 2}  # steps on, and off
SLACK = 1e-3


def instant(stamp: str) -> int:
    return int(datetime.fromisoformat(stamp).timestamp())


class Listener:
    """Also the plant: `level`, `output` and `lasted` are its true state at `now`."""

    def __init__(self, now: int) -> None:
        self.now = now
        self.level, self.output, self.lasted = 100.0, 0.0, math.inf
        self.tripped = False
        self.held_boiler: tuple[float, int] | None = None  # an override and its end
        self.is_known = True  # False while the daemon cannot know the true state
        self.failures: list[str] = []
        self.checked = 0
        self.setpoints: dict[str, dict] = {}  # for the step from `now`
        self.replies: set[str] = set()
        self.mapped: float | None = None  # the last value on the boiler's own topic
        self.is_mapped = True  # False while nothing may arrive there
        self.availability: list[bytes] = []
        self._boiler = math.inf  # its last setpoint, of whichever step
        self.news = threading.Condition()
        self._sequences: dict[str, int] = {}

    def fail(self, text: str) -> None:
        self.failures.append(f"at {self.now}: {text}")

    def hear(self, topic: str, payload: bytes, retained: bool) -> None:
        with self.news:
            try:
                name = topic.rpartition("/")[2]
                if topic == MAPPED_TOPIC:
                    self._hear_mapped(float(payload))
                elif name == "availability":
                    self.availability.append(payload)
                elif name == "reply":
                    self.replies.add(json.loads(payload)["id"])
                else:
                    self._hear_setpoint(name, json.loads(payload), retained)
            except Exception as error:  # in paho's thread it would go unseen
                self.fail(f"{topic} is unreadable ({error!r}): {payload[:200]!r}")
            self.news.notify_all()

    def _hear_mapped(self, power: float) -> None:
        self.mapped = power
        if not self.is_mapped:
            self.fail(f"{MAPPED_TOPIC} got {power} after it was removed")
        elif power != EXPIRED and abs(power - self._boiler) > SLACK:
            self.fail(f"{MAPPED_TOPIC} got {power}, which is not the last setpoint")

    def _hear_setpoint(self, name: str, setpoint: dict, retained: bool) -> None:
        self.checked += 1
        for problem in self._problems(name, setpoint, retained):
            self.fail(f"{name} {problem}: {setpoint}")
        self.setpoints[name] = setpoint
        if name == "boiler":
            self._boiler = setpoint["power"]

    def _problems(self, name: str, setpoint: dict, retained: bool):
        power, (low, high) = setpoint["power"], RANGES[name]
        if retained:
            yield "is retained"
        if instant(setpoint["valid_until"]) <= self.now:
            yield "has expired"
        elif instant(setpoint["time"]) != self.now:
            yield "is for another step"
        if setpoint["sequence"] <= self._sequences.get(name, -1):
            yield "has a sequence that does not rise"
        self._sequences[name] = setpoint["sequence"]
        if not low - SLACK <= power <= high + SLACK:
            yield "is out of range"
        if name == "tank" and self.is_known:
            if not -SLACK <= self.level - power * STEP / 3600 <= CAPACITY + SLACK:
                yield f"overruns the tank from a level of {self.level}"
        elif name == "boiler" and self.held_boiler:
            if self.now < self.held_boiler[1] and abs(power - self.held_boiler[0]) > SLACK:
                yield "ignores its override"
        elif name == "chp":
            yield from self._engine_problems(power, setpoint["running"])

    def _engine_problems(self, power: float, running: bool):
        was_running = self.output > 0
        if power < LEAST - SLACK if running else abs(power) > SLACK:
            yield "is neither off nor above its minimum load"
        if self.tripped:
            if running:
                yield "runs while out of service"
        elif self.is_known:
            if running != was_running and self.lasted < SHORTEST[was_running]:
                yield f"switches after {self.lasted} steps"
            if running and was_running and abs(power - self.output) > RAMP + SLACK:
                yield f"ramps too fast from {self.output}"

    @property
    def is_answered(self) -> bool:
        return len({self.setpoints.get(name, {}).get("sequence") for name in RANGES}) == 1 and bool(
            self.setpoints
        )

    def outcome(self) -> tuple[float, float]:
        """The tank's level and the engine's output at the step's end. Untold, they stay."""
        drawn = self.setpoints.get("tank", {}).get("power", 0.0) * STEP / 3600
        engine = self.setpoints.get("chp", {"power": self.output, "running": self.output > 0})
        return min(max(self.level - drawn, 0.0), CAPACITY), engine["power"] * engine["running"]

    def move_to(self, now: int) -> None:
        with self.news:
            level, output = self.outcome()
            self.lasted = self.lasted + 1 if (output > 0) == (self.output > 0) else 1
            self.now, self.level, self.output, self.setpoints = now, level, output, {}

    def excuse(self) -> None:
        """The daemon cannot have followed what just happened."""
        self.is_known, self.lasted = False, math.inf
