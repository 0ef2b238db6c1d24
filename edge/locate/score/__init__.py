"""Scoring: what a window says of where its device is, and of whether it has moved."""
