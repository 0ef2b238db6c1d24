"""Where a device or a piece of furniture can be. All figures are assumed."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.random import Generator

from edge.arrays import Float, Int
from edge.errors import InputError
from edge.site import Obstacle, Site
from edge.site.geometry import area, barriers, beyond, distance, edges, walkable
from trainer.twin.buildings.plane import as_xy

MARGIN_M = 0.15  # Kept from walls and obstacles, where there is room.
LANDING_M = 0.8  # Kept clear at each end of a stair.
OUTSIDE_M = (0.6, 6.0)  # Beyond the outer walls: a garden, a pavement or the neighbours.
_MIN_DRAWS, _MAX_DRAWS = 1 << 10, 1 << 18  # Points tried at once. If the most hold no free one, there is no floor.


AnySite = TypeVar("AnySite", bound=Site)


def free_floor(site: AnySite, index: int, landings: bool = False) -> AnySite:
    """One floor, with its stairwells as obstacles, and with their `landings` if asked."""
    storey, stairwells = site.storey(index), []
    for stair in site.stairs:
        if site.floors[index].name in stair.floors:
            step = np.subtract(stair.end, stair.start)
            step *= landings * LANDING_M / np.linalg.norm(step)
            stairwells.append(Obstacle(replace(stair, start=stair.start - step, end=stair.end + step).outline))
    return replace(storey, obstacles=(*storey.obstacles, *stairwells)) if stairwells else storey


def random_places(site: Site, count: int, rng: Generator) -> tuple[Float, Int]:
    """Positions [count, 2] and their floors [count]. Each floor gets its share by area, as nearly as can be."""
    storeys = [free_floor(site, index) for index in range(len(site.elevations))]
    if len(storeys) == 1:
        return random_points(storeys[0], count, rng), np.zeros(count, int)
    borders = np.cumsum([area(storey.outline) for storey in storeys])
    floor = rng.permutation(borders.searchsorted((np.arange(count) + rng.random()) / max(count, 1) * borders[-1]))
    xy = np.empty((count, 2))
    for index, storey in enumerate(storeys):
        xy[floor == index] = random_points(storey, int(np.sum(floor == index)), rng)
    return xy, floor


def outside_points(site: Site, count: int, rng: Generator) -> Float:
    """Positions [count, 2] round the building, a little beyond the outline of every floor."""
    outlines = [storey.outline for storey in site.storeys]
    sides = np.concatenate([edges(outline) for outline in outlines])
    lengths, points = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1), np.empty((0, 2))
    while len(points) < count:
        start, end = sides[rng.choice(len(sides), _MIN_DRAWS, p=lengths / lengths.sum())].swapaxes(0, 1)
        away = rng.uniform(*OUTSIDE_M, len(start)) * np.exp(2j * np.pi * rng.random(len(start)))
        xy = start + rng.random((len(start), 1)) * (end - start) + as_xy(away)
        points = np.concatenate([points, xy[np.min([beyond(each, xy) for each in outlines], axis=0) > OUTSIDE_M[0]]])
    return points[:count]


def random_points(site: Site, count: int, rng: Generator) -> Float:
    """Positions [count, 2] spread evenly over the free floor."""
    corners, walls = np.array(site.outline), barriers(site)
    points, draws = np.empty((0, 2)), max(2 * count, _MIN_DRAWS)
    while len(points) < count:
        xy = rng.uniform(corners.min(axis=0), corners.max(axis=0), (draws, 2))
        xy = xy[walkable(site, xy)]
        roomy = distance(walls, xy) > MARGIN_M
        points = np.concatenate([points, xy[roomy] if roomy.any() else xy])
        if not len(points) and draws >= _MAX_DRAWS:
            raise InputError(f"site {site.name}: the obstacles leave no floor to stand on; shrink or remove some")
        draws = min(4 * draws, _MAX_DRAWS)
    return points[:count]
