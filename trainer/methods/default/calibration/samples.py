"""A survey as fingerprints: one sample for each take made standing, and a run of them for each walk."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.fingerprints import Fingerprints, pool
from edge.csi.readings import FeatureSettings, Readings
from edge.site import Site
from trainer.methods import Recording
from trainer.methods.default.calibration.smoother import independence
from trainer.methods.default.model.places import Places
from trainer.movement import in_windows, moving
from trainer.pace import in_step
from trainer.recordings import LONG_S, identity

MEMORY_S = {"csi": 0.15, "cir": 0.3, "rssi": 1.5}  # How long a walking device's errors stay correlated.
FEW_WINDOWS, CLOSEST_S = 600, 0.15  # In a survey with more windows, one that follows another this closely is skipped.
STANDING_S = 5.0  # An unlabelled take of RSSI no longer than this counts as one spot.
STANDING_CORRELATION, STANDING_SHARE = 0.8, 0.9  # So does one of CSI, with this correlation in this share of frames.
SAME_CORRELATION = 0.93  # The correlation of two CIRs from one spot, despite the receiver's faults.
SAME_POWER_DB, SAME_DELAY_NS = 2.0, 3.0  # Within these the power, and a sounder's delay, count as unchanged.
SHORTEST_WALK = 8  # Fingerprints that differ. A device that lies still gives a few too.
MARGIN = 2  # Windows at rest that are kept before and after a stretch of walking.
BREAK_S = 3.0  # A longer gap ends a stretch.
DRAWS = 32  # Of cells from each sample's posterior, which stand for all of it.

MARK_M, MARK_S = 0.25, 0.3  # How far off a tap on the map is, in place and in time.
WALKING_M_S = 0.7  # A walker's speed along one axis, which turns an error in time into one in place.


@dataclass(frozen=True)
class Samples(Fingerprints):
    """Fingerprints in order of time, with what was stated of their places and what has been inferred."""

    take: NDArray[np.str_]  # Its name.
    source: NDArray[np.str_]  # The take's identity.
    time: Float
    gap_s: Float  # Since the one before in the same walk, without pauses; infinite at the start of a take.
    count: Float  # How many independent fingerprints each is worth.
    walking: Bool  # It is part of a walk.

    xy: Float  # [sample, 2]: where the surveyor said that it was, by a label or a mark; otherwise NaN.
    floor: Int
    labelled: Bool  # By a label, which is exact.
    mark_variance: Float  # Of a mark, in square metres along each axis; NaN without one.
    zone: Int  # The index of the zone in which it is said to be, or -1.

    visit: Int  # A number that samples share if they were made at about one time; see visits.py.
    everyday: Bool  # The device was carried in any way, and not in a surveyor's hand.
    draws: Int  # [sample, DRAWS]: cells from its posterior; -1 until it is located.
    shadow_db: Float  # [sample, router]: the loss to its carrier's body, as expected under that posterior.
    settled: Bool  # It is not located again.
    outdated: Bool  # The building has changed since.

    @property
    def marked(self) -> Bool:
        return np.isfinite(self.mark_variance)

    @property
    def anchors(self) -> Bool:
        """The labels and marks, which tie the survey to the plan."""
        return self.labelled | self.marked

    @property
    def stated(self) -> Places:
        return Places.at(self.xy, self.floor)

    @property
    def levels(self) -> Float:
        """[sample, router, kind]: the power, and a sounder's time of flight."""
        return np.stack([self.power_dbm, self.delay_ns], -1)

    @property
    def unshadowed_dbm(self) -> Float:
        """[sample, router]: the power as it would be on average over all headings."""
        return self.power_dbm + self.shadow_db

    @property
    def stretch(self) -> Int:
        """A number that the samples of one unbroken walk share."""
        return np.cumsum(self.gap_s > BREAK_S)

    def changed(self, rows: Any, **values: Any) -> Self:
        """With some rows of some columns replaced."""
        columns = {name: getattr(self, name).copy() for name in values}
        for name, value in values.items():
            columns[name][rows] = value
        return replace(self, **columns)

    def rotated(self, phasors: Complex) -> Self:
        """With the cores' phases turned by unit `phasors` [..., router, core]."""
        return replace(self, taps=self.taps * phasors.astype(np.complex64)[..., None])

    def unlabelled(self, rows: Any) -> Self:
        """Without the labels and marks of these rows."""
        return self.changed(rows, xy=np.nan, labelled=False, mark_variance=np.nan)


