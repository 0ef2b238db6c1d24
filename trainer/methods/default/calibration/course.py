"""The course of a calibration: begin with what a model remembers or with one visit, follow the rest, and conclude."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from edge.csi.readings import FeatureSettings
from trainer.methods import Recording
from trainer.methods.default.calibration.changes import Change
from trainer.methods.default.calibration.em import em_round, with_antennas, with_maps
from trainer.methods.default.calibration.following import followed, realigned
from trainer.methods.default.calibration.founding import found
from trainer.methods.default.calibration.knowledge import Given, Knowledge
from trainer.methods.default.calibration.memory import Memory
from trainer.methods.default.calibration.pose_review import with_reviewed_poses
from trainer.methods.default.calibration.samples import Samples, read_samples
from trainer.methods.default.calibration.visits import FOUNDING_ANCHORS, founding_choices, in_visits, informative, taken
from trainer.recordings import digest, identity

LAST_STEPS, LAST_BATCH = 100, 96  # The last fits of the antennas take larger batches, which leave less noise.


def calibrate(
    given: Given, features: FeatureSettings, recordings: Sequence[Recording], memory: Memory | None
) -> tuple[Memory, list[Change]]:
    """What the takes teach, on top of a model's `memory`; and what has changed in their time."""

    def read(takes: Sequence[Recording], first_visit: int = 0) -> Samples:
        samples = read_samples(takes, given.plan.site, features)
        return in_visits(taken(samples, informative(samples)), first_visit)

    whole = frozenset(identity(take) for take in recordings if not take.partial)
    new = [take for take in recordings if not memory or identity(take) not in memory.whole]
    known, changes = memory and _remembered(memory.known, recordings, new), list[Change]()
    if memory and known:
        rest, whole = read(new, known.samples.visit.max() + 1) if new else known.samples[:0], whole | memory.whole
    else:
        known, rest, changes = _founded(given, read(recordings))
    if len(rest):
        known, later = followed(known, rest)
        known, changes = _together(known), sorted(changes + later)
    if new and given.signal == "csi":
        known = with_antennas(known, LAST_STEPS, LAST_BATCH)
    return Memory(known, whole), changes


def _remembered(known: Knowledge, recordings: Sequence[Recording], new: Sequence[Recording]) -> Knowledge | None:
    """Without earlier forms of the `new` takes; or None if those are the better start."""
    again = np.array([source.startswith(tuple(map(digest, new))) for source in known.samples.source.tolist()] or [True])
    if again.all():
        return None
    known = replace(known, samples=taken(known.samples, ~again))
    anchors = sum(1 if take.xy else len(() if take.marks is None else take.marks) for take in new)
    old, all_here = known.samples.anchors.sum(), set(known.samples.source) <= set(map(identity, recordings))
    if anchors >= max(old, 1) and (old < (FOUNDING_ANCHORS if all_here else 1) or _has_failed(known)):
        return None
    return with_maps(known)


def _founded(given: Given, samples: Samples) -> tuple[Knowledge, Samples, list[Change]]:
    """What the first samples teach, the other samples, and any reboots among the first."""
    tried = []
    for rows in founding_choices(samples):
        known = found(given, samples[rows].changed(slice(None), visit=-1, everyday=False))
        if known.seeks_phases and given.options["poses"]:
            known = with_reviewed_poses(known)
        tried.append((known, samples[~rows]))
        if not _has_failed(known):
            break
    known, rest = max(tried, key=lambda each: each[0].coherent.sum())
    known, reboots = realigned(known)
    return known, rest, reboots


def _has_failed(known: Knowledge) -> bool:
    return known.seeks_phases and 2 * known.coherent.sum() <= known.radio_map.placed.sum()


def _together(known: Knowledge) -> Knowledge:
    """Fitted to all the visits together, and with no more samples than a model keeps."""
    known = replace(known, samples=taken(known.samples, informative(known.samples)))
    if known.given.signal != "csi":
        return em_round(em_round(known))
    return em_round(with_antennas(known, LAST_STEPS, LAST_BATCH))
