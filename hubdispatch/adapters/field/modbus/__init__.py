"""Modbus TCP: a link to each device, and a server for the simulated plant."""
