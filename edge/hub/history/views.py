"""Spots as the page shows them: a timeline, a trail and a heat map. Each is plain JSON."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import Any

from edge.hub.history.thinning import Spot

JOINED_S = 0.01  # Spots that are no further apart, which is only rounding, make one stay.
TRAIL_POINTS = 20_000
CELL_M = 0.5


def timeline(spots: Iterable[Spot]) -> dict[str, dict[str, list[dict[str, Any]]]]:
    """The stays of each person, and of each device of nobody's."""
    rows: dict[str, dict[str, list[dict[str, Any]]]] = {"people": {}, "devices": {}}
    for time, until, _, _, label in spots:
        stays = rows["people" if label.person else "devices"].setdefault(label.person or label.device, [])
        last = stays[-1] if stays else None
        if last and (last["zone"], last["floor"]) == (label.zone, label.floor) and time - last["end"] <= JOINED_S:
            last["end"] = until
        else:
            stays.append({"start": time, "end": until, "zone": label.zone, "floor": label.floor})
    return rows


def trail(spots: Iterable[Spot]) -> list[dict[str, Any]]:
    """Of more than TRAIL_POINTS spots, every second is left out, again and again."""
    kept, stride = list[Spot](), 1
    for number, spot in enumerate(spots):
        if number % stride == 0:
            kept.append(spot)
        if len(kept) > TRAIL_POINTS:
            kept, stride = kept[::2], 2 * stride
    return [
        {"time": time, "until": until, "x": x, "y": y, "zone": label.zone, "floor": label.floor}
        for time, until, x, y, label in kept
    ]


def heat(spots: Iterable[Spot]) -> dict[str, Any]:
    """For each floor, the centres of its cells and the seconds that were spent in them."""
    spent_ms: defaultdict[str, Counter[tuple[int, int]]] = defaultdict(Counter)
    for time, until, x, y, label in spots:
        spent_ms[label.floor][math.floor(x / CELL_M), math.floor(y / CELL_M)] += round(1000 * (until - time))
    floors = {
        floor: [[(column + 0.5) * CELL_M, (row + 0.5) * CELL_M, ms / 1000] for (column, row), ms in cells.items() if ms]
        for floor, cells in spent_ms.items()
    }
    return {"spacing": CELL_M, "floors": floors}
