"""The plan as characters, and a spot in words, for a terminal."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from edge.site import Site
from edge.site.geometry import crosses, edges, inside, walkable
from edge.site.plan import Point

COLUMNS, ROWS = 72, 22  # Characters. With its legend, the sketch fits a terminal of 80 by 24.
LEGEND = "* stand here   o surveyed   R router   : obstacle"
_CELL = np.array([1, 2])  # A character is about twice as tall as wide.
_DIRECTIONS = {"left": (-1, 0), "right": (1, 0), "below": (0, -1), "above": (0, 1)}  # Unit vectors on the plan.
_STEP_M = 0.05  # Of the search for a wall. It is half of the 0.1 m to which distances are printed.


def sketch(site: Site, surveyed: Iterable[Point], spot: Point) -> str:
    """The plan with y up, and a legend."""
    low, size = np.min(site.outline, axis=0), np.ptp(site.outline, axis=0)
    cell = _CELL * (size / _CELL / (COLUMNS - 1, ROWS - 1)).max()
    columns, rows = np.round(size / cell).astype(int) + 1
    centres = low + cell * np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1)
    picture = np.where(inside(site.outline, centres) & ~walkable(site, centres), ":", " ")

    def mark(points: ArrayLike, character: str) -> None:
        column, row = (
            np.round((np.reshape(points, (-1, 2)) - low) / cell).astype(int).clip(0, (columns - 1, rows - 1)).T
        )
        picture[row, column] = character

    for start, end in _walls(site):
        mark(np.linspace(start, end, 2 * COLUMNS), "#")
    mark([router.position[:2] for router in site.routers if router.position], "R")
    mark(list(surveyed), "o")
    mark(spot, "*")
    return "\n".join([*("".join(line).rstrip() for line in picture[::-1]), LEGEND])


def directions(site: Site, spot: Point) -> str:
    """How far the spot is from the nearer wall along each axis, as the sketch shows them."""
    steps = np.arange(1, np.ptp(site.outline, axis=0).max() / _STEP_M + 2) * _STEP_M
    reach = {
        side: steps[crosses(spot, spot + steps[:, None] * direction, _walls(site)).argmax()]
        for side, direction in _DIRECTIONS.items()
    }
    beside, along = min("left", "right", key=reach.__getitem__), min("below", "above", key=reach.__getitem__)
    return f"{reach[beside]:.1f} m from the wall on its {beside} and {reach[along]:.1f} m from the wall {along} it"


def _walls(site: Site) -> np.ndarray:
    return np.concatenate(
        [edges(site.outline), np.reshape([(wall.start, wall.end) for wall in site.walls], (-1, 2, 2))]
    )
