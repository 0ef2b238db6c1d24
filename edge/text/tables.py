"""CSV files as people, loggers and spreadsheets save them."""

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from edge.errors import InputError
from edge.text import SAMPLE_BYTES, find_encoding, read_start, shown
from edge.text.cells import Faults, Rows
from edge.text.headings import (
    DELIMITERS,
    METRES_IN,
    SECONDS_IN,
    Column,
    Header,
    Receivers,
    find_header,
    named,
    plain,
)

MAX_CSV_BYTES = 256 << 20  # Bounded, since a table's readings are held in memory.
MAX_LINE_LENGTH = 1 << 18  # Characters: the headings of thousands of receivers.
MAX_TITLE_LINES = 30  # Above the headings. It bounds the search, which tries each line with every delimiter.

_ROWS_AT_ONCE, _CELLS_AT_ONCE = 1 << 13, 1 << 18  # They bound the memory of a block, whose cells are Python strings.
_MAX_LINES_IN_A_CELL = 30  # A quote that stays open for longer is a stray one.
_UNIT_WORDS = {*SECONDS_IN, *METRES_IN, "dbm", "db"}
_NOT_HEARD = frozenset(("", "100"))  # These fill most cells of a wide table, so they are skipped before parsing.

Lines = Iterator[tuple[int, str]]  # With their numbers.


def read_rows(
    path: Path, columns: Sequence[str], optional: Sequence[str] = (), names: Collection[str] = ()
) -> Iterator[Rows]:
    """These columns of a CSV file, a block of rows at a time. The first wrong row refuses the file."""
    return iter(Table(path, named(columns), named(optional), names))


def header_of(
    text: str, path: Path, columns: Sequence[str], optional: Sequence[str] = (), receivers: Receivers | None = None
) -> Header | None:
    """The header that `read_rows` would find in a file's text; None if it is blank."""
    top = _top(enumerate(io.StringIO(text.replace("\ufeff", "")), 1))
    return find_header(top, path, named(columns), named(optional), receivers) if top else None


def bare_line(line: str) -> str:
    """A line without byte order marks, the zeros of a power cut, DOS's end of file, or spaces at its ends."""
    return line.replace("\ufeff", "").replace("\0", "").strip("\x1a ")


def is_remark(cells: Sequence[str], width: int) -> bool:
    """Whether a row is a comment or a code fence. One with a cell for each of `width` headings is data."""
    return len(cells) != width and bool(cells) and cells[0].startswith(("#", "```"))


