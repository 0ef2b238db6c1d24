"""Follow a site through a survey that was made over time, one visit after another.

Where a visit disagrees with the ones before it, the newer side wins: the older samples stop teaching whatever changed.
"""

import copy
import logging
from dataclasses import replace

import numpy as np
import torch

from edge.arrays import Bool, Complex, Float
from trainer.methods.default.calibration import changes
from trainer.methods.default.calibration.boots import SILENT_S, Alignment, align, differ
from trainer.methods.default.calibration.changes import Change, changed_antennas, changed_building, turned
from trainer.methods.default.calibration.em import OUTDATED, em_round, located, with_antennas, with_maps
from trainer.methods.default.calibration.founding import with_offsets
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.calibration.pose_review import better_poses
from trainer.methods.default.calibration.samples import Samples
from trainer.methods.default.model.arrays import planned_arrays
from trainer.progress import progress

log = logging.getLogger(__name__)

TESTED = 40  # Samples, without which a visit is not tested for a change.
MENDING_ROUNDS = 3  # Of EM on a visit alone, after a change.
STEPS = 30  # Of Adam after each visit.
LATE_NATS = 8.0  # What the phases of a router that had none in use must gain.
FAR_M, FEW_MARKS = 1.5, 4  # A walk's marks are wrong if most are this far from its track, and it has so many.
STRENGTH_PRIOR = 4.0  # Readings that say that a device is as strong as the surveyor's.
STAY_S, STAY_M, STAY_COUNT = 60.0, 1.0, 8.0  # In this time, samples within this distance count as at most so many.


def followed(known: Knowledge, samples: Samples) -> tuple[Knowledge, list[Change]]:
    """With the visits of further samples. Those from before what is known come first, the latest of them first."""
    visits = [samples[samples.visit == visit] for visit in np.unique(samples.visit)]
    earlier = [visit for visit in visits if visit.time.max() < known.newest][::-1]
    later = [visit for visit in visits if visit.time.max() >= known.newest]
    found, boot, until = list[Change](), known.boot, float(known.samples.time.min())
    obsolete = list[Change]()
    for number, visit in enumerate(progress([*earlier, *later], "following the visits")):
        if number < len(earlier):
            known, boot, own = _with_earlier(known, visit, boot, obsolete, max(until, visit.time.max()))
            until, obsolete = float(visit.time.min()), obsolete + own
        else:
            known, own = _with_later(known, visit)
        found += own
        known = with_maps(known)
        if known.given.signal == "csi":
            known = with_antennas(known, STEPS)
    return known, sorted(found)


def realigned(known: Knowledge) -> tuple[Knowledge, list[Change]]:
    """For the first visit, in which a router may have rebooted too."""
    if not known.coherent.any() or not (np.diff(known.samples.time) > SILENT_S).any():
        return known, []
    phasors = align(known).phasors
    if not (found := _reboots(known, known.samples.time[1:], phasors[1:], phasors[:-1], known.coherent)):
        return known, []
    known = replace(known, samples=known.samples.rotated(phasors), boot=phasors[-1])
    return em_round(with_antennas(em_round(known))), found


def _with_later(known: Knowledge, samples: Samples) -> tuple[Knowledge, list[Change]]:
    visit, alignment, found = _compared(known, samples, known.boot, float(samples.time.min()))
    phasors = known.boot * alignment.phasors
    before = np.concatenate([known.boot[None], phasors[:-1]])
    reboots = _reboots(known, samples.time, phasors, before, known.coherent & ~_routers(known, found))
    past = _discounted(known, known.samples, found)
    if known.seeks_phases and len(samples) >= TESTED:
        # Nothing is known of these routers' earlier boots, so their phases start here.
        visit = with_offsets(visit, visit.cores.present & torch.tensor(~visit.coherent)[:, None], LATE_NATS)[0]
        past = replace(past, taps=past.taps * ~(visit.coherent & ~known.coherent)[:, None, None])
    joined = Samples.join([past, visit.samples])
    return replace(
        visit, samples=joined, boot=phasors[-1], newest=max(known.newest, samples.time.max())
    ), found + reboots


def _with_earlier(
    known: Knowledge, samples: Samples, boot: Complex, obsolete: list[Change], until: float
) -> tuple[Knowledge, Complex, list[Change]]:
    """`obsolete` are the changes since, and `boot` is that of the next samples, which were made at the time `until`."""
    samples = replace(_discounted(known, samples, obsolete), settled=samples.settled)
    visit, alignment, found = _compared(known, samples, boot, until, backwards=True)
    phasors = boot * alignment.phasors
    after, time = np.concatenate([phasors[1:], boot[None]]), np.append(samples.time[1:], until)
    reboots = _reboots(known, time, phasors, after, known.coherent & ~_routers(known, found))
    own = _discounted(known, visit.samples.changed(visit.samples.outdated, settled=True), found)
    return replace(known, samples=Samples.join([own, known.samples])), phasors[0], found + reboots


