"""A seeded stateful property test of the daemon against the four rules of docs/safety.md.

Whole daemons run on fake ports and in simulated time, while orders, readings, reloads, restarts,
lost links, clock steps and other daemons come in any order. A failing run is cut down to the
events that it needs.
"""
