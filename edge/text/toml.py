"""TOML as people type it, and as word processors change it."""

import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

from edge.errors import InputError
from edge.text.encodings import MAX_TOML_BYTES
from edge.text.words import UNREADABLE, keyword, shown, suggest

_MAX_KEY_PARTS = 300  # The parser's time is quadratic in them.
# A word processor's quotes and minus sign.
_TYPESET = str.maketrans({"\u201c": '"', "\u201d": '"', "\u201e": '"', "\u2018": "'", "\u2019": "'", "\u2212": "-"})
_NUMBERS_ONLY = re.compile(r"(?m)^([^#=\n]*=)?([-+\d.,;\[\] \t]+)(?=#|$)")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """TOML, also with a title line, code fences, typeset quotes and spaces, or numbers like `[1,5; 2,5]`."""
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"{source}: is larger than the limit of {MAX_TOML_BYTES >> 20} MB; simplify it")
    if any(part.count(".") > _MAX_KEY_PARTS for part in re.split("[,;\n]", text)):
        raise InputError(f"{source}: a key has too many dots; check that it is the right file")
    for attempt in (text, _plain_toml(text)):
        try:
            data = tomllib.loads(attempt)
        except (ValueError, RecursionError) as error:
            problem = str(error)
        else:
            if UNREADABLE in text and (key := _garbled(data)):
                raise InputError(f"{source}: {key}: a letter is in an unknown code page; save the file as UTF-8")
            return data
    place = re.search(r" \(at line (\d+), column \d+\)$", problem)
    if not place:
        raise InputError(f"{source}: is not TOML ({problem[:80]}); check its brackets and quotes")
    line = text.split("\n")[int(place[1]) - 1].strip()[:80]
    remedy = "write key = value, with text in quotes and numbers like 2.5"
    if "twice" in problem or "overwrite" in problem:
        remedy = "give each key once, and start each of several tables with double brackets, like [[router]]"
    if UNREADABLE in line:
        remedy = "it is in an unknown code page, so save the file as UTF-8"
    raise InputError(f"{source}: line {place[1]}: {problem[: place.start()].lower()} in {line!r}; {remedy}")


def _garbled(data: dict[str, Any]) -> str:
    """The key of a value in which a letter could not be read. The value is not shown, since it may be a password."""
    waiting: list[tuple[str, Any]] = list(data.items())
    for key, value in waiting:
        if isinstance(value, str) and UNREADABLE in value:
            return key
        if isinstance(value, dict | list):
            inner = value.items() if isinstance(value, dict) else enumerate(value, 1)
            waiting += [(f"{key}{' ' if isinstance(name, int) else ': '}{name}"[-80:], each) for name, each in inner]
    return ""


def _plain_toml(text: str) -> str:
    """Undo what word processors and other locales do to TOML, where that has one meaning. Lines keep their numbers."""

    def decimal_points(match: re.Match[str]) -> str:
        key, value = match[1] or "", match[2]
        if ";" in value or (key and "[" not in value):
            value = re.sub(r"(?<=\d),(?=\d)", ".", value).replace(";", ",")
        return key + value

    text = re.sub(r"[^\S\n]", " ", text.translate(_TYPESET)).replace("\ufeff", "").replace("\u200b", "")
    text = re.sub(r"(?m)^```.*", "", text)  # Code fences.
    text = re.sub(r"\A(\s*)\w[^=\[\n]*\n", r"\1\n", text)  # A title line.
    text = re.sub(r"(?i)(=\s*)(true|false)\b", lambda match: match[0].lower(), text)
    return _NUMBERS_ONLY.sub(decimal_points, text)


def check_keys(table: Any, known: Collection[str], where: str) -> dict[str, Any]:
    """The table with its keys spelt as in `known`, whatever their case. `where` is `<file>: <place>`, for messages."""
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: should be a table of keys, not {shown(table)}; the keys are {', '.join(known)}")
    checked = {}
    for written, value in table.items():
        key = keyword(str(written))
        if key not in known:
            raise InputError(f"{where}: unknown key {shown(written)}; {suggest(key, known)}")
        if key in checked:
            raise InputError(f"{where}: the key {key} is given twice; remove one")
        checked[key] = value
    return checked
