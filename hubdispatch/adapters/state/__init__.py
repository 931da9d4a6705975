"""What is kept under `--state-dir`: the state for a restart, and a journal of the cycles."""

PULSE = "alive"  # a file whose time of change says when the daemon was last well
ORDERS_LOST = "orders-unknown"  # a file that is there while the state may lack an order
