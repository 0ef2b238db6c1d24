"""Fingerprints: a window's readings pooled for each router, and the paper's features of them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Complex, Float, Int, Table
from edge.csi.cir import LEAD, TAPS
from edge.csi.clean import profile_of
from edge.csi.readings import FeatureSettings, Readings

ABNORMAL_SHARE = 0.1  # The paper drops the tenth of the frames that lie furthest from the rest.
PROFILE_FLOOR = 1e-4  # Of a frame's energy: a weaker tap is noise.
NOMINAL_DBM = -50.0  # The paths' powers are counted from here when the firmware reports none.
_USUAL_SPREAD_DB = 1.0  # Added to the spread of a window's frames, which may be few.


@dataclass(frozen=True)
class Fingerprints(Table):
    """One row a window. What a router did not hear or report is NaN, or zero for counts, taps and profile."""

    frames: Int  # [window, router]: how many were pooled.
    power_dbm: Float  # [window, router]: the mean over cores in dB, and over frames in mW, as fading averages.
    taps: Complex  # [window, router, core, tap]: the part of the CIR that the frames share, of unit energy.
    profile: Float  # [window, router, tap]: each tap's mean share of the energy.
    width: Int  # [window, router]: MHz that the frames filled.
    delay_ns: Float  # [window, router]: a sounder's first path.

    @property
    def heard(self) -> Bool:
        return self.frames > 0


def pool(readings: Readings, window: Int, windows: int, routers: int, settings: FeatureSettings) -> Fingerprints:
    """Pool the readings by `window` [reading], a number below `windows`, and by router.

    Of a router's frames, only those of the width that fills the most spectrum count, less the abnormal ones.
    """
    slot = np.asarray(window) * routers + readings.router
    order = slot.argsort(kind="stable")
    groups = _Groups(slot[order])
    if np.count_nonzero(readings.width != readings.width[:1]):
        widths = np.unique(readings.width)[::-1]
        spectrum = groups.sum((readings.width[order, None] == widths) * widths)
        order = order[readings.width[order] == groups.spread(widths[spectrum.argmax(1)])]
        groups = _Groups(slot[order])

    taps, delay_ns = np.ascontiguousarray(readings.taps[order], np.complex64), readings.delay_ns[order]
    frames, profile = groups.counts, profile_of(taps)
    with np.errstate(invalid="ignore"):  # A mean of nothing known is NaN.
        power_dbm = _mean_known(readings.power_dbm[order])
        if len(frames) < len(order):  # Or each frame is its own mean.
            dropped = ABNORMAL_SHARE * (settings.clean and settings.signal != "rssi")  # In RSSI the spread is fading.
            frames = frames - (dropped * frames).astype(int)
            ranked = np.lexsort((_mahalanobis(profile, power_dbm, groups), groups.index))
            kept = np.empty(len(order), bool)
            kept[ranked] = np.arange(len(order)) < groups.spread(groups.starts + frames)
            taps = _shared_part(taps, taps[ranked[groups.starts]], kept, groups)
            means = groups.mean(np.column_stack([10 ** (power_dbm / 10), delay_ns, profile]), kept)
            power_dbm, delay_ns, profile = 10 * np.log10(means[:, 0]), means[:, 1], means[:, 2:]

    def placed(values: NDArray[Any], missing: float = 0) -> NDArray[Any]:
        if len(values) < windows * routers:
            values, found = np.full((windows * routers, *values.shape[1:]), missing, values.dtype), values
            values[groups.slots] = found
        return values.reshape(windows, routers, *values.shape[1:])

    return Fingerprints(
        frames=placed(frames),
        power_dbm=placed(power_dbm, np.nan),
        taps=placed(_unit(taps)),
        profile=placed(profile),
        width=placed(readings.width[order[groups.starts]]),
        delay_ns=placed(delay_ns, np.nan),
    )


def strongest_paths(fingerprints: Fingerprints, count: int) -> tuple[Float, Float]:
    """Delay in ns and power in dBm, each [window, router, path], of the profile's highest peaks, strongest first.

    Delays count from the first path, unless a sounder gave its own. Paths that are not there have the floor's power.
    """
    level = _decibels(fingerprints.profile)
    padded = np.pad(level, [(0, 0), (0, 0), (1, 1)], constant_values=_decibels(np.float32(0)))
    before, after = padded[..., :-2], padded[..., 2:]
    peak = (level > before) & (level >= after) & (np.arange(TAPS) >= LEAD - 1)
    # A path between two taps shares its energy with the stronger neighbour.
    neighbour = 10 ** ((np.maximum(before, after) - level) / 10)
    place = np.arange(TAPS) - LEAD + np.sign(after - before) * neighbour / (1 + neighbour)
    level = np.where(peak, level + 10 * np.log10(1 + neighbour), _decibels(np.float32(0)))
    best = np.argsort(-level, axis=-1, kind="stable")[..., np.minimum(np.arange(count), TAPS - 1)]
    delay_ns = (
        np.take_along_axis(np.where(peak, place, TAPS - LEAD), best, -1) * 1e3 / fingerprints.width.clip(1)[..., None]
    )
    total_dbm = np.nan_to_num(fingerprints.power_dbm, nan=NOMINAL_DBM)[..., None]
    return delay_ns + np.nan_to_num(fingerprints.delay_ns)[..., None], np.take_along_axis(level, best, -1) + total_dbm


def path_features(fingerprints: Fingerprints, settings: FeatureSettings) -> Float:
    """The paper's features [window, router, feature], NaN for a router that heard nothing.

    They are the powers and then the delays of the strongest paths; the power alone for RSSI; and without
    preprocessing, the amplitudes in dB and the phases of some raw subcarriers.
    """
    if settings.signal == "rssi":
        features = fingerprints.power_dbm[..., None]
    elif settings.signal == "csi" and not settings.clean:
        features = np.concatenate([_decibels(fingerprints.profile), np.angle(fingerprints.taps[..., 0, :])], -1)
    else:
        delay_ns, power_dbm = strongest_paths(fingerprints, settings.paths)
        features = np.concatenate([power_dbm, delay_ns], -1)
    return np.where(fingerprints.heard[..., None], features, np.nan).astype(np.float32)


class _Groups:
    """The runs of equal values in sorted slots [reading]."""

    def __init__(self, slot: Int) -> None:
        begins = np.ones(len(slot), bool)
        begins[1:] = slot[1:] != slot[:-1]
        self.starts = begins.nonzero()[0]
        self.index = begins.cumsum() - 1
        self.slots = slot[self.starts]
        self.counts = np.bincount(self.index)

    def sum(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(values, self.starts)

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self.index]

    def mean(self, values: Float, kept: Bool) -> Float:
        """The mean [group, column] of the kept [reading] and known values [reading, column]."""
        known = np.isfinite(values) & kept[:, None]
        return self.sum(np.where(known, values, 0)) / self.sum(known.astype(np.float32))


def _decibels(share: Float | np.float32) -> Float:
    return 10 * np.log10(share + np.float32(PROFILE_FLOOR))


def _mean_known(values: Float) -> Float:
    known = np.isfinite(values)
    return np.where(known, values, 0).sum(-1) / known.sum(-1, dtype=np.float32)


def _mahalanobis(profile: Float, power_dbm: Float, groups: _Groups) -> Float:
    """Each reading's squared distance from its group's mean, under a diagonal covariance.

    The spread is the mean absolute deviation, since an outlier would hide behind its own share of the variance.
    """
    levels_db = np.column_stack([_decibels(profile), np.where(np.isfinite(power_dbm), power_dbm, 0)])
    counts = groups.counts[:, None].astype(np.float32)
    deviation = abs(levels_db - groups.spread(groups.sum(levels_db) / counts))
    deviation /= groups.spread(groups.sum(deviation) / counts + _USUAL_SPREAD_DB)
    return np.vecdot(deviation, deviation)


def _shared_part(taps: Complex, typical: Complex, kept: Bool, groups: _Groups) -> Complex:
    """The kept frames' principal component [group, core, tap], by one power step from the most typical frame.

    Each frame has a common phase of its own; this turns them all alike before adding them.
    """
    flat = _flat(taps)
    likeness = np.vecdot(flat, groups.spread(_flat(_unit(typical)))) * kept
    return groups.sum(flat * likeness[:, None]).reshape(typical.shape)


def _unit(taps: Complex) -> Complex:
    parts = _flat(taps).view(np.float32)
    size = np.sqrt(np.vecdot(parts, parts))
    return (parts / np.where(size > 0, size, 1)[:, None]).view(np.complex64).reshape(taps.shape)


def _flat(taps: Complex) -> Complex:
    return taps.reshape(len(taps), taps.shape[1] * taps.shape[2])
