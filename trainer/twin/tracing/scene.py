"""A site as one router's rays meet it on their way to one floor: vertical faces between a floor and a ceiling.

Points in the plane are complex numbers, in metres from the router. If the router is on another floor, the scene is one
tall room from the lower floor to the upper ceiling. Each floor's faces fill their own part of its height, and slabs
lie across it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.constants import speed_of_light

from edge.arrays import Bool, Complex, Float, Int
from trainer.twin.buildings.materials import CoefficientTable, Slab
from trainer.twin.buildings.plane import cross, dot, intersect
from trainer.twin.buildings.twins import Stream, Twin
from trainer.twin.tracing.faces import (
    OUTLINE,
    TOUCHING_M,
    Faces,
    Top,
    obstacle_faces,
    outline_faces,
    wall_faces,
    with_windows,
    without_mount,
)

FLOOR_THICKNESS_M = 0.2  # Of every floor and ceiling. Assumed.
WINDOW_CHANCE = 0.45  # That a bay of a lived-in twin has a window of uncoated glass, which lets radio through. Assumed.
MAX_FACES, MAX_CROSSINGS = 512, 64  # In the beam tree, whose work grows with their cube. Other faces are screens.
OVERLAP_M = 0.15  # Two floors' walls each reach this far past the slab, so that no ray slips between them.
FLOOR_SHIFT_M = 0.004 + 0.003j  # Moves the other floor, so that walls which stand on each other do not coincide.
_END_SHARE = 1e-6  # Of a face's length. Faces that meet this near an end share a corner, and do not cross.


class FloorSlab(NamedTuple):
    """A slab between floors, at a height in the scene. Its outlines [corner, 2] are from the router."""

    height: float
    slab: int  # Its index in the scene's table of coefficients.
    outlines: list[Float]  # Of the floors beneath and above it. It is solid wherever either lies.
    stairwells: list[Float]


class Scene:
    """What lies between a router at `position` (x, y, z) on floor `source` and devices on floor `target`.

    Beams end at the outer walls, unless the devices are `outdoors`. They meet only the `faces` that look largest from
    the router. In a large plan the rest are `screens`, which attenuate paths but neither reflect nor diffract.
    """

    def __init__(self, twin: Twin, position: Float, source: int = 0, target: int = 0, outdoors: bool = False) -> None:
        self._twin, self._slabs = twin, dict[Slab, int]()
        low, high = sorted([source, target])
        storeys = {index: twin.storey(index) for index in {low, high}}
        elevations = np.subtract(twin.elevations, twin.elevations[low]).tolist()
        router_z = float(np.clip(position[2], TOUCHING_M, storeys[source].height - TOUCHING_M))
        self.height, self.router_height = elevations[high] + storeys[high].height, elevations[source] + router_z
        self.device_range = elevations[target], elevations[target] + storeys[target].height
        self.wavelength = speed_of_light / twin.centre_hz
        self.floor = self._slab(storeys[low].floor, FLOOR_THICKNESS_M)
        self.ceiling = self._slab(storeys[high].ceiling, FLOOR_THICKNESS_M)
        self.floor_slabs = [self._floor_slab(above, elevations, position) for above in range(low + 1, high + 1)]
        self.tops: list[Top] = []

        parts, between = [], (storeys[low].height + elevations[high]) / 2
        for index, storey in storeys.items():
            origin = complex(*position[:2]) + FLOOR_SHIFT_M * (index != source)
            outline = outline_faces(storey, origin, self._slab)
            if outdoors and twin.life:
                rng = twin.rng(Stream.WINDOWS, index)
                outline = with_windows(outline, rng, WINDOW_CHANCE * twin.life, self._slab)
            walls = wall_faces(storey, origin, self._slab)
            obstacles, tops = obstacle_faces(storey, origin, self._slab, router_z if index == source else np.inf)
            faces = Faces.join([without_mount(outline) if index == source else outline, walls, *obstacles])
            if low == high:
                self.tops = tops
            elif index == low:
                faces = replace(faces, height=np.minimum(faces.height, between + OVERLAP_M))
            else:
                bottom = np.full(len(faces), between - OVERLAP_M)
                faces = replace(faces, height=faces.height + elevations[high], bottom=bottom)
            parts.append(faces)
        faces = Faces.join(parts)
        if not outdoors:
            faces = replace(faces, outermost=_outermost(faces))
        self.faces, self.screens = _largest(faces[faces.distance > TOUCHING_M])
        self.corners = np.unique(np.concatenate([self.faces.start, self.faces.end, _crossings(self.faces)[0]]))
        self.coefficients = CoefficientTable(list(self._slabs))

    def within_walls(self, points: Complex) -> Bool:
        """Which points lie on the inner side of all the outermost faces."""
        faces = self.faces[self.faces.outermost]
        return dot(points[..., None] - faces.start, faces.normal).min(axis=-1, initial=np.inf) > 0

    def _slab(self, material: str, thickness: float) -> int:
        """The slab's index in the table of coefficients, which gets it if it is new."""
        return self._slabs.setdefault(self._twin.slab(material, thickness), len(self._slabs))

    def _floor_slab(self, above: int, elevations: list[float], position: Float) -> FloorSlab:
        lower, upper = self._twin.floors[above - 1 : above + 1]
        stairwells = [stair.outline for stair in self._twin.stairs if stair.floors[1] == upper.name]
        return FloorSlab(
            (elevations[above - 1] + lower.height + elevations[above]) / 2,
            self._slab(upper.slab, FLOOR_THICKNESS_M),
            [np.subtract(each.outline, position[:2]) for each in (lower, upper)],
            [np.subtract(each, position[:2]) for each in stairwells],
        )


def _outermost(faces: Faces) -> Bool:
    """The outline's faces that have no corner of any outline behind them."""
    outline, outermost = faces[faces.kind == OUTLINE], np.zeros(len(faces), bool)
    corners = np.concatenate([outline.start, outline.end])
    ahead = cross(-1j * outline.normal[:, None], corners - outline.start[:, None])
    outermost[faces.kind == OUTLINE] = ahead.min(axis=1, initial=0) > -TOUCHING_M
    return outermost


def _largest(faces: Faces) -> tuple[Faces, Faces]:
    """The faces that look largest from the router, as many as the limits allow, and the rest. Obstacles stay whole."""
    part = np.cumsum(~faces.joined)  # The faces of one obstacle share a number, and their mean angular size.
    size = np.bincount(part, np.abs(faces.end - faces.start) / faces.distance) / np.maximum(np.bincount(part), 1)
    order = np.argsort(-size[part], kind="stable")
    # The faces are kept up to the one that makes a crossing too many, or up to the most that are allowed.
    limit = np.append(np.sort(_crossings(faces[order[:MAX_FACES]])[1]), [MAX_FACES] * (MAX_CROSSINGS + 1))
    dropped = np.isin(part, part[order[limit[MAX_CROSSINGS] :]])
    return faces[~dropped], faces[dropped]


def _crossings(faces: Faces) -> tuple[Complex, Int]:
    """The points where two faces cross, and the index of the later face at each."""
    along = faces.end - faces.start
    first_share, second_share = intersect(faces.start[:, None], along[:, None], faces.start, along)
    one, other = np.nonzero(
        np.triu(np.maximum(np.abs(first_share - 0.5), np.abs(second_share - 0.5)) < 0.5 - _END_SHARE)
    )
    return faces.start[one] + first_share[one, other] * along[one], other
