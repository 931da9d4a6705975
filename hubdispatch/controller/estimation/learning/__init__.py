"""Learns from the meters how machines and stores differ from the plant file."""
