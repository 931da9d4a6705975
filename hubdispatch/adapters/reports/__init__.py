"""Plans as charts: the report in one file, and the parts that the live page shares with it."""
