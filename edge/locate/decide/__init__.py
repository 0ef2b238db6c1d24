"""Deciding on a belief: the floor and the zone."""
