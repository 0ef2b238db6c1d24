"""Plane geometry on batches of points, in metres."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from edge.arrays import Bool, Float, Scalar
from edge.site.plan import Site

_PAIRS_AT_ONCE = 1 << 15  # Of points and segments: bounds the memory, and stays in the cache.
_TOUCHING_M = 1e-9  # A tolerance for rounding: far below any real length, and far above float64's error.


def edges(outline: ArrayLike) -> Float:
    """The sides of a polygon [edge, end, xy]; edge k runs from corner k to the next."""
    corners = np.asarray(outline, float)
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def area(outline: ArrayLike) -> float:
    """Square metres by the shoelace formula, whichever way round the outline runs."""
    sides = edges(outline)
    return abs(float(_cross(sides[:, 0], sides[:, 1]).sum())) / 2


def inside(outline: ArrayLike, xy: ArrayLike) -> Bool:
    """Which points [..., xy] lie in the polygon, by the even-odd rule.

    A point on a side that two polygons share is in just one of them.
    """
    sides = edges(outline)
    sides = sides[sides[:, 0, 1] != sides[:, 1, 1]]
    (x0, y0), (x1, y1) = np.take_along_axis(sides, sides[..., 1:].argsort(axis=1), axis=1).transpose(1, 2, 0)[..., None]
    slope = (x1 - x0) / (y1 - y0)

    def odd_crossings(points: Float) -> Bool:
        x, y = points.T
        return np.logical_xor.reduce((y0 <= y) & (y < y1) & (x < x0 + (y - y0) * slope), axis=0)

    return _in_batches(odd_crossings, np.asarray(xy, float), len(sides))


def distance(segments: ArrayLike, xy: ArrayLike) -> Float:
    """Metres from each point [..., xy] to the nearest of the segments [segment, end, xy]."""
    ends = np.asarray(segments, float).reshape(-1, 2, 2)
    (x0, y0), (dx, dy) = ends[:, 0].T[..., None], (ends[:, 1] - ends[:, 0]).T[..., None]
    squared_length = np.maximum(dx * dx + dy * dy, _TOUCHING_M**2)

    def nearest(points: Float) -> Float:
        x, y = points[:, 0] - x0, points[:, 1] - y0
        along = np.clip((x * dx + y * dy) / squared_length, 0, 1)
        return np.sqrt(((x - along * dx) ** 2 + (y - along * dy) ** 2).min(axis=0, initial=np.inf))

    return _in_batches(nearest, np.asarray(xy, float), len(ends))


def beyond(outline: ArrayLike, xy: ArrayLike) -> Float:
    """How many metres outside the polygon each point [..., xy] lies; 0 inside."""
    return np.where(inside(outline, xy), 0.0, distance(edges(outline), xy))


def crosses(start: ArrayLike, end: ArrayLike, segments: ArrayLike) -> Bool:
    """Which steps from `start` to `end` [..., xy] cross or touch one of the segments [segment, end, xy].

    Touching counts, so that no step slips through the joint of two walls. A step along a segment's own line does not.
    """
    ends = np.asarray(segments, float).reshape(-1, 2, 2)
    steps = np.concatenate(np.broadcast_arrays(np.asarray(start, float), np.asarray(end, float)), axis=-1)
    return _in_batches(lambda batch: np.logical_or.reduce(_meeting(batch, ends)), steps, len(ends))


def self_crossing(outline: ArrayLike) -> tuple[int, int] | None:
    """The first two edges that cross or touch although they are not neighbours; None for a simple polygon."""
    sides = edges(outline)
    apart = abs(np.subtract.outer(np.arange(len(sides)), np.arange(len(sides))))
    pairs = np.argwhere(_meeting(sides.reshape(-1, 4), sides) & (apart > 1) & (apart < len(sides) - 1))
    return (int(pairs[0, 0]), int(pairs[0, 1])) if len(pairs) else None


def walkable(site: Site, xy: ArrayLike) -> Bool:
    """Which points [..., xy] a device can be at: within the outline and in no obstacle."""
    free = inside(site.outline, xy)
    for obstacle in site.obstacles:
        free = free & ~inside(obstacle.outline, xy)
    return free


def barriers(site: Site) -> Float:
    """All that a device cannot pass [segment, end, xy]: the outline, then the walls, then the obstacles' sides."""
    walls = np.array([(wall.start, wall.end) for wall in site.walls], float).reshape(-1, 2, 2)
    return np.concatenate([edges(site.outline), walls, *(edges(obstacle.outline) for obstacle in site.obstacles)])


def _cross(a: Float, b: Float) -> Float:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _meeting(steps: Float, segments: Float) -> Bool:
    """Whether each segment [segment, end, xy] meets each step [step, x0 y0 x1 y1], as [segment, step].

    The lines meet where t step = gap + u side, so t = (gap x side) / d and u = (gap x step) / d, with d = step x side.
    Both must lie within 1/2 of 1/2, which is tested without dividing.
    """
    step, side = steps[:, 2:] - steps[:, :2], (segments[:, 1] - segments[:, 0])[:, None]
    gap = segments[:, None, 0] - steps[:, :2]
    determinant = _cross(step, side)
    reach = abs(determinant) * (0.5 + _TOUCHING_M)
    on_step = abs(_cross(gap, side) - determinant / 2) <= reach
    on_side = abs(_cross(gap, step) - determinant / 2) <= reach
    return on_step & on_side & (abs(determinant) > _TOUCHING_M**1.5)


def _in_batches(function: Callable[[Float], NDArray[Scalar]], points: Float, segments: int) -> NDArray[Scalar]:
    """Apply a function of points [point, coordinate] to points [..., coordinate], a bounded number at a time."""
    flat = points.reshape(-1, points.shape[-1])
    size = max(1, _PAIRS_AT_ONCE // max(1, segments))
    parts = [function(flat[first : first + size]) for first in range(0, max(1, len(flat)), size)]
    return np.concatenate(parts).reshape(points.shape[:-1])
