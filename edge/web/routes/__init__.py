"""The page's routes, one file for each step."""
