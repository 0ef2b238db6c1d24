"""Names and keywords: how they are compared, checked and shown in a message."""

import difflib
import unicodedata
from collections.abc import Collection
from typing import Any

from edge.errors import InputError

MAX_NAME_LENGTH = 64  # Characters. At three bytes each, a name still fits a file's name and the agent's messages.
UNREADABLE = "\ufffd"  # What stands for a byte that could not be decoded.


def suggest(word: str, known: Collection[str]) -> str:
    """The remedy for a word that is not known: the nearest one that is, or a list."""
    spelling = {fold(name): name for name in known}
    if nearest := difflib.get_close_matches(fold(word)[:MAX_NAME_LENGTH], spelling, n=1, cutoff=0.7):
        return f"did you mean {spelling[nearest[0]]!r}?"
    return f"use one of {listed(known)}"


def listed(names: Collection[str], most: int = 12) -> str:
    """Names for a message, cut short if there are many."""
    return ", ".join(list(names)[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def shown(value: Any) -> str:
    """A user's value for a message: on one line, and short."""
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def fold(name: str) -> str:
    """The form in which names are compared: without letter case, stray spaces, wide letters or decomposed accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def keyword(text: str) -> str:
    """`Device Height` and `device-height` as `device_height`."""
    return fold(text).replace(" ", "_").replace("-", "_")


def check_name(value: Any, where: str, addressable: bool = True) -> str:
    """A name, trimmed. An `addressable` one is also safe as one level of an MQTT topic and as a file's name."""
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f'{where}: {shown(value)} is not a name; write text in quotes, like "hall"')
    if not str(value).strip():
        raise InputError(f"{where}: is blank; type one")
    name = " ".join(unicodedata.normalize("NFC", str(value)).split())
    if len(name) > MAX_NAME_LENGTH or len(name.encode(errors="replace")) > 3 * MAX_NAME_LENGTH:
        raise InputError(f"{where}: {shown(name)} is too long; use at most {MAX_NAME_LENGTH} characters")
    if UNREADABLE in name:
        raise InputError(f"{where}: {shown(name)} is in an unknown code page; save the file as UTF-8")
    if not name.replace("\u200c", "").replace("\u200d", "").isprintable():  # Persian and emoji need the joiners.
        raise InputError(f"{where}: {shown(name)} holds a character that cannot be shown; type the name again")
    if addressable and (name.startswith(".") or set(name) & set("/\\+#")):
        raise InputError(f"{where}: {shown(name)} goes into topics and file names; leave out / \\ + # and a first dot")
    return name


def spreadsheet_safe(text: str) -> str:
    """Text for a CSV cell that no spreadsheet takes for a formula. Our own readers drop the mark again."""
    formula = text.lstrip().lstrip("'").startswith(("=", "+", "-", "@"))  # A name may begin with the mark itself.
    return "'" + text if formula or text.startswith(("\t", "\r")) else text
