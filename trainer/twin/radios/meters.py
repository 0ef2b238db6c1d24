"""The receivers without CSI, an RSSI meter and a channel sounder, and the choice among all three kinds.

Their figures are assumed, not measured.
"""

import numpy as np
from numpy.random import Generator

from edge.arrays import Float, Int, Real
from edge.csi.channels import chanspec
from edge.csi.readings import FeatureSettings, Readings, read_rssi, read_sounder
from edge.site import Site
from trainer.twin.radios.nodes import ADVERT_DB, ADVERT_OFFSETS_HZ
from trainer.twin.radios.receiver import DEVICE_DBM, LOSS_CHANCE, ROUTER_GAIN_DB, Receiver
from trainer.twin.tracing.multipath import Multipath, phasor

METER_SENSITIVITY_DBM = -95.0  # A weaker frame is lost.
METER_JITTER_DB = 1.5  # The standard deviation of a report.
METER_FREQUENCIES = 8  # The band's power is the mean at this many frequencies.

SOUNDER_TAPS = 24  # They are 1 / bandwidth apart.
SOUNDER_EARLY_TAPS = 2  # This many of them come before the first path, to hold its pulse's rise.
SOUNDER_NOISE_DBM = -100.0  # In each tap.
SOUNDER_SNR_DB, SOUNDER_RANGE_DB = 10, 30.0  # A reported tap is this far above the noise, and this near the strongest.
SOUNDER_JITTER_NS = 1.0  # Each frame is late by the size of a Gaussian with this standard deviation.


class Meter:
    """A receiver that reports each frame's RSSI at one antenna in whole dB: the mean of |H(f)|^2 over the band."""

    def __init__(self, rng: Generator, calibrated: bool = False) -> None:
        self._rng, self.gain_db = rng, rng.normal(0, ROUTER_GAIN_DB) * (not calibrated)

    def receive(self, channel: Multipath, position: Int, bandwidth: int) -> tuple[Int, Float]:
        """The frames that are received and their dBm, of frames sent from the rows `position` [frame] of `channel`."""
        rssi_dbm = np.rint(self._rng.normal(self._power_dbm(channel, position, bandwidth), METER_JITTER_DB))
        frame = np.flatnonzero((rssi_dbm > METER_SENSITIVITY_DBM) & (self._rng.random(len(position)) >= LOSS_CHANCE))
        return frame, rssi_dbm[frame]

    def _power_dbm(self, channel: Multipath, position: Int, bandwidth: int) -> Float:
        offsets_hz = ((np.arange(METER_FREQUENCIES) + 0.5) / METER_FREQUENCIES - 0.5) * bandwidth * 1e6
        return _dbm(_power_gains(channel, offsets_hz).mean(axis=1))[position] + self.gain_db


class AdvertMeter(Meter):
    """The same for Bluetooth's adverts. Each is on one narrow channel, and so fades far more than a Wi-Fi frame."""

    def _power_dbm(self, channel: Multipath, position: Int, bandwidth: int) -> Float:
        used = self._rng.integers(len(ADVERT_OFFSETS_HZ), size=len(position))
        return _dbm(_power_gains(channel, np.array(ADVERT_OFFSETS_HZ))[position, used]) + self.gain_db + ADVERT_DB


class Sounder:
    """An instrument that shares the sender's clock, and reports the taps of the CIR that stand above its noise.

    At the bandwidth B, tap n is the sum of a_i p(n - B tau_i). The pulse p(x) = sinc(x) exp(-x^2 / 2) is windowed, so
    that its side lobes are not taken for paths.
    """

    def __init__(self, rng: Generator, calibrated: bool = False) -> None:
        self._rng, self.gain_db = rng, rng.normal(0, ROUTER_GAIN_DB) * (not calibrated)

    def receive(self, channel: Multipath, position: Int, bandwidth: int) -> tuple[Int, Float, Float]:
        """Each reported tap's frame, absolute delay in ns and dBm, of frames sent from the rows `position` [frame]."""
        first = np.rint(channel.first_delay_s * bandwidth * 1e6)
        taps = first + np.arange(SOUNDER_TAPS, dtype=np.float32) - SOUNDER_EARLY_TAPS
        lag = taps[:, None] - channel.delay_s[..., None] * np.float32(bandwidth * 1e6)
        cir = np.einsum("np,npt->nt", channel.amplitude, np.sinc(lag) * np.exp(-(lag**2) / 2))[position]
        noise = self._rng.normal(0, 10 ** ((SOUNDER_NOISE_DBM - DEVICE_DBM) / 20) / np.sqrt(2), (*cir.shape, 2))
        power_dbm = _dbm(np.abs(cir + noise.view(complex)[..., 0]) ** 2)
        strongest_dbm = power_dbm.max(axis=1, keepdims=True)
        threshold_dbm = np.maximum(strongest_dbm - SOUNDER_RANGE_DB, SOUNDER_NOISE_DBM + SOUNDER_SNR_DB)
        frame, tap = np.nonzero((power_dbm > threshold_dbm) & (taps[position] >= 0))
        late_ns = np.abs(self._rng.normal(0, SOUNDER_JITTER_NS, len(position)))
        delay_ns = taps[position[frame], tap] * 1e3 / bandwidth + late_ns[frame]
        return frame, delay_ns, power_dbm[frame, tap] + self.gain_db


Instrument = Receiver | Meter | Sounder


def instruments(site: Site, signal: str, rng: Generator, calibrated: bool = False) -> list[Instrument]:
    """Each router's receiver for a signal. `calibrated` ones have every impairment but gain and phase offsets."""
    if signal == "csi":
        primary = chanspec(site.channel, site.bandwidth) >> 8 & 7  # Bits 8 to 10 place the primary 20 MHz.
        return [Receiver(each, site.bandwidth, calibrated, primary) for each in rng.spawn(len(site.routers))]
    return [(Meter if signal == "rssi" else Sounder)(each, calibrated) for each in rng.spawn(len(site.routers))]


def read_without_csi(
    receiver: Meter | Sounder,
    channel: Multipath,
    position: Int,
    time: Real,
    router: int,
    bandwidth: int,
    settings: FeatureSettings,
) -> Readings:
    """A router's readings of frames that are sent from the rows `position` [frame] of `channel`, at `time` [frame]."""
    if isinstance(receiver, Meter):
        frame, rssi_dbm = receiver.receive(channel, position, bandwidth)
        return read_rssi(time[frame], np.full(len(frame), router), rssi_dbm, settings)
    frame, delay_ns, power_dbm = receiver.receive(channel, position, bandwidth)
    return read_sounder(time[frame], np.full(len(frame), router), delay_ns, power_dbm, settings)


def _power_gains(channel: Multipath, offsets_hz: Float) -> Float:
    """|H(f)|^2 [position, frequency]."""
    phases = phasor(-channel.delay_s[..., None] * np.float32(offsets_hz))
    return np.abs(np.einsum("np,npf->nf", channel.amplitude, phases)) ** 2


def _dbm(power_gain: Float) -> Float:
    return DEVICE_DBM + 10 * np.log10(power_gain + np.finfo(np.float32).tiny)
