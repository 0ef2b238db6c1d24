"""Takes and surveys: their files, their logs and their clocks."""
