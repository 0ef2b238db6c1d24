"""Single rays in space: the gain of their interactions with walls and obstacles, and how to keep the strongest."""

from dataclasses import dataclass

import numpy as np

from edge.arrays import Complex, Float, Int, Table
from trainer.twin.tracing.beams import NONE, BeamTree
from trainer.twin.tracing.knife_edge import fast_knife_edge
from trainer.twin.tracing.scene import Scene

EPSILON = 1e-4  # The least length or cosine, so that a vertical or a grazing ray causes no division by zero.


@dataclass(frozen=True)
class Rays(Table):
    """Candidate paths [ray], followed from the router. Unfolded at its reflections, each is a straight line."""

    position: Int  # The index of the device's position.
    azimuth: Float  # Radians: the ray's direction at the router, which is the azimuth of arrival.
    final_azimuth: Float  # Radians: its direction at the device, which is opposite to the azimuth of departure.
    run: Float  # Metres in the plane.
    rise: Float  # Metres upwards, unfolded.
    ground_height: Float  # Metres: that of the surface beneath it, which is the floor or an obstacle's top.
    parity: Int  # 1, or -1 after an odd number of reflections between floor and ceiling.
    bounces: Int


def interaction_gain(tree: BeamTree, beam: Int, rays: Rays, azimuth: Float, start_m: Float | None = None) -> Complex:
    """The product [ray] of the reflection and transmission coefficients G along each ray's beam.

    Each ray leaves the tree's source at `azimuth`, when it has already run `start_m` metres. A face that does not span
    floor to ceiling intercepts only a part of the wave. If the knife-edge field F passes over or under it, then a
    reflection has G (1 - F), and a transmission G (1 - F) + F.
    """
    scene, interactions, gain = tree.scene, tree.interactions, (beam != NONE).astype(np.complex64)
    run = np.maximum(rays.run, EPSILON)
    cos_elevation = run / np.sqrt(run**2 + rays.rise**2)
    has_rim = np.isfinite(interactions.height) | np.isfinite(interactions.bottom)
    # All rays go back along their chains of interactions together, one step at a time.
    step = np.where(beam == NONE, NONE, tree.beams.interaction[beam])
    ray = np.flatnonzero(step != NONE)
    step = step[ray]
    while len(ray):
        angle = azimuth[ray]
        cosine = np.maximum(np.abs(np.cos(angle - interactions.normal[step])), EPSILON)
        entry_cosine = np.maximum(np.abs(np.cos(angle - interactions.entry_normal[step])), EPSILON)
        factor = scene.coefficients.wall(interactions.row[step], (cosine + entry_cosine) / 2, cos_elevation[ray])
        partial = np.flatnonzero(has_rim[step])
        if len(partial):
            at, of = step[partial], ray[partial]
            to_exit = interactions.offset[at] / cosine[partial]
            to_rims = np.stack([to_exit, interactions.entry_offset[at] / entry_cosine[partial]])
            if start_m is not None:
                to_rims += start_m[of]
            bottom, top = interactions.bottom[at], interactions.height[at]
            passing = _past_rims(scene, to_rims, bottom, top, run[of], rays.rise[of], rays.ground_height[of])
            factor[partial] = factor[partial] * (1 - passing) + passing * ~interactions.reflects[at]
        gain[ray] *= factor
        step = interactions.previous[step]
        unfinished = np.flatnonzero(step != NONE)
        ray, step = ray[unfinished], step[unfinished]
    return gain


def _past_rims(
    scene: Scene, to_rims: Float, bottom: Float, top: Float, run: Float, rise: Float, ground_height: Float
) -> Complex:
    """The knife-edge field [ray] that passes over or under an obstacle whose rims lie `to_rims` [2, ray] metres along.

    The rim that reaches deepest into the ray's first Fresnel zone decides.
    """
    share, period = (to_rims / run).clip(EPSILON, 1 - EPSILON), 2 * scene.height
    unfolded = scene.router_height - ground_height + share * rise
    ray_height = ground_height + np.abs(unfolded - period * np.rint(unfolded / period))
    metres_per_v = np.sqrt(scene.wavelength / 2 * run * share * (1 - share))
    v = np.maximum(*((top - ray_height) / metres_per_v))
    if scene.floor_slabs:  # Only the faces of an upper floor can be passed beneath.
        v = np.minimum(v, np.maximum(*((ray_height - bottom) / metres_per_v)))
    return fast_knife_edge(v)


def ranks(group: Int) -> Int:
    """Each element's place within its run of equal values."""
    starts = np.flatnonzero(np.diff(group, prepend=-1) != 0)
    return np.arange(len(group)) - np.repeat(starts, np.diff(starts, append=len(group)))


def top_k(group: Int, score: Float, count: int) -> Int:
    """The indices, in order, of the `count` highest positive scores in each run of equal `group`."""
    rank, score = ranks(group), score.astype(np.float32, copy=False)
    width = max(rank.max(initial=0) + 1, count)
    table = np.zeros((group.max(initial=0) + 1, width), np.float32)
    table.ravel()[group * width + rank] = score
    table.sort()
    return np.flatnonzero(score >= np.maximum(table[:, -count], np.finfo(np.float32).tiny)[group])
