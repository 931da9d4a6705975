"""Follows the activation of a reserve, and prices an offer of one."""
