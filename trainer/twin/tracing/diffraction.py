"""First-order diffraction at vertical edges: walls' ends and corners.

Geometrical optics makes the direct field jump across an edge's shadow boundary. The diffracted path has the gain

    G = (E_other - E_own) D(v),

where E_own is the direct field on the device's side of that boundary, E_other is that on the other side, and D is the
knife edge's coefficient. As D(0) = 1/2, the total field is continuous, even if the wall lets some power through.
"""

import numpy as np

from edge.arrays import Complex, Float
from trainer.twin.buildings.plane import cross
from trainer.twin.tracing.beams import NONE, BeamTree
from trainer.twin.tracing.knife_edge import diffraction_coefficient
from trainer.twin.tracing.rays import Rays, interaction_gain, top_k

# These trade the faintest diffracted paths for time.
MAX_EDGES = 24
MAX_BEAMS = 800  # From all the edges, at each depth of their tree.
FULL_BEAMS_AT_PATHS = 32  # Where fewer paths are asked for, fewer beams are kept, down to a quarter.
PATHS_PER_DIFFRACTED = 12  # About one in this many of the paths asked for may be a diffracted one.
MIN_JUMP = 1e-3  # In field, relative to free space: -60 dB.

PROBE_M = 0.02 + 0.0005j  # The jump is measured this far behind the edge (real) and to either side (imaginary).


class DiffractingEdges:
    """The edges that cast the strongest shadows in a router's direct field, and the beams that start from them."""

    def __init__(self, tree: BeamTree, max_paths: int) -> None:
        self._tree, scene, corners = tree, tree.scene, tree.scene.corners
        probes = (corners + corners / np.abs(corners) * np.array([[PROBE_M], [PROBE_M.conjugate()]])).ravel()
        probe, beam = tree.covering(probes, direct=True)
        sides = np.full(len(probes), NONE)
        sides[probe] = beam
        # Each edge is judged for a device as far behind it as the router is before it.
        azimuth, run = np.angle(probes).astype(np.float32), 2 * np.abs(probes).astype(np.float32)
        zero = np.zeros_like(run)
        rays = Rays(sides, azimuth, azimuth, run, zero + (tree.device_height - scene.router_height), zero, zero, zero)
        jump = np.abs(np.subtract(*interaction_gain(tree, sides, rays, azimuth).reshape(2, -1)))
        # No shadow lies beyond the outer walls or within an obstacle, though beams reach there.
        open_air = scene.within_walls(probes) & (np.isnan(tree.beams.entry_normal[sides]) | (sides == NONE))
        jump *= np.logical_and(*open_air.reshape(2, -1))
        chosen = np.argsort(-jump / np.sqrt(np.abs(corners)))[:MAX_EDGES]
        chosen = chosen[jump[chosen] > MIN_JUMP]
        self._points, self._jump = corners[chosen], jump[chosen]
        self._sides = sides.reshape(2, -1)[:, chosen]  # The router's beams to the left and right of each edge.
        budget = int(MAX_BEAMS * np.clip(max_paths / FULL_BEAMS_AT_PATHS, 0.5, 1) ** 2)
        self._diffracted = BeamTree(scene, self._points, 0, tree.device_height, budget, from_router=False)

    def rays(self, points: Complex, heights: Float, max_paths: int) -> tuple[Rays, Complex]:
        """The strongest diffracted rays to devices at `points` and `heights`, and their gains without spreading."""
        scene, diffracted = self._tree.scene, self._diffracted
        position, beam = diffracted.covering(points)
        source = diffracted.beams.source[beam]
        edge, point = self._points[source], points[position]
        to_edge = np.abs(edge)
        run, rise = to_edge + np.abs(point - edge), heights[position] - scene.router_height
        excess_m = np.maximum(np.sqrt(run**2 + rise**2) - np.sqrt(np.abs(point) ** 2 + rise**2), 0)
        coefficient = diffraction_coefficient(2 * np.sqrt(excess_m / scene.wavelength))
        estimate = diffracted.beams.gain[beam] * (self._jump[source] * np.abs(coefficient) / run) ** 2
        kept = top_k(position, estimate, max_paths // PATHS_PER_DIFFRACTED + 1)

        edge, point = edge[kept], point[kept]
        columns = np.angle(edge), np.angle(point - edge), run[kept], rise[kept], to_edge[kept]
        azimuth, final_azimuth, run, rise, to_edge = np.array(columns, np.float32)
        one = np.ones(len(kept), int)
        rays = Rays(position[kept], azimuth, final_azimuth, run, rise, np.zeros_like(run), one, one)
        left, right = (interaction_gain(self._tree, side[source[kept]], rays, azimuth) for side in self._sides)
        jump = np.where(cross(edge, point) > 0, right - left, left - right)
        after_edge = interaction_gain(diffracted, beam[kept], rays, final_azimuth, to_edge)
        return rays, (jump * coefficient[kept] * after_edge).astype(np.complex64)
