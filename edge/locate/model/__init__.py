"""The model file: its network, its card and its grid of cells."""
