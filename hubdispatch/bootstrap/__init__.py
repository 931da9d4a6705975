"""Builds a daemon, a plan or a backtest from plain settings."""
