"""How people carry a phone, and how their bodies shadow and reflect its waves. All sizes are assumed."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from edge.arrays import Complex, Float, Int, Table
from trainer.twin.buildings.twins import Twin
from trainer.twin.tracing.knife_edge import fast_knife_edge
from trainer.twin.tracing.multipath import phasor


class Carriage(IntEnum):
    """Where a device is kept."""

    HAND = 0  # Before the chest, as in a survey.
    POCKET = 1
    EAR = 2
    TABLE = 3
    MOUNT = 4  # On a robot, cart or stand, at the site's device height.


class _Grip(NamedTuple):
    """The least and the most of each figure."""

    height_m: tuple[float, float]  # Of the phone; for a hand or mount, above the site's device height.
    radius_m: tuple[float, float]  # Of the trunk or head beside it.
    gap_m: tuple[float, float]  # Between the two.
    side_degrees: tuple[float, float]  # Where the phone is, to the left or right of straight ahead.
    pitch_degrees: tuple[float, float]  # 0 is flat, and 90 upright.
    roll_degrees: tuple[float, float]  # About its screen's normal.
    loss_db: tuple[float, float]  # Absorbed in the hand, cloth or flesh that touches it.


_GRIPS = (  # In the order of `Carriage`. Where there is no body, its radius is 0.
    _Grip((-0.15, 0.15), (0.14, 0.2), (0.12, 0.3), (0, 25), (15, 65), (-15, 15), (0, 4)),
    _Grip((0.7, 1.0), (0.13, 0.19), (0.01, 0.03), (15, 165), (75, 105), (-180, 180), (2, 8)),
    _Grip((1.45, 1.7), (0.08, 0.1), (0.01, 0.02), (75, 100), (70, 100), (-50, 50), (2, 7)),
    _Grip((0.45, 0.95), (0, 0), (1, 1), (0, 180), (0, 0), (-180, 180), (0, 2)),
    _Grip((-0.03, 0.03), (0, 0), (1, 1), (0, 180), (0, 90), (-180, 180), (0, 1)),
)
EVERYDAY = (0.3, 0.3, 0.1, 0.3, 0.0)  # The chance of each carriage.
CARRIED_M = (0.7, 1.7)  # At a site whose device height is outside this, devices ride on things, not on people.
STATURE_M = (1.55, 1.9)  # The range of people's heights.
CROWN_M = 0.12  # A head rises at least this far above a phone.
HEIGHT_SHARES = (0.02, 0.98)  # Of the ceiling's height. They keep a phone within its floor, even on a stair.
SKIN_REFLECTION = -0.7  # In field: skin's permittivity is about 35.
CREEPING_DB = 6.0  # The loss of a creeping wave for each radian round the body, beyond that at a knife edge.


@dataclass(frozen=True)
class Poses(Table):
    """A phone and the body that carries it, at each position [position]. The body is a vertical cylinder."""

    position: Float  # [position, 3], of the phone, in metres. Its height counts from its floor.
    floor: Int
    carriage: Int
    heading: Float  # Radians: the way that the person faces.
    attitude: Float  # [position, 3, 3]: its columns are the phone's axes.
    body: Complex  # Metres from the phone to the body's axis, as x + j y.
    radius: Float  # Metres, or 0 where nobody carries it.
    crown: Float  # Metres from the phone up to the top of the head.
    loss_db: Float  # Absorbed in what touches the phone.


def carry(
    twin: Twin,
    xy: Float,
    rng: Generator,
    carriage: Int | int | None = None,
    heading: Float | float | None = None,
    take: Int | int | None = None,
    floor: Int | int = 0,
    climb: Float | float = 0.0,
) -> Poses:
    """Poses at `xy` [position, 2]. Without a `carriage` it is any of everyday life, and without a `heading` any way.

    Positions with the same number in `take` share one person and one grip, as along a walk. On a stair, the
    person is `climb` metres above the `floor`. Each argument is one value or one for each position.
    """
    count = len(xy)
    takes, take = np.unique(np.arange(count) if take is None else np.broadcast_to(take, count), return_inverse=True)
    carried = CARRIED_M[0] <= twin.device_height <= CARRIED_M[1]
    if carriage is None:
        carriage = rng.choice(len(Carriage), len(takes), p=EVERYDAY)[take]
    carriage = np.broadcast_to(carriage if carried else Carriage.MOUNT, count).astype(int)
    heading = rng.uniform(0, 2 * np.pi, len(takes))[take] if heading is None else np.broadcast_to(heading, count)

    least, most = np.array(_GRIPS)[carriage].T
    height, radius, gap, side, pitch, roll, loss_db = least + (most - least) * rng.random((7, len(takes)))[:, take]
    height += twin.device_height * np.isin(carriage, (Carriage.HAND, Carriage.MOUNT))
    height = twin.device_height + min(twin.life, 1) * (height - twin.device_height)
    outward = heading + np.radians(side) * rng.choice([-1, 1], len(takes))[take]
    face_down = np.pi * (rng.random(len(takes)) < 0.5)[take] * np.isin(carriage, (Carriage.POCKET, Carriage.TABLE))
    angles = np.column_stack([outward - np.pi / 2, np.radians(pitch) + face_down, np.radians(roll)])
    attitude = Rotation.from_euler("ZXZ", angles).as_matrix() if count else np.empty((0, 3, 3))
    stature = rng.uniform(*STATURE_M, len(takes))[take]
    crown = np.where(carriage == Carriage.EAR, CROWN_M, np.maximum(stature - height, CROWN_M))
    body = (-(radius + gap) * np.exp(1j * outward)).astype(np.complex64)
    attitude, radius, crown, loss_db = (each.astype(np.float32) for each in (attitude, radius, crown, loss_db))
    floor = np.broadcast_to(floor, count)
    ceiling = np.take([each.height for each in twin.floors] or [twin.height], floor)
    position = np.column_stack([xy, (height + climb).clip(*(share * ceiling for share in HEIGHT_SHARES))])
    return Poses(position, floor, carriage, heading, attitude, body, radius, crown, loss_db)


def body_gain(poses: Poses, departure: Float, wavelength: float) -> Complex:
    """The field [position, path] at the angles of `departure` [position, path, 3], relative to that with no body.

    The body shadows as a screen of its own width and height. With the knife-edge field F at its sides and top,

        B = 1 - (1 - L (F(left) + F(right))) (1 - F(top)),

    where L is the creeping wave's loss. Its front is a convex mirror, which adds R sqrt(f / (f + gap)) times
    exp(-2 j k gap cos i), for the angle of incidence i and the focal length f = radius cos(i) / 2.
    """
    radius, to_axis, tiny = poses.radius[:, None], abs(poses.body)[:, None], np.float32(1e-6)
    cos_elevation = np.maximum(np.hypot(departure[..., 0], departure[..., 1]), tiny)
    # The body's axis, as metres along the ray + j metres aside.
    axis = poses.body[:, None] * (departure[..., 0] - 1j * departure[..., 1]) / cos_elevation
    ahead = np.maximum(axis.real, tiny)
    v_per_m = np.sqrt(np.float32(2 / wavelength) * cos_elevation / ahead)  # Of the diffraction parameter.
    aside = np.where(axis.real > 0, axis.imag, to_axis)  # A ray that leads away is never nearer than at its start.
    sides = fast_knife_edge((radius - aside) * v_per_m) + fast_knife_edge((radius + aside) * v_per_m)
    top = fast_knife_edge((poses.crown[:, None] * cos_elevation - ahead * departure[..., 2]) * v_per_m)
    creeping_rad = np.maximum(np.arcsin(radius / to_axis) - abs(np.angle(axis)), 0)
    shadow = 1 - (1 - sides * 10 ** (-CREEPING_DB / 20 * creeping_rad)) * (1 - top)

    cos_incidence = np.maximum(-axis.real / to_axis, 0) * cos_elevation  # The mirror serves the side that it faces.
    focus, gap = radius * cos_incidence / 2, to_axis - radius
    reflected = SKIN_REFLECTION * np.sqrt(focus / (focus + gap)) * phasor(-2 * gap * cos_incidence / wavelength)
    return np.where(radius > 0, shadow + reflected, 1).astype(np.complex64)


def open_share(poses: Poses) -> Float:
    """The share [position] of the horizon that the body leaves open."""
    return 1 - np.arcsin(poses.radius / abs(poses.body)) / np.float32(np.pi)
