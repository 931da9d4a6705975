"""Reads, checks and writes plant files."""
