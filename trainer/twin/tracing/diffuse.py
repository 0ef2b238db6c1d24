"""Diffuse multipath: what rough surfaces and countless small things scatter, beside the specular paths.

It is not traced. It is drawn as a random field over the room, whose power delay profile decays exponentially from the
first path. The field depends on the sender's place alone, so a still device keeps it.
"""

import numpy as np
from numpy.random import Generator
from scipy.constants import speed_of_light

from edge.arrays import Complex, Float
from edge.csi.subcarriers import CORES
from edge.site import Site
from edge.site.geometry import area
from trainer.twin.buildings.twins import Stream, Twin, as_twin
from trainer.twin.tracing.multipath import Multipath, Paths, complex_normal, phasor

# In a tidy twin. All are assumed.
DIFFUSE_PATHS = 24
TIDY_SHARE = 0.3  # The diffuse power over that of the traced paths after the first.
ABSORPTION = 0.45  # The share of power that a room's surfaces absorb, in Sabine's formula.
DRIFT_M = 5.0  # A diffuse path moves through the whole range of delays while the device moves this far.
LAST_QUANTILE = 0.99  # The exponential distribution of delays is cut off here.
VERTICAL_SPREAD = 0.4  # Of the directions, relative to the horizontal one: most waves travel near the horizon.

# In a lived-in twin. These three are set so that its delay spread is that of real captures, which a test holds.
LATER_SHARE, FIRST_SHARE = 0.6, 0.08  # The diffuse power over that of the later traced paths, and of the first.
DECAY_S = 28e-9  # The least time constant of the power delay profile. A large hall has a longer one.
# The rest are assumed.
DECAY_SPREAD = 0.15  # Log-normal, between twins.
BINS, BIN_S = 24, 10e-9  # The delays, which are closer together than the 12.5 ns that an 80 MHz channel resolves.
CLUSTER_SHARE = (0.2, 0.7)  # The range of the share of early diffuse power that arrives along the strongest path.
CLUSTER_DECAY_S = 20e-9  # That share's time constant.
DEPOLARISATION_RAD = 0.35  # The RMS rotation of the polarisation at one bounce: a cross-polar ratio of 9 dB.
DEPOLARISATION_CYCLES = 0.5  # How quickly that rotation varies, for a unit change in the path's directions.


def reverberation_s(site: Site) -> float:
    """Sabine's time in which the diffuse power falls by a factor e, as if the floor were square: 4 V / (c S a).

    V is the room's volume, S its surface, and a the absorption.
    """
    floor_m2 = area(site.outline)
    mean_free_path = 4 * floor_m2 * site.height / (2 * floor_m2 + 4 * np.sqrt(floor_m2) * site.height)
    return mean_free_path / (speed_of_light * ABSORPTION)


def diffuse_paths(site: Site, traced: Paths, xy: Float, rng: Generator) -> Paths:
    """A tidy twin's diffuse multipath at `xy` [position, 2], as plane waves of equal power from all round.

    Each has the phase of its angle of departure u, exp(2 pi j u . x / wavelength), so their sum fades over half a
    wavelength. Its excess delay is -T log(1 - q), for the reverberation time T and a uniform q.
    """
    twin, shape = as_twin(site), (len(xy), DIFFUSE_PATHS)
    power, first_s = np.abs(traced.amplitude) ** 2, traced.first_delay_s
    later_power = (power * (traced.delay_s > first_s)).sum(axis=1, keepdims=True)
    amplitude = np.sqrt(later_power * np.float32(TIDY_SHARE * 10 ** (twin.diffuse_db / 10) / DIFFUSE_PATHS))

    arrival, departure = (_random_directions(rng, DIFFUSE_PATHS) for _ in range(2))
    along_m = np.asarray(xy) @ departure[:, :2].T
    quantile = (rng.random(DIFFUSE_PATHS) - along_m / DRIFT_M) % 1
    delay_s = (first_s - reverberation_s(twin) * np.log1p(-LAST_QUANTILE * quantile)).astype(np.float32)
    cycles = (rng.random(DIFFUSE_PATHS) + along_m * twin.centre_hz / speed_of_light) % 1
    arrival, departure = (np.broadcast_to(each.astype(np.float32), (*shape, 3)) for each in (arrival, departure))
    return Paths(amplitude * phasor(cycles), delay_s, arrival, departure, np.ones(shape, np.int8))


