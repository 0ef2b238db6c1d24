"""What plans leave out: clutter, people, furniture along the walls, and doors. Sizes are metres, and assumed."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from edge.arrays import Float
from edge.site import Obstacle, Site, Wall
from edge.site.geometry import area, barriers, crosses, distance, edges, inside
from trainer.twin.buildings.places import random_points

MAX_PIECES = 60  # Pieces of one kind, which bounds the tracer's work.
CLUTTER_MATERIALS = ("wood", "wood", "chipboard", "metal")  # One is drawn for each piece.
CLUTTER_SIDE_M, CLUTTER_HEIGHT_M = (0.3, 1.1), (0.6, 2.0)  # The least and the most.
ALIGNED_CHANCE, ALIGNED_RAD = 0.7, 0.15  # Most pieces stand square to the axes, with this standard deviation.
BODY = "wet_ground"  # The nearest of the materials in ITU-R P.2040 to a person.
BODY_M = (0.45, 0.28)  # A person's width and depth.
STATURE_M, STATURE_SPREAD_M = 1.72, 0.09  # The mean and standard deviation of their heights.
TRIES_PER_PIECE = 4  # Of furniture, since most tries do not fit.
ELBOW_ROOM_M = 0.3  # Left free round a router.
GANGWAY_M, SKIRTING_M = 0.8, 0.08  # Left free before a piece of furniture, and behind it.
DOORWAY_M = (0.6, 1.3)  # A gap of this width at a wall's end has a door.
DOOR_M = 0.04  # The leaf's thickness.
SHUT_CHANCE = 0.35  # That a door is shut at a visit.
AJAR_DEGREES = (60.0, 110.0)  # The range of an open door's angle.
IN_LINE_M = 0.1  # The far side of a doorway is no farther than this off the wall's line.

# Material, then the least and most of width, depth and height.
PIECES = (
    ("chipboard", (0.8, 0.5, 1.8), (1.8, 0.6, 2.2)),  # A wardrobe.
    ("wood", (0.6, 0.25, 1.2), (1.6, 0.4, 2.1)),  # Shelves.
    ("chipboard", (0.8, 0.4, 0.7), (2.0, 0.6, 1.0)),  # A sideboard or counter.
    ("wood", (1.4, 0.8, 0.5), (2.1, 1.0, 0.9)),  # A sofa or bed.
    ("metal", (0.5, 0.5, 0.8), (0.8, 0.7, 1.9)),  # An appliance.
    ("metal", (0.5, 0.03, 0.7), (1.3, 0.1, 1.8)),  # A radiator, screen or mirror.
)


@dataclass(frozen=True)
class Door(Wall):
    """A door's leaf, hinged at `start`. It stops waves as a wall does, but not people."""


def scattered(site: Site, rng: Generator, per_m2: float, make: Callable[[Float, Generator], Obstacle]) -> tuple:
    """Random obstacles, less those that would cut through anything or crowd a router."""
    count = min(rng.poisson(area(site.outline) * per_m2), MAX_PIECES)
    fixed = barriers(site)
    made = [make(centre, rng) for centre in random_points(site, count, rng)]
    return tuple(each for each in made if _fits(site, each.outline, fixed))


def clutter(centre: Float, rng: Generator) -> Obstacle:
    angle = rng.normal(0, ALIGNED_RAD) if rng.random() < ALIGNED_CHANCE else rng.uniform(0, np.pi)
    outline = _box(centre, rng.uniform(*CLUTTER_SIDE_M, 2), angle)
    return Obstacle(outline, rng.uniform(*CLUTTER_HEIGHT_M), str(rng.choice(CLUTTER_MATERIALS)))


def person(centre: Float, rng: Generator) -> Obstacle:
    outline = _box(centre, np.array(BODY_M), rng.uniform(0, np.pi))
    return Obstacle(outline, rng.normal(STATURE_M, STATURE_SPREAD_M), BODY)


