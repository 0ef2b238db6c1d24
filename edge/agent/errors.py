"""The agent's own error, since it runs without the rest of the package."""


class AgentError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""
