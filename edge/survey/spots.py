"""Where to stand next."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from edge.locate.model.grid import Grid
from edge.site import Site
from edge.site.geometry import barriers, crosses, distance
from edge.site.plan import Point

CLEARANCE_M = 0.5  # From walls and obstacles, which is assumed to leave a person room to stand.
MAX_CANDIDATES = 600  # Cells that are considered. The cost grows with the square of their number.
BEYOND_A_WALL_M = 3.0  # A point says less about the other side of a wall. It is assumed to be as if this much farther.


def surveyed_on(floor: str, takes: Sequence[dict[str, Any]]) -> list[Point]:
    """The points and marks on one floor, of takes as `SurveyFolder.takes` lists them."""
    places = [place for take in takes for place in (take, *take.get("marks", ()))]
    return [(place["xy"][0], place["xy"][1]) for place in places if place["xy"] and place.get("floor", "") == floor]


def suggest_spot(site: Site, surveyed: Sequence[Point]) -> Point:
    """The spot with room to stand that most shortens the floor's mean squared distance to a surveyed point.

    This is one greedy step on the k-means cost: the spot s minimises the sum over cells c of min(d(c, s), d(c, nearest
    surveyed point))², where d is in metres and adds BEYOND_A_WALL_M across a wall.
    """
    floor, surveyed = Grid.over(site).xy, surveyed[:: len(surveyed) // MAX_CANDIDATES + 1]
    floor = floor[np.random.default_rng(0).permutation(len(floor))[:MAX_CANDIDATES]]
    room = distance(barriers(site), floor)
    candidates = floor[room >= min(CLEARANCE_M, room.max())]
    spots = np.concatenate([np.reshape(surveyed, (-1, 2)), candidates])
    distances = np.linalg.norm(spots[:, None] - floor, axis=-1)  # [spot, floor]
    if site.walls:
        distances += BEYOND_A_WALL_M * crosses(spots[:, None], floor, [(wall.start, wall.end) for wall in site.walls])
    nearest = distances[: len(surveyed)].min(axis=0, initial=np.inf)
    x, y = candidates[(np.minimum(distances[len(surveyed) :], nearest) ** 2).sum(axis=1).argmin()]
    return round(float(x), 1), round(float(y), 1)
