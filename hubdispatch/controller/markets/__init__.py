"""Bids for a delivery day, and prices for later trades."""
