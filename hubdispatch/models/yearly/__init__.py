"""Rules on the sums of a local calendar year, and the ledger of those sums."""
