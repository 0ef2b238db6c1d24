"""Which samples a fit uses, and which of them were made at about one time, so that nothing changed between them."""

from dataclasses import replace

import numpy as np

from edge.arrays import Bool, Float, Int
from trainer.methods.default.calibration.samples import Samples

MAX_HEARD = 24_000  # Samples times routers. It bounds a fit's time and memory, and the size of a model.
PIECE = 50  # Successive samples of a walk that are chosen or left together.
PATCH_DB = 5.0  # Samples whose powers differ by less are taken to be from one part of the floor.
HALF_LIFE = 2000  # A sample adds half as much as one that is so many samples newer.
MARKED_WORTH = 4.0  # What a piece of a marked walk adds, over one of an unmarked walk.

APART_S = 600.0  # Takes with a longer gap are of different visits, if the first has enough to stand alone.
FEW, ENOUGH = 60, 800  # Samples with which a visit can stand alone, and with which one of everyday use ends.
FEW_ANCHORS = 5  # Or labels and marks.
MAX_VISITS = 12  # Each is tested for a change, so older ones are merged.

FOUNDING_ANCHORS, FOUNDING_SAMPLES = 12, 300  # The first fit takes in further visits until it has so many...
FOUNDING_S = 2 * 86_400.0  # ...though for samples alone, only from within this time.
AS_GOOD = 0.75  # Of the visits with this share of the most labels and marks, the first is fitted first.


def informative(samples: Samples) -> Bool:
    """The samples [sample] that add most, as many as MAX_HEARD allows.

    Labels all stay. Pieces of walks are chosen greedily: newer and marked ones first, and those from parts of the floor
    of which few samples have been chosen.
    """
    most = MAX_HEARD // samples.frames.shape[1]
    if len(samples) <= most:
        return np.ones(len(samples), bool)
    piece = np.cumsum(np.isinf(samples.gap_s) | (np.arange(len(samples)) % PIECE == 0)) - 1
    patch, size = _patches(samples.power_dbm), np.bincount(piece)
    take = np.unique(samples.source, return_inverse=True)[1]
    newer = len(samples) - samples.time.argsort(kind="stable").argsort()
    worth = (
        np.where(np.bincount(take, samples.marked)[take] > 0, MARKED_WORTH, 1) * samples.count / (1 + newer / HALF_LIFE)
    )
    chosen = samples.labelled.copy()
    filled = np.ones(patch.max() + 1)
    while chosen.sum() < most:
        own = piece == (np.bincount(piece, ~chosen * (worth + 1e-9) / np.sqrt(filled[patch])) / size).argmax()
        filled += np.bincount(patch[own], minlength=len(filled))
        chosen |= own
    return chosen


def taken(samples: Samples, rows: Bool) -> Samples:
    """Those rows. A walk is broken where some are left out."""
    return samples.changed(np.diff(rows, prepend=True) & rows, gap_s=np.inf)[rows]


def _patches(power_dbm: Float) -> Int:
    """A number for each sample, by its three strongest routers and the differences of their powers."""
    power_dbm = np.nan_to_num(power_dbm, nan=-100)
    strongest = np.argsort(-power_dbm, 1)[:, :3]
    steps = np.diff(np.take_along_axis(power_dbm, strongest, 1)) // PATCH_DB
    return np.unique(np.column_stack([strongest, steps]), axis=0, return_inverse=True)[1].ravel()


def in_visits(samples: Samples, first: int = 0) -> Samples:
    """With the visits numbered from `first`, in order of time. Those mostly of unmarked walks are of everyday use."""
    take = np.unique(samples.source, return_inverse=True)[1]
    marked = np.bincount(take, samples.marked)[take] > 0
    new_take = np.diff(take, prepend=-1) != 0
    starts, ends = [0], np.flatnonzero(np.diff(samples.time, append=np.inf) > APART_S)
    for row in np.flatnonzero(new_take | (np.diff(samples.stretch, prepend=0) > 0) & ~marked)[1:].tolist():
        own, walk = slice(starts[-1], row), samples.walking[row]
        alone = row - starts[-1] >= FEW or samples.anchors[own].sum() >= FEW_ANCHORS
        later = samples.time[row] - samples.time[row - 1] > APART_S
        other_walk = walk and new_take[row] and alone and samples.walking[own].any()
        other_walk = other_walk and (marked[row] or marked[own].any())
        full = walk and row - starts[-1] >= ENOUGH and ends[ends.searchsorted(row)] - row >= ENOUGH / 2
        if (alone and later) or other_walk or full:
            starts.append(row)
    while len(starts) > MAX_VISITS:
        sizes = np.diff([*starts, len(samples)])
        del starts[1 + int(((sizes[1:] + sizes[:-1]) * np.arange(1, len(sizes)))[:-1].argmin())]
    visit = np.searchsorted(starts, np.arange(len(samples)), "right") - 1
    everyday = np.bincount(visit, samples.walking & ~marked) > np.bincount(visit) / 2
    return replace(samples, visit=first + visit, everyday=everyday[visit])


def founding_choices(samples: Samples) -> list[Bool]:
    """Sets of samples [sample] that a fit could begin with, the best first. There are one or two."""
    anchors = np.bincount(samples.visit, samples.anchors)
    good = np.flatnonzero(anchors >= AS_GOOD * anchors.max())
    return [_grown(samples, visit) for visit in dict.fromkeys((good[0], good[-1]))]


def _grown(samples: Samples, first: int) -> Bool:
    """A visit, and as many of the nearest in time as it needs. Each floor that has labels or marks must get some."""
    rows, anchors = samples.visit == first, samples.anchors
    away_s = np.maximum(samples.time - samples.time[rows].max(), samples.time[rows].min() - samples.time)
    for visit in dict.fromkeys(samples.visit[away_s.argsort(kind="stable")].tolist()):
        own = samples.visit == visit
        lacks_anchors = anchors[rows].sum() < FOUNDING_ANCHORS and anchors[own].any()
        lacks_floor = np.setdiff1d(samples.floor[own & anchors], samples.floor[rows & anchors]).size
        lacks_samples = (
            rows.sum() < (FEW if anchors[own].any() else FOUNDING_SAMPLES) and away_s[own].min() < FOUNDING_S
        )
        # Power alone has no boots, and says too little to follow a take from one part to the next.
        same_take = not samples.taps.size and np.isin(samples.source[own], samples.source[rows]).any()
        if lacks_anchors or lacks_floor or lacks_samples or same_take:
            rows = rows | own
    return rows
