"""The specular and diffracted paths between a router and many positions, by beam tracing and the image method.

The world is an extruded plan. So beams are traced once in the plane, and reflections between floor and ceiling are
unfolded in closed form. An estimate of the gain picks each position's candidates, and only those are computed exactly.
By reciprocity, rays are followed from the router, although it is the device that transmits.
"""

from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light
from scipy.spatial import KDTree

from edge.arrays import Complex, Float, Int
from edge.site import Router, Site, Stair
from edge.site.floors import beyond_floor
from edge.site.geometry import area
from trainer.twin.buildings.plane import as_complex, as_xy
from trainer.twin.buildings.twins import Twin, as_twin
from trainer.twin.tracing.beams import BeamTree
from trainer.twin.tracing.diffraction import DiffractingEdges
from trainer.twin.tracing.faces import MOUNTING_M, TOUCHING_M
from trainer.twin.tracing.multipath import Paths, phasor
from trainer.twin.tracing.rays import Rays, ranks
from trainer.twin.tracing.scene import Scene
from trainer.twin.tracing.specular import specular_rays
from trainer.twin.tracing.transmission import through_screens

MAX_PATHS = 48  # For each link, unless the caller asks for another number. A test bounds the power that is lost.

# The rest trade the faintest paths for time. At each depth, the beam tree keeps some reflected beams for each path
# asked for. That budget grows with the number of faces beyond one room's, up to a limit.
BEAMS_KEPT_PER_PATH = 12
FACES_PER_ROOM, MAX_ROOMS = 200, 2
MAX_STAIRWELLS = 2  # The nearest to a router carry its paths to the next floor.
STAIRWELL_PATHS = 3  # From the router into each stairwell.
STAIRWELL_REFLECTIONS = 2  # On each side of a stairwell.
STAIRWELL_DEPTH_M = 0.3  # Paths end this far short of the opening, and start again this far beyond it. Assumed.

# A ray's sort key is one int64. From the top, it holds its position in the batch, its weakness and its own index.
_POSITION_BITS, _WEAKNESS_BITS, _INDEX_BITS = 9, 31, 23
BATCH = 1 << _POSITION_BITS  # Positions traced at once, which also bounds the memory.


def trace(
    site: Site,
    router_index: int,
    positions: Float,
    reflections: int = 4,
    max_paths: int = MAX_PATHS,
    diffraction: bool = True,
    floor: Int | int = 0,
) -> Paths:
    """The paths, strongest first, between one placed router and positions [position, 3] at about one height.

    A path of length d has Friis's free-space gain, times the coefficient G_k of each interaction on its way, be that a
    reflection, a transmission or a diffraction:

        a = wavelength / (4 pi d) exp(-2 pi j d / wavelength) (product of G_k),    tau = d / c.

    Positions are in metres, and may lie outdoors. `floor` is the index of their floor, or of each one's, and heights
    count from it.
    """
    router, positions = site.routers[router_index], np.asarray(positions, float).reshape(-1, 3)
    if router.position is None:
        raise ValueError(f"router {router.name} has no position; trace a twin from perturb(), which gives it one")
    twin, source, floor = as_twin(site), site.floor_index(router.floor), np.broadcast_to(floor, len(positions))
    outdoors = beyond_floor(site, positions[:, :2], floor) > MOUNTING_M
    paths = Paths.empty(len(positions), max_paths)
    for target, outside in np.unique(np.column_stack([floor, outdoors]), axis=0).tolist():
        rows = np.flatnonzero((floor == target) & (outdoors == outside))
        scene = Scene(twin, np.array(router.position), source, target, bool(outside))
        parts = [_trace_scene(scene, positions[rows] - [*router.position[:2], 0], reflections, max_paths, diffraction)]
        if reflections and abs(target - source) == 1:
            stairs = _nearest_stairs(twin, router, min(source, target))
            parts += [_through_stairwell(twin, router, stair, target, positions[rows], max_paths) for stair in stairs]
        for column, values in zip(vars(paths).values(), vars(_strongest(parts, max_paths)).values(), strict=True):
            column[rows] = values
    return paths


def _trace_scene(scene: Scene, positions: Float, reflections: int, max_paths: int, diffraction: bool) -> Paths:
    """The paths to positions [position, 3] on the scene's target floor, whose x and y count from the router."""
    paths, points, (low, high) = Paths.empty(len(positions), max_paths), as_complex(positions), scene.device_range
    heights = np.clip(low + positions[:, 2], low + TOUCHING_M, high - TOUCHING_M).astype(np.float32)
    budget = int(BEAMS_KEPT_PER_PATH * max_paths * np.clip(len(scene.faces) / FACES_PER_ROOM, 1, MAX_ROOMS))
    tree = BeamTree(scene, np.zeros(1, complex), reflections, float(np.median(heights)), budget)
    edges = DiffractingEdges(tree, max_paths) if diffraction and not scene.floor_slabs else None
    order = KDTree(as_xy(points)).indices  # Neighbours share beams, so they go into one batch.
    for start in range(0, len(points), BATCH):
        batch = order[start : start + BATCH]
        rays, gain = specular_rays(tree, points[batch], heights[batch], max_paths)
        if edges:
            diffracted, diffracted_gain = edges.rays(points[batch], heights[batch], max_paths)
            rays, gain = Rays.join([rays, diffracted]), np.concatenate([gain, diffracted_gain])
        if len(scene.screens):
            direct, indirect = through_screens(scene, points[batch], heights[batch])
            gain *= np.where(rays.bounces == 0, direct[rays.position], indirect[rays.position])
        _write_paths(rays, gain, scene.wavelength, batch, paths)
    return paths


