"""What is kept under `--state-dir`: the state for a restart, and a journal of the cycles."""

PULSE = "alive"  # a file whose time of change says when the daemon was last well
