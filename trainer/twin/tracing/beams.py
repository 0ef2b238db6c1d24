"""Beam tracing in the plane: every sequence of reflections and transmissions from a source, for all positions at once.

A beam is a wedge of rays from one image of the source, between the face that it left and the face that it meets.
Unfolded, each of its rays is a straight line from the source, which crosses the beam's interactions one after another.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from edge.arrays import Bool, Complex, Float, Int, Table
from trainer.twin.buildings.materials import REFLECTION
from trainer.twin.buildings.plane import as_xy, dot
from trainer.twin.tracing.faces import OBSTACLE, WALL, Faces
from trainer.twin.tracing.scene import Scene

NONE = -1  # In place of the index of a face, a beam or an interaction.

# Pruning. These trade the faintest paths for time.
MIN_GAIN = 1e-10  # In power, without spreading: -100 dB.
MIN_BUDGET_POWER = 0.03  # Gain times radians. A beam is dropped if a whole budget of such beams would carry less.
CLEARANCE_M = 0.25  # About the first Fresnel zone's radius, on a link of 5 m. A top this near a ray partly blocks it.
OVERHEAD_SHARE = 0.1  # The power that passes over a tall obstacle by way of the ceiling. Assumed.

# Tolerances, which keep rounding errors from deciding on which side of a border something lies.
MIN_WIDTH_RAD = 1e-6
TOLERANCE_M = 1e-5
NUDGE_M = 3.7e-5 + 2.3e-5j  # Takes positions on a regular grid off the borders between beams.
SKEW_RAD = 0.1  # Takes the first beams' borders off the axes, which most walls follow.

TILE = 64  # Neighbouring positions that share one test of their bounding box against the beams.
BLOCK = 1 << 18  # Elements in a temporary matrix: a megabyte.


@dataclass(frozen=True)
class Interactions(Table):
    """Reflections and transmissions [interaction]. Each face is a line in the unfolded plane, seen from the source."""

    normal: Float  # Radians: the direction of the face's normal.
    offset: Float  # Metres from the source to the face's line.
    entry_normal: Float  # For a way out of an obstacle, the same of the face by which the ray entered. Else a copy.
    entry_offset: Float
    row: Int  # In the scene's table of coefficients.
    reflects: Bool
    height: Float  # Metres, as in `Faces`.
    bottom: Float
    previous: Int  # The interaction before this one on the way from the source, or NONE.


@dataclass(frozen=True)
class Beams(Table):
    """Wedges [beam]. A ray that left the source at the azimuth a now travels at `rotation + parity * a`."""

    source: Int
    image: Complex  # The source's mirror image, which is the wedge's apex.
    low: Float  # Radians: the wedge spans the azimuths from `low` to `high`.
    high: Float
    rotation: Float
    parity: Float  # 1, or -1 after an odd number of reflections.
    near: Int  # The face that it left.
    far: Int  # The face that it meets.
    reflections: Int
    gain: Float  # An estimate of the power gain without spreading, only to choose among beams.
    overhead_gain: Float  # The same for rays that pass over all furniture.
    interaction: Int  # The latest one.
    entry_normal: Float  # The face by which it entered the obstacle that it is in, as in `Interactions`; NaN outside.
    entry_offset: Float

    @property
    def best_gain(self) -> Float:
        """The estimate for the better of the two ways: through the furniture, or over it."""
        return np.maximum(self.gain, OVERHEAD_SHARE * self.overhead_gain)


class BeamTree:
    """All beams from some sources. At each depth of the tree, the `budget` beams that carry most power are kept.

    Only rays `from_router` reflect between floor and ceiling. Those from a diffracting edge stay between the heights
    of the router and the device, so they miss low furniture and never clear tall furniture.
    """

    def __init__(
        self,
        scene: Scene,
        sources: Complex,
        max_reflections: int,
        device_height: float,
        budget: int,
        from_router: bool = True,
    ) -> None:
        self.scene, self.max_reflections, self.device_height = scene, max_reflections, device_height
        lowest, highest = sorted([device_height, scene.router_height])
        span = highest - lowest + 2 * CLEARANCE_M
        top, bottom = np.clip((np.array([scene.faces.height, scene.faces.bottom]) - lowest + CLEARANCE_M) / span, 0, 1)
        blocking = top - bottom  # The share of the rays' heights that each face covers.
        met = (blocking > 0) | from_router
        self._faces, self._normal, self._blocking = scene.faces[met], scene.faces.normal[met], blocking[met]
        self._from_router = from_router
        self._interactions: list[Interactions] = []
        depths = [self._split(_first_beams(sources, from_router))]
        while len(children := self._interact(depths[-1], budget)):
            depths.append(self._split(children))
        self.beams, self.interactions = Beams.join(depths), Interactions.join(self._interactions)
        self._borders = self._half_planes(self.beams).astype(np.float32)

    def covering(self, points: Complex, direct: bool = False) -> tuple[Int, Int]:
        """The indices of every point and beam such that the point lies in the beam, the pairs of one point together.

        With `direct`, only beams that were never reflected count.
        """
        among = np.flatnonzero((self.beams.reflections == 0) | (not direct))
        borders = self._borders.take(among, axis=2) if direct else self._borders
        order = KDTree(as_xy(points), leafsize=TILE // 2).indices
        homogeneous = _homogeneous(points[order] + NUDGE_M)
        point_indices, beam_indices = [], []
        for start in range(0, len(points), TILE):
            tile = homogeneous[:, start : start + TILE]
            (left, bottom, _), (right, top, _) = tile.min(axis=1), tile.max(axis=1)
            box = np.array([[left, bottom, 1], [left, top, 1], [right, bottom, 1], [right, top, 1]], np.float32)
            reaching = np.flatnonzero((box @ borders > 0).any(axis=1).all(axis=0))
            within = np.logical_and.reduce(tile.T @ borders.take(reaching, axis=2) > 0)
            point, beam = _where(within)
            point_indices.append(order[start + point])
            beam_indices.append(among[reaching][beam])
        return np.concatenate(point_indices), np.concatenate(beam_indices)

    def _half_planes(self, beams: Beams) -> Float:
        """Each beam's two sides, near face and far face, as lines [4, 3, beam] that have the beam on the plus side."""
        planes = [_line(beams.image, 1j * np.exp(1j * beams.low)), _line(beams.image, -1j * np.exp(1j * beams.high))]
        # A position just outside the outer walls counts as inside: a twin's walls are not quite the plan's.
        leaves = self._faces.outermost[beams.far] & (self._side(beams.image, beams.far) > 0)
        for face, sign in ((beams.near, -1), (np.where(leaves, NONE, beams.far), 1)):
            normal = sign * self._normal[face] * np.sign(self._side(beams.image, face))
            planes.append(np.where(face == NONE, [[0], [0], [1]], _line(self._faces.start[face], normal)))
        return np.stack(planes)

    def _side(self, point: Complex, face: Int) -> Float:
        """How many metres each point lies to the left of its face's line."""
        return dot(point - self._faces.start[face], self._normal[face])

    def _split(self, beams: Beams) -> Beams:
        """Cut beams at the corners in them, into beams that each meet one face."""
        planes, corners = self._half_planes(beams)[:3].astype(np.float32), _homogeneous(self.scene.corners)
        beam, corner = _where_by_blocks(planes, corners, lambda sides: np.logical_and.reduce(sides > -TOLERANCE_M))
        width = beams.high - beams.low
        angle = np.angle((self.scene.corners[corner] - beams.image[beam]) * np.exp(-1j * beams.low)[beam])
        # One sort orders the cuts of all beams, since each beam has its own stretch of 2 pi on one axis.
        every, stride = np.arange(len(beams)), 2 * np.pi
        cuts = np.concatenate([every * stride, every * stride + width, beam * stride + np.clip(angle, 0, width[beam])])
        cuts.sort()
        gaps = np.diff(cuts)
        slices = np.flatnonzero((gaps > MIN_WIDTH_RAD) & (gaps < np.pi))
        beam = ((cuts[slices] + 1) // stride).astype(np.intp)
        low = beams.low[beam] + cuts[slices] - beam * stride
        high = low + gaps[slices]
        far = self._first_face(beams.image[beam], np.exp(0.5j * (low + high)), beams.near[beam])
        # Neighbouring slices that meet the same face are merged again.
        first = (np.diff(beam, prepend=NONE) != 0) | (np.diff(far, prepend=NONE) != 0)
        last = np.roll(first, -1)
        return replace(beams[beam[first]], low=low[first], high=high[last], far=far[first])

    def _first_face(self, image: Complex, direction: Complex, near: Int) -> Int:
        """The face that each ray meets first after the one that it left."""
        faces, count = self._faces, len(self._faces)
        lines = _line(image, 1j * direction).astype(np.float32)
        ends = _homogeneous(np.concatenate([faces.start, faces.end]))
        ray, face = _where_by_blocks(lines, ends, lambda sides: (sides[:, :count] > 0) != (sides[:, count:] > 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            start_m = np.where(near == NONE, 0, -self._side(image, near) / dot(direction, self._normal[near]))
            hit_m = -self._side(image[ray], face) / dot(direction[ray], self._normal[face])
        # Of faces that coincide, such as a cupboard's back and its wall, the ray meets each in turn. So it skips half
        # a tolerance after a face. At its source it skips ten, to miss the faces that end at a diffracting edge.
        hit_m += TOLERANCE_M * (self._precedence(image[ray], face) - self._precedence(image, near)[ray])
        ahead = np.flatnonzero(hit_m > start_m[ray] + TOLERANCE_M * np.where(near == NONE, 10, 0.5)[ray])
        ray, face, hit_m = ray[ahead], face[ahead], hit_m[ahead]
        nearest = np.full(len(image), np.inf)
        np.minimum.at(nearest, ray, hit_m)
        first = np.full(len(image), NONE)
        first[ray[hit_m == nearest[ray]]] = face[hit_m == nearest[ray]]
        return first

    def _precedence(self, image: Complex, face: Int) -> Float:
        """A ray leaves an obstacle (-1) before it meets a wall (0), and that before it enters the next (1)."""
        return np.sign(self._side(image, face)) * (self._faces.kind[face] == OBSTACLE)

    def _interact(self, beams: Beams, budget: int) -> Beams:
        """The strongest of the transmitted and reflected beams that these give rise to at their far faces."""
        beams = beams[beams.far != NONE]
        faces: Faces = self._faces[beams.far]
        normal, side, blocking = self._normal[beams.far], self._side(beams.image, beams.far), self._blocking[beams.far]
        angle, front = np.angle(normal), side > 0
        unfolded = beams.parity * (angle - beams.rotation)
        cos_incidence = np.abs(np.cos(np.linspace(beams.low, beams.high, 3) - angle))  # At the sides and the middle.

        def interactions(effect: Int | int, reflects: bool, entered: Bool) -> tuple[Interactions, Float]:
            """One interaction for each beam, and its greatest power gain within the beam."""
            row = self.scene.coefficients.row(faces.slab, effect)
            entry = np.where(entered, [beams.entry_normal, beams.entry_offset], [unfolded, np.abs(side)])
            lines = np.array([unfolded, np.abs(side), *entry, faces.height, faces.bottom], np.float32)
            made = Interactions(*lines[:4], row, np.full(len(row), reflects), *lines[4:], beams.interaction)  # type: ignore[call-arg]
            return made, np.abs(self.scene.coefficients.wall(row, cos_incidence)).max(axis=0) ** 2

        enters, leaves = (faces.kind == OBSTACLE) & front, (faces.kind == OBSTACLE) & ~front
        transmissions, transmittance = interactions(faces.transmission, False, leaves & np.isfinite(beams.entry_normal))
        transmittance = np.where(enters, 1, transmittance) * ~(faces.outermost & front)
        transmittance = transmittance * blocking + 1 - blocking
        is_furniture = np.isfinite(faces.height) & (not self.scene.floor_slabs)
        transmitted = replace(
            beams,
            gain=beams.gain * transmittance,
            overhead_gain=beams.overhead_gain * np.where(is_furniture, 1, transmittance),
            entry_normal=np.where(enters, unfolded, np.where(leaves, np.nan, beams.entry_normal)),
            entry_offset=np.where(enters, np.abs(side), beams.entry_offset),
        )

        reflections, reflectance = interactions(REFLECTION, True, np.zeros_like(front))
        may_reflect = (front | (faces.kind == WALL)) & (beams.reflections < self.max_reflections)
        mirror = 2 * angle + np.pi  # A reflection takes the azimuth a to this less a.
        reflected = replace(
            beams,
            image=beams.image - 2 * side * normal,
            low=mirror - beams.high,
            high=mirror - beams.low,
            rotation=mirror - beams.rotation,
            parity=-beams.parity,
            reflections=beams.reflections + 1,
            gain=beams.gain * reflectance * blocking * may_reflect,
            overhead_gain=beams.overhead_gain * reflectance * blocking * may_reflect,
        )

        children = Beams.join([transmitted, reflected])
        kept = _prune(children, (children.reflections == 0) & self._from_router, budget)
        children = children[kept]
        # An obstacle counts only once the ray leaves it, so that a position within its footprint is not walled in.
        entering = np.concatenate([enters, np.zeros_like(enters)])[kept]
        latest = np.where(entering, children.interaction, sum(map(len, self._interactions)) + np.arange(len(kept)))
        self._interactions.append(Interactions.join([transmissions, reflections])[kept])
        return replace(children, interaction=latest, near=children.far, far=np.full(len(kept), NONE))


def _first_beams(sources: Complex, overhead: bool) -> Beams:
    """The roots of the tree: four quadrants round each source."""
    source = np.repeat(np.arange(len(sources)), 4)
    low = np.tile(np.arange(4) * np.pi / 2 + SKEW_RAD, len(sources))
    zero, one, none, unset = (np.full(len(source), value) for value in (0, 1.0, NONE, np.nan))
    return Beams(
        source=source,
        image=sources[source],
        low=low,
        high=low + np.pi / 2,
        rotation=np.zeros(len(source)),
        parity=one,
        near=none,
        far=none,
        reflections=zero,
        gain=one,
        overhead_gain=one * overhead,
        interaction=none,
        entry_normal=unset,
        entry_offset=unset,
    )


def _prune(beams: Beams, direct: Bool, budget: int) -> Int:
    """The indices of the `direct` beams, which hold the first path, and of the `budget` strongest among the rest."""
    width = beams.high - beams.low
    alive, power = (beams.best_gain > MIN_GAIN) & (width > 2 * MIN_WIDTH_RAD), beams.best_gain * width
    rest = np.flatnonzero(alive & ~direct & (power * budget > MIN_BUDGET_POWER))
    return np.concatenate([np.flatnonzero(alive & direct), rest[np.argsort(-power[rest])[:budget]]])


def _line(point: Complex, normal: Complex) -> Float:
    """Lines [3, line], whose product with a point (x, y, 1) is its distance from them along the unit normal."""
    return np.stack([normal.real, normal.imag, -dot(point, normal)])


def _homogeneous(points: Complex) -> Float:
    return np.array([points.real, points.imag, np.ones(len(points))], np.float32)


def _where(mask: Bool) -> tuple[Int, Int]:
    """The same as `np.nonzero` of a matrix, but several times faster."""
    flat = np.flatnonzero(mask)
    row = flat // max(mask.shape[1], 1)
    return row, flat - row * mask.shape[1]


def _where_by_blocks(lines: Float, points: Float, test: Callable[[Float], Bool]) -> tuple[Int, Int]:
    """Where a test of the distances from lines [..., 3, line] to points [3, point] holds, in bounded memory."""
    step = max(BLOCK // max(points.shape[1], 1), 1)
    rows, columns = [], []
    for start in range(0, max(lines.shape[-1], 1), step):
        row, column = _where(test(lines[..., start : start + step].swapaxes(-1, -2) @ points))
        rows.append(row + start)
        columns.append(column)
    return np.concatenate(rows), np.concatenate(columns)
