"""An FMU as the simulated plant: its section in the plant file, its checks and its process."""
