"""People: their bodies, their walks, their habits and their phones' traffic."""
