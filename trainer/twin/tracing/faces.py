"""One floor's outline, walls and obstacles as vertical faces. Points are complex numbers, in metres from a router."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from edge.arrays import Bool, Complex, Float, Int, Table
from edge.site.geometry import inside
from trainer.twin.buildings.materials import HALF_TRANSMISSION, TRANSMISSION, TWO_TRANSMISSIONS
from trainer.twin.buildings.plane import as_complex, as_xy, cross, dot, intersect
from trainer.twin.buildings.twins import Twin

OUTLINE, WALL, OBSTACLE = range(3)

# Allowances for a roughly drawn plan.
MOUNTING_M = 0.5  # A router no farther than this outside the outline hangs on the wall's inner side.
TOUCHING_M = 1e-3  # Things that are closer than this touch.
THICKEST_WALL_M = 0.5  # A narrower notch in the outline is a wall.
HEADROOM_M = 0.2  # An obstacle that leaves less under the ceiling is a pillar.

# An obstacle is a hollow shell of this thickness. Masonry is nearly solid, and furniture is made of boards. Assumed.
SHELL_M = {"concrete": 0.2, "brick": 0.2, "marble": 0.2, "wet_ground": 0.02, "glass": 0.006}
BOARD_M = 0.03  # For any other material.
MANY_WALLS = 100  # Beyond this, thicknesses keep two digits, so that walls share their tables of coefficients.
BAY_M, WINDOW_M = 3.0, 1.2  # An outer wall is divided into bays, and each may have a window this wide. Assumed.
GLAZING_M = 0.008  # The thickness of a window's glass. Assumed.

SlabIndex = Callable[[str, float], int]  # Gives the index of the slab with a material and a thickness.


@dataclass(frozen=True)
class Faces(Table):
    """Vertical rectangles [face]. The room lies to the left of an outline's or obstacle's face."""

    start: Complex
    end: Complex
    kind: Int  # OUTLINE, WALL or OBSTACLE.
    height: Float  # Metres up to its top. It is infinite if the face reaches the scene's ceiling.
    bottom: Float  # Metres up to its foot. It is minus infinity if the face stands on the scene's floor.
    slab: Int  # Its index in the scene's table of coefficients.
    transmission: Int  # The effect of passing through; for an obstacle, of entering and leaving.
    outermost: Bool  # Beams end there, since nothing lies behind it.
    joined: Bool  # It belongs to the same obstacle as the face before it.

    @property
    def normal(self) -> Complex:
        """The unit normal, which points to the left."""
        return 1j * (self.end - self.start) / np.abs(self.end - self.start)

    @property
    def distance(self) -> Float:
        """Metres from the router to the nearest point of each face."""
        along = self.end - self.start
        return np.abs(self.start + along * np.clip(-dot(self.start, along) / np.abs(along) ** 2, 0, 1))


class Top(NamedTuple):
    """The upper side of a low obstacle, with a circle round its outline [corner, 2]. Places count from the router."""

    outline: Float
    centre: complex
    radius: float
    height: float
    slab: int


def outline_faces(storey: Twin, origin: complex, slab: SlabIndex) -> Faces:
    """The outer walls. Where the outline doubles back to draw an inner wall, each face is half of that wall."""
    start, end = _ring(storey.outline, origin, anticlockwise=True)
    along = (end - start) / np.abs(end - start)
    gap, place = intersect((start + end)[:, None] / 2, -1j * along[:, None], start, end - start)
    gap = np.where((gap > TOUCHING_M) & (place >= 0) & (place <= 1), gap, np.inf).min(axis=1)
    thickness = np.where(gap < THICKEST_WALL_M, np.round(gap, 3), storey.thickness)
    slabs = np.array([slab(storey.material, float(each)) for each in thickness])
    transmission = np.where(gap < THICKEST_WALL_M, HALF_TRANSMISSION, TRANSMISSION)
    return replace(_faces(start, end, OUTLINE, np.inf, slabs), transmission=transmission)


def with_windows(outline: Faces, rng: Generator, chance: float, slab: SlabIndex) -> Faces:
    """The outline's faces, with glass from floor to ceiling in the middle of some bays."""
    faces, glass = [], slab("glass", GLAZING_M)
    for index, length in enumerate(np.abs(outline.end - outline.start)):
        bays = int(length / BAY_M + 0.5) * (outline.transmission[index] == TRANSMISSION)
        middles = (np.flatnonzero(rng.random(bays) < chance) + 0.5) / max(bays, 1)
        cuts = np.r_[0, np.add.outer(middles, np.array([-0.5, 0.5]) * WINDOW_M / length).ravel(), 1]
        parts = outline[np.full(len(cuts) - 1, index)]
        points = parts.start[0] + cuts * (parts.end[0] - parts.start[0])
        slabs = np.where(np.arange(len(parts)) % 2, glass, parts.slab)
        faces.append(replace(parts, start=points[:-1], end=points[1:], slab=slabs))
    return Faces.join(faces)


