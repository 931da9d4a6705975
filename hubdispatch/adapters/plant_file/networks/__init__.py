"""Heat networks as a plant file describes them: the `section`, and the `tables` that it names."""
