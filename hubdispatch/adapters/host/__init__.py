"""The host's clock, threads and service manager."""
