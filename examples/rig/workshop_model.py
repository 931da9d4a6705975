"""The workshop of first-plant.yaml as it might really behave. All its figures are invented.

    pythonfmu build -f examples/rig/workshop_model.py     # writes Workshop.fmu

Powers are in W and temperatures in °C. It knows nothing of hubdispatch.
"""

import math

from pythonfmu import Fmi2Causality, Fmi2Slave, Real

TANK_J_PER_K = 6e6  # 50 kWh between 40 and 70 °C
RETURN, CUT_OUT = 40.0, 72.0  # the radiators' return, and the burner's and compressor's limit
LAG = 90.0  # s, of the heat pump


class Workshop(Fmi2Slave):
    def __init__(self, **settings):
        super().__init__(**settings)
        inputs = {"Q_demand": 0.0, "Q_hp_set": 0.0, "Q_boiler_set": 0.0, "icing": 0.0}
        outputs = dict.fromkeys(["Q_hp", "P_hp", "Q_boiler", "P_gas", "Q_lacking"], 0.0)
        outputs["T_tank"] = 52.0
        for causality, starts in ((Fmi2Causality.input, inputs), (Fmi2Causality.output, outputs)):
            for name, start in starts.items():
                setattr(self, name, start)
                self.register_variable(Real(name, causality=causality))

    def do_step(self, _time, seconds):
        may_heat = self.T_tank < CUT_OUT
        # Ice on the evaporator takes a share of the heat. A stop is prompt.
        aim = min(self.Q_hp_set, 60e3) * (1 - self.icing) * may_heat
        self.Q_hp = aim + (self.Q_hp - aim) * math.exp(-seconds / LAG) if aim > 0 else 0.0
        # The COP falls towards full load, and as the tank warms.
        cop = (4.3 - 1.2 * self.Q_hp / 60e3) * (1 - 0.005 * (self.T_tank - 50))
        self.P_hp = self.Q_hp / cop
        self.Q_boiler = min(self.Q_boiler_set, 92e3) * may_heat
        self.P_gas = self.Q_boiler / 0.9
        # The tank takes the balance. The radiators cannot cool it below their return.
        surplus = self.Q_hp + self.Q_boiler - self.Q_demand
        temperature = self.T_tank + surplus * seconds / TANK_J_PER_K
        self.Q_lacking = max(RETURN - temperature, 0.0) * TANK_J_PER_K / seconds
        self.T_tank = max(temperature, RETURN)
        return True
