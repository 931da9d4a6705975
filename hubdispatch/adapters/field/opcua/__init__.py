"""OPC UA: a connection to each server, and a server for the simulated plant."""
