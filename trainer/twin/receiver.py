"""An RT-AC86U running Nexmon: what it makes of a channel, with the faults measured on real captures."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.frames import Frames
from edge.csi.subcarriers import (
    CORES,
    SUBCHANNEL_MHZ,
    occupied,
    receiver_filter,
    rotation,
    subcarrier_indices,
    subchannels,
)
from trainer.twin.tracer import phasor

DEVICE_DBM = 15.0
SENSITIVITY_DBM = -86.0
NOISE_DBM, DISTORTION_DB = -83.0, -42.0  # Together -41 dB at -35 dBm and -32 dB at -50 dBm.
DELAY_S, JITTER_S = 120e-9, 25e-9
LATE_CHANCE, LATE_S = 0.07, (30e-9, 270e-9)
FLIP_CHANCE, FLIP_SAMPLES = 0.09, 0.25  # For each core: a pair's delay then flips between 30% of frames.
FLIP_DEGREES = {20: 0.0, 40: 5.0, 80: 10.0}  # 40 MHz is not measured.
PHASE_JITTER_DEGREES = 1.1  # For each core.
GAIN_STEP_DB, GAIN_JITTER_DB = 3.0, 1.0
POWER_JITTER_DB = 0.55
ROUTER_GAIN_DB, CORE_GAIN_DB = 2.0, 1.5
RIPPLE = 0.02  # How far one unit's filter is from the usual, in each of a few harmonics.
NARROW_CHANCE, IDLE_DB = 0.024, (-47.0, -23.0)
LOSS = 0.03
FULL_SCALE = 1000.0  # The gain control aims at this amplitude.
_NOISE_SAMPLES = 1 << 15


class Receiver:
    """One router. `phase` [core] in radians and `gain_db` [core] are its own, and zero if it is `calibrated`.

    `primary` counts the primary 20 MHz from the bottom of the channel.
    """

    def __init__(
        self, rng: Generator, bandwidth: int, calibrated: bool = False, loss: float = LOSS, primary: int = 0
    ) -> None:
        self._rng, self._bandwidth, self._calibrated, self._loss = rng, bandwidth, calibrated, loss
        self._subcarriers = subcarrier_indices(bandwidth)
        self._primary = (subchannels(bandwidth) == primary) & (abs(self._subcarriers % 64 - 32) <= 26)
        self._fills = {width: _fill(bandwidth, width, primary) for width in (20, 40) if width < bandwidth}
        self.gain_db = (rng.normal(0, ROUTER_GAIN_DB) + rng.normal(0, CORE_GAIN_DB, CORES)) * (not calibrated)
        self.phase = np.zeros(CORES)
        self.reboot()
        harmonics = np.cos(np.outer(np.arange(1, 4), self._subcarriers) * 2 * np.pi / len(self._subcarriers))
        ripple = np.exp(rng.normal(0, RIPPLE, (3, 2)).view(complex)[:, 0] @ harmonics)
        self._response = (occupied(bandwidth) * rotation(bandwidth) * receiver_filter(bandwidth) * ripple).astype(
            np.complex64
        )
        noise = rng.standard_normal(2 * _NOISE_SAMPLES, np.float32).view(np.complex64) * np.float32(np.sqrt(0.5))
        self._noise = sliding_window_view(noise, len(self._subcarriers))  # Excerpts are far cheaper than fresh draws.

    def reboot(self) -> None:
        """A power cycle gives the cores new phases."""
        self.phase = self._rng.uniform(0, 2 * np.pi, CORES) * (not self._calibrated)

    def hear(
        self,
        channels: Complex,
        time: Float | None = None,
        router: int = 0,
        sender: int = 0,
        sequence: Int | None = None,
        device_dbm: float = DEVICE_DBM,
        width: Int | int | None = None,
    ) -> Frames:
        """The frames that get through `channels` [frame, core, bin]. `time` and `sequence` count them by default.

        Core m reports the channel H at subcarrier k of N as

            Y_m[k] = g_m exp(j (theta + phi_m)) exp(-2 pi j k d_m / N) B[k] H_m[k] + noise,

        with the automatic gain g, the frame's carrier phase offset theta, the core's own phase phi, the symbol timing
        offset d in samples, and the filter B.

        `width` [frame] is the MHz that each fills, round the primary channel. Without it, a few fill only 20.
        """
        rng, count = self._rng, len(channels)
        if width is not None:
            channels = self._narrowed(channels, np.broadcast_to(width, count))
        filled = np.ascontiguousarray(channels[..., occupied(self._bandwidth)], np.complex64).view(np.float32)
        gain = np.einsum("fcb,fcb->fc", filled, filled) / (filled.shape[-1] // 2)
        power_dbm = 10 * np.log10(gain + np.finfo(np.float32).tiny) + device_dbm + self.gain_db
        heard = np.flatnonzero((power_dbm.max(axis=1) > SENSITIVITY_DBM) & (rng.random(count) >= self._loss))
        cores, power_dbm = gain[heard] > 0, power_dbm[heard]
        csi = self._distort(channels[heard], gain[heard], power_dbm, cores, stray=width is None)
        reported = np.rint(rng.normal(power_dbm, POWER_JITTER_DB)).clip(-127, -1)
        return Frames(
            time=(np.arange(count, dtype=float) if time is None else time)[heard],
            router=np.full(len(heard), router),
            sender=np.full(len(heard), sender, np.int64),
            sequence=(np.arange(count) if sequence is None else sequence)[heard] % 4096,
            streams=np.ones(len(heard), int),
            csi=csi,
            cores=cores,
            power_dbm=np.where(cores, reported, np.nan).astype(np.float32),
            chip="4366c0",
            bandwidth=self._bandwidth,
            header="rssi",
        )

    def _narrowed(self, channels: Complex, width: Int) -> Complex:
        """The sender's whole power goes into the narrow frame, but for what leaks beside it."""
        for narrow, fill in self._fills.items():
            if len(rows := np.flatnonzero(width == narrow)):
                channels, idle = channels.copy(), 10 ** (self._rng.uniform(*IDLE_DB, (len(rows), 1, 1)) / 20)
                channels[rows] *= np.where(fill != 0, fill, idle.astype(np.float32))
        return channels

    def _distort(self, channels: Complex, gain: Float, power_dbm: Float, cores: Bool, stray: bool) -> Complex:
        rng, (count, _, bins) = self._rng, channels.shape
        late = np.where(rng.random(count) < LATE_CHANCE, rng.uniform(*LATE_S, count), 0)
        delay_s = DELAY_S + rng.uniform(-JITTER_S, JITTER_S, count) + late
        flipped = rng.random((count, CORES)) < FLIP_CHANCE
        samples = delay_s[:, None] * self._bandwidth * 1e6 + FLIP_SAMPLES * flipped
        degrees = rng.normal(FLIP_DEGREES[self._bandwidth] * flipped, PHASE_JITTER_DEGREES)
        turns = rng.random((count, 1)) + self.phase / (2 * np.pi) + degrees / 360
        csi = phasor(_each_bin(turns) - _each_bin(samples / bins) * self._subcarriers.astype(np.float32))
        csi *= channels
        csi *= self._response
        if stray and self._bandwidth > 20:
            narrow = np.flatnonzero(rng.random(count) < NARROW_CHANCE)
            idle: Float = 10.0 ** (rng.uniform(*IDLE_DB, (len(narrow), 1, 1)) / 20)
            csi[narrow] *= np.where(self._primary, 1, idle) * np.sqrt(self._bandwidth / 20)

        noise = np.sqrt(gain * (10 ** (DISTORTION_DB / 10) + 10 ** ((NOISE_DBM - power_dbm) / 10)) * cores)
        junk = np.where(occupied(self._bandwidth), 1, 10).astype(np.float32)  # Unused bins hold no silence.
        excerpts = self._noise[rng.integers(len(self._noise), size=(count, CORES))]
        excerpts *= _each_bin(noise) * junk
        csi += excerpts
        # The gain control sees the power roughly and moves in steps, for each core and frame.
        seen_db = rng.normal(10 * np.log10(np.where(cores, gain + noise**2, 1)), GAIN_JITTER_DB)
        csi *= _each_bin(FULL_SCALE * 10 ** (-GAIN_STEP_DB * np.rint(seen_db / GAIN_STEP_DB) / 20))
        return csi


def _fill(bandwidth: int, width: int, primary: int) -> Complex:
    """What a frame of `width` MHz sends in each bin of a wider channel, relative to a frame that fills it."""
    parts, subcarriers = width // SUBCHANNEL_MHZ, subcarrier_indices(bandwidth)
    bins = np.flatnonzero(subchannels(bandwidth) // parts == primary // parts)
    fill = np.zeros(len(subcarriers), np.complex64)
    fill[np.fft.ifftshift(bins[np.argsort(subcarriers[bins])])] = occupied(width) * rotation(width)
    return fill / rotation(bandwidth) * np.float32(np.sqrt(occupied(bandwidth).sum() / occupied(width).sum()))


def _each_bin(values: Float) -> Float:
    return values.astype(np.float32)[..., None]
