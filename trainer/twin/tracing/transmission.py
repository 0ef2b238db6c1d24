"""Penetration loss at what the beam tree does not hold: the slabs between floors, and a large plan's far screens."""

import numpy as np

from edge.arrays import Bool, Complex, Float, Int
from edge.site.geometry import inside
from trainer.twin.buildings.materials import HALF_TRANSMISSION, TRANSMISSION
from trainer.twin.buildings.plane import as_xy, dot, intersect
from trainer.twin.tracing.scene import FloorSlab, Scene

MIN_INDIRECT_GAIN = 0.3  # In field, at one screen (-10 dB), since some indirect paths go round it. Assumed.


def through_floor_slabs(scene: Scene, rise: Float, sin_elevation: Float, points: Complex, straight: Bool) -> Complex:
    """The field gain [ray] of rays that climb `rise` metres, unfolded: T^n for each slab that they cross n times.

    A ray that runs `straight` in the plane to its place in `points` may miss a slab: in a stairwell, or outdoors.
    """
    gain, start = np.ones(len(rise), np.complex64), scene.router_height
    for slab in scene.floor_slabs:
        first, last = _image_below(slab, scene, start), _image_below(slab, scene, start + rise)
        crossings = np.abs(last - first)
        once = np.flatnonzero(straight & (crossings == 1))
        image = np.maximum(first, last[once])  # The slab's images alternate: 2kH - height, then 2kH + height.
        image_height = 2 * scene.height * ((image + 1) // 2) + np.where(image % 2, -slab.height, slab.height)
        xy = as_xy(points[once] * (image_height - start) / rise[once])
        solid = np.any([inside(outline, xy) for outline in slab.outlines], axis=0)
        crossings[once] = solid & ~np.any([inside(outline, xy) for outline in slab.stairwells], axis=0)
        gain *= scene.coefficients.floor_transmission(np.array(slab.slab), sin_elevation) ** crossings.astype(np.int8)
    return gain


def through_screens(scene: Scene, points: Complex, heights: Float) -> tuple[Complex, Float]:
    """The field gains [point] of the direct path and of the indirect ones, from the screens on the direct path.

    The direct path has the product of their transmission coefficients T. The others have that of max(|T|, a minimum).
    """
    screens = scene.screens
    across = as_xy(1j * points).astype(np.float32)
    start_left, end_left = (across @ as_xy(each).T.astype(np.float32) > 0 for each in (screens.start, screens.end))
    point, screen = np.nonzero(start_left != end_left)
    router = np.zeros(1, complex)
    share, _ = intersect(router, points[point], screens.start[screen], (screens.end - screens.start)[screen])
    rise = heights[point] - scene.router_height
    height = scene.router_height + share * rise
    hit = (share > 0) & (share < 1) & (height > screens.bottom[screen]) & (height < screens.height[screen])
    point, screen, rise = point[hit], screen[hit], rise[hit]

    run = np.abs(points[point])
    effect = np.where(screens.transmission[screen] == HALF_TRANSMISSION, HALF_TRANSMISSION, TRANSMISSION)
    row = scene.coefficients.row(screens.slab[screen], effect)
    cos_azimuth = np.abs(dot(points[point] / run, screens.normal[screen]))
    transmission = scene.coefficients.wall(row, cos_azimuth, run / np.hypot(run, rise))
    direct, indirect = np.ones(len(points), np.complex64), np.ones(len(points), np.float32)
    np.multiply.at(direct, point, transmission.astype(np.complex64))
    np.multiply.at(indirect, point, np.maximum(np.abs(transmission), MIN_INDIRECT_GAIN).astype(np.float32))
    return direct, indirect


def _image_below(slab: FloorSlab, scene: Scene, z: Float | float) -> Int:
    """The number of the highest image of the slab below each unfolded height. The slab itself is number 0."""
    period = 2 * scene.height
    return (np.floor((z - slab.height) / period) + np.floor((z + slab.height) / period)).astype(int)
