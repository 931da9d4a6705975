"""The links to the plant: one folder for each protocol."""
