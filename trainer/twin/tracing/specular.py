"""The direct path and the specular reflections, by the image method.

A beam gives an image of the router in the plane. The floor and the ceiling give images of the device above and below
it. Each pair of the two is one ray.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Complex, Float, Int
from edge.site.geometry import inside
from trainer.twin.buildings.plane import as_xy
from trainer.twin.tracing.beams import BeamTree
from trainer.twin.tracing.rays import EPSILON, Rays, interaction_gain, top_k
from trainer.twin.tracing.scene import Scene
from trainer.twin.tracing.transmission import through_floor_slabs

# A position's candidates for each path asked for. These trade the faintest paths for time.
BEAMS_PER_PATH = 0.67  # Fewer than one, since each beam gives several rays.
RAYS_PER_PATH = 1.25  # More than one, since the estimate of the gain misjudges some.
RECROSSING_GAIN = 1e-4  # The power gain assumed, in that estimate, for crossing a floor slab twice more: -40 dB.


def specular_rays(tree: BeamTree, points: Complex, heights: Float, max_paths: int) -> tuple[Rays, Complex]:
    """The likeliest strong rays to devices at `points` and `heights`, and their gains without spreading."""
    scene, beams = tree.scene, tree.beams
    position, beam, from_image = _best_beams(tree, points, int(BEAMS_PER_PATH * max_paths) + 1)
    run, final_azimuth = np.abs(from_image), np.angle(from_image)
    pair, order, rise = _best_images(tree, position, beam, run, heights, int(RAYS_PER_PATH * max_paths) + 1)
    azimuth = (beams.parity[beam] * (final_azimuth - beams.rotation[beam])).astype(np.float32)
    columns: tuple[NDArray[Any], ...] = position, beam, azimuth, final_azimuth, run, beams.reflections[beam]
    position, beam, azimuth, final_azimuth, run, reflections = (column[pair] for column in columns)

    # The plain ground reflection, and only that, may land on an obstacle's top in place of the floor.
    ground_height, ground = np.zeros_like(rise), np.full(len(rise), scene.floor)
    down = np.flatnonzero((order == -1) & (reflections == 0))
    ground_height[down], ground[down] = _ground(scene, points[position[down]], heights[position[down]])
    rise += 2 * ground_height
    parity, bounces = 1 - 2 * (order & 1), reflections + np.abs(order)
    rays = Rays(position, azimuth, final_azimuth, run, rise, ground_height, parity, bounces)

    gain = interaction_gain(tree, beam, rays, azimuth)
    sin_elevation = np.abs(rise) / np.sqrt(run**2 + rise**2 + EPSILON**2)
    off_ground, off_ceiling = np.abs(order // 2), np.abs((order + 1) // 2)  # Numbers of reflections.
    for slab, count in ((ground, off_ground), (np.full_like(ground, scene.ceiling), off_ceiling)):
        for done in range(count.max(initial=0)):
            again = np.flatnonzero(count > done)
            gain[again] *= scene.coefficients.floor_reflection(slab[again], sin_elevation[again])
    if scene.floor_slabs:
        gain *= through_floor_slabs(scene, rise, sin_elevation, points[position], reflections == 0)
    return rays, gain


def _best_beams(tree: BeamTree, points: Complex, count: int) -> tuple[Int, Int, Complex]:
    """Each position's direct beam and strongest others: the position, the beam, and the vector from its image."""
    position, beam = tree.covering(points)
    from_image = (points[position] - tree.beams.image[beam]).astype(np.complex64)
    gain = np.where(tree.beams.reflections == 0, np.inf, tree.beams.best_gain).astype(np.float32)
    kept = top_k(position, gain[beam] / (from_image.real**2 + from_image.imag**2 + 1), count)
    return position[kept], beam[kept], from_image[kept]


def _best_images(
    tree: BeamTree, position: Int, beam: Int, run: Float, heights: Float, count: int
) -> tuple[Int, Int, Float]:
    """Which of the device's images above and below to aim at: the row of `beam`, the image's order, and its rise.

    Between a floor and a ceiling H apart, the image of order n is at n H + z if n is even, and at (n + 1) H - z if odd.
    It stands for |n| reflections, the first of them off the ceiling if n is positive.
    """
    scene, beams = tree.scene, tree.beams
    orders = np.array(sorted(range(-tree.max_reflections, tree.max_reflections + 1), key=abs))
    images = orders * scene.height + np.where(orders & 1, scene.height - heights[:, None], heights[:, None])
    allowed = 2 * (tree.max_reflections - beams.reflections[beam]) + 1
    pair = np.repeat(np.arange(len(beam)), allowed)
    column = np.arange(len(pair)) - np.repeat(np.cumsum(allowed) - allowed, allowed)
    position, order = position[pair], orders[column]
    rise = (images - scene.router_height).astype(np.float32).take(position * len(orders) + column)
    length_squared = run[pair] ** 2 + rise**2 + EPSILON
    sin_elevation = np.abs(rise) / np.sqrt(length_squared)
    reflection = np.abs(scene.coefficients.floor_reflection(np.array(scene.floor), sin_elevation))
    # Rays that reach the ceiling may clear the furniture. The direct ray is always kept.
    gains = np.where((orders > 0) | (orders < -1), beams.overhead_gain[beam, None], beams.gain[beam, None])
    gains[beams.reflections[beam] == 0, 0] = np.inf
    estimate = gains.astype(np.float32).take(pair * len(orders) + column) / length_squared
    if scene.floor_slabs:  # A ray that turns back at the far floor or ceiling crosses the slabs twice more.
        towards_device = np.sign(scene.device_range[0] - scene.router_height)
        estimate *= np.where((order == 2 * towards_device) | (abs(order) > 2), RECROSSING_GAIN, 1)
    reflected_power = (reflection + EPSILON) ** (2 * np.abs(orders)).astype(np.float32)[column]
    kept = top_k(position, estimate * reflected_power, count)
    return pair[kept], order[kept], rise[kept]


def _ground(scene: Scene, points: Complex, heights: Float) -> tuple[Float, Int]:
    """The height and slab of what each ground reflection lands on: the highest top in its way, or else the floor."""
    height, slab = np.zeros(len(points)), np.full(len(points), scene.floor)
    for top in scene.tops:
        if top.height < heights.max(initial=0):
            drop, climb = scene.router_height - top.height, heights - top.height
            specular_point = points * (drop / (drop + np.abs(climb)))
            near = np.flatnonzero((climb > 0) & (np.abs(specular_point - top.centre) < top.radius))
            if len(near):
                near = near[inside(top.outline, as_xy(specular_point[near]))]
                height[near], slab[near] = top.height, top.slab
    return height, slab
