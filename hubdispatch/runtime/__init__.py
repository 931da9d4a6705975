"""The daemon, as a state machine without I/O. It reaches the outside only through `ports`."""
