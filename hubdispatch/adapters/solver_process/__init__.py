"""The optimiser in a process of its own, which can be killed and replaced."""
