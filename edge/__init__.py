"""Everything that runs at the site. This file imports nothing, so that the agent stays small."""

__version__ = "0.2.0"