def furniture(site: Site, rng: Generator, per_m2: float) -> tuple[Obstacle, ...]:
    """Pieces with their backs to a wall, which leave a gangway before them and the doorways free."""
    wanted = min(rng.poisson(area(site.outline) * per_m2), MAX_PIECES)
    fixed, gaps = barriers(site), doorways(site)
    backs = fixed[: len(site.outline) + len(site.walls)]
    lengths = np.linalg.norm(backs[:, 1] - backs[:, 0], axis=1)
    added: list[Obstacle] = []
    for back in rng.choice(len(backs), TRIES_PER_PIECE * wanted, p=lengths / lengths.sum()):
        material, least, most = PIECES[rng.integers(len(PIECES))]
        (width, depth, height), (start, end) = rng.uniform(least, most), backs[back]
        along = (end - start) / lengths[back]
        foot, out = start + rng.random() * (end - start), rng.choice([-1, 1]) * along[::-1] * [-1, 1]
        piece, room = (
            _box(foot + out * (SKIRTING_M + deep / 2), np.array([width, deep]), np.arctan2(*along[::-1]))
            for deep in (depth, depth + GANGWAY_M)
        )
        free = inside(site.outline, room).all() and distance(gaps, piece).min() > GANGWAY_M / 2
        if free and len(added) < wanted and _fits(site, piece, fixed) and not _cuts(room, fixed):
            added.append(Obstacle(piece, min(height, site.height), material))
            fixed = np.concatenate([fixed, edges(piece)])
    return tuple(added)


def doorways(site: Site) -> Float:
    """The gaps [doorway, end, xy] between a wall's end and the wall that stands a door's width ahead of it."""
    walls = barriers(site)[: len(site.outline) + len(site.walls)]
    inner, corners = walls[len(site.outline) :], walls.reshape(-1, 2)
    gaps = np.empty((0, 2, 2))
    for behind, jamb in np.concatenate([inner, inner[:, ::-1]]):
        ahead = (jamb - behind) / np.linalg.norm(jamb - behind)
        # Each wall's two ends [wall, end], in metres ahead of the jamb and to its side.
        along, aside = ((corners - jamb) @ np.array([ahead, ahead[::-1] * [-1, 1]]).T).T.reshape(2, -1, 2)
        across = aside[:, 0] * aside[:, 1] < 0
        share = aside[across, 0] / (aside[across, 0] - aside[across, 1])
        # The distances to the ends that lie in line, and to the walls that cross the line.
        reach = np.append(along[abs(aside) < IN_LINE_M], along[across, 0] + share * np.diff(along[across])[:, 0])
        joined = np.count_nonzero(abs(reach) < IN_LINE_M) > 1  # The jamb itself is one.
        width = reach[reach >= IN_LINE_M].min(initial=np.inf)
        if not joined and DOORWAY_M[0] <= width <= DOORWAY_M[1]:
            gap = np.array([jamb, jamb + width * ahead])
            if distance(gaps, gap.mean(axis=0)) > 2 * IN_LINE_M:  # Not the same from its other side.
                gaps = np.concatenate([gaps, gap[None]])
    return gaps


def doors(site: Site, rng: Generator, share: float) -> tuple[Door, ...]:
    """A leaf, shut or open to either side, in this share of the doorways."""
    leaves = []
    for hinge, latch in doorways(site):
        angle = 0.0 if rng.random() < SHUT_CHANCE else np.radians(rng.uniform(*AJAR_DEGREES)) * rng.choice([-1, 1])
        if rng.random() < share:
            start, end = as_tuples(np.array([hinge, hinge + (latch - hinge) @ _rotation(angle)]))
            leaves.append(Door(start, end, "wood", DOOR_M))
    return tuple(leaves)


def as_tuples(points: Float) -> Any:
    return tuple(map(tuple, points.tolist()))


def _fits(site: Site, outline: Any, fixed: Float) -> bool:
    routers = np.array([router.position[:2] for router in site.routers if router.position]).reshape(-1, 2)
    crowds = inside(outline, routers) | (distance(edges(outline), routers) < ELBOW_ROOM_M)
    return not crowds.any() and not _cuts(outline, fixed)


def _cuts(outline: Any, fixed: Float) -> bool:
    sides = edges(outline)
    return bool(crosses(sides[:, 0], sides[:, 1], fixed).any())


def _box(centre: Float, size: Float, angle: float) -> Any:
    return as_tuples(centre + np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * size / 2 @ _rotation(angle))


def _rotation(radians: float) -> Float:
    """The matrix that rotates row vectors anticlockwise."""
    return np.array([[np.cos(radians), np.sin(radians)], [-np.sin(radians), np.cos(radians)]])
