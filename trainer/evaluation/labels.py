"""How to improve a survey: which labels to check, and where to add some. The thresholds are rules of thumb."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from edge.arrays import Float, Int
from edge.locate import Model
from edge.site.geometry import barriers, distance
from trainer.evaluation.baselines import NEIGHBOURS, labels_of, wknn
from trainer.evaluation.errors import Located, ellipse_bound

SUSPECT_LEVEL = 0.999  # A label outside this ellipse is suspect...
SUSPECT_MEDIANS = 3.0  # ...if its error is also this many times the median, which a Gaussian's is once in 500.
NEAR_SHARE = 1 / 3  # Another reading of a label explains a fix if it leaves less than this share of the error.
NEAR_MEDIANS = 2.5  # It must also leave no more than so many usual errors, or some pair would fit by chance.
SUGGESTIONS = 5  # Places to label next.
STANDING_ROOM_M = 0.3  # A suggested place is this far from any wall or obstacle, if it can be.
TAKES_AVERAGED = 5  # About this many takes are averaged into the error at a cell.
PRIOR_TAKES = 0.5  # The overall error counts as this many takes at every cell, so unmeasured parts are not perfect.
FLOORS_APART_M = 1e4  # So that nothing on one floor is close to anything on another.


class Suspect(NamedTuple):
    take: int  # Its row.
    xy: Float  # Where the signal puts it.
    floor: int
    hint: str


def suspect_labels(located: Located) -> list[Suspect]:
    """Labels that their signal contradicts, the worst first.

    Some fixes are metres off, so a fix alone never blames a label. WKNN among the other takes must agree with it, or a
    slip must explain it. A model may also have fitted a wrong label, so WKNN alone judges the takes that it was trained
    on. Marks are not judged, since a tracker's errors last for several of them.
    """
    still = np.flatnonzero(~located.walking)
    if not len(located := located[still]):
        return []
    estimate, by_wknn, floor = (np.full(shape, np.nan) for shape in ((len(still), 2), (len(still), 2), len(still)))
    if len(located) > 2 * NEIGHBOURS and np.isfinite(located.power_dbm).any():
        found = wknn(located.power_dbm, np.column_stack([located.truth, located.floor]), located.power_dbm, True)
        by_wknn, floor = found[:, :2], found[:, 2].round()
    away = np.linalg.norm(by_wknn - located.truth, axis=1)
    stands_out = away > SUSPECT_MEDIANS * np.median(away)
    estimate[located.trained_on & stands_out] = by_wknn[located.trained_on & stands_out]

    far = located.error > SUSPECT_MEDIANS * np.median(located.error)
    far &= located.mahalanobis_squared > ellipse_bound(SUSPECT_LEVEL)
    agreed = stands_out & (np.linalg.norm(by_wknn - located.estimate, axis=1) < located.error / 2)
    fixes = np.where(far[:, None], located.estimate, np.nan)
    slipped = np.array([far[row] and _slip(located, fixes, row) != "" for row in range(len(located))])
    other_floor = (located.estimated_floor != located.floor) & (located.estimated_floor == floor)
    suspect = (far & agreed) | slipped | other_floor
    estimate[suspect] = located.estimate[suspect]
    error = np.linalg.norm(estimate - located.truth, axis=1)
    rows = sorted(np.flatnonzero(np.isfinite(error)).tolist(), key=lambda row: -error[row])
    return [
        Suspect(still[row], estimate[row], located.estimated_floor[row], _hint(located, estimate, row)) for row in rows
    ]


def _hint(located: Located, estimate: Float, row: int) -> str:
    if located.estimated_floor[row] != located.floor[row]:
        return "check its floor"
    return _slip(located, estimate, row) or "check the label, or record the take again"


def _slip(located: Located, estimate: Float, row: int) -> str:
    """A mistake in writing the label that would put it at its estimate, if there is one."""
    label = located.truth[row]
    near_m = min(NEAR_SHARE * np.linalg.norm(estimate[row] - label), NEAR_MEDIANS * np.median(located.error))
    # Two takes are swapped if this one looks like the other's label, and the other like this one's.
    there, here = (np.linalg.norm(gap, axis=1) < near_m for gap in (located.truth - estimate[row], estimate - label))
    if (there & here).any():
        return f"may be swapped with {located.name[(there & here).argmax()]}"
    if np.linalg.norm(label[::-1] - estimate[row]) < near_m:
        return "x and y may be exchanged"
    return ""


def label_needs(model: Model, located: Located) -> tuple[Float, Int]:
    """Each cell's need of a label [cell], in metres, and the cells to label next, best first.

    A rule of thumb: the need is the error measured nearby, discounted close to a label that the model already has.
    The places are picked greedily, each where the smoothed need is greatest.
    """
    grid, cells, labels = model.grid, _with_floor(model.grid.xy, model.grid.storey), _with_floor(*labels_of(model.card))
    floor_m2 = len(cells) * grid.spacing**2
    label_reach_m = np.sqrt(floor_m2 / (len(labels) + SUGGESTIONS))  # The labels' spacing, if it were even.
    error_reach_m = np.sqrt(floor_m2 * TAKES_AVERAGED / np.pi / len(located))

    def closeness(points: Float, reach_m: float = label_reach_m) -> Float:
        return np.exp(-cdist(cells, points, "sqeuclidean") / reach_m**2)

    # A take that was trained on tells nothing of the error near it, so the fix's own variance stands in.
    squares = np.where(located.trained_on, located.covariance.trace(axis1=1, axis2=2), located.error**2)
    weights = closeness(_with_floor(located.truth, located.floor), error_reach_m)
    error = np.sqrt((weights @ squares + PRIOR_TAKES * squares.mean()) / (weights.sum(1) + PRIOR_TAKES))
    needs = error * (1 - closeness(labels).max(1, initial=0))
    storeys, blur = model.site.storeys, label_reach_m / grid.spacing / 2
    room_m = np.concatenate([distance(barriers(plan), grid.xy[grid.storey == k]) for k, plan in enumerate(storeys)])
    remaining, chosen = needs, []
    for _ in range(min(SUGGESTIONS, len(cells))):
        images = np.nan_to_num([grid.image(remaining**2, index) for index in range(len(storeys))])
        smoothed = np.vstack(gaussian_filter(images, (0, blur, blur), mode="constant"))
        chosen.append(np.lexsort((smoothed[grid.floor], room_m >= STANDING_ROOM_M))[-1])
        remaining = remaining * (1 - closeness(cells[chosen[-1:]]).ravel())
    return needs, np.array(chosen)


def _with_floor(xy: Float, floor: Int) -> Float:
    return np.column_stack([xy, floor * FLOORS_APART_M])
