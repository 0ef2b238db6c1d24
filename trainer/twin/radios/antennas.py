"""Antenna patterns: a router's tilted, uneven and mutually coupled array, and a phone's two lopsided antennas.

A far field has a vertical and a horizontal polarisation, both at right angles to its direction. Spreads are standard
deviations in a typical home, and are assumed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Float, Table
from edge.csi.antennas import INNER_CORE
from edge.csi.channels import LAST_2_GHZ_CHANNEL
from edge.csi.subcarriers import CORES
from trainer.twin.buildings.twins import Stream, Twin, antenna_offsets
from trainer.twin.tracing.multipath import complex_normal, phasor

TILT_DEGREES, INNER_TILT_DEGREES = 7.0, 35.0  # About each horizontal axis, of an outer antenna and of the inner one.
STALK_M = 0.06  # From an outer antenna's hinge to its phase centre, so a tilt also moves it.
HARMONICS = 6  # Of a pattern in azimuth: a case of four wavelengths makes lobes about this fine.
RIPPLE_NEPERS = 0.23  # In gain, and as many radians in phase: 2 dB and 13 degrees.
INNER_RIPPLE_NEPERS = 0.45  # About twice that, within the case.
OWN_RIPPLE_SHARE = 0.5  # Of its variance, which comes from a router's surroundings. The rest is common to the make.
INNER_GAIN = 0.75  # In field, since the case and the board are in its way.
DIPOLE_GAIN = 1.64  # In power: a half-wave dipole's 2.15 dBi.
CLOSEST_WAVELENGTHS = 0.4  # Friis's law gives the coupling of two dipoles, down to about this distance.
LEAKAGE = 0.08  # In field, between any two cores through the board.
MAKE_SPREAD = 0.3  # Log-normal: how far one twin's tilts and ripples are from typical.

PHONE_M = (0.035, 0.07, 0.004)  # Half its width, length and thickness. Its screen faces +z, and its top is +y.
CHASSIS_GAIN = 0.5  # The field from currents elsewhere on the phone, relative to that from an antenna's feed.
IMBALANCE_DB, POWER_DB = 2.0, 2.0  # The spreads of the gain of each of a phone's antennas, and of the whole phone.
CYCLIC_SHIFT_S = 200e-9  # Of its second antenna, as 802.11 gives it for the legacy fields.


def polarisations(direction: Float) -> tuple[Float, Float]:
    """The vertical and the horizontal unit vector [..., 3] across each direction [..., 3]."""
    x, y, z = np.moveaxis(direction, -1, 0)
    cos_elevation = np.sqrt(x * x + y * y)
    east, north = (each / np.maximum(cos_elevation, np.float32(1e-9)) for each in (x, y))  # Finite overhead.
    vertical = np.stack([-z * east, -z * north, cos_elevation], axis=-1)
    return vertical, np.stack([-north, east, np.zeros_like(z)], axis=-1)


@dataclass(frozen=True)
class RouterArray:
    """One router's antennas, along the site's axes. For the angle of arrival u and the polarisation e, core m has

        a_m(u, e) = sum over n of C_mn (d_n . e) exp(r_n(u)) exp(2 pi j p_n . u)

    with the mutual coupling C, each dipole's axis d and position p, and its ripple r, a Fourier series in azimuth.
    """

    positions: Float  # [core, 3], in wavelengths.
    axes: Float  # [core, 3], as long as the antenna's gain; zero for an absent core.
    ripple: Complex  # [cosine and sine of each harmonic, core]
    coupling: Complex  # [core, core]
    ideal: float  # The weight of an isotropic vertical antenna, which stands in for the dipole in a tidy twin.

    @classmethod
    def of(cls, twin: Twin, router: int) -> "RouterArray":
        make, own = twin.rng(Stream.MAKE), twin.rng(Stream.SURROUNDINGS, router)
        offsets, yaw = antenna_offsets(twin.routers[router]), np.radians(twin.routers[router].yaw or 0.0)
        inner = (np.arange(CORES) == INNER_CORE) & bool(twin.stock and twin.stock[router])
        present = (np.arange(CORES) < len(offsets)) & ~(inner & (twin.channel <= LAST_2_GHZ_CHANNEL))
        tilt_scale, ripple_scale = twin.life * make.lognormal(0, MAKE_SPREAD, 2)

        # A tilt is east + j north, in radians. The inner antenna's is common to the make, and rotates with the router.
        built_in = INNER_TILT_DEGREES * complex_normal(make, CORES) * np.exp(1j * yaw)
        tilt = (
            np.where(inner, built_in, TILT_DEGREES * complex_normal(own, CORES)) * np.radians(np.sqrt(2)) * tilt_scale
        )
        sideways = tilt * np.sinc(abs(tilt) / np.pi)  # The tilt's sine, in its direction.
        axes = np.column_stack([sideways.real, sideways.imag, np.cos(abs(tilt))])
        moved_m = STALK_M * (axes - [0, 0, 1]) * ~inner[:, None]
        positions = np.pad(offsets, ((0, CORES - len(offsets)), (0, 0))) + moved_m
        positions *= twin.centre_hz / speed_of_light
        axes *= (present * np.where(inner, INNER_GAIN**twin.life, 1))[:, None]

        # The ripple's coefficients are drawn along the router's own axes, and rotated by its yaw.
        order = np.arange(1, HARMONICS + 1)[:, None]
        shared, local = (complex_normal(rng, 2, HARMONICS, CORES) for rng in (make, own))
        cosine, sine = np.sqrt(1 - OWN_RIPPLE_SHARE) * shared + np.sqrt(OWN_RIPPLE_SHARE) * local
        cos, sin = np.cos(order * yaw), np.sin(order * yaw)
        ripple = np.stack([cosine * cos - sine * sin, cosine * sin + sine * cos], axis=1)
        ripple *= np.sqrt(2 / order / (1 / order).sum())[..., None]  # Finer lobes are fainter.
        ripple *= ripple_scale * np.where(inner, INNER_RIPPLE_NEPERS, RIPPLE_NEPERS)

        apart = np.linalg.norm(positions[:, None] - positions, axis=2)
        friis = DIPOLE_GAIN / (4 * np.pi * np.maximum(apart, CLOSEST_WAVELENGTHS)) * phasor(-apart)
        mutual = np.triu(friis + LEAKAGE * complex_normal(make, CORES, CORES), 1)
        coupling = (np.eye(CORES) + twin.life * (mutual + mutual.T)) * np.outer(present, present)
        return cls(
            positions.astype(np.float32),
            axes.astype(np.float32),
            ripple.reshape(-1, CORES).astype(np.complex64),
            coupling.astype(np.complex64),
            max(1 - twin.life, 0.0),
        )

    def steering(self, arrival: Float) -> Complex:
        """The steering vectors a [polarisation, ..., core] for the angles of `arrival` [..., 3], vertical first."""
        flat = arrival.reshape(-1, 3).astype(np.float32)
        azimuth = flat[:, 0] + 1j * flat[:, 1]  # Its powers are the harmonics, and vanish overhead as they must.
        harmonics = np.cumprod(np.broadcast_to(azimuth[:, None], (len(flat), HARMONICS)), axis=1)
        ripple = (harmonics.view(np.float32) @ self.ripple.view(np.float32)).view(np.complex64)
        pattern = np.exp(ripple.real) * phasor(flat @ self.positions.T + ripple.imag / np.float32(2 * np.pi))
        along = np.stack(polarisations(flat)) @ self.axes.T * np.float32(1 - self.ideal)
        along[0] += np.float32(self.ideal)
        return ((along * pattern) @ self.coupling.T).reshape(2, *arrival.shape[:-1], CORES)


@dataclass(frozen=True)
class Phones(Table):
    """Senders [phone] with two antennas. Each is a feed and a weaker source elsewhere on the chassis.

    A source at x has an electric moment p and a magnetic moment m. Towards u it radiates the lopsided field

        E(u) = (p - (p . u) u + m x u) exp(2 pi j x . u / wavelength)
    """

    positions: Float  # [phone, antenna, source, 3], in metres along the phone's own axes.
    moments: Complex  # [phone, antenna, source, (p, m), 3], for unit gain over the sphere.
    gain_db: Float  # [phone, antenna]

    @classmethod
    def draw(cls, count: int, rng: Generator) -> "Phones":
        positions = rng.uniform(-1, 1, (count, 2, 2, 3)) * PHONE_M
        positions[:, :, 0, 1] = PHONE_M[1], -PHONE_M[1]  # The feeds are at its two ends.
        moments = complex_normal(rng, count, 2, 2, 2, 3) * np.array([1, CHASSIS_GAIN], np.float32)[:, None, None]
        moments /= np.sqrt(2 / 3 * (abs(moments) ** 2).sum(axis=(2, 3, 4), keepdims=True))  # A dipole's mean is 2/3.
        gain_db = rng.normal(0, POWER_DB, (count, 1)) + rng.normal(0, IMBALANCE_DB, (count, 2))
        return cls(positions.astype(np.float32), moments, gain_db.astype(np.float32))

    def source_offsets(self, attitude: Float) -> Float:
        """The sources [position, antenna, source, 3] along the site's axes, at attitudes [position, 3, 3]."""
        return (self.positions.reshape(-1, 4, 3) @ attitude.swapaxes(1, 2)).reshape(-1, 2, 2, 3)

    def fields(self, attitude: Float, departure: Float, wavelength: float) -> Complex:
        """The field [polarisation, position, antenna, path] towards `departure` [position, path, 3].

        There is one phone for all positions, or one for each.
        """
        count, paths = departure.shape[:2]
        moments = (self.moments.reshape(-1, 8, 3) @ attitude.swapaxes(1, 2)).reshape(count, 4, 6)
        vertical, horizontal = (each.swapaxes(1, 2) for each in polarisations(departure))
        basis = np.stack([np.hstack([vertical, -horizontal]), np.hstack([horizontal, vertical])])
        offsets = self.source_offsets(attitude).reshape(count, 4, 3)
        cycles = offsets @ departure.swapaxes(1, 2) / np.float32(wavelength)
        sources = ((moments @ basis.astype(np.complex64)) * phasor(cycles)).reshape(2, count, 2, 2, paths)
        return sources[..., 0, :] + sources[..., 1, :]
