"""Demand response: by how much each building of a heat network should shift its heating.

A `case` tries shifts on the full network model and the real dispatch. `linearised` and `genetic`
search for the best, and `study` is what commands call.
"""
