"""Dense multipath: what the countless small things in a room add to the traced paths, and do to their polarisation."""

import numpy as np
from scipy.constants import speed_of_light

from edge.arrays import Complex, Float
from edge.csi.subcarriers import CORES
from trainer.twin.antennas import complex_normal
from trainer.twin.propagation import DIFFUSE_SHARE, first_delay, random_directions, reverberation_s
from trainer.twin.tracer import Multipath, Paths, phasor
from trainer.twin.twins import Twin

BINS, BIN_S = 24, 10e-9  # The tail's delays: closer than an 80 MHz channel resolves.
# With these three, a twin's delay spread is that of real captures.
ECHO_SHARE, FIRST_SHARE = 0.6, 0.08  # The tail's power over that of the traced echoes, and of the first path.
DECAY_S = 28e-9  # At the least; a large hall rings for longer.
DECAY_SHARE = 0.15  # Its spread between twins.
CLUSTERED, CLUSTER_S = (0.2, 0.7), 20e-9  # The share of early scatter that comes the strongest path's way. Assumed.
TWIST_RADIANS = 0.35  # How far one bounce turns the polarisation: a cross-polar ratio of 9 dB. Assumed.
TWIST_TURNS = 0.5  # How quickly that changes with the path's directions.


class Scatter:
    """The scatter at one router of a twin. It depends on the sender's place alone, so a still device keeps it.

    Each core's amplitude in each bin of delay is a circular Gaussian field over the room: its own unitary mixture of
    the same plane waves, which fades over half a wavelength as in Clarke's model. Its power delay profile is
    exp(-delay / decay).
    """

    def __init__(self, twin: Twin, router: int) -> None:
        room, rng = np.random.default_rng([twin.seed, 2]), np.random.default_rng([twin.seed, 3, router])
        life, tidy_s = twin.life, reverberation_s(twin)
        decay_s = tidy_s + life * max(DECAY_S * room.lognormal(0, DECAY_SHARE) - tidy_s, 0)
        self._lag_s = (np.arange(BINS, dtype=np.float32) + 0.5) * np.float32(BIN_S)
        profile = np.exp(-self._lag_s / decay_s)
        profile *= 10 ** (twin.diffuse_db / 10) / profile.sum()
        clustered = life * room.uniform(*CLUSTERED) * np.exp(-self._lag_s / CLUSTER_S)
        self._spread, self._cluster = np.sqrt(profile * [1 - clustered.clip(0, 1), clustered]).astype(np.float32)
        self._shares = np.array([DIFFUSE_SHARE + life * (ECHO_SHARE - DIFFUSE_SHARE), life * FIRST_SHARE], np.float32)

        waves = BINS * (CORES + 1)
        self._origin = np.array(twin.routers[router].position)
        self._waves = (random_directions(rng, waves).T * twin.centre_hz / speed_of_light).astype(np.float32)
        self._phases = rng.random((2, waves), np.float32)  # Two antennas differ in pattern, so they fade apart.
        self._mixture = np.linalg.qr(complex_normal(rng, waves, waves))[0]
        self._twists = rng.normal(0, TWIST_TURNS, (2, 3, 2)).astype(np.float32)
        self._twist = TWIST_RADIANS * np.sqrt(2) * life

    def tail(self, traced: Paths, antennas: Float, steering: Complex, coupling: Complex) -> Multipath:
        """Amplitudes [position, core, antenna, bin] from senders of unit gain at `antennas` [position, antenna, 3].

        `steering` [position, core] is the cores' answer to the strongest path, and `coupling` [core, core] theirs.
        """
        power, first = np.abs(traced.amplitude) ** 2, first_delay(traced)
        total = (power * np.where(traced.delay_s > first, self._shares[0], self._shares[1])).sum(axis=1)
        turns = (antennas - self._origin).astype(np.float32) @ self._waves + self._phases
        fading = (phasor(turns).reshape(-1, len(self._mixture)) @ self._mixture).reshape(len(traced), 2, -1, BINS)
        spread = coupling @ fading[:, :, 1:] * self._spread
        amplitude = spread + steering[:, None, :, None] * (fading[:, :, :1] * self._cluster)
        return Multipath(amplitude.swapaxes(1, 2) * np.sqrt(total)[:, None, None, None], first + self._lag_s)

    def depolarised(self, traced: Paths, field: Complex) -> Complex:
        """The field [polarisation, position, antenna, path] that left the sender, as it meets the router.

        The tracer follows the vertical part, and the horizontal one is taken to be as strong. Each bounce mixes the
        two by a unitary matrix that changes smoothly with the path. Seen from its far end, a ray's left is its right.
        """
        turns = traced.arrival @ self._twists[0] + traced.departure @ self._twists[1]
        angle = np.float32(self._twist) * np.sqrt(traced.bounces, dtype=np.float32) * np.sin(2 * np.pi * turns[..., 0])
        kept, crossed = np.cos(angle)[:, None], (np.sin(angle) * phasor(turns[..., 1]))[:, None]
        return np.stack([kept * field[0] + crossed * field[1], crossed.conj() * field[0] - kept * field[1]])
