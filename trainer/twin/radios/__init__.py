"""Antennas and receivers, with their faults."""
