"""Text files in the encodings that people, Windows and spreadsheets save them in."""

import codecs
import json
import logging
import re
from collections.abc import Collection
from pathlib import Path

from edge.errors import InputError
from edge.text.words import UNREADABLE, fold

log = logging.getLogger(__name__)

MAX_TOML_BYTES = 1 << 20  # This bounds the time to parse a file.
SAMPLE_BYTES = 1 << 20  # Of a large file, to find its encoding.

_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949", "cp950")
_CODE_PAGES_OF_DOS_AND_MAC = ("cp850", "cp866", "mac_roman")
# Three bytes in a row beyond ASCII are rare in Western text, and Windows-1252 leaves the five others undefined.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]")
_CONTROLS = re.compile(rb"[\x01-\x08\x0e-\x19]")
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or an archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"{\\rtf": "rich text",
    b"%PDF": "a PDF",
    b"\x1f\x8b": "compressed",
}


def read_text(path: Path | str, max_bytes: int = MAX_TOML_BYTES, names: Collection[str] = ()) -> str:
    """A small text file in any usual encoding, with `\\n` at the ends of lines. `names` is as in `find_encoding`."""
    content = read_start(path, max_bytes + 1)
    if len(content) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes >> 20} MB; check that it is the right file")
    text = content.decode(find_encoding(content, str(path), names), errors="replace")
    return re.sub(r"\r+\n?", "\n", text).replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def read_start(path: Path | str, size: int) -> bytes:
    """Up to `size` bytes from the start of a file."""
    try:
        with open(path, "rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path and its permissions") from error


def find_encoding(start: bytes, source: str, names: Collection[str] = ()) -> str:
    """The encoding of a file that begins with these bytes.

    A legacy code page leaves no mark, so the one is chosen that spells most of the `names` that the file should hold.
    """
    if (marked := json.detect_encoding(start)) in ("utf-8-sig", "utf-16", "utf-32"):  # By a byte order mark.
        return marked
    for mark, kind in _NOT_TEXT.items():
        if start.startswith(mark):
            raise InputError(f"{source}: is {kind}, not plain text; save it as plain text or CSV in UTF-8")
    if b"\0" in start.rstrip(b"\0"):
        # In UTF-16, Latin letters have a zero in every other byte.
        even, odd = start[0::2].count(0), start[1::2].count(0)
        if max(even, odd) >= len(start) / 4 and min(even, odd) <= len(start) / 16:
            return "utf-16-le" if odd > even else "utf-16-be"
        if _CONTROLS.search(start):  # Zeros alone are the padding of a fixed-width export.
            raise InputError(f"{source}: is not a text file; check that it is the right file, and save it as UTF-8")
    try:
        codecs.utf_8_decode(start, "strict", len(start) < SAMPLE_BYTES)  # A sample may end within a character.
    except UnicodeDecodeError as error:
        return _code_page(start, source, names, line=start.count(b"\n", 0, error.start) + 1)
    return "utf-8"


def _code_page(start: bytes, source: str, names: Collection[str], line: int) -> str:
    """The encoding of bytes that stop being UTF-8 at this line."""
    non_ascii = [fold(name) for name in names if not name.isascii()]

    def names_matched(page: str) -> int:
        text = fold(start.decode(page, errors="replace"))
        return sum(name in text for name in non_ascii)

    if non_ascii and names_matched(best := max(_CODE_PAGES + _CODE_PAGES_OF_DOS_AND_MAC, key=names_matched)):
        return best
    as_utf8 = start.decode(errors="replace")
    if len(re.findall("[^\0-\x7f]", as_utf8)) >= 3 * as_utf8.count(UNREADABLE):  # Only a few stray bytes.
        log.warning("%s: line %d has a byte that is not UTF-8, and cannot be read; type the line again", source, line)
        return "utf-8"
    if _NOT_WESTERN.search(start):  # Harmless in a comment; a name is refused or not found, never misread.
        log.warning("%s: line %d is in an unknown code page; save the file as UTF-8", source, line)
        return "ascii"
    log.warning("%s: line %d is not UTF-8, and is read as Windows-1252; save the file as UTF-8", source, line)
    return _CODE_PAGES[0]
