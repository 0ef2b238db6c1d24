"""The history's file: SQLite, with a rollback journal, so that nothing lies beside it between two writes.

Each call has a connection of its own, so any thread or process may make it. Deleted rows are overwritten with zeros.
"""

import sqlite3
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from edge.errors import InputError
from edge.hub.history.labels import Label, Selection
from edge.hub.history.thinning import LONGEST_S, Spot

FORMAT = 1
BUSY_S = 30.0  # How long to wait for another process's read or write.
ROWS_AT_ONCE = 5000  # A reader holds up the writer only for as long as these take.
# Times are in milliseconds and places in centimetres, since SQLite packs small integers into few bytes. Spots are in
# order of time, so a write touches only the file's last pages.
_SCHEMA = f"""
PRAGMA auto_vacuum = FULL;
BEGIN;
CREATE TABLE labels (
    id INTEGER PRIMARY KEY AUTOINCREMENT, key INT, device TEXT, person TEXT, carried INT, zone TEXT, floor TEXT
);
CREATE TABLE spots (time INT, label INT, lasts INT, x INT, y INT, PRIMARY KEY (time, label)) WITHOUT ROWID;
PRAGMA user_version = {FORMAT};
COMMIT;
"""
_END_OF_TIME = 2**53


class Store:
    """Only `add` makes the file. Whatever is wrong with it is an InputError."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def add(self, spots: Iterable[Spot]) -> None:
        """A spot replaces the one of its time and label."""
        with self._opened(create=True) as db:
            ids = {label: id for id, label in _labels(db).items()}
            for time, until, x, y, label in spots:
                if label not in ids:
                    ids[label] = db.execute("INSERT INTO labels VALUES (NULL, ?, ?, ?, ?, ?, ?)", label).lastrowid or 0
                row = _ms(time), ids[label], _ms(until) - _ms(time), round(100 * x), round(100 * y)
                db.execute("REPLACE INTO spots VALUES (?, ?, ?, ?, ?)", row)

    def rename(self, devices: Mapping[int, str], people: Mapping[str, str]) -> None:
        """Give new names to devices, by their keys, and to people, by their old names."""
        with self._opened() as db:
            for id, label in _labels(db).items():
                names = devices.get(label.key, label.device), people.get(label.person, label.person)
                if names != (label.device, label.person):
                    db.execute("UPDATE labels SET device = ?, person = ? WHERE id = ?", (*names, id))

    def expire(self, before: float) -> None:
        """Delete the spots that began before this time."""
        with self._opened() as db:
            if db.execute("DELETE FROM spots WHERE time < ?", (_ms(before),)).rowcount:
                db.execute("DELETE FROM labels WHERE id NOT IN (SELECT DISTINCT label FROM spots)")

    def erase(self, doomed: Selection) -> None:
        """Delete the spots of some labels, and then write the file anew, so that no page keeps a copy of them."""
        with self._opened() as db:
            ids = ", ".join(str(id) for id, label in _labels(db).items() if doomed(label))
            db.execute(f"DELETE FROM spots WHERE label IN ({ids})")
            db.execute(f"DELETE FROM labels WHERE id IN ({ids})")
            db.commit()
            db.execute("VACUUM")

    def labels(self) -> list[Label]:
        with self._opened() as db:
            return list(_labels(db).values())

    def span(self) -> tuple[float, float] | None:
        """When the first spot began, and the last ended."""
        with self._opened() as db:
            [first] = db.execute("SELECT min(time) FROM spots").fetchone()
            latest = "SELECT max(time + lasts) FROM spots WHERE time >= (SELECT max(time) FROM spots) - ?"
            [last] = db.execute(latest, (_ms(LONGEST_S),)).fetchone()
        return None if first is None else (first / 1000, last / 1000)

    def spots(self, wanted: Selection, start: float = 0, end: float = _END_OF_TIME) -> Iterator[Spot]:
        """Those that reach into this span, cut to it, in order of time."""
        with self._opened() as db:
            labels = {id: label for id, label in _labels(db).items() if wanted(label)}
        query = f"""
            SELECT * FROM spots WHERE (time, label) > (?, ?) AND time < ? AND label IN ({", ".join(map(str, labels))})
            ORDER BY time, label LIMIT {ROWS_AT_ONCE}
        """
        after = _ms(start - LONGEST_S), 0
        while True:
            with self._opened() as db:
                rows = db.execute(query, (*after, _ms(end))).fetchall()
            for time, label, lasts, x, y in rows:
                if (until := (time + lasts) / 1000) > start or time / 1000 >= start:
                    yield Spot(max(time / 1000, start), min(until, end), x / 100, y / 100, labels[label])
            if len(rows) < ROWS_AT_ONCE:
                return
            after = rows[-1][:2]

    @contextmanager
    def _opened(self, create: bool = False) -> Iterator[sqlite3.Connection]:
        """One transaction. Without a file, it is on an empty history in memory."""
        try:
            if create and not self.path.exists():
                self.path.touch(0o600)  # SQLite gives its journal the same mode.
            on_disk = create or (self.path.exists() and self.path.stat().st_size)
            address = f"{self.path.absolute().as_uri()}?mode=rw" if on_disk else ":memory:"
            with closing(sqlite3.connect(address, BUSY_S, uri=True)) as db, db:
                db.executescript("PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY")
                [version] = db.execute("PRAGMA user_version").fetchone()
                if version > FORMAT:
                    raise InputError(f"{self.path}: has format {version}, but this csiloc reads {FORMAT}; upgrade")
                if not version:
                    if db.execute("SELECT 1 FROM sqlite_master").fetchone():
                        raise InputError(f"{self.path}: is another program's database; move it away")
                    db.executescript(_SCHEMA)
                yield db
        except (sqlite3.Error, OSError) as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise InputError(f"{self.path}: is damaged ({error}); erase all history to begin anew") from error
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self.path}: cannot be used ({reason}); check the disk and the permissions") from error


def _labels(db: sqlite3.Connection) -> dict[int, Label]:
    return {
        id: Label(key, device, person, bool(carried), zone, floor)
        for id, key, device, person, carried, zone, floor in db.execute("SELECT * FROM labels")
    }


def _ms(seconds: float) -> int:
    return round(1000 * min(max(seconds, -_END_OF_TIME), _END_OF_TIME))
