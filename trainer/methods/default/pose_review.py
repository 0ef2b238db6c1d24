"""Check each router's position, yaw and antennas against where the other routers put the survey."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.site import Router
from trainer.methods.default.array_calibration import STANDING_COUNT, ArrayCalibrator, calibrated_queries
from trainer.methods.default.calibration import LEVEL_WEIGHT
from trainer.methods.default.poses import ReferencePoints, better_pose
from trainer.methods.default.power import position_posterior

# Each review corrects at most one stated pose, and costs a calibration of the antennas. A plan with missing poses gets
# more, since each pose that is found locates the survey better for the next.
REVIEWS, REVIEWS_WITH_MISSING = 2, 4
REFERENCE_WITHIN_M = 1.2  # An unlabelled sample serves as a reference point if its RMS error is expected below this.
MIN_REFERENCES = 4  # A pose has three unknowns, besides the phase offsets.
TRIED_POSITIONS = 300  # The likeliest by the router's power.
# A missing position is searched for only with so many placed routers, or so many labels and marks. With fewer, any
# pose would confirm itself.
MIN_PLACED, MIN_ANCHORS = 2, 12


def review_poses(calibrator: ArrayCalibrator) -> None:
    """Look for better poses, and calibrate again with those that are found."""
    stated = calibrator.plan.posed
    for _ in range(REVIEWS if stated.all() else REVIEWS_WITH_MISSING):
        radio_map, better = calibrator.radio_map, _better_poses(calibrator)
        if not better:
            return
        # A wrong pose also misleads a little about the others, so only the worst of the stated ones is changed.
        gains = {index: gain for index, (gain, _) in better.items() if stated[index]}
        worst = max(gains, key=gains.__getitem__, default=None)
        for index, (_, router) in better.items():
            if index == worst or not stated[index]:
                radio_map = radio_map.with_router(index, router, calibrator.seed)
        calibrator.adopt(radio_map)


def _better_poses(calibrator: ArrayCalibrator) -> dict[int, tuple[float, Router]]:
    """By each router's index: the nats that another pose gains, and the router in that pose."""
    radio_map, fingerprints, placed = calibrator.radio_map, calibrator.samples.fingerprints, calibrator.plan.placed
    anchored = placed.sum() >= MIN_PLACED or calibrator.anchors >= MIN_ANCHORS
    outer = (calibrator.equalised.gains != 0) & (calibrator.site_parameters.arrays.inner == 0).numpy()
    reviewed = np.flatnonzero((placed | anchored) & (outer.sum(1) > 1)).tolist()
    queries, better = calibrated_queries(fingerprints, calibrator.equalised), {}
    for index, posterior in zip(reviewed, _posteriors_without(calibrator, reviewed), strict=True):
        rows, xy = _reference_rows(calibrator, index, posterior, queries.cores[index].any(1).numpy())
        if len(rows) < MIN_REFERENCES:
            continue
        taps, own = fingerprints.taps[rows, index], _of_router(queries.at(rows), index)
        references = ReferencePoints(xy, taps, own, outer[index], calibrator.calibration.width, calibrator.likelihood)
        positions, chance = position_posterior(radio_map, index, calibrator.power_statistics[:, index])
        likeliest = positions[np.argsort(-chance)[:TRIED_POSITIONS]]
        router = radio_map.site.routers[index]
        storey = radio_map.site.storey(radio_map.site.floor_index(router.floor))
        alone = replace(storey, routers=(replace(router, floor=None),))
        if result := better_pose(alone, references, likeliest, calibrator.seed):
            better[index] = result[0], replace(result[1], floor=router.floor)
    return better


def _posteriors_without(calibrator: ArrayCalibrator, routers: list[int]) -> Iterator[Float]:
    """Where the samples are [sample, cell] without one router's CIR, for each in turn, lest a pose confirm itself."""
    parts = calibrator.attention()
    taps, levels = calibrator.likelihood.scores(*parts)
    for router in routers:
        own = calibrator.likelihood.scores(*(_of_router(each, router) for each in parts))[0]
        yield calibrator.smoothed(taps - own + LEVEL_WEIGHT * levels)


def _reference_rows(calibrator: ArrayCalibrator, router: int, posterior: Float, heard: Bool) -> tuple[Int, Float]:
    """Some samples that a router `heard` [sample] on its own floor, whose places are about known; and those places."""
    grid, site, labels = calibrator.radio_map.grid, calibrator.radio_map.site, calibrator.samples.labels
    trusted, (mean, covariance) = calibrator.trusted, grid.moments(posterior)
    sure = np.trace(covariance, axis1=1, axis2=2) < REFERENCE_WITHIN_M**2
    known = trusted | (sure & (calibrator.array_counts() > STANDING_COUNT))
    floor = np.where(trusted, labels.floor, grid.storey[posterior.argmax(1)])
    rows = np.flatnonzero(known & heard & (floor == site.floor_index(site.routers[router].floor)))
    rows = calibrator.thinned(rows) if len(rows) else rows
    return rows, np.where(trusted[:, None], labels.xy, mean)[rows]


def _of_router(parts: Any, router: int) -> Any:
    """One router's share of a named tuple of tensors [router, ...]."""
    return type(parts)(*(part[router : router + 1] for part in parts))