def without_mount(outline: Faces) -> Faces:
    """The outline without the face that the router hangs on, if the plan has the router just outside."""
    if inside(as_xy(outline.start), np.zeros((1, 2)))[0]:
        return outline
    distance = outline.distance
    return outline[(distance >= MOUNTING_M) | (distance >= distance.min() + TOUCHING_M)]


def wall_faces(storey: Twin, origin: complex, slab: SlabIndex) -> Faces:
    start, end = (as_complex(np.reshape([(wall.start, wall.end) for wall in storey.walls], (-1, 2, 2))) - origin).T
    many = len(storey.walls) > MANY_WALLS
    slabs = [slab(wall.material, float(f"{wall.thickness:.2g}") if many else wall.thickness) for wall in storey.walls]
    return _faces(start, end, WALL, np.inf, np.array(slabs, int))


def obstacle_faces(
    storey: Twin, origin: complex, slab: SlabIndex, router_height: float
) -> tuple[list[Faces], list[Top]]:
    """The faces, and the tops below the router. An obstacle that would hold the router is left out, as its mount."""
    faces, tops = [], []
    for obstacle in storey.obstacles:
        start, end = _ring(obstacle.outline, origin, anticlockwise=False)
        centre = start.mean()
        radius = np.abs(start - centre).max()
        if obstacle.height >= router_height and abs(centre) <= radius and inside(as_xy(start), np.zeros((1, 2)))[0]:
            continue
        shell = slab(obstacle.material, SHELL_M.get(obstacle.material, BOARD_M))
        pillar = obstacle.height > storey.height - HEADROOM_M
        faces.append(_faces(start, end, OBSTACLE, np.inf if pillar else obstacle.height, shell))
        if obstacle.height < router_height:
            tops.append(Top(as_xy(start), centre, radius, obstacle.height, shell))
    return faces, sorted(tops, key=lambda top: top.height)


def _ring(outline: object, origin: complex, anticlockwise: bool) -> tuple[Complex, Complex]:
    """The starts and ends of a polygon's sides, in the given sense of rotation."""
    corners = as_complex(np.asarray(outline, float)) - origin
    following = np.append(corners[1:], corners[0])
    if (cross(corners, following).sum() > 0) != anticlockwise:
        corners, following = corners[::-1], np.append(corners[-2::-1], corners[-1])
    return corners[corners != following], following[corners != following]


def _faces(start: Complex, end: Complex, kind: int, height: float, slab: Int | int) -> Faces:
    transmission = TWO_TRANSMISSIONS if kind == OBSTACLE else TRANSMISSION
    kinds, heights, bottoms, slabs, transmissions, outermost = (
        np.full(len(start), value) for value in (kind, height, -np.inf, slab, transmission, False)
    )
    joined = (np.arange(len(start)) > 0) & (kind == OBSTACLE)
    return Faces(start, end, kinds, heights, bottoms, slabs, transmissions, outermost, joined)