def _write_paths(rays: Rays, gain: Complex, wavelength: float, rows: Int, paths: Paths) -> None:
    """Add free-space spreading and phase to the rays, and write each position's strongest into its row of `paths`."""
    max_paths = paths.amplitude.shape[1]
    length = np.maximum(np.sqrt(rays.run**2 + rays.rise**2), wavelength)  # Friis's law fails in the near field.
    amplitude = gain * (wavelength / (4 * np.pi) / length)
    kept, rank = _rank_by_strength(rays.position, amplitude, max_paths)
    rays, length = rays[kept], length[kept]

    slot, cycles = rows[rays.position] * max_paths + rank, length / wavelength
    paths.amplitude.ravel()[slot] = amplitude[kept] * phasor(np.rint(cycles) - cycles)
    paths.delay_s.ravel()[slot] = length / speed_of_light
    paths.bounces.ravel()[slot] = rays.bounces
    elevation = np.arctan2(rays.rise, rays.run)
    cosine, sine = np.cos(elevation), np.sin(elevation)
    arrival = cosine * np.cos(rays.azimuth), cosine * np.sin(rays.azimuth), sine
    final_sine = np.where(rays.parity > 0, sine, -sine)
    final = cosine * np.cos(rays.final_azimuth), cosine * np.sin(rays.final_azimuth), final_sine
    for axis in range(3):
        paths.arrival.ravel()[3 * slot + axis] = arrival[axis]
        paths.departure.ravel()[3 * slot + axis] = -final[axis]


def _rank_by_strength(position: Int, amplitude: Complex, count: int) -> tuple[Int, Int]:
    """The indices of each position's `count` strongest rays, and the rank of each at its position.

    One sort of integers does it, since positive floats have the same order as their bits.
    """
    weakness = (np.iinfo(np.int32).max - np.abs(amplitude).view(np.int32)).astype(np.int64)
    position_shift = _WEAKNESS_BITS + _INDEX_BITS
    keys = np.sort(position << position_shift | weakness << _INDEX_BITS | np.arange(len(position)))
    order, rank = keys & (1 << _INDEX_BITS) - 1, ranks(keys >> position_shift)
    wanted = np.flatnonzero((rank < count) & (amplitude != 0)[order])
    return order[wanted], rank[wanted]


def _strongest(parts: list[Paths], count: int) -> Paths:
    """Each position's strongest paths among several tables of them."""
    if len(parts) == 1:
        return parts[0]
    paths = Paths.side_by_side(parts)
    order = np.argsort(-np.abs(paths.amplitude), axis=1, kind="stable")[:, :count]
    return paths[np.arange(len(order))[:, None], order]


def _nearest_stairs(twin: Twin, router: Router, lower_floor: int) -> list[Stair]:
    stairs = [stair for stair in twin.stairs if twin.floor_index(stair.floors[0]) == lower_floor]
    here = np.array(router.position)[:2]
    return sorted(stairs, key=lambda stair: float(np.linalg.norm(_middle(stair) - here)))[:MAX_STAIRWELLS]


def _through_stairwell(
    twin: Twin, router: Router, stair: Stair, target: int, positions: Float, max_paths: int
) -> Paths:
    """Paths by way of a stairwell, which is an aperture that collects power on one floor and radiates it on the next.

    By the balance of power, an aperture of area A collects P (4 pi / wavelength^2) A / 4 from a diffuse field in which
    an isotropic antenna receives P. It radiates that into half of space. So each pair of paths, one into the stairwell
    and one out of it, gives

        a = a_in a_out sqrt(G),    G = 2 pi A / wavelength^2,

    where G is capped so that the far side is never the stronger.
    """
    source, middle = twin.floor_index(router.floor), _middle(stair)
    near, far = twin.storey(source), twin.storey(target)
    if source < target:
        lower, inlet_z, outlet_z = near, near.height - STAIRWELL_DEPTH_M, STAIRWELL_DEPTH_M
    else:
        lower, inlet_z, outlet_z = far, STAIRWELL_DEPTH_M, far.height - STAIRWELL_DEPTH_M
    near = replace(near, routers=(replace(router, floor=None),))
    far = replace(far, routers=(Router(router.name, (middle[0], middle[1], outlet_z)),))
    inward = trace(near, 0, np.append(middle, inlet_z), STAIRWELL_REFLECTIONS, STAIRWELL_PATHS, diffraction=False)
    outward_paths = max(max_paths // STAIRWELL_PATHS, 1)
    outward = trace(far, 0, positions, STAIRWELL_REFLECTIONS, outward_paths, diffraction=False)

    aperture_gain = 2 * np.pi * area(stair.outline) * (twin.centre_hz / speed_of_light) ** 2
    outward_power = (np.abs(outward.amplitude) ** 2).sum(axis=1, keepdims=True)
    radiated = outward.amplitude * np.sqrt(aperture_gain / np.maximum(aperture_gain * outward_power, 1))
    between_m = abs(twin.elevations[target] - twin.elevations[source]) - lower.height + 2 * STAIRWELL_DEPTH_M
    first, second = np.divmod(np.arange(STAIRWELL_PATHS * outward_paths), outward_paths)
    return Paths(
        inward.amplitude[:, first] * radiated[:, second],
        inward.delay_s[:, first] + outward.delay_s[:, second] + between_m / speed_of_light,
        inward.arrival[:, first].repeat(len(positions), axis=0),
        outward.departure[:, second],
        inward.bounces[:, first] + outward.bounces[:, second] + 1,
    )


def _middle(stair: Stair) -> Float:
    return np.add(stair.start, stair.end) / 2
