"""A plant that moves within a step, and that need not be what its plant file says."""
