"""Dispatch without an optimiser: the fallback, the baseline and local control."""