class DiffuseMultipath:
    """A lived-in twin's diffuse multipath at one router, as a tapped delay line with Rayleigh fading.

    From a sender at x, core m has at the excess delay t

        h_m(t, x) = sqrt(P p(t)) (sqrt(1 - c(t)) sum over n of C_mn g_n(t, x) + sqrt(c(t)) a_m g(t, x)).

    P is the diffuse power, and p(t), proportional to exp(-t / decay), its delay profile. The share c(t) is clustered
    round the strongest path, whose steering vector is a. The rest comes from all round, through the mutual coupling C.
    Each g is its own unitary mixture of the same plane waves, and fades over half a wavelength as in Clarke's model.
    """

    def __init__(self, twin: Twin, router: int) -> None:
        room, rng = twin.rng(Stream.ROOMS), twin.rng(Stream.DIFFUSE, router)
        life, tidy_s = twin.life, reverberation_s(twin)
        decay_s = tidy_s + life * max(DECAY_S * room.lognormal(0, DECAY_SPREAD) - tidy_s, 0)
        self._excess_s = (np.arange(BINS, dtype=np.float32) + 0.5) * np.float32(BIN_S)
        profile = np.exp(-self._excess_s / decay_s)
        profile *= 10 ** (twin.diffuse_db / 10) / profile.sum()
        clustered = life * room.uniform(*CLUSTER_SHARE) * np.exp(-self._excess_s / CLUSTER_DECAY_S)
        self._all_round, self._clustered = np.sqrt(profile * [1 - clustered.clip(0, 1), clustered]).astype(np.float32)
        self._later_share = np.float32(TIDY_SHARE + life * (LATER_SHARE - TIDY_SHARE))
        self._first_share = np.float32(life * FIRST_SHARE)

        waves = BINS * (CORES + 1)  # As many as there are fields g.
        self._origin = np.array(twin.routers[router].position)
        self._wave_vectors = (_random_directions(rng, waves).T * twin.centre_hz / speed_of_light).astype(np.float32)
        self._phases = rng.random((2, waves), np.float32)  # A sender's two antennas fade independently.
        self._mixture = np.linalg.qr(complex_normal(rng, waves, waves))[0]
        self._depolarisation_slopes = rng.normal(0, DEPOLARISATION_CYCLES, (2, 3, 2)).astype(np.float32)
        self._depolarisation_rad = np.float32(DEPOLARISATION_RAD * np.sqrt(2) * life)  # The peak of a sine.

    def taps(self, traced: Paths, antennas: Float, steering: Complex, coupling: Complex) -> Multipath:
        """The taps [position, core, antenna, bin] from senders of unit gain at `antennas` [position, antenna, 3].

        `steering` [position, core] is a, and `coupling` [core, core] is C.
        """
        power, first_s = np.abs(traced.amplitude) ** 2, traced.first_delay_s
        total = (power * np.where(traced.delay_s > first_s, self._later_share, self._first_share)).sum(axis=1)
        cycles = (antennas - self._origin).astype(np.float32) @ self._wave_vectors + self._phases
        fading = (phasor(cycles).reshape(-1, len(self._mixture)) @ self._mixture).reshape(len(traced), 2, -1, BINS)
        all_round = coupling @ fading[:, :, 1:] * self._all_round
        amplitude = all_round + steering[:, None, :, None] * (fading[:, :, :1] * self._clustered)
        return Multipath(amplitude.swapaxes(1, 2) * np.sqrt(total)[:, None, None, None], first_s + self._excess_s)

    def depolarised(self, traced: Paths, field: Complex) -> Complex:
        """The field [polarisation, position, antenna, path] that left the sender, as it meets the router.

        The tracer follows the vertical polarisation, and the horizontal one is taken to have the same gain. A path's
        bounces mix the two by the unitary Jones matrix

            [[cos b, sin b exp(j p)], [sin b exp(-j p), -cos b]],

        where b grows as the root of their number, and b and p vary smoothly with the angles of arrival and departure.
        The minus sign is there because a ray's left is its right, seen from its far end.
        """
        cycles = traced.arrival @ self._depolarisation_slopes[0] + traced.departure @ self._depolarisation_slopes[1]
        angle = (
            self._depolarisation_rad * np.sqrt(traced.bounces, dtype=np.float32) * np.sin(2 * np.pi * cycles[..., 0])
        )
        co, cross = np.cos(angle)[:, None], (np.sin(angle) * phasor(cycles[..., 1]))[:, None]
        return np.stack([co * field[0] + cross * field[1], cross.conj() * field[0] - co * field[1]])


def _random_directions(rng: Generator, count: int) -> Float:
    """Unit vectors [path, 3], mostly near the horizon."""
    vectors = rng.normal(0, [1, 1, VERTICAL_SPREAD], (count, 3))
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
