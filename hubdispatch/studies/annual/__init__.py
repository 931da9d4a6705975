"""Plans a year under its yearly rules: a coarse LP of all that is left, and each week in full."""
