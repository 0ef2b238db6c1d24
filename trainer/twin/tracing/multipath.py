"""A multipath channel as a sum of delayed copies, h(t) = sum of a_i delta(t - tau_i), and its frequency response."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator

from edge.arrays import Complex, Float, Int, Table
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices

_FINE_SUBCARRIERS = 16  # The square root of an 80 MHz channel's 256 bins, which needs the fewest sines.
_BATCH = 32  # Positions at a time, which keeps the temporary arrays small.


@dataclass(frozen=True)
class Multipath(Table):
    """The path coefficients a and the delays tau of the channel to each position."""

    amplitude: Complex  # [position, ..., path]: the field gain, with the carrier's phase. A missing path has 0.
    delay_s: Float  # [position, path]

    @property
    def first_delay_s(self) -> Float:
        """The delay [position, 1] of the earliest path, or 0 where there is none."""
        latest = self.delay_s.max(axis=1, keepdims=True)
        return np.where(self.amplitude != 0, self.delay_s, latest).min(axis=1, keepdims=True)


@dataclass(frozen=True)
class Paths(Multipath):
    """The paths [position, path] between isotropic, vertically polarised antennas at a router and at each position.

    The device transmits and the router receives. Each angle is a unit vector that points away from its antenna.
    """

    arrival: Float  # [position, path, 3]: the angle of arrival (AoA) at the router.
    departure: Float  # [position, path, 3]: the angle of departure (AoD) from the device.
    bounces: Int  # The number of reflections and diffractions. Transmissions do not count.

    @classmethod
    def empty(cls, positions: int, paths: int) -> Self:
        shape = (positions, paths)
        arrival, departure = np.zeros((2, *shape, 3), np.float32)
        amplitude, delay_s = np.zeros(shape, np.complex64), np.zeros(shape, np.float32)
        return cls(amplitude, delay_s, arrival, departure, np.zeros(shape, np.int8))

    @classmethod
    def side_by_side(cls, parts: list[Self]) -> Self:
        """All the paths of several tables that share their positions."""
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=1) for column in columns))


def frequency_response(channel: Multipath, bandwidth: int) -> Complex:
    """The channel frequency response [position, ..., bin] in FFT order: H(f) = sum of a_i exp(-2 pi j f tau_i).

    Each subcarrier's f is a coarse frequency plus a fine one. So its phasor is a product of two, which saves sines.
    """
    subcarriers, paths = subcarrier_indices(bandwidth), channel.delay_s.shape[1]
    coarse_hz = -SPACING_HZ * subcarriers[::_FINE_SUBCARRIERS].astype(np.float32)
    fine_hz = -SPACING_HZ * subcarriers[:_FINE_SUBCARRIERS].astype(np.float32)
    response = np.empty((*channel.amplitude.shape[:-1], len(subcarriers)), np.complex64)
    for start in range(0, len(channel), _BATCH):
        batch = channel[start : start + _BATCH]
        coarse = phasor(coarse_hz[:, None] * batch.delay_s[:, None])[:, None]
        at_coarse = (batch.amplitude.reshape(len(batch), -1, 1, paths) * coarse).reshape(len(batch), -1, paths)
        summed = at_coarse @ phasor(batch.delay_s[..., None] * fine_hz)
        response[start : start + _BATCH] = summed.reshape(len(batch), *response.shape[1:])
    return response


def phasor(cycles: Float) -> Complex:
    """exp(2 pi j cycles) in single precision, many times faster than the complex exponential."""
    radians = np.multiply(cycles, 2 * np.pi, dtype=np.float32, order="C")
    result = np.empty(radians.shape, np.complex64)
    result.real, result.imag = np.cos(radians), np.sin(radians)
    return result


def complex_normal(rng: Generator, *shape: int) -> Complex:
    """Circularly symmetric Gaussian draws of unit power."""
    return rng.normal(0, np.sqrt(0.5), (*shape, 2)).view(complex)[..., 0].astype(np.complex64)
