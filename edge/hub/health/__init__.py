"""The health report, and the problems in it."""
