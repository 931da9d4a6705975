"""A boiler, a tank and a load, in SI units, for PythonFMU. It can be told to misbehave."""

import ctypes
import os
import subprocess
import sys
import time

from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String

KWH = 3.6e6
INPUT, OUTPUT, PARAMETER = Fmi2Causality.input, Fmi2Causality.output, Fmi2Causality.parameter


class Quantity(Real):
    def __init__(self, name, unit, **keys):
        super().__init__(name, **keys)
        self.unit = unit

    def to_xml(self):
        element = super().to_xml()
        element[0].set("unit", self.unit)
        return element


class Workshop(Fmi2Slave):
    def __init__(self, **keys):
        super().__init__(**keys)
        self.add(PARAMETER, efficiency=(0.8, "1"), E_start=(50 * KWH, "J"), ramp=(0.0, "W/s"))
        self.add(PARAMETER, defect="", defect_at=(0.0, "s"))
        self.add(INPUT, Q_set=(0.0, "W"), on=False, demand=(0.0, "W"), leak=(0.0, "W"), fault=False)
        self.add(OUTPUT, Q=(0.0, "W"), gas=(0.0, "W"), served=(0.0, "W"), lack=(0.0, "W"))
        self.add(OUTPUT, E=(0.0, "J"), gas_meter=(0.0, "J"), T=(0.0, "K"), running=False, status=1)
        self.add(OUTPUT, note="")

    def add(self, causality, **variables):
        for name, start in variables.items():
            value, unit = start if isinstance(start, tuple) else (start, None)
            setattr(self, name, value)
            keys = {"causality": causality, "variability": Fmi2Variability.discrete}
            if causality == PARAMETER:
                keys["variability"] = Fmi2Variability.fixed
            kind = {bool: Boolean, int: Integer, str: String}.get(type(value))
            self.register_variable(kind(name, **keys) if kind else Quantity(name, unit, **keys))

    def exit_initialization_mode(self):
        self.store(self.E_start)
        self.note = os.environ.get("HUBDISPATCH_PASSWORD", "no password")

    def store(self, energy):
        self.E, self.T = energy, 273.15 + 40 + 40 * energy / (100 * KWH)

    def do_step(self, now, seconds):
        self.running = self.on and not self.fault
        self.status = (not self.fault) + 2 * self.running
        self.Q = mean = self.Q_set * self.running if not self.ramp else self.Q
        if self.ramp and self.running:  # it rises along a line, and stops at once
            self.Q = min(self.Q + self.ramp * seconds, self.Q_set)
            mean = (mean + self.Q) / 2
        elif self.ramp:
            self.Q = mean = 0.0
        self.gas = self.Q / self.efficiency
        self.gas_meter += mean / self.efficiency * seconds
        energy = self.E + (mean - self.demand - self.leak) * seconds
        self.lack = max(-energy, 0.0) / seconds
        self.served = self.demand - self.lack
        self.store(max(energy, 0.0))
        return self.misbehave() if self.defect and now >= self.defect_at else True

    def misbehave(self):
        print(f"\x1b[31mabout to {self.defect}")
        if self.defect == "segfault":
            ctypes.string_at(0)
        if self.defect == "abort":
            os.abort()
        if self.defect == "exit":
            os._exit(3)
        if self.defect == "hang":
            subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            time.sleep(600)
        if self.defect == "raise":
            raise RuntimeError("the pump has run dry")
        if self.defect == "nan":
            self.Q = float("nan")
        return self.defect != "terminate"
