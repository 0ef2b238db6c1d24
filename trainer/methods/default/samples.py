"""A survey as fingerprints: one sample for each take made standing, and a run of them for each walk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from edge.arrays import Bool, Float, Int, Table
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings
from edge.locate.stillness import alike
from edge.locate.windows import Windows
from edge.site import Site
from trainer.methods import Recording
from trainer.methods.default.places import Places

MAX_UNLABELLED = 600  # Samples. A longer walk is thinned out, since each round of a fit scores them all.
WINDOW_HZ = {"csi": 10.0, "cir": 10.0, "rssi": 1.0}  # RSSI needs longer windows, to average its fading.
STANDING_S = 5.0  # An unlabelled take of RSSI no longer than this counts as one spot.
STANDING_CORRELATION, STANDING_SHARE = 0.8, 0.9  # So does one of CSI, with this correlation in this share of frames.

MARK_M, MARK_S = 0.25, 0.3  # How far off a tap on the map is, in place and in time.
WALKING_M_S = 0.7  # A walker's speed along one axis, which turns an error in time into one in place.
WRONG_MARK = 1e-4  # The likelihood of a mark that is nowhere near, over that of one that is exact.


@dataclass(frozen=True)
class Marks(Table):
    """Where the surveyor tapped the map on a walk."""

    sample: Int  # The one nearest in time.
    lag_s: Float  # From that sample to the mark.
    xy: Float  # [mark, 2]
    floor: Int


@dataclass(frozen=True)
class Samples:
    fingerprints: Fingerprints
    names: list[str]  # Of each one's take.
    labels: Places  # With NaN for the x and y of a sample that has none.
    gap_s: Float  # [sample]: since the one before in the same walk; infinite at the start of a take.
    marks: Marks

    @property
    def labelled(self) -> Bool:
        return ~np.isnan(self.labels.xy[:, 0])

    @property
    def levels(self) -> Float:
        """[sample, router, kind]: the power, and a sounder's time of flight."""
        return np.stack([self.fingerprints.power_dbm, self.fingerprints.delay_ns], -1)

    @cached_property
    def stated(self) -> Places:
        """Where the surveyor said that each sample was, by a label or a mark."""
        xy, floor = self.labels.xy.copy(), self.labels.floor.copy()
        xy[self.marks.sample], floor[self.marks.sample] = self.marks.xy, self.marks.floor
        return replace(self.labels, xy=xy, floor=floor)

    def mark_scores(self, site: Site, points: Float) -> dict[int, Float]:
        """For each sample with a mark, the mark's log-likelihood [cell] at the cells' `points` [cell, 3]."""
        scores: dict[int, Float] = {}
        marks = self.marks
        for sample, lag_s, xy, floor in zip(marks.sample.tolist(), marks.lag_s, marks.xy, marks.floor, strict=True):
            squared = np.square(points - (*xy, site.elevations[floor])).sum(1)
            variance = MARK_M**2 + WALKING_M_S**2 * (MARK_S**2 + lag_s**2)
            scores[sample] = scores.get(sample, 0) + np.log(np.exp(-squared / variance / 2) + WRONG_MARK)
        return scores


def read_samples(recordings: Sequence[Recording], routers: int, settings: FeatureSettings) -> Samples:
    cut = [_windows(take, routers, settings) for take in recordings]
    unlabelled = sum(window.max() + 1 for take, (_, window) in zip(recordings, cut, strict=True) if take.xy is None)
    stride = max(1, -(-int(unlabelled) // MAX_UNLABELLED))
    parts, labels, gaps = [], [], []
    marks = [Marks(np.zeros(0, int), np.zeros(0), np.zeros((0, 2)), np.zeros(0, int))]
    names: list[str] = []
    for take, (readings, window) in zip(recordings, cut, strict=True):
        readings, window = readings[window % stride == 0], window[window % stride == 0] // stride
        fingerprints = pool(readings, window, window.max() + 1, routers, settings)
        time = np.bincount(window, readings.time) / np.bincount(window)
        moved = np.concatenate([[True], ~alike(fingerprints[1:], fingerprints[:-1])])  # A pause is one sample.
        parts.append(fingerprints[moved])
        if take.marks is not None:
            nearest = abs(take.marks[:, :1] - time).argmin(1)
            sample = len(names) + moved.cumsum()[nearest] - 1
            floor = np.pad(take.marks, [(0, 0), (0, 1)])[:, 3].astype(int)  # A site of one floor has no such column.
            marks.append(Marks(sample, take.marks[:, 0] - time[nearest], take.marks[:, 1:3], floor))
        names += [take.name] * moved.sum()
        labels.append(Places.at(np.tile(take.xy or (np.nan, np.nan), (moved.sum(), 1)), take.floor))
        gaps.append(np.diff(time, prepend=-np.inf)[moved])
    return Samples(Fingerprints.join(parts), names, Places.join(labels), np.concatenate(gaps), Marks.join(marks))


def _windows(take: Recording, routers: int, settings: FeatureSettings) -> tuple[Readings, Int]:
    """A take's readings, and each one's window. A take that was made standing is one window."""
    windows = Windows(WINDOW_HZ[settings.signal])
    if take.xy is None and (take.marks is not None or not _standing(take.readings, routers, settings)):
        windows.push(take.readings)
    closed = windows.close(np.finfo(float).max)
    return closed[1:] if closed else (take.readings, np.zeros(len(take.readings), int))


def _standing(readings: Readings, routers: int, settings: FeatureSettings) -> bool:
    """Whether an unlabelled take was made at one spot. Its frames of CSI are then nearly all like their mean."""
    if settings.signal != "csi":
        return settings.signal == "rssi" and bool(np.ptp(readings.time) <= STANDING_S)
    mean = pool(readings, np.zeros(len(readings), int), 1, routers, settings).taps[0, readings.router]
    own = readings.taps.reshape(len(readings), -1)
    correlation = abs(np.vecdot(mean.reshape(own.shape), own)) / np.linalg.norm(own, axis=1).clip(1e-9)
    return bool((correlation > STANDING_CORRELATION).mean() > STANDING_SHARE)
