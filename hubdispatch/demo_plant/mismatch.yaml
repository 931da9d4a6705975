# How the demo's simulated campus differs from its plant file. The controller never reads this.
seed: 1
sub_step: 10min
local_control: false
components:
  buildings_power: {jumps: {size: 120, per_day: 4, duration: 40min}}
  buildings_heat: {bias: 0.05}
  pv: {clouds: {depth: 0.5, per_day: 6, duration: 20min}}
  chp: {efficiency: 0.93}
