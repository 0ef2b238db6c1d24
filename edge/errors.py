"""The one error that users see."""


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""
