"""A building as it may really be, and the paths that waves take through it."""
