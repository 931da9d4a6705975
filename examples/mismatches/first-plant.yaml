# How the workshop of ../first-plant.yaml might really behave. The figures are invented.
#
#   hubdispatch backtest examples/first-plant.yaml --from 2026-01-12 --to 2026-01-12T03:00 \
#       --mismatch examples/mismatches/first-plant.yaml
seed: 1
sub_step: 5s
local_control: false
components:
  radiators:
    bias: 0.12
    noise: {size: 0.03, correlation_time: 10min}
    jumps: {size: 20, per_day: 12, duration: 10min}
  heat_pump: {lag: 45s, start_delay: 30s, failed_starts: 0.1, efficiency: 0.92, capacity: 0.95}
  boiler: {lag: 20s}
  tank: {extra_loss_per_hour: 0.01, meter: {level_noise: 0.2}}
  grid: {meter: {noise: 0.5, delay: 10s}}
