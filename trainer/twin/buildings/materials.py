"""How building materials reflect and transmit, after Recommendation ITU-R P.2040."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.constants import epsilon_0, speed_of_light

from edge.arrays import Complex, Float, Int

# Relative permittivity a * f**b and conductivity c * f**d in S/m, with f in GHz: the recommendation's table 3.
_CONSTANTS = {
    "vacuum": (1.0, 0.0, 0.0, 0.0),
    "concrete": (5.24, 0.0, 0.0462, 0.7822),
    "brick": (3.91, 0.0, 0.0238, 0.16),
    "plasterboard": (2.73, 0.0, 0.0085, 0.9395),
    "wood": (1.99, 0.0, 0.0047, 1.0718),
    "glass": (6.31, 0.0, 0.0036, 1.3394),
    "ceiling_board": (1.48, 0.0, 0.0011, 1.075),
    "chipboard": (2.58, 0.0, 0.0217, 0.78),
    "plywood": (2.71, 0.0, 0.33, 0.0),
    "marble": (7.074, 0.0, 0.0055, 0.9262),
    "floorboard": (3.66, 0.0, 0.0044, 1.3515),
    "metal": (1.0, 0.0, 1e7, 0.0),
    "very_dry_ground": (3.0, 0.0, 0.00015, 2.52),
    "medium_dry_ground": (15.0, -0.1, 0.035, 1.63),
    "wet_ground": (30.0, -0.4, 0.15, 1.3),
}

# What a face does to a ray. An obstacle's shell is crossed twice, and a wall that is drawn as two faces half at each.
REFLECTION, TRANSMISSION, TWO_TRANSMISSIONS, HALF_TRANSMISSION = EFFECTS = range(4)
_STEPS = 1024  # Of the cosine of incidence, in a slab's table. It is fine enough to be read without interpolation.
_OPAQUE = 1e-9  # A smaller coefficient counts as zero. It would underflow in products, which is slow.


def permittivity(material: str, frequency_hz: float) -> complex:
    """The complex relative permittivity, eta = epsilon - j sigma / (2 pi f epsilon_0), for the conductivity sigma."""
    a, b, c, d = _CONSTANTS[material]
    ghz = frequency_hz / 1e9
    return complex(a * ghz**b, -c * ghz**d / (2 * np.pi * frequency_hz * epsilon_0))


@dataclass(frozen=True)
class Slab:
    """One layer of a material in air, at one frequency. The thickness is in metres."""

    permittivity: complex
    thickness: float
    frequency_hz: float

    def coefficients(self, cosine: Float) -> tuple[Complex, Complex]:
        """The reflection and transmission coefficients [angle, (TE, TM)] at these cosines of incidence [angle].

        One surface has the Fresnel coefficients, with s = sqrt(eta - sin^2 theta),

            r_TE = (cos theta - s) / (cos theta + s),    r_TM = (eta cos theta - s) / (eta cos theta + s).

        Summing the reflections within the slab gives, with q = 2 pi s thickness / wavelength,

            R = r (1 - exp(-2jq)) / (1 - r^2 exp(-2jq)),    T = (1 - r^2) exp(-jq) / (1 - r^2 exp(-2jq)).

        Metal reflects TE with -1 and TM with +1. Transmission is relative to the air that the slab displaces.
        """
        cosine = np.asarray(cosine, float)[:, None]
        root = np.sqrt(self.permittivity - 1 + cosine**2)
        scaled = cosine * np.array([1, self.permittivity])
        fresnel = (scaled - root) / (scaled + root)
        thickness_rad = 2 * np.pi * self.frequency_hz / speed_of_light * self.thickness
        crossing = np.exp(-1j * thickness_rad * root)
        denominator = 1 - (fresnel * crossing) ** 2
        reflection = fresnel * (1 - crossing**2) / denominator
        transmission = (1 - fresnel**2) * crossing * np.exp(1j * thickness_rad * cosine) / denominator
        return reflection, transmission


class CoefficientTable:
    """The coefficients of several slabs for a vertically polarised wave. There is a row for each slab and effect."""

    def __init__(self, slabs: list[Slab]) -> None:
        self._te, self._tm = np.concatenate([_tabulate(slab) for slab in slabs], axis=1)

    @staticmethod
    def row(slab: Int, effect: Int | int) -> Int:
        return slab * len(EFFECTS) + effect

    def wall(self, row: Int, cos_azimuth: Float, cos_elevation: Float | float = 1.0) -> Complex:
        """The co-polar coefficient of a vertical face: TE for a horizontal ray, and more TM as the ray steepens.

        With the azimuth phi from the face's normal and the elevation e, the incidence has cos theta = cos phi cos e:

            G = (1 - w) G_TE + w G_TM,    w = (cos^2 phi - cos^2 theta) / sin^2 theta.
        """
        cosine = cos_azimuth * cos_elevation
        index = _index(row, cosine)
        tm_share = (cos_azimuth**2 - cosine**2) / (1 + 1e-6 - cosine**2)  # Finite at normal incidence.
        te = self._te.take(index)
        return te + (self._tm.take(index) - te) * tm_share

    def floor_reflection(self, slab: Int, sin_elevation: Float) -> Complex:
        """The reflection off a floor, ceiling or top, where the vertical polarisation is all TM."""
        return -self._tm.take(_index(self.row(slab, REFLECTION), sin_elevation))

    def floor_transmission(self, slab: Int, sin_elevation: Float) -> Complex:
        """The transmission through a floor, likewise all TM."""
        return self._tm.take(_index(self.row(slab, TRANSMISSION), sin_elevation))


def _index(row: Int, cosine: Float) -> Int:
    return row * _STEPS + (cosine * (_STEPS - 0.01)).astype(np.intp)  # A cosine of 1 stays in its row.


@lru_cache(maxsize=256)
def _tabulate(slab: Slab) -> Complex:
    """One slab's rows [(TE, TM), effect and cosine]. Reflected TM is negated, so that metal gives -1 for both."""
    reflection, transmission = slab.coefficients((np.arange(_STEPS) + 0.5) / _STEPS)
    # The square root of T, with a phase that is continuous from normal incidence on.
    half = np.sqrt(np.abs(transmission)) * np.exp(0.5j * np.unwrap(np.angle(transmission[::-1]), axis=0)[::-1])
    table = np.concatenate([reflection * [1, -1], transmission, transmission**2, half]).T
    return np.where(np.abs(table) < _OPAQUE, 0, table).astype(np.complex64)
