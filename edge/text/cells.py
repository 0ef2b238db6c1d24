"""The cells of a table as names and numbers, and the count of those that are wrong."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from unicodedata import normalize

import numpy as np

from edge.arrays import Bool, Float
from edge.errors import InputError
from edge.text import fold, shown
from edge.text.headings import Column

MAX_WRONG_SHARE = 0.2  # Of a log's rows. More suggest that the rest is misread too.

_ENOUGH_TO_JUDGE = 50_000  # Wrong rows. If they are most so far, the rest of the file is not waited for.
_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none", "-inf")
# A number with a separator of thousands.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


@dataclass
class Faults:
    """Counts a file's wrong lines or readings. Unless it is `lenient`, the first refuses the file."""

    source: Path
    noun: str
    lenient: bool
    total: int = 0
    _count: int = 0
    _excused: int = 0
    _first: str = ""

    def add(self, count: int, problem: str, excused: bool = False) -> None:
        """Count faults. One that is `excused`, such as a half-written last row, does not count towards a refusal."""
        if not self.lenient:
            raise InputError(f"{self.source}: {problem}")
        self._count, self._excused, self._first = self._count + count, self._excused + excused, self._first or problem
        if self._count > max(_ENOUGH_TO_JUDGE, self.total / 2):
            self.problems()

    def problems(self) -> list[str]:
        """A warning if anything was wrong. If much was, the file is refused."""
        share = f"{self._count} of {self.total} {self.noun}"
        if self._count - self._excused > MAX_WRONG_SHARE * self.total:
            raise InputError(f"{self.source}: {self._first} ({share} are wrong)")
        return [f"{self.source.name}: {share} are left out, such as {self._first}"] if self._count else []


@dataclass(frozen=True)
class Rows:
    """Some rows of a CSV file, by column."""

    lines: Sequence[int]
    cells: dict[str, Sequence[str]]
    columns: Mapping[str, Column]
    units: Mapping[str, str]  # What each column's heading and a row of units say.
    cut: str  # The column in which the file ends without a line ending, so that its last cell may be half written.
    faults: Faults
    valid: Bool  # The rows that have not been refused.

    @property
    def source(self) -> Path:
        return self.faults.source

    def error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.source}: {self.describe(row, column, problem)}")

    def describe(self, row: int, column: str, problem: str) -> str:
        return f"line {self.lines[row]}: {column} {shown(self.cells[column][row].strip())} {problem}"

    def refuse(self, wrong: Bool, column: str, problem: str, excused: bool = False) -> None:
        """Raise for the first of these rows, if there is one. A lenient table only takes them out of `valid`."""
        if (wrong := wrong & self.valid).any():
            self.faults.add(int(wrong.sum()), self.describe(int(wrong.argmax()), column, problem), excused)
            self.valid[wrong] = False

    def names(self, column: str) -> list[str]:
        """A column's cells as by `plain_name`. Empty ones are refused."""
        plain = {cell: plain_name(cell) for cell in set(self.cells[column])}
        names = [plain[cell] for cell in self.cells[column]]
        if "" in plain.values():
            self.refuse(np.array([not name for name in names]), column, "is empty; fill it in, or remove the row")
        return names

    def numbers(self, column: str) -> Float:
        """A column's numbers, with decimal points or commas and perhaps the unit; NaN if blank or refused."""
        cells, unit = self.cells[column], self.columns[column].unit
        try:
            return np.array(cells, float)
        except ValueError:
            texts = {cell: fold(cell).removesuffix(unit.lower()).strip() for cell in set(cells)}
        known = {cell: number(text) for cell, text in texts.items()}
        if None in known.values():
            wrong = np.array([known[cell] is None for cell in cells])
            self.refuse(wrong, column, f"is not a number; write it like -12.5, in {unit}")
        marks = {mark for cell, text in texts.items() if known[cell] is not None for mark in ".," if mark in text}
        if len(marks) > 1:
            grouped = {cell: text for cell, text in texts.items() if _GROUPED.fullmatch(text)}
            ambiguous = {cell for cell, text in grouped.items() if len(re.findall("[.,]", text)) == 1}
            problem = "may be thousands or a fraction, as the column has both . and ,; use one mark"
            self.refuse(np.array([cell in ambiguous for cell in cells]), column, problem)
        return np.array([known[cell] for cell in cells], float)


def plain_name(cell: str) -> str:
    """A cell trimmed, and without the apostrophe that keeps a spreadsheet from taking it for a formula."""
    return re.sub(r"^'(?='*[-=+@])", "", normalize("NFC", cell).strip())


def number(text: str) -> float | None:
    """The value of a trimmed, lower-case cell; NaN if it is blank, None if it is no number."""
    if text in _BLANKS:
        return math.nan
    text = text.replace("\u2212", "-").replace("\u2013", "-").replace("\u2019", "'").removeprefix("'")
    grouped = _GROUPED.fullmatch(text)
    if grouped and (grouped[1] in "' " or len(re.findall("[.,]", text)) > 1):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
