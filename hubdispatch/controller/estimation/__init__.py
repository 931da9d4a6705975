"""Checks readings, and estimates each component's state from them."""
