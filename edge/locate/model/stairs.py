"""Stairs as the grid sees them: a flight's lower half belongs to the lower floor, and its upper half to the upper."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.site import Site

MIN_CELLS_WIDE = 1.5  # A narrower flight is widened, so that a row of cells runs up it at any angle.


class Flight(NamedTuple):
    """One stair, and where some points [...] lie on it."""

    lower: int  # The floor at its foot.
    within: Bool  # [...]: in the stairwell.
    climbed: Float  # [...]: 0 at its foot and 1 at its head.

    @property
    def storey(self) -> Int:
        """The floor that the step over or under each point belongs to."""
        return self.lower + (self.climbed >= 0.5)


def flights(site: Site, xy: Float, spacing: float) -> Iterator[Flight]:
    """The site's stairs, against points [..., 2] of a grid with this spacing."""
    for stair in site.stairs:
        run = complex(*stair.end) - complex(*stair.start)
        own = (xy @ [1, 1j] - complex(*stair.start)) / run
        aside = abs(own.imag * run) <= max(stair.width, MIN_CELLS_WIDE * spacing) / 2
        yield Flight(site.floor_index(stair.floors[0]), aside & (own.real >= 0) & (own.real <= 1), own.real)


def climbs(site: Site, xy: Float, storey: Int, spacing: float) -> tuple[Bool, Float]:
    """Which points [point, 2] of these floors are on a stair, and how many metres above their floor its step is."""
    on, climb = np.zeros(len(xy), bool), np.zeros(len(xy))
    for flight in flights(site, xy, spacing):
        step = flight.within & (flight.storey == storey)
        height = np.interp(flight.lower + flight.climbed, range(len(site.elevations)), site.elevations)
        on[step], climb[step] = True, (height - np.take(site.elevations, storey))[step]
    return on, climb


def voids(site: Site, xy: Float, storey: Int, spacing: float) -> Bool:
    """Which points [point, 2] of these floors are under a stair's upper half, or over its lower half."""
    void = np.zeros(len(xy), bool)
    for flight in flights(site, xy, spacing):
        void |= flight.within & np.isin(storey - flight.lower, (0, 1))
    return void & ~climbs(site, xy, storey, spacing)[0]
