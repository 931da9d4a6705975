"""Scenarios: timed events, limits that must hold, what a run has recorded, and the verdict."""
