"""Check each router's position, yaw and antennas against where the other routers put the survey."""

import math
from dataclasses import replace

import numpy as np

from edge.arrays import Bool, Float, Int
from edge.site import Router
from trainer.methods.default.calibration.beamforming import MIN_MOVE_M
from trainer.methods.default.calibration.em import map_weights, of_router, posteriors_without, with_maps
from trainer.methods.default.calibration.founding import restarted, thinned, with_learned_antennas
from trainer.methods.default.calibration.knowledge import STANDING_COUNT, Knowledge, calibrated_queries
from trainer.methods.default.calibration.poses import MOVE_NATS, ReferencePoints, better_pose
from trainer.methods.default.model.level_maps import sufficient_statistics
from trainer.methods.default.model.power import position_posterior

# Each review corrects at most one stated pose, and costs a calibration of the antennas. A plan with missing poses gets
# more, since each pose that is found locates the survey better for the next.
REVIEWS, REVIEWS_WITH_MISSING = 2, 4
REFERENCE_WITHIN_M = 1.2  # An unlabelled sample serves as a reference point if its RMS error is expected below this.
MIN_REFERENCES = 4  # A pose has three unknowns, besides the phase offsets.
MAX_REFERENCES = 200  # Each pose that is tried scores them all.
TRIED_POSITIONS = 300  # The likeliest by the router's power.
# A missing position is searched for only with so many placed routers, or so many labels and marks. With fewer, any
# pose would confirm itself.
MIN_PLACED, MIN_ANCHORS = 2, 12
LABELS_NATS = 6.5  # What a position must gain on the labels alone. The best wrong one gains about half of it.
SAME_DEGREES = 20  # A pose that is found again has a yaw within this of the last.

Poses = dict[int, tuple[float, Router]]  # By a router's index: the nats that another pose gains, and that pose.


def with_reviewed_poses(known: Knowledge) -> Knowledge:
    """Look for better poses, and calibrate again with those that are found."""
    plan, seed = known.given.plan, known.given.seed
    for _ in range(REVIEWS if plan.posed.all() else REVIEWS_WITH_MISSING):
        radio_map, better = known.radio_map, _found_by_labels(known) or better_poses(known, np.ones_like(plan.posed))
        if not better:
            break
        # A wrong pose also misleads a little about the others, so only the worst of the stated ones is changed.
        gains = {index: gain for index, (gain, _) in better.items() if plan.posed[index]}
        worst = max(gains, key=gains.__getitem__, default=None)
        for index, (_, router) in better.items():
            if index == worst or not plan.posed[index]:
                radio_map = radio_map.with_router(index, router, seed)
        known = with_learned_antennas(with_maps(restarted(known, radio_map)))
    # A position that was found for a router by its phases is given up with them.
    for index in np.flatnonzero(~known.coherent & known.radio_map.placed & ~plan.placed).tolist():
        known = with_maps(replace(known, radio_map=known.radio_map.with_router(index, plan.site.routers[index], seed)))
    return known


def _found_by_labels(known: Knowledge) -> Poses:
    """The first missing positions. Until some phases locate a walk, its errors may drown what the labels show."""
    missing = ~known.radio_map.placed
    if known.coherent.any() or not (missing.any() and known.samples.walking.any()):
        return {}
    return better_poses(known, missing, labels_only=True)


def better_poses(known: Knowledge, routers: Bool, labels_only: bool = False) -> Poses:
    """For those of the `routers` [router] that have one."""
    radio_map, samples, given, placed = known.radio_map, known.samples, known.given, known.given.plan.placed
    anchored = placed.sum() >= MIN_PLACED or samples.anchors.sum() >= MIN_ANCHORS
    outer = (known.equalised.gains != 0) & (known.parameters.arrays.inner == 0).numpy()
    reviewed = np.flatnonzero(routers & (placed | anchored) & (outer.sum(1) > 1)).tolist()
    queries, better = calibrated_queries(samples, known.equalised), {}
    statistics = sufficient_statistics(map_weights(known), samples.unshadowed_dbm)
    for index, posterior in zip(reviewed, posteriors_without(known, reviewed), strict=True):
        heard = queries.cores[index].any(1).numpy() & (samples.labelled | (not labels_only))
        rows, xy = _reference_rows(known, index, posterior, heard)
        if len(rows) < (MIN_ANCHORS if labels_only else MIN_REFERENCES):
            continue
        taps, own = samples.taps[rows, index], of_router(queries.at(rows), index)
        references = ReferencePoints(xy, taps, own, outer[index], known.calibration.width, given.likelihood)
        positions, chance = position_posterior(radio_map, index, statistics[:, index])
        likeliest = positions[np.argsort(-chance)[:TRIED_POSITIONS]]
        router = radio_map.site.routers[index]
        storey = radio_map.site.storey(radio_map.site.floor_index(router.floor))
        # A position that was only found has no claim to stay, now that the survey is located better.
        guessed = router.position if not placed[index] else None
        alone = replace(storey, routers=(replace(given.plan.site.routers[index] if guessed else router, floor=None),))
        result = better_pose(alone, references, likeliest, given.seed, LABELS_NATS if labels_only else MOVE_NATS)
        if result and not (guessed and _same(router, result[1])):
            better[index] = result[0], replace(result[1], floor=router.floor)
    return better


def _same(one: Router, other: Router) -> bool:
    degrees = ((one.yaw or 0) - (other.yaw or 0) + 180) % 360 - 180
    return math.dist(one.position or (), other.position or ()) < MIN_MOVE_M and abs(degrees) < SAME_DEGREES


def _reference_rows(known: Knowledge, router: int, posterior: Float, heard: Bool) -> tuple[Int, Float]:
    """Some samples that a router `heard` [sample] on its own floor, whose places are about known; and those places."""
    grid, site, samples = known.radio_map.grid, known.radio_map.site, known.samples
    labelled, (mean, covariance) = samples.labelled, grid.moments(posterior)
    sure = np.trace(covariance, axis1=1, axis2=2) < REFERENCE_WITHIN_M**2
    placed = labelled | (sure & (known.array_counts() > STANDING_COUNT))
    floor = np.where(labelled, samples.floor, grid.storey[posterior.argmax(1)])
    rows: Int = np.flatnonzero(placed & heard & (floor == site.floor_index(site.routers[router].floor)))
    rows = thinned(samples, rows, MAX_REFERENCES) if len(rows) else rows
    return rows, np.where(labelled[:, None], samples.xy, mean)[rows]
