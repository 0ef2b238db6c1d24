"""Monitoring a belief for stale phases and for drift."""
