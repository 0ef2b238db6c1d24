"""Listeners without CSI: a power meter and a channel sounder. Their errors are assumed, not measured."""

import numpy as np
from numpy.random import Generator

from edge.arrays import Float, Int
from trainer.twin.propagation import first_delay
from trainer.twin.receiver import DEVICE_DBM, LOSS, ROUTER_GAIN_DB
from trainer.twin.tracer import Multipath, phasor

METER_SENSITIVITY_DBM, METER_JITTER_DB = -95.0, 1.5
METER_FREQUENCIES = 8  # The band's power is the mean at this many frequencies.
SOUNDER_TAPS, SOUNDER_RANGE_DB, SOUNDER_NOISE_DBM, SOUNDER_JITTER_NS = 24, 30.0, -100.0, 1.0
_EARLY_TAPS = 2


class Meter:
    """A receiver that reports each frame's power at one antenna, in whole dB."""

    def __init__(self, rng: Generator, calibrated: bool = False) -> None:
        self._rng, self.gain_db = rng, rng.normal(0, ROUTER_GAIN_DB) * (not calibrated)

    def hear(self, paths: Multipath, spot: Int, bandwidth: int) -> tuple[Int, Float]:
        """Which frames are heard and their dBm, of frames sent from positions `spot` [frame] of `paths`."""
        offsets_hz = ((np.arange(METER_FREQUENCIES) + 0.5) / METER_FREQUENCIES - 0.5) * bandwidth * 1e6
        field = np.einsum("np,npt->nt", paths.amplitude, phasor(-paths.delay_s[..., None] * np.float32(offsets_hz)))
        power_dbm = _dbm((np.abs(field) ** 2).mean(axis=1)) + self.gain_db
        rssi_dbm = np.rint(self._rng.normal(power_dbm[spot], METER_JITTER_DB))
        heard = np.flatnonzero((rssi_dbm > METER_SENSITIVITY_DBM) & (self._rng.random(len(spot)) >= LOSS))
        return heard, rssi_dbm[heard]


class Sounder:
    """An instrument that shares the sender's clock, and reports the taps of the CIR that stand above its noise."""

    def __init__(self, rng: Generator, calibrated: bool = False) -> None:
        self._rng, self.gain_db = rng, rng.normal(0, ROUTER_GAIN_DB) * (not calibrated)

    def hear(self, paths: Multipath, spot: Int, bandwidth: int) -> tuple[Int, Float, Float]:
        """Each reported tap's frame, absolute delay in ns and dBm, of frames sent from positions `spot` [frame]."""
        taps = np.rint(first_delay(paths) * bandwidth * 1e6) + np.arange(SOUNDER_TAPS, dtype=np.float32) - _EARLY_TAPS
        lag = taps[:, None] - paths.delay_s[..., None] * np.float32(bandwidth * 1e6)
        pulse = np.sinc(lag) * np.exp(-(lag**2) / 2)  # Shaped, so that its ringing is no path.
        field = np.einsum("np,npt->nt", paths.amplitude, pulse)[spot]
        noise = self._rng.normal(0, 10 ** ((SOUNDER_NOISE_DBM - DEVICE_DBM) / 20) / np.sqrt(2), (*field.shape, 2))
        power_dbm = _dbm(np.abs(field + noise.view(complex)[..., 0]) ** 2)
        threshold = np.maximum(power_dbm.max(axis=1, keepdims=True) - SOUNDER_RANGE_DB, SOUNDER_NOISE_DBM + 10)
        frame, tap = np.nonzero((power_dbm > threshold) & (taps[spot] >= 0))
        late_ns = np.abs(self._rng.normal(0, SOUNDER_JITTER_NS, len(spot)))
        return frame, taps[spot[frame], tap] * 1e3 / bandwidth + late_ns[frame], power_dbm[frame, tap] + self.gain_db


def _dbm(gain: Float) -> Float:
    return DEVICE_DBM + 10 * np.log10(gain + np.finfo(np.float32).tiny)
