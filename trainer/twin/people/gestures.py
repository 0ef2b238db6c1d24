"""How a phone moves on a body: a walker's gait, and a sitter's breathing and fidgets. All sizes are assumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from edge.arrays import Float
from trainer.twin.buildings.twins import Twin
from trainer.twin.people.bodies import Carriage, Poses, carry
from trainer.twin.people.habits import Itinerary
from trainer.twin.people.routes import facing


class _Unrest(NamedTuple):
    """Standard deviations along and about each axis."""

    sway_m: float  # All the time.
    sway_degrees: float
    shift_m: float  # Between postures.
    shift_degrees: float
    posture_s: float  # The mean time for which one is kept.
    stride_degrees: float  # The amplitude of the swing while walking.


_UNREST = {
    Carriage.HAND: _Unrest(0.008, 2.0, 0.04, 10.0, 15.0, 3.0),
    Carriage.POCKET: _Unrest(0.002, 0.4, 0.025, 8.0, 60.0, 18.0),
}
SWAY_S, SHIFT_S = 1.5, 0.4  # The time constants of swaying, and of settling in a new posture.
REACH_M = 0.1  # The farthest that a phone strays along an axis, which keeps it on its side of a wall.
STEP_HZ, BOB_M = 1.8, 0.02  # A walker rises and falls with each step.
SEATED_M = 0.35  # How much lower a sitter's phone is.


def poses_along(twin: Twin, way: Itinerary, fidget: float, rate_hz: float, rng: Generator) -> Poses:
    """The phone's pose at each step. Each stay and each walk has a grip of its own."""
    heading = facing(way.xy)[way.anchor]
    heading += (np.isin(way.carriage, list(_UNREST)) & ~way.moving) * rng.uniform(0, 2 * np.pi, len(way))[way.anchor]
    poses = carry(twin, way.xy, rng, way.carriage, heading, way.episode, way.floor, way.climb)
    moved, turned = np.zeros((2, len(way), 3))
    gait = 2 * np.pi * STEP_HZ * np.arange(len(way)) / rate_hz
    for carriage, unrest in _UNREST.items():
        sitting, walking = (poses.carriage == carriage) & ~way.moving, (poses.carriage == carriage) & way.moving
        sway, posture = _sway(len(way), rate_hz, rng), _postures(len(way), unrest.posture_s / fidget, rate_hz, rng)
        strayed = fidget * unrest.sway_m * sway[:, :3] + unrest.shift_m * posture[:, :3]
        moved[sitting] = strayed[sitting].clip(-REACH_M, REACH_M) - [0, 0, SEATED_M * min(twin.life, 1)]
        turned[sitting] = (fidget * unrest.sway_degrees * sway[:, 3:] + unrest.shift_degrees * posture[:, 3:])[sitting]
        moved[walking, 2] = BOB_M * np.sin(gait[walking])
        turned[walking, 0] = unrest.stride_degrees * np.sin(gait[walking] / 2)
    attitude = poses.attitude @ Rotation.from_rotvec(turned, degrees=True).as_matrix().astype(np.float32)
    return replace(poses, position=poses.position + moved, attitude=attitude)


def _sway(steps: int, rate_hz: float, rng: Generator) -> Float:
    """Smooth noise [step, 6] of unit variance: white noise through two low-pass filters."""
    keep = np.exp(-2 / (SWAY_S * rate_hz))
    gain = np.sqrt((1 - keep**2) ** 3 / (1 + keep**2))
    return lfilter([gain], [1, -2 * keep, keep**2], rng.normal(size=(steps, 6)), axis=0)


def _postures(steps: int, mean_s: float, rate_hz: float, rng: Generator) -> Float:
    """Values [step, 6] of unit variance, which are drawn anew at random times and then settle."""
    posture = (rng.random(steps) < 1 / (mean_s * rate_hz)).cumsum()
    keep = np.exp(-1 / (SHIFT_S * rate_hz))
    return lfilter([1 - keep], [1, -keep], rng.normal(size=(posture[-1] + 1, 6))[posture], axis=0)