class Table:
    """One pass over a CSV file. The `names` that it should hold help to find its code page.

    A `lenient` table leaves wrong rows out, and `problems` counts them. A wide table, whose columns of RSSI `receivers`
    finds, is read as if it had a row for each cell of those, with the columns `router` and `rssi`. A reader with its
    own way to `find` the header is given the first numbered lines.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[Column],
        optional: Sequence[Column] = (),
        names: Collection[str] = (),
        receivers: Receivers | None = None,
        lenient: bool = False,
        find: Callable[[list[tuple[int, str]]], Header] | None = None,
    ) -> None:
        self.path, self._names = path, names
        self._find = find or (lambda top: find_header(top, path, columns, optional, receivers))
        self._columns = {column.name: column for column in (*columns, *optional)}
        self.header = Header(0, ",", [], {})
        self.units: dict[str, str] = {}  # What each column's heading and a row of units say, in plain words.
        self.broken = Faults(path, "lines", lenient)  # Those that do not split into the header's cells.
        self.wrong = Faults(path, "readings", lenient)  # Those with a cell that cannot be used.
        self._unfinished = 0  # The last line's number, if no line ending follows it.

    def problems(self) -> list[str]:
        """What was left out, once all is read. If that is much, the file is refused."""
        return self.broken.problems() + self.wrong.problems()

    def __iter__(self) -> Iterator[Rows]:
        encoding = find_encoding(read_start(self.path, SAMPLE_BYTES), str(self.path), self._names)
        if self.path.stat().st_size > MAX_CSV_BYTES:
            raise InputError(f"{self.path}: is larger than the limit of {MAX_CSV_BYTES >> 20} MB; split it up")
        with open(self.path, encoding=encoding, errors="replace") as file:
            lines = self._lines(file)
            if not (top := _top(lines)):
                return
            self.header = header = self._find(top)
            self.units = {name: plain(header.cells[at]) for name, at in header.places.items()}
            rows = self._rows(itertools.chain([each for each in top if each[0] > header.line], lines))
            while block := list(itertools.islice(rows, min(_ROWS_AT_ONCE, _CELLS_AT_ONCE // len(header.cells)))):
                yield self._block(*zip(*block, strict=True))

    def _block(self, lines: Sequence[int], rows: Sequence[list[str]]) -> Rows:
        places, receivers = self.header.places, self.header.receivers
        ends_in = len(rows[-1]) - 1 if lines[-1] == self._unfinished else -1
        cut = next((name for name, at in places.items() if at == ends_in), "")
        cells: dict[str, Sequence[str]] = {}
        if receivers:
            heard = [(k, at) for k, row in enumerate(rows) for at in receivers if row[at] not in _NOT_HEARD]
            cells = {"router": [receivers[at] for _, at in heard], "rssi": [rows[k][at] for k, at in heard]}
            cut = "rssi" if heard and heard[-1] == (len(rows) - 1, ends_in) else ""
            lines, rows = [lines[k] for k, _ in heard], [rows[k] for k, _ in heard]
        cells = {name: [row[at] for row in rows] for name, at in places.items()} | cells
        self.wrong.total += len(lines)
        return Rows(lines, cells, self._columns, self.units, cut, self.wrong, np.ones(len(lines), bool))

    def _lines(self, file: io.TextIOBase) -> Lines:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_LENGTH), ""), 1):
            if line[-1] != "\n":
                if len(line) == MAX_LINE_LENGTH and line[-1] != "\0":  # A power cut may leave any number of zeros.
                    limit = f"the limit of {MAX_LINE_LENGTH} characters"
                    raise InputError(f"{self.path}: line {number}: is longer than {limit}; give each row a line")
                self._unfinished = number if line.strip("\0") else self._unfinished
            yield number, bare_line(line)

    def _rows(self, lines: Lines) -> Iterator[tuple[int, list[str]]]:
        """Each row with its line's number, less empty rows, comments, code fences, units and the header again."""
        header = self.header
        width, needed = len(header.cells), max([*header.places.values(), *header.receivers]) + 1
        while not header.cells[width - 1].strip():
            width -= 1
        begun = False
        for line, row in _records(lines, header.delimiter, len(header.cells)):
            if not "".join(row).strip() or row == header.cells:
                continue
            if is_remark(row, width):
                continue
            self.broken.total += 1
            if row[-1].endswith("\n"):
                problem = f"a quote is still open at {shown(row[-1])}; close it"
            elif len(row) > width and "".join(row[width:]).strip():
                cause = "with decimal commas, put semicolons between the cells" if header.delimiter == "," else ""
                remedy = cause or "put quotes round a cell that holds the delimiter"
                problem = f"has {len(row)} cells under {width} headings; {remedy}"
            elif len(row) < needed:
                remedy = f"fill in the rest, with {header.delimiter!r} between them, or remove the line"
                problem = f"has only {len(row)} of {width} cells; {remedy}"
            else:
                if begun or not self._take_units(row, line):
                    yield line, row
                begun = True
                continue
            self.broken.add(1, f"line {line}: {problem}", excused=line == self._unfinished)

    def _take_units(self, row: list[str], line: int) -> bool:
        """Whether a row holds the columns' units, or dashes. Units that cannot be converted are refused."""
        places = [*self.header.places.items(), *(("rssi", at) for at in self.header.receivers)]
        given = [(self._columns[name], plain(row[at])) for name, at in places if row[at].strip(" -")]
        units = [(column, unit) for column, unit in given if column.unit]
        if any(re.search(r"\d", unit) for _, unit in units):
            return False
        if len(units) < len(given) and not any(unit in _UNIT_WORDS for _, unit in units):
            return False
        for column, unit in units:
            if column.any_unit:
                self.units[column.name] += f"_{unit}"
            elif unit != column.unit.lower():
                where = f"{self.path}: line {line}"
                raise InputError(f"{where}: {column.name} is in {shown(unit)}; give it in {column.unit}")
        return True


def _top(lines: Lines) -> list[tuple[int, str]]:
    """The first lines that hold anything, among which the headings must be."""
    return list(itertools.islice((each for each in lines if each[1].strip("\n" + DELIMITERS)), MAX_TITLE_LINES + 1))


def _records(lines: Lines, delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """The cells of each row. A quoted cell may span lines, but a stray quote spoils only its own."""

    def split(text: str, strict: bool = False) -> list[str]:
        try:
            return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=strict))
        except csv.Error:
            return [] if strict else [text[:100]]

    ahead: deque[tuple[int, str]] = deque()
    while numbered := (ahead.popleft() if ahead else next(lines, None)):
        number, text = numbered
        if '"' not in text and " " not in text:
            yield number, text.removesuffix("\n").split(delimiter)
            continue
        row = split(text)
        if row and row[-1].endswith("\n"):
            ahead.extend(itertools.islice(lines, _MAX_LINES_IN_A_CELL - len(ahead)))
            for count, (_, more) in enumerate(ahead, 1):
                text += more
                if '"' in more and len(whole := split(text, strict=True)) == width:
                    row = [*whole[:-1], whole[-1].rstrip("\n")]
                    ahead = deque(list(ahead)[count:])
                    break
        yield number, row
