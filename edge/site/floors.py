"""Which place a user means: a floor by its name, and a table's columns `x`, `y` and `floor`."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from edge.arrays import Bool, Float, Int, Real
from edge.errors import InputError
from edge.site.geometry import beyond
from edge.site.plan import Floor, Site
from edge.text import fold, listed, suggest
from edge.text.cells import Rows, plain_name
from edge.text.sections import MAX_COORDINATE_M

FLOOR = "floor"  # The column's heading.


def find_floor(floors: Sequence[Floor], name: str) -> int | None:
    """The index of the floor of this name, in any letter case. A spreadsheet may have written `01` as `1` or `1.0`."""
    for spelling in (fold, _as_number):
        found = [index for index, floor in enumerate(floors) if spelling(floor.name) == spelling(name)]
        if len(found) == 1:
            return found[0]
    return None


def positions_in(rows: Rows, may_be_blank: bool = False) -> Float:
    """Each row's position [row, xy] in metres. With `may_be_blank`, a row that has neither coordinate gives NaN."""
    xy = np.stack([rows.numbers("x"), rows.numbers("y")], axis=1)
    checked = ~(np.isnan(xy).all(axis=1) & may_be_blank)
    for axis, column in enumerate("xy"):
        wrong = checked & ~(abs(xy[:, axis]) <= MAX_COORDINATE_M)
        rows.refuse(wrong, column, "is no position; give metres, or remove the row")
    return xy


def floors_in(rows: Rows, site: Site, wanted: Bool | None = None) -> Int:
    """The index of each row's floor. Rows that are not `wanted` need none, and nor does a site of one floor."""
    wanted = np.ones(len(rows.lines), bool) if wanted is None else wanted
    names, several = [floor.name for floor in site.floors], len(site.floors) > 1
    if FLOOR not in rows.cells:
        if several and wanted.any():
            raise InputError(f"{rows.source}: has no column floor; add one that names each row's: {listed(names)}")
        return np.zeros(len(wanted), int)
    cells = [plain_name(cell) for cell in rows.cells[FLOOR]]
    known = {cell: find_floor(site.floors, cell) if cell or several else 0 for cell in set(cells)}
    for row in np.flatnonzero(wanted).tolist():
        if known[cells[row]] is None:
            problem = "is no floor of the site" if cells[row] else "is empty"
            raise rows.error(row, FLOOR, f"{problem}; {suggest(cells[row], names)}")
    return np.array([known[cell] or 0 for cell in cells], int)


def beyond_floor(site: Site, xy: Float, floor: Real) -> Float:
    """How many metres outside its floor's outline each point [point, xy] lies; 0 inside."""
    outside = np.zeros(len(xy))
    for index, outline in enumerate([each.outline for each in site.floors] or [site.outline]):
        outside[floor == index] = beyond(outline, xy[floor == index])
    return outside


def outline_name(site: Site, floor: int) -> str:
    """A floor's outline, for a message."""
    return f"the outline of floor {site.floor_names[floor]}" if site.floor_names[floor] else "the site's outline"


def _as_number(name: str) -> float | str:
    with suppress(ValueError):
        return float(name.replace(",", "."))
    return fold(name)