def read_samples(recordings: Sequence[Recording], site: Site, settings: FeatureSettings) -> Samples:
    routers, recordings = len(site.routers), sorted(recordings, key=lambda take: take.readings.time.min())
    cut = [_windows(take, routers, settings) for take in recordings]
    walks = [time for time, _ in cut if len(time) > 1]
    # A lone, short walk is the survey's own. Nothing else could stand in for it if it were wrongly taken for rest.
    restless = len(walks) == 1 and np.ptp(walks[0]) <= LONG_S
    parts = []
    for take, (time, fingerprints) in zip(recordings, cut, strict=True):
        kept = _spaced(time) if sum(map(len, walks)) > FEW_WINDOWS else np.ones(len(time), bool)
        if take.marks is None and len(time) > 1 and not restless:
            kept &= binary_dilation(moving(time, fingerprints, settings), iterations=MARGIN)
            kept[0] |= not kept.any()
        parts.append(_of_take(take, time[kept], fingerprints[kept], site, settings))
    return Samples.join(parts)


def _of_take(
    take: Recording, time: Float, fingerprints: Fingerprints, site: Site, settings: FeatureSettings
) -> Samples:
    moved = np.concatenate([[True], ~_alike(fingerprints[1:], fingerprints[:-1])])  # A pause is one sample.
    gap_s, count = np.diff(time, prepend=-np.inf)[moved], int(moved.sum())
    zones = [zone.name for zone in site.zones]
    same = {
        "take": take.name,
        "source": identity(take),
        "walking": count >= SHORTEST_WALK,
        "floor": take.floor,
        "labelled": take.xy is not None,
        "mark_variance": np.nan,
        "zone": zones.index(take.room) if take.room in zones else -1,
        "visit": 0,
        "everyday": False,
        "settled": False,
        "outdated": False,
    }
    columns: dict[str, Any] = {name: np.full(count, value) for name, value in same.items()}
    samples = Samples(
        **vars(fingerprints[moved]) | columns,
        time=time[moved],
        gap_s=gap_s,
        count=independence(gap_s, MEMORY_S[settings.signal]),
        xy=np.tile(np.array(take.xy or (np.nan, np.nan), float), (count, 1)),
        draws=np.full((count, DRAWS), -1),
        shadow_db=np.zeros((count, len(site.routers)), np.float32),
    )
    if take.marks is None or not len(take.marks):
        return samples
    nearest = np.rint(np.interp(take.marks[:, 0], time, np.arange(len(time)))).astype(int)
    variance = MARK_M**2 + WALKING_M_S**2 * (MARK_S**2 + np.square(take.marks[:, 0] - time[nearest]))
    order = np.argsort(-variance)  # Of several marks at one sample, the surest is written last.
    marks = np.pad(take.marks[order], [(0, 0), (0, 1)])  # A site of one floor has no column for it.
    rows = moved.cumsum()[nearest[order]] - 1
    return samples.changed(rows, xy=marks[:, 1:3], floor=marks[:, 3], mark_variance=variance[order], count=1)


def _alike(one: Fingerprints, other: Fingerprints) -> Bool:
    """[window]: at least half the routers that heard both heard the same. Never so for power alone."""
    correlation = abs(np.vecdot(other.taps, one.taps).sum(2))
    both = (correlation > 0) & (one.width == other.width)
    power_db, delay_ns = abs(one.power_dbm - other.power_dbm), abs(one.delay_ns - other.delay_ns)
    same = both & (correlation > SAME_CORRELATION) & ~((power_db > SAME_POWER_DB) | (delay_ns > SAME_DELAY_NS))
    return 2 * same.sum(1) >= np.maximum(both.sum(1), 1)


def _windows(take: Recording, routers: int, settings: FeatureSettings) -> tuple[Float, Fingerprints]:
    """The times and fingerprints of a take's windows. A take that was made standing is one window."""
    readings = in_step(take.readings, settings, standing=take.xy is not None or bool(take.room))
    if take.xy is None and not take.room and (take.marks is not None or not _standing(readings, routers, settings)):
        return in_windows(readings, routers, settings)[2:]
    return readings.time.mean(keepdims=True), pool(readings, np.zeros(len(readings), int), 1, routers, settings)


def _spaced(time: Float) -> Bool:
    kept, last = np.zeros(len(time), bool), -np.inf
    for index, now in enumerate(time.tolist()):
        if now - last >= CLOSEST_S:
            kept[index], last = True, now
    return kept


def _standing(readings: Readings, routers: int, settings: FeatureSettings) -> bool:
    """Whether an unlabelled take was made at one spot. Its frames of CSI are then nearly all like their mean."""
    if settings.signal != "csi":
        return settings.signal == "rssi" and bool(np.ptp(readings.time) <= STANDING_S)
    mean = pool(readings, np.zeros(len(readings), int), 1, routers, settings).taps[0, readings.router]
    own = readings.taps.reshape(len(readings), -1)
    correlation = abs(np.vecdot(mean.reshape(own.shape), own)) / np.linalg.norm(own, axis=1).clip(1e-9)
    return bool((correlation > STANDING_CORRELATION).mean() > STANDING_SHARE)
