"""An RT-AC86U running Nexmon: the CSI that it reports of a channel, with its impairments."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.frames import Frames
from edge.csi.subcarriers import (
    CORES,
    SPACING_HZ,
    SUBCHANNEL_MHZ,
    occupied,
    receiver_filter,
    rotation,
    subcarrier_indices,
    subchannels,
)
from trainer.twin.tracing.multipath import phasor

# These follow real captures. A jitter is a standard deviation, but for the timing's, which is uniform within it.
NOISE_DBM, DISTORTION_DB = -83.0, -42.0  # The SNR is then 41 dB at -35 dBm, and 32 dB at -50 dBm.
TIMING_OFFSET_S, TIMING_JITTER_S = 120e-9, 25e-9  # The symbol timing offset, which the cores share.
LATE_CHANCE, LATE_S = 0.07, (30e-9, 270e-9)  # Some frames are later still, by a time in this range.
FLIP_CHANCE, FLIP_SAMPLES = 0.09, 0.25  # One core is late. A pair's delay then flips between 30% of frames.
FLIP_DEGREES = {20: 0.0, 40: 5.0, 80: 10.0}  # The phase that a flip adds, by bandwidth. That at 40 MHz is assumed.
PHASE_JITTER_DEGREES = 1.1  # Of each core, from frame to frame.
AGC_STEP_DB = 3.0  # Of the automatic gain control.
POWER_JITTER_DB = 0.55  # Of the reported power, before it is rounded.
NARROW_CHANCE = 0.024  # That a frame fills only the primary 20 MHz.
IDLE_DB = (-47.0, -23.0)  # The range of the power beside a narrow frame, relative to it.
GAP_DB = (-37.0, -20.0)  # The same for the gaps between a non-HT duplicate's copies.
COPY_DELAY_S = 25e-9  # The spread of those copies' delays.
LOSS_CHANCE = 0.03  # That a router misses a frame, however strong.

# These are assumed.
DEVICE_DBM = 15.0  # The transmit power.
SENSITIVITY_DBM = -86.0  # A frame is lost if it is weaker than this at every core.
ROUTER_GAIN_DB, CORE_GAIN_DB = 2.0, 1.5  # The standard deviations of the gain offsets.
AGC_JITTER_DB = 1.0  # The error of the power that the gain control measures.
AGC_TARGET = 1000.0  # The amplitude that it aims at.
RIPPLE, RIPPLE_HARMONICS = 0.02, 3  # How far one unit's filter is from the usual, in each harmonic across the band.
UNUSED_BIN_NOISE = 10  # The amplitude of the junk in unused bins, relative to the noise.

_BINS_IN_20_MHZ, _LEGACY_EDGE = 64, 26  # A legacy frame's subcarriers reach this far from the middle of its 20 MHz.
_SEQUENCE_NUMBERS = 4096  # The field has 12 bits.
_REPORTED_DBM = (-127, -1)  # What the status byte can say.
_NOISE_SAMPLES = 1 << 15  # Drawn once. Excerpts of them are far cheaper than fresh draws.


class Receiver:
    """One router. Its offsets `phase` [core] in radians and `gain_db` [core] are zero if it is `calibrated`.

    `primary` counts the primary 20 MHz from the bottom of the channel.
    """

    def __init__(self, rng: Generator, bandwidth: int, calibrated: bool = False, primary: int = 0) -> None:
        self._rng, self._bandwidth, self._calibrated = rng, bandwidth, calibrated
        self._subcarriers = subcarriers = subcarrier_indices(bandwidth)
        from_middle = abs(subcarriers % _BINS_IN_20_MHZ - _BINS_IN_20_MHZ // 2)
        self._primary = (subchannels(bandwidth) == primary) & (from_middle <= _LEGACY_EDGE)
        self._spectra = {width: _narrow_spectrum(bandwidth, width, primary) for width in (20, 40) if width < bandwidth}
        self.gain_db = (rng.normal(0, ROUTER_GAIN_DB) + rng.normal(0, CORE_GAIN_DB, CORES)) * (not calibrated)
        self.reboot()
        harmonics = np.cos(np.outer(np.arange(1, RIPPLE_HARMONICS + 1), subcarriers) * 2 * np.pi / len(subcarriers))
        ripple = np.exp(rng.normal(0, RIPPLE, (RIPPLE_HARMONICS, 2)).view(complex)[:, 0] @ harmonics)
        response = occupied(bandwidth) * rotation(bandwidth) * receiver_filter(bandwidth) * ripple
        self._filter = response.astype(np.complex64)
        noise = rng.standard_normal(2 * _NOISE_SAMPLES, np.float32).view(np.complex64) * np.float32(np.sqrt(0.5))
        self._noise = sliding_window_view(noise, len(subcarriers))

    def reboot(self) -> None:
        """A power cycle gives the cores new phase offsets."""
        self.phase = self._rng.uniform(0, 2 * np.pi, CORES) * (not self._calibrated)

    def receive(
        self,
        channels: Complex,
        time: Float | None = None,
        router: int = 0,
        sender: int = 0,
        sequence: Int | None = None,
        device_dbm: float = DEVICE_DBM,
        width: Int | int | None = None,
        duplicate: Bool | bool = False,
    ) -> Frames:
        """The frames that get through `channels` [frame, core, bin]. `time` and `sequence` count them by default.

        Core m reports the channel H at subcarrier k of N as

            Y_m[k] = g_m (exp(j (theta + phi_m)) exp(-2 pi j k d_m / N) B[k] H_m[k] + noise),

        with the automatic gain g, the frame's carrier phase offset theta, the core's own phase offset phi, the symbol
        timing offset d in samples, and the filter B.

        `width` [frame] is the MHz that each fills, round the primary channel. Without it, a few fill only 20.
        A `duplicate` [frame] is a legacy frame that is repeated in each 20 MHz of the channel.
        """
        rng, count = self._rng, len(channels)
        duplicate = np.broadcast_to(duplicate, count) & (self._bandwidth > SUBCHANNEL_MHZ)
        if width is not None:
            channels = self._narrowed(channels, np.where(duplicate, self._bandwidth, width))
        if duplicate.any():
            channels = channels.copy()
            channels[duplicate] *= self._copies(int(duplicate.sum()))
        parts = np.ascontiguousarray(channels[..., occupied(self._bandwidth)], np.complex64).view(np.float32)
        power_gain = np.einsum("fcb,fcb->fc", parts, parts) / (parts.shape[-1] // 2)  # The mean of |H|^2.
        power_dbm = 10 * np.log10(power_gain + np.finfo(np.float32).tiny) + device_dbm + self.gain_db
        received = np.flatnonzero((power_dbm.max(axis=1) > SENSITIVITY_DBM) & (rng.random(count) >= LOSS_CHANCE))
        power_gain, power_dbm = power_gain[received], power_dbm[received]
        cores = power_gain > 0

        csi = self._timing_and_phase(len(received))
        csi *= channels[received]
        csi *= self._filter
        if width is None and self._bandwidth > SUBCHANNEL_MHZ:
            self._narrow_a_few(csi)
        self._add_noise_and_gain(csi, power_gain, power_dbm, cores)
        reported_dbm = np.rint(rng.normal(power_dbm, POWER_JITTER_DB)).clip(*_REPORTED_DBM)
        return Frames(
            time=(np.arange(count, dtype=float) if time is None else time)[received],
            router=np.full(len(received), router),
            sender=np.full(len(received), sender, np.int64),
            sequence=(np.arange(count) if sequence is None else sequence)[received] % _SEQUENCE_NUMBERS,
            streams=np.ones(len(received), int),
            csi=csi,
            cores=cores,
            power_dbm=np.where(cores, reported_dbm, np.nan).astype(np.float32),
            chip="4366c0",
            bandwidth=self._bandwidth,
            header="rssi",
        )

    def _narrowed(self, channels: Complex, width: Int) -> Complex:
        """The sender's whole power goes into a narrow frame, but for what leaks beside it."""
        for narrow, spectrum in self._spectra.items():
            if len(rows := np.flatnonzero(width == narrow)):
                channels, idle = channels.copy(), 10 ** (self._rng.uniform(*IDLE_DB, (len(rows), 1, 1)) / 20)
                channels[rows] *= np.where(spectrum != 0, spectrum, idle.astype(np.float32))
        return channels

    def _copies(self, count: int) -> Complex:
        """What duplicates send [frame, 1, bin], relative to a wide frame. Each copy has its own phase and delay."""
        rng, part = self._rng, subchannels(self._bandwidth)
        offset = self._subcarriers % _BINS_IN_20_MHZ - _BINS_IN_20_MHZ // 2
        sent, size = (offset != 0) & (abs(offset) <= _LEGACY_EDGE), (count, 1, part.max() + 1)
        cycles = rng.random(size)[..., part] - rng.normal(0, COPY_DELAY_S, size)[..., part] * SPACING_HZ * offset
        gaps = 10 ** (rng.uniform(*GAP_DB, (count, 1, 1)) / 20)
        return phasor(cycles) * np.where(sent, np.sqrt(occupied(self._bandwidth).sum() / sent.sum()), gaps)

    def _timing_and_phase(self, count: int) -> Complex:
        """The factor exp(j (theta + phi_m)) exp(-2 pi j k d_m / N), as [frame, core, bin]."""
        rng, bins = self._rng, len(self._subcarriers)
        late_s = np.where(rng.random(count) < LATE_CHANCE, rng.uniform(*LATE_S, count), 0)
        offset_s = TIMING_OFFSET_S + rng.uniform(-TIMING_JITTER_S, TIMING_JITTER_S, count) + late_s
        flipped = rng.random((count, CORES)) < FLIP_CHANCE
        samples = offset_s[:, None] * self._bandwidth * 1e6 + FLIP_SAMPLES * flipped
        degrees = rng.normal(FLIP_DEGREES[self._bandwidth] * flipped, PHASE_JITTER_DEGREES)
        cycles = rng.random((count, 1)) + self.phase / (2 * np.pi) + degrees / 360
        return phasor(_each_bin(cycles) - _each_bin(samples / bins) * self._subcarriers.astype(np.float32))

    def _narrow_a_few(self, csi: Complex) -> None:
        """Make some frames legacy ones, which fill only the primary 20 MHz."""
        narrow = np.flatnonzero(self._rng.random(len(csi)) < NARROW_CHANCE)
        idle: Float = 10.0 ** (self._rng.uniform(*IDLE_DB, (len(narrow), 1, 1)) / 20)
        csi[narrow] *= np.where(self._primary, 1, idle) * np.sqrt(self._bandwidth / SUBCHANNEL_MHZ)

    def _add_noise_and_gain(self, csi: Complex, power_gain: Float, power_dbm: Float, cores: Bool) -> None:
        """Add thermal noise and distortion. Then apply the gain control, which steps for each core and frame."""
        noise = np.sqrt(power_gain * (10 ** (DISTORTION_DB / 10) + 10 ** ((NOISE_DBM - power_dbm) / 10)) * cores)
        excerpts = self._noise[self._rng.integers(len(self._noise), size=(len(csi), CORES))]
        excerpts *= _each_bin(noise) * np.where(occupied(self._bandwidth), 1, UNUSED_BIN_NOISE).astype(np.float32)
        csi += excerpts
        measured_db = self._rng.normal(10 * np.log10(np.where(cores, power_gain + noise**2, 1)), AGC_JITTER_DB)
        csi *= _each_bin(AGC_TARGET * 10 ** (-AGC_STEP_DB * np.rint(measured_db / AGC_STEP_DB) / 20))


def _narrow_spectrum(bandwidth: int, width: int, primary: int) -> Complex:
    """What a frame of `width` MHz sends in each bin of a wider channel, relative to a frame that fills it."""
    parts, subcarriers = width // SUBCHANNEL_MHZ, subcarrier_indices(bandwidth)
    bins = np.flatnonzero(subchannels(bandwidth) // parts == primary // parts)
    spectrum = np.zeros(len(subcarriers), np.complex64)
    spectrum[np.fft.ifftshift(bins[np.argsort(subcarriers[bins])])] = occupied(width) * rotation(width)
    return spectrum / rotation(bandwidth) * np.float32(np.sqrt(occupied(bandwidth).sum() / occupied(width).sum()))


def _each_bin(values: Float) -> Float:
    return values.astype(np.float32)[..., None]
