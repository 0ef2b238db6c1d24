"""Filtering: each device's belief over the cells, still or moving, inside or outside."""
