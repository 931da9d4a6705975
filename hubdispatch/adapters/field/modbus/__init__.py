"""Modbus TCP: a connection to each device, and a server for the simulated plant."""