def _compared(
    known: Knowledge, samples: Samples, boot: Complex, time: float, backwards: bool = False
) -> tuple[Knowledge, Alignment, list[Change]]:
    """What is known with only one visit's samples, mended to suit them; their boots; and what else has changed."""
    visit = replace(known, samples=samples.rotated(boot))
    alignment = Alignment(np.ones((len(samples), *boot.shape), complex), np.zeros(len(boot), bool), {})
    if known.coherent.any():
        alignment = align(visit)
        visit = replace(visit, samples=visit.samples.rotated(alignment.phasors))
    most = alignment.doubtful.sum() > known.coherent.sum() / 2
    visit = _levelled(replace(visit, samples=located(visit.without_phases(alignment.doubtful & ~most)).samples))
    if _has_wrong_marks(visit):
        name = samples.take[samples.marked][0]
        log.warning("take %s: its marks do not suit its signal, so they are left out; check them, or walk again", name)
        return _compared(known, samples.unlabelled(samples.marked), boot, time, backwards)
    if len(samples) < TESTED:
        return visit, alignment, []

    found: list[Change] = []
    if known.coherent.any():
        changed = changed_antennas(known.samples, visit)
        for router in np.flatnonzero(changed | alignment.doubtful).tolist():
            visit, change = _reposed(visit, router, alignment, bool(changed[router]), time, backwards)
            found += change
    past = _discounted(known, known.samples, found)
    for _ in range(MENDING_ROUNDS if found else 0):
        visit = located(with_antennas(visit))
    if not samples.outdated.any() and changed_building(past, visit):
        found.append(Change(time, changes.BUILDING))
    return visit, alignment, found


def _reposed(
    visit: Knowledge, router: int, alignment: Alignment, changed: bool, time: float, backwards: bool
) -> tuple[Knowledge, list[Change]]:
    """With a router that is in doubt moved or turned, if that explains the visit."""
    before, only = visit.radio_map.site.routers[router], np.arange(len(visit.coherent)) == router
    if (better := better_poses(visit, only)) and (pose := better[router][1]).position != before.position:
        x, y, _ = (before if backwards else pose).position or (0, 0, 0)
        radio_map = visit.radio_map.with_router(router, replace(pose, antennas=before.antennas), visit.given.seed)
        parameters = copy.deepcopy(visit.parameters)
        parameters.arrays.yaws[router] = planned_arrays(radio_map.site).yaws[router]
        visit = with_maps(replace(visit, radio_map=radio_map, parameters=parameters))
        visit = with_offsets(visit, visit.cores.present & torch.tensor(only)[:, None])[0]
        return visit, [Change(time, changes.MOVED, (before.name,), f"({x:.1f}, {y:.1f})")]
    if mended := turned(visit, router, alignment.draws[router]):
        degrees = ((mended.radio_map.site.routers[router].yaw or 0) - (before.yaw or 0) + 180) % 360 - 180
        how = f"{abs(degrees):.0f}° {'anticlockwise' if (degrees > 0) != backwards else 'clockwise'}"
        return mended, [Change(time, changes.TURNED, (before.name,), how)]
    return visit, [Change(time, changes.ANTENNAS, (before.name,))] * changed


def _discounted(known: Knowledge, samples: Samples, found: list[Change]) -> Samples:
    """Samples from before these changes. They stay where they were located while the model still suited them."""
    if not (found := [each for each in found if each.kind != changes.REBOOT]):
        return samples
    moved = _routers(known, [each for each in found if each.kind == changes.MOVED])
    taps, power_dbm = samples.taps * ~_routers(known, found)[:, None, None], np.where(moved, np.nan, samples.power_dbm)
    samples = replace(samples, taps=taps, power_dbm=power_dbm).changed(slice(None), settled=True)
    if any(each.kind == changes.BUILDING for each in found):
        samples = samples.changed(~samples.outdated, count=OUTDATED * samples.count[~samples.outdated], outdated=True)
    return samples


def _routers(known: Knowledge, found: list[Change]) -> Bool:
    """[router]: one of the changes is of it."""
    return np.isin(known.radio_map.site.router_names, [name for each in found for name in each.routers])


def _reboots(known: Knowledge, time: Float, one: Complex, other: Complex, routers: Bool) -> list[Change]:
    """Wherever the phasors [sample, router, core] differ, for some `routers`."""
    rebooted, names = differ(one, other) & routers, np.array(known.radio_map.site.router_names)
    rows = np.flatnonzero(rebooted.any(1))
    return [Change(float(time[row]), changes.REBOOT, tuple(names[rebooted[row]].tolist())) for row in rows]


def _has_wrong_marks(visit: Knowledge) -> bool:
    marks = visit.samples[visit.samples.marked]
    away_m = np.linalg.norm(visit.radio_map.grid.xy[marks.draws].mean(1) - marks.xy, axis=1)
    return len(marks) >= FEW_MARKS and bool(np.median(away_m) > FAR_M)


def _levelled(visit: Knowledge) -> Knowledge:
    """Without the device's own strength, which in everyday use differs by stretch, and with each stay counted once."""
    samples, grid = visit.samples, visit.radio_map.grid
    group = samples.stretch * (samples.everyday & samples.walking)
    error = samples.unshadowed_dbm - visit.maps[0].mean[:, samples.draws].mean(2).T
    strength = np.bincount(group, np.nansum(error, 1)) / (
        np.bincount(group, np.isfinite(error).sum(1)) + STRENGTH_PRIOR
    )
    patches = np.column_stack([samples.time // STAY_S, grid.xy[samples.draws].mean(1) // STAY_M])
    stay = np.unique(patches, axis=0, return_inverse=True)[1].ravel()
    share = np.where(samples.everyday & ~samples.anchors, STAY_COUNT / np.bincount(stay, samples.count)[stay], 1)
    power_dbm = samples.power_dbm - strength[group, None]
    return replace(visit, samples=replace(samples, power_dbm=power_dbm, count=samples.count * share.clip(max=1)))
