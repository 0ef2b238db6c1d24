"""The one error that users see."""

import re

_SECRET = re.compile(r"(?i)(irk:\s*[0-9a-z+/]{4})[0-9a-z+/]+")  # A phone's Bluetooth key, by which it can be followed.


def without_secrets(text: str) -> str:
    """Text for a message or the log, with every `irk:` id in it cut short."""
    return _SECRET.sub(r"\1...", text)


class InputError(ValueError):
    """Bad input. The message names the file, the place and the remedy."""

    def __init__(self, message: object = "") -> None:
        super().__init__(without_secrets(str(message)))
