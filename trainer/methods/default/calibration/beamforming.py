"""Propose poses for a router, by steering its array at devices whose positions are known.

Let z_ia be the first path's unit phasor from device i at core a, with the line of sight's steering vector divided out.
Under the true pose only the cores' fixed offsets are left in z, so the coherence

    mean over cores a != b of | mean over i of z_ia conj(z_ib) |

is near one, whatever those offsets are.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.constants import speed_of_light
from scipy.optimize import minimize

from edge.arrays import Bool, Complex, Float
from edge.csi.cir import LEAD
from edge.csi.subcarriers import CORES
from edge.site import Router, Site
from trainer.twin import antenna_offsets

YAWS_DEGREES = np.arange(0.0, 360.0, 4.0)  # A step is well within the beam of a row 3 wavelengths long.
MIN_GAIN = 0.04  # The gain in coherence that makes a pose worth tracing.
MIN_MOVE_M = 0.6  # The antennas' own errors can pass for a smaller move, and are learned anyway.
WALL_GAP_M = 0.1  # A router is looked for this far within the floor's bounds.
POLISHED = 4  # The best poses of the coarse search, from which the simplex method starts.
REACH_M = 0.14  # An antenna is looked for within twice this of its planned place, and each such length costs MIN_GAIN.
ANTENNA_STEP_M = 0.005  # A tenth of a wavelength at 5 GHz.
MIN_FOR_ANTENNAS = 60  # Devices. With fewer, some place in so large a search would fit by chance.


class Beamformer:
    """For one router's `taps` [device, core, tap] from devices at `xy` [device, 2]. Only its `cores` [core] count."""

    def __init__(self, site: Site, xy: Float, taps: Complex, cores: Bool) -> None:
        self._site = site
        self._devices = np.column_stack([xy, np.full(len(xy), site.device_height)])
        self._phasors = (np.exp(1j * np.angle(taps[..., LEAD])) * cores).astype(np.complex64)
        self._pairs = cores.sum() * (cores.sum() - 1)

    def proposals(self, router: Router, positions: Float) -> Iterator[Router]:
        """The router rotated, moved to one of the `positions` or near, and with other antennas.

        Each is given only if it beats all the lesser changes.
        """
        best = router
        score = self._coherence(router) if router.position and router.yaw is not None else -np.inf
        changes: list[tuple[Callable[[Router], Router], float]] = []
        if router.position:
            changes.append((self._rotated, MIN_GAIN))
        changes.append((partial(self._moved, positions=positions), MIN_GAIN))
        if len(self._phasors) >= MIN_FOR_ANTENNAS:
            changes.append((partial(self._rebuilt, planned=router), 2 * MIN_GAIN))
        for change, margin in changes:
            changed = change(best)
            if (coherence := self._coherence(changed)) > score + margin:
                best, score = changed, coherence
                yield best

    def _rotated(self, router: Router) -> Router:
        return max((replace(router, yaw=float(yaw)) for yaw in YAWS_DEGREES), key=self._coherence)

    def _moved(self, router: Router, positions: Float) -> Router:
        """A coarse search of positions and yaws, and then Nelder and Mead's over x, y and the yaw in radians."""
        yaws, height = YAWS_DEGREES[::3], (router.position or positions[0])[2]
        low, high = np.min(self._site.outline, 0) + WALL_GAP_M, np.max(self._site.outline, 0) - WALL_GAP_M

        def pose(values: Float) -> Router:
            x, y = np.clip(values[:2], low, high)
            return replace(router, position=(float(x), float(y), float(height)), yaw=float(np.degrees(values[2]) % 360))

        def polished(start: Float) -> Router:
            options = {"initial_simplex": start + np.vstack([np.zeros(3), np.diag([0.3, 0.3, 0.1])]), "maxfev": 80}
            return pose(minimize(lambda x: -self._coherence(pose(x)), start, method="Nelder-Mead", options=options).x)

        table = np.array([self._coherences(replace(router, yaw=yaw), positions) for yaw in yaws])
        yaw, position = np.unravel_index(np.argsort(-table, axis=None)[:POLISHED], table.shape)
        starts = np.column_stack([positions[position, :2], np.radians(yaws[yaw])])
        if router.position:
            others = np.array([*router.position[:2], np.radians(router.yaw or 0)])
        else:  # The true peak may be too narrow for the coarse search to rank it first, so each yaw gets a start.
            others = np.column_stack([positions[table.argmax(1), :2], np.radians(yaws)])
        starts = np.vstack([starts, others])
        best = max(map(polished, starts), key=self._coherence)
        near = router.position and math.dist(router.position, best.position or ()) < MIN_MOVE_M
        return router if near else best

    def _rebuilt(self, router: Router, planned: Router) -> Router:
        """With other antennas. Wrong ones make a wrong pose seem best, so the `planned` one is tried again."""
        rebuilt = self._with_antennas(router)
        if planned.position is None or planned.yaw is None or planned is router:
            return rebuilt
        in_place = self._with_antennas(planned)
        return rebuilt if self._coherence(rebuilt) > self._coherence(in_place) + MIN_GAIN else in_place

    def _with_antennas(self, router: Router) -> Router:
        """Each antenna where a matched filter finds it, relative to the first, at the height that the plan gives it."""
        yaw = np.radians(router.yaw or 0)
        arrival = self._arrival(np.array(router.position))
        own_axes = arrival[:, :2] @ np.array([[np.cos(yaw), -np.sin(yaw)], [np.sin(yaw), np.cos(yaw)]])
        residual = self._residual(router, arrival)
        line = np.arange(-2 * REACH_M, 2 * REACH_M, ANTENNA_STEP_M)
        shifts = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2)
        forward, left = np.exp(-2j * np.pi * self._site.centre_hz / speed_of_light * own_axes.T[..., None] * line)
        antennas = np.zeros((CORES, 3))
        planned = antenna_offsets(replace(router, yaw=0.0))[:CORES]
        antennas[: len(planned)] = planned
        for core in np.flatnonzero(self._phasors[0])[1:]:
            image = abs((left.T * (residual[:, core] * residual[:, 0].conj())) @ forward).ravel() / len(residual)
            antennas[core, :2] += shifts[np.argmax(image - np.linalg.norm(shifts, axis=1) * MIN_GAIN / REACH_M)]
        return replace(router, antennas=tuple((x, y, z) for x, y, z in antennas.round(3).tolist()))

    def _coherence(self, router: Router) -> float:
        return float(self._coherences(router, np.array(router.position)))

    def _coherences(self, router: Router, positions: Float) -> Float:
        """[...], with the router at each of the `positions` [..., 3]."""
        residual = self._residual(router, self._arrival(positions))
        sums = abs(residual.swapaxes(-1, -2) @ residual.conj())
        return (sums.sum((-2, -1)) - np.einsum("...aa", sums)) / (self._pairs * len(self._phasors))

    def _arrival(self, positions: Float) -> Float:
        """The angles of arrival [..., device, 3] of the lines of sight, as unit vectors."""
        away = (self._devices - positions[..., None, :]).astype(np.float32)
        return away / np.linalg.norm(away, axis=-1, keepdims=True).clip(1e-3)

    def _residual(self, router: Router, arrival: Float) -> Complex:
        """z [..., device, core]: the phasors without the steering vectors of ideal antennas."""
        offsets = np.zeros((CORES, 3), np.float32)
        known = antenna_offsets(router)[:CORES]
        offsets[: len(known)] = known
        phase = arrival @ (offsets.T * np.float32(2 * np.pi * self._site.centre_hz / speed_of_light))
        return self._phasors * (np.cos(phase) + 1j * np.sin(phase)).conj()
