"""Fingerprints: a window's readings pooled for each router, and the paper's features of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Complex, Float, Int, Scalar, Table
from edge.csi.cir import LEAD, TAPS
from edge.csi.clean import delay_profile
from edge.csi.readings import FeatureSettings, Readings

ABNORMAL_SHARE = 0.1  # The paper drops the tenth of the frames that lie furthest from the rest.
PROFILE_FLOOR = 1e-4  # A share of a frame's energy. At -40 dB it is about the noise measured in strong frames.
NOMINAL_DBM = -50.0  # The received power that is assumed where the firmware reports none.
_MISSING = (0, np.nan, 0, 0, 0, np.nan)  # In each field of the fingerprints, for a router that heard nothing.
_PRIOR_SPREAD_DB = 1.0  # Added to the spread of a window's frames, which may be few. Power is reported in whole dB.


@dataclass(frozen=True)
class Fingerprints(Table):
    """One row a window. What a router did not hear or report is NaN, or zero for counts, taps and profile."""

    frames: Int  # [window, router]: how many were pooled.
    power_dbm: Float  # [window, router]: the mean over cores in dB, and over frames in mW, as fading averages.
    taps: Complex  # [window, router, core, tap]: the part of the CIR that the frames share, of unit energy.
    profile: Float  # [window, router, tap]: the power delay profile, as each tap's mean share of the energy.
    width: Int  # [window, router]: MHz that the frames filled.
    delay_ns: Float  # [window, router]: a sounder's first path.

    @property
    def heard(self) -> Bool:
        return self.frames > 0


def pool(readings: Readings, window: Int, windows: int, routers: int, settings: FeatureSettings) -> Fingerprints:
    """Pool the readings by `window` [reading], a number below `windows`, and by router.

    Of a router's frames, only the widest count, since narrower ones add little to them. The abnormal ones among those
    are dropped, by their Mahalanobis distance. The taps are the principal component of the rest, and the power and the
    profile are their means.
    """
    key: Int = np.asarray(window) * routers + readings.router
    if np.bincount(key).max(initial=0) > 1 and np.count_nonzero(readings.width != readings.width[0]):
        width, widest = readings.width * readings.taps.any((1, 2)), np.zeros(windows * routers, int)
        np.maximum.at(widest, key, width)  # A blank frame has no say.
        rows = (width == widest[key]).nonzero()[0]
        readings, key = readings[rows], key[rows]
    with np.errstate(invalid="ignore"):  # A mean of nothing known is NaN.
        taps, power_dbm = np.ascontiguousarray(readings.taps, np.complex64), _mean_known(readings.power_dbm)
        profile = delay_profile(taps)
        each = Fingerprints(np.ones(len(key), int), power_dbm, taps, profile, readings.width, readings.delay_ns)
        if np.bincount(key).max(initial=0) > 1:  # Otherwise each frame is its own mean.
            order = key.argsort(kind="stable")
            groups = _Groups(key[order])
            each, key = _combined(each[order], groups, settings), groups.keys
    return _by_window(each, key, windows, routers)


def _combined(each: Fingerprints, groups: "_Groups", settings: FeatureSettings) -> Fingerprints:
    """One row for each group of rows, which are of one frame each."""
    dropped = ABNORMAL_SHARE * (settings.clean and settings.signal != "rssi")  # In RSSI the spread is fading.
    frames = groups.counts - (dropped * groups.counts).astype(int)
    ranked = np.lexsort((_mahalanobis(each.profile, each.power_dbm, groups), groups.index))
    kept = np.empty(len(ranked), bool)
    kept[ranked] = np.arange(len(ranked)) < groups.broadcast(groups.starts + frames)
    taps = _principal_component(each.taps, each.taps[ranked[groups.starts]], kept, groups)
    means = groups.mean(np.column_stack([10 ** (each.power_dbm / 10), each.delay_ns, each.profile]), kept)
    return Fingerprints(frames, 10 * np.log10(means[:, 0]), taps, means[:, 2:], each.width[groups.starts], means[:, 1])


def _by_window(pooled: Fingerprints, key: Int, windows: int, routers: int) -> Fingerprints:
    """Rows of one router each, with their taps at unit energy, laid out as [window, router] by their `key` [row]."""
    size, columns = windows * routers, []
    order = key.argsort() if len(key) == size else None
    for values, missing in zip((vars(pooled) | {"taps": _unit_energy(pooled.taps)}).values(), _MISSING, strict=True):
        if order is None:
            column = np.full((size, *values.shape[1:]), missing, values.dtype)
            column[key] = values
        else:
            column = values.take(order, 0)
        columns.append(column.reshape(windows, routers, *values.shape[1:]))
    return Fingerprints(*columns)


def strongest_paths(fingerprints: Fingerprints, count: int) -> tuple[Float, Float]:
    """Delay in ns and power in dBm, each [window, router, path], of the profile's highest peaks, strongest first.

    A path between two taps shares its energy with the stronger neighbour of its peak. So its power is the sum of the
    two, and its delay their centroid. Delays count from the first path, unless a sounder gave its own. Paths that are
    not there have the floor's power.
    """
    level_db, floor_db = _decibels(fingerprints.profile), _decibels(np.float32(0))
    padded = np.pad(level_db, [(0, 0), (0, 0), (1, 1)], constant_values=floor_db)
    before, after = padded[..., :-2], padded[..., 2:]
    peak = (level_db > before) & (level_db >= after) & (np.arange(TAPS) >= LEAD - 1)
    neighbour = 10 ** ((np.maximum(before, after) - level_db) / 10)  # Its power over the peak's.
    centroid = np.arange(TAPS) - LEAD + np.sign(after - before) * neighbour / (1 + neighbour)
    path_db = np.where(peak, level_db + 10 * np.log10(1 + neighbour), floor_db)
    best = np.argsort(-path_db, axis=-1, kind="stable")[..., np.minimum(np.arange(count), TAPS - 1)]
    delay_taps = np.take_along_axis(np.where(peak, centroid, TAPS - LEAD), best, -1)
    delay_ns = delay_taps * 1e3 / fingerprints.width.clip(1)[..., None]
    first_ns = np.nan_to_num(fingerprints.delay_ns)[..., None]
    total_dbm = np.nan_to_num(fingerprints.power_dbm, nan=NOMINAL_DBM)[..., None]
    return delay_ns + first_ns, np.take_along_axis(path_db, best, -1) + total_dbm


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
    """The runs of equal values in sorted keys [reading]."""

    def __init__(self, key: Int) -> None:
        begins = np.ones(len(key), bool)
        begins[1:] = key[1:] != key[:-1]
        self.starts = begins.nonzero()[0]
        self.index = begins.cumsum() - 1
        self.keys = key[self.starts]
        self.counts = np.bincount(self.index)

    def sum(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        return np.add.reduceat(values, self.starts)

    def broadcast(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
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
    """Each reading's squared Mahalanobis distance from its group's mean, under a diagonal covariance.

    It is sum ((x - mean) / spread)^2, over the profile's taps and the power, all in dB. The spread is the mean absolute
    deviation plus a prior one, since an outlier would hide behind its own share of the variance.
    """
    levels_db = np.column_stack([_decibels(profile), np.where(np.isfinite(power_dbm), power_dbm, 0)])
    counts = groups.counts[:, None].astype(np.float32)
    deviation = abs(levels_db - groups.broadcast(groups.sum(levels_db) / counts))
    deviation /= groups.broadcast(groups.sum(deviation) / counts + _PRIOR_SPREAD_DB)
    return np.vecdot(deviation, deviation)


def _principal_component(taps: Complex, typical: Complex, kept: Bool, groups: _Groups) -> Complex:
    """The kept frames' principal component [group, core, tap], by one power iteration from the most typical frame.

    With the frames' CIRs h and the typical one u, it is sum h (h* u). Each frame has a common phase of its own, and the
    factor h* u rotates it onto u's, so that the frames add coherently.
    """
    flat = _flat(taps)
    correlation = np.vecdot(flat, groups.broadcast(_flat(_unit_energy(typical)))) * kept
    return groups.sum(flat * correlation[:, None]).reshape(typical.shape)


def _unit_energy(taps: Complex) -> Complex:
    parts = _flat(taps).view(np.float32)
    norm = np.sqrt(np.vecdot(parts, parts))
    return (parts * (1 / (norm + (norm == 0)))[:, None]).view(np.complex64).reshape(taps.shape)


def _flat(taps: Complex) -> Complex:
    return taps.reshape(len(taps), taps.shape[1] * taps.shape[2])
