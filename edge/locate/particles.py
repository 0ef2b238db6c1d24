"""A bootstrap particle filter for one device, with systematic resampling. See docs/theory.md.

Each particle moves at a nearly constant velocity, now and then sets off in a new direction, and bounces off walls and
obstacles. Its weight is multiplied by the likelihood of its cell.
"""

import math
import sys

import numpy as np

from edge.arrays import Float, Int
from edge.locate.grid import Grid
from edge.locate.tuning import Tuning

PARTICLES = 1500  # Each fix moves them all, so more would cost speed.
INJECTED = 50  # Particles drawn from each window's evidence alone, in case the device is lost.
LONGEST_GAP_S = 5.0  # After a longer silence the device could be anywhere.
PAUSE_S = 0.3  # A device that seems still for less is only slow.
TOP_SPEED_M_S = 2.0  # A fast walk.
SPEEDS_M_S = (0.1, 1.6)  # From a robot's to a brisk walk. Each particle keeps its own, so the track learns the pace.
WANDER = 0.25  # The change in velocity over a second, as a share of the speed.
TURNS_HZ = 0.5  # How often a device sets off in a new direction.
NEW_PACE_SHARE = 0.15  # The share of those turns that change its speed too.
STAYING_CHANCE = 0.9  # That a device is still where it fell silent, soon after.


class ParticleFilter:
    """Seeded, so that the same evidence gives the same track."""

    def __init__(self, grid: Grid, neighbours: Int, tuning: Tuning) -> None:
        self._grid, self._neighbours, self._tuning = grid, neighbours.ravel(), tuning
        self._rng = np.random.default_rng(0)
        self._time, self._paused = -np.inf, False
        # A particle is a cell, a place within it [2, particle] from -0.5 to 0.5, and a velocity in m/s.
        self._cell = np.zeros(PARTICLES, int)
        self._within = np.zeros((2, PARTICLES), np.float32)
        self._velocity = np.zeros((2, PARTICLES), np.float32)
        self._weight = np.zeros(PARTICLES)

    def update(self, time: float, scores: Float, weight: float = 1.0) -> None:
        """Move on to `time`, and take in log-likelihoods [cell], tempered by `weight`.

        A weight under one says that their errors are partly those of earlier windows.
        """
        elapsed, self._time = time - self._time, time
        scores = scores - scores.max()
        if not 0 <= elapsed <= LONGEST_GAP_S:
            self._restart(np.exp(scores), elapsed)
            return
        self._resample()
        self._move(elapsed)
        likelihood = np.exp(scores * float(weight))
        self._weight *= likelihood.take(self._cell)
        self._scatter(slice(INJECTED), likelihood)
        self._weight[:INJECTED] = self._tuning.jumps_hz * elapsed * likelihood.sum() / len(likelihood) / INJECTED
        self._normalise()

    def rest(self, time: float, scores: Float | None, weight: float) -> None:
        """The same for a device that has not moved noticeably. Without scores, nothing changes."""
        if time - self._time > PAUSE_S:
            self._paused, self._time = True, time - PAUSE_S
        if scores is not None:
            self._weight *= np.exp(weight * (scores.take(self._cell) - scores.max()))
            self._normalise()

    def posterior(self) -> Float:
        """[cell]"""
        return np.bincount(self._cell, self._weight, len(self._grid))

    def moments(self) -> tuple[Float, Float]:
        """The position's mean [2] and covariance [2, 2]."""
        xy = self._grid.xy.T.take(self._cell, 1) + self._within * self._grid.spacing
        mean = xy @ self._weight
        away = xy - mean[:, None]
        return mean, (away * self._weight) @ away.T

    def _restart(self, likelihood: Float, silence_s: float) -> None:
        """After a silence the device is either about where it was, or anywhere."""
        if 0 < silence_s < math.inf and self._tuning.stays_s:
            stays = STAYING_CHANCE * math.exp(-silence_s / self._tuning.stays_s)
            self._paused = True
            self._move(PAUSE_S)
            likelihood = likelihood * (stays * self.posterior() + (1 - stays) / len(likelihood))
        self._scatter(slice(None), likelihood)
        self._weight[:] = 1 / PARTICLES

    def _normalise(self) -> None:
        self._weight += sys.float_info.min
        self._weight /= self._weight.sum()

    def _scatter(self, particles: slice, likelihood: Float) -> None:
        """Draw these particles from a likelihood [cell] alone."""
        count = len(self._cell[particles])
        self._cell[particles] = self._draw(likelihood, count)
        self._within[:, particles] = self._rng.random((2, count), np.float32) - 0.5
        self._velocity[:, particles] = self._speeds(count) * self._headings(count)

    def _resample(self) -> None:
        """Draw all but the injected particles anew, in proportion to weight."""
        chosen = self._draw(self._weight, PARTICLES - INJECTED)
        chosen = np.concatenate([chosen[:INJECTED], chosen])
        self._cell = self._cell.take(chosen)
        self._within, self._velocity = self._within.take(chosen, 1), self._velocity.take(chosen, 1)
        self._weight[:] = 1 / (PARTICLES - INJECTED)

    def _draw(self, weights: Float, count: int) -> Int:
        """Systematic sampling."""
        total = weights.cumsum(dtype=float)
        return total.searchsorted((np.arange(count) + self._rng.random()) * (total[-1] / count))

    def _speeds(self, count: int) -> Float:
        """Uniform in their logarithm."""
        return SPEEDS_M_S[0] * (SPEEDS_M_S[1] / SPEEDS_M_S[0]) ** self._rng.random(count, np.float32)

    def _headings(self, count: int) -> Float:
        angle = self._rng.random(count, np.float32) * (2 * np.pi)
        return np.array([np.cos(angle), np.sin(angle)])

    def _move(self, elapsed: float) -> None:
        """The motion model. A device that had paused sets off in any direction, at any speed."""
        velocity, chance = self._velocity, self._rng.random((3, PARTICLES), np.float32)
        speed = np.sqrt(np.square(velocity[0]) + np.square(velocity[1]))
        velocity += (chance[:2] - 0.5) * (speed * math.sqrt(12 * WANDER**2 * min(elapsed, 1)))
        velocity *= np.minimum(np.maximum(speed, SPEEDS_M_S[0]), TOP_SPEED_M_S) / np.maximum(speed, 1e-6)
        turns = 1 if self._paused else -math.expm1(-TURNS_HZ * elapsed)
        turning = (chance[2] < turns).nonzero()[0]
        paced = self._paused | (chance[2].take(turning) < NEW_PACE_SHARE * turns)
        speed = np.where(paced, self._speeds(len(turning)), speed.take(turning))
        velocity[0][turning], velocity[1][turning] = speed * self._headings(len(turning))
        self._paused = False

        steps = max(1, round(TOP_SPEED_M_S * elapsed / self._grid.spacing + 0.25))
        for _ in range(steps):
            self._step(float(elapsed / steps / self._grid.spacing))

    def _step(self, cells_per_speed: float) -> None:
        """Move on by at most one cell. A particle that meets a wall stays where it is, and bounces."""
        within = self._within + self._velocity * cells_per_speed
        crossed = np.minimum(np.maximum(np.rint(within), -1), 1)
        within -= crossed
        cell = self._neighbours.take(9 * self._cell + (3 * crossed[1] + crossed[0] + 4).astype(int))
        if len(stopped := (cell < 0).nonzero()[0]):
            cell[stopped], within[:, stopped] = self._cell[stopped], self._within[:, stopped]
            self._velocity[:, stopped] *= 1 - 2 * abs(crossed[:, stopped])
        self._cell, self._within = cell, within
