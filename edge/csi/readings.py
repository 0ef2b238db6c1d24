"""Readings: what one frame at one router says, in one form for CSI, RSSI and a channel sounder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from edge.arrays import Complex, Float, Int, Real, Table
from edge.csi.cir import FIRST_PATH, LEAD, TAPS, impulse_response, impulse_responses
from edge.csi.clean import cancel_gain, clean_looks
from edge.csi.subcarriers import CORES, trusted

if TYPE_CHECKING:
    from edge.csi.frames import Frames

SIGNALS = ("csi", "rssi", "cir")
NO_RSSI = (0, 100, 127, -128, -200, -999)  # What receivers and data sets write when they have no reading.
WEAKEST_RSSI_DBM = -150  # Well below what a receiver measures, so it only catches another unit.
_NAN = np.float32(np.nan)
_LARGEST_RAW = 1e6  # A larger raw sample is taken to be corrupt. Zeroing it keeps the features finite.


@dataclass(frozen=True)
class FeatureSettings:
    """How frames become features. A model carries its own."""

    signal: str = "csi"
    bandwidth: int = 80  # MHz
    kind: str = "taps"  # "paths" for the paper's strongest paths, "taps" for the CIR of every core.
    paths: int = 3
    clean: bool = True  # False leaves CSI as the receiver gave it: the paper's ablation.
    looks: int = 1  # With 2, the CIR from a sender's second antenna follows that from its first.

    @property
    def taps(self) -> int:
        return 0 if self.signal == "rssi" else TAPS * self.looks


@dataclass(frozen=True)
class Readings(Table):
    """One row for each frame at one router."""

    time: Float  # Unix seconds.
    router: Int  # Index among the site's routers.
    sender: Int
    power_dbm: Float  # [reading, core]; NaN where unknown.
    taps: Complex  # [reading, core, tap], of about unit energy in all; zero for an absent core.
    width: Int  # MHz that the frame filled, or one copy of a non-HT duplicate. The taps are 1 / width apart.
    delay_ns: Float  # When a sounder saw the first path; NaN on Wi-Fi hardware, which cannot tell.


def read_frames(frames: "Frames", settings: FeatureSettings) -> Readings:
    """Preprocess frames of CSI: clean the subcarriers, transform them to the CIR, and cancel the gain control.

    Without `settings.clean`, the taps hold evenly spaced raw subcarriers instead, and a second look stays empty.
    """
    count = len(frames.time)
    taps = np.zeros((count, CORES, settings.taps), np.complex64)
    width = np.full(count, frames.bandwidth)
    power_dbm = np.where(frames.cores, frames.power_dbm, _NAN).astype(np.float32, copy=False)
    if settings.taps and not settings.clean:
        subcarriers = np.flatnonzero(trusted(frames.bandwidth))
        raw = frames.csi[..., subcarriers[np.linspace(0, len(subcarriers) - 1, TAPS).astype(int)]]
        taps[..., :TAPS] = np.where(abs(raw) < _LARGEST_RAW, raw, 0)
    elif settings.taps:
        with np.errstate(over="ignore", invalid="ignore"):  # A corrupt sample may be of any size.
            _transform(frames, power_dbm, taps, width)
        if not np.isfinite(taps.sum()):
            taps[~np.isfinite(taps).all((1, 2))] = 0
    return Readings(frames.time, frames.router, frames.sender, power_dbm, taps, width, _unknown(count))


def _transform(frames: "Frames", power_dbm: Float, taps: Complex, width: Int) -> None:
    """Fill in the frames' `taps` [frame, core, tap] and `width` [frame].

    A duplicate's copies fade independently, as a sender's antennas do, so its second look is another copy. That one's
    phase is arbitrary, and is turned to the first's, so that a still device's frames agree.
    """
    to_taps, looks = (impulse_response, 1) if taps.shape[2] == TAPS else (impulse_responses, 2)
    for rows, mhz, csi, copies in clean_looks(frames.csi, frames.bandwidth, frames.chip, looks):
        own = to_taps(csi, mhz) * cancel_gain(csi, power_dbm[rows])[..., None]
        if not copies:
            taps[rows], width[rows] = own, mhz
            continue
        rows, repeated, second = rows[:-copies], rows[-copies:], own[-copies:, :, :TAPS]
        taps[rows], width[rows] = own[:-copies], mhz
        first = taps[repeated, :, :TAPS]
        second *= np.exp(1j * np.angle(np.vecdot(second, first).sum(1)))[:, None, None]
        taps[repeated] = np.concatenate([first, second], 2) * np.sqrt(np.float32(0.5))


def read_rssi(time: Real, router: Int, rssi_dbm: Float, settings: FeatureSettings) -> Readings:
    """Readings of power alone."""
    count = len(time)
    power_dbm = _unknown(count, CORES)
    power_dbm[:, 0] = rssi_dbm
    taps = np.zeros((count, CORES, settings.taps), np.complex64)
    seconds, router, zeros = np.asarray(time, float), np.asarray(router, int), np.zeros(count, int)
    return Readings(seconds, router, zeros, power_dbm, taps, width=zeros, delay_ns=_unknown(count))


def read_sounder(time: Real, router: Int, delay_ns: Float, power_dbm: Float, settings: FeatureSettings) -> Readings:
    """Readings from a sounder's rows, one a tap. The rows of one time and router make one reading.

    Each row's power is split linearly between the two nearest of our taps. There are no phases, so the first core
    holds the square root of that power delay profile.
    """
    keys, reading = np.unique(np.column_stack([time, router]), axis=0, return_inverse=True)
    reading = reading.ravel()  # numpy 2.0.0 gives it a second axis.
    count, milliwatts = len(keys), 10 ** (np.asarray(power_dbm, float) / 10)
    strongest, first_ns = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(strongest, reading, milliwatts)
    np.minimum.at(first_ns, reading, np.where(milliwatts >= FIRST_PATH * strongest[reading], delay_ns, np.inf))
    total = np.bincount(reading, milliwatts, count)

    place = LEAD + (delay_ns - first_ns[reading]) * 1e-3 * settings.bandwidth
    profile = np.zeros((count, TAPS))
    for tap in (np.floor(place), np.floor(place) + 1):
        kept = (tap >= 0) & (tap < TAPS)
        np.add.at(profile, (reading[kept], tap[kept].astype(int)), (milliwatts * (1 - abs(place - tap)))[kept])

    readings = read_rssi(keys[:, 0], keys[:, 1], 10 * np.log10(total), settings)
    readings.taps[:, 0, :TAPS] = np.sqrt(profile / total[:, None])[:, : settings.taps]
    readings.delay_ns[:] = first_ns
    return Readings(**vars(readings) | {"width": np.full(count, settings.bandwidth)})


def _unknown(*shape: int) -> Float:
    return np.full(shape, np.nan, np.float32)
