"""A user's CSV file, changed row by row. Titles, comments, further columns, delimiter and encoding stay as they are."""

import csv
import io
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path

from edge.errors import InputError
from edge.files import write_whole
from edge.site.takes.identities import RouterNames
from edge.text import SAMPLE_BYTES, find_encoding, spreadsheet_safe
from edge.text.cells import plain_name
from edge.text.headings import Receivers
from edge.text.tables import bare_line, header_of, is_remark

DECIMALS = 3  # Millimetres.

Cells = Mapping[str, str | float]


class Sheet:
    """A file that `read_rows` accepts with these columns, or that does not exist yet. Only `save` writes.

    The arguments are those of `edge.text.tables.Table`, which only reads.
    """

    def __init__(
        self,
        path: Path,
        columns: Sequence[str],
        optional: Sequence[str] = (),
        names: Collection[str] = (),
        receivers: Receivers | None = None,
    ) -> None:
        content = path.read_bytes() if path.exists() else b""
        self._path, self._encoding = path, find_encoding(content[:SAMPLE_BYTES], str(path), names)
        text = content.decode(self._encoding, "surrogateescape")
        self._newline = match[0] if (match := re.search(r"\r\n?|\n", text)) else "\n"
        text = re.sub(r"\r\n?", "\n", text).rstrip("\0\x1a")
        if text and not text.endswith("\n"):
            text += "\n"
        if not (header := header_of(text, path, columns, optional, receivers)):
            text = ",".join(columns) + "\n"
            header = header_of(text, path, columns, optional)
        assert header
        lines = io.StringIO(text).readlines()
        self._title, self._delimiter, self._places = lines[: header.line - 1], header.delimiter, header.places
        self.receivers = header.receivers
        self._width = max(at for at, cell in enumerate(header.cells) if cell.strip()) + 1
        self._rows = self._split(lines[header.line - 1 :])  # Each with its text; the header is the first.
        numbers = [cells[self._places[key]] for cells in self._data() for key in "xy" if key in self._places]
        self._decimal = "," if any(re.search(r"\d,\d", number) for number in numbers) else "."

    def update(self, column: str, chosen: Callable[[str], bool], values: Cells | None) -> bool:
        """Set cells in the rows whose `column` is chosen, or remove those rows for None. Says if there were any."""
        self._widen(values or {})
        rows = {id(cells) for cells in self._data() if chosen(plain_name(cells[self._places[column]]))}
        self._rows = [
            self._written(cells, values or {}) if id(cells) in rows else (cells, text)
            for cells, text in self._rows
            if values or id(cells) not in rows
        ]
        return bool(rows)

    def append(self, values: Cells) -> None:
        """Add a row after the last, and so before any closing remarks."""
        self._widen(values)
        last = max(at for at, (cells, _) in enumerate(self._rows) if not at or self._holds_data(cells))
        self._rows.insert(last + 1, self._written([], values))

    def rename_headings(self, headings: Mapping[int, str]) -> bool:
        """Change the headings at these places. Says if there were any."""
        cells = [spreadsheet_safe(headings[at]) if at in headings else cell for at, cell in enumerate(self._rows[0][0])]
        self._rows[0] = self._written(cells, {})
        return bool(headings)

    def save(self) -> None:
        text = "".join([*self._title, *(text for _, text in self._rows)]).replace("\n", self._newline)
        try:
            content = text.encode(self._encoding, "surrogateescape")
        except UnicodeEncodeError:  # The file's code page lacks a letter of a new name.
            content = text.encode("utf-8-sig", "surrogateescape")
        write_whole(self._path, content)

    def _split(self, lines: list[str]) -> list[tuple[list[str], str]]:
        reader = csv.reader(map(bare_line, lines), delimiter=self._delimiter, skipinitialspace=True)
        rows, start = [], 0
        for cells in reader:  # A quoted cell may span lines.
            rows.append((cells, "".join(lines[start : reader.line_num])))
            start = reader.line_num
        return rows

    def _holds_data(self, cells: list[str]) -> bool:
        complete = len(cells) > max(self._places.values(), default=0)
        return complete and not is_remark(cells, self._width) and bool("".join(cells).strip())

    def _data(self) -> list[list[str]]:
        return [cells for cells, _ in self._rows[1:] if self._holds_data(cells) and cells != self._rows[0][0]]

    def _widen(self, columns: Collection[str]) -> None:
        """Add the columns that the file lacks."""
        for column in [column for column in columns if column not in self._places]:
            data, heading = {id(cells) for cells in self._data()}, self._rows[0][0]
            self._places[column], self._width = self._width, self._width + 1
            self._rows = [
                self._written(cells, {column: column if cells == heading else ""})
                if cells == heading or id(cells) in data
                else (cells, text)
                for cells, text in self._rows
            ]

    def _written(self, cells: list[str], values: Cells) -> tuple[list[str], str]:
        """A row's cells with these values set, and its new text."""
        cells = cells + [""] * (self._width - len(cells))
        for column, value in values.items():
            cells[self._places[column]] = (
                spreadsheet_safe(value)
                if isinstance(value, str)
                else f"{value:.{DECIMALS}f}".replace(".", self._decimal)
            )
        text = io.StringIO()
        csv.writer(text, delimiter=self._delimiter, lineterminator="\n").writerow(cells)
        return cells, text.getvalue()


def rename_routers(path: Path, renamed: Mapping[str, str]) -> None:
    """Give routers their new names in a take's table, be it long or wide."""
    old, new = RouterNames(list(renamed)), list(renamed.values())
    try:
        sheet = Sheet(path, ("time", "router"), names=list(renamed), receivers=old.receivers)
    except InputError:  # It is wide and has none of them, or it is no table, which opening the take will say.
        return
    if sheet.receivers:
        changed = [
            sheet.rename_headings({at: renamed[name] for at, name in sheet.receivers.items() if name in renamed})
        ]
    else:
        changed = [
            sheet.update("router", lambda cell: old.index(cell) == k, {"router": name})  # noqa: B023
            for k, name in enumerate(new)
        ]
    if any(changed):
        sheet.save()
