"""Tell the user where the survey disagrees with the plan."""

from collections.abc import Iterator, Sequence

import numpy as np

from edge.arrays import Float
from edge.csi.antennas import OLD_STARTER_ANTENNAS
from edge.locate.calibration import USELESS
from edge.site import Site
from trainer.methods.default.array_calibration import ArrayCalibrator
from trainer.methods.default.calibration import Calibrator
from trainer.methods.default.power import log_distance

FLATTEST_EXPONENT = 0.3  # A path-loss exponent below this means that the router is not where the plan has it.
MIN_FOR_EXPONENT = 15  # Labels. Fewer leave that exponent too uncertain.
NOTABLE_YAW_DEGREES = 8  # A smaller error is usual for a router that was aimed by eye.


def findings(plan: Site, calibrator: Calibrator, wrong: dict[int, Float]) -> Iterator[str]:
    """Sentences for the user. `wrong` holds the samples whose labels were left out, and where each seems to be."""
    seeks_phases = isinstance(calibrator, ArrayCalibrator) and calibrator.seeks_phases
    yield from _of_survey(plan, calibrator, wrong)
    if seeks_phases:
        yield from _of_old_antennas(plan, calibrator.radio_map.site)
    for index, router in enumerate(plan.routers):
        for finding in _of_router(plan, calibrator, index, seeks_phases):
            yield f"router {router.name}: {finding}"


def _of_survey(plan: Site, calibrator: Calibrator, wrong: dict[int, Float]) -> Iterator[str]:
    samples, width = calibrator.samples, calibrator.calibration.width
    for row, located in wrong.items():
        label = _spot(samples.labels.xy[row])
        if floor := plan.floor_names[samples.labels.floor[row]]:
            label += f" on floor {floor}"
        yield (
            f"point {samples.names[row]}: is labelled {label}, but seems to be near {_spot(located)}, "
            "so its label is not used; check its row in points.csv"
        )
    if width not in (0, plan.bandwidth):
        yield (
            f"most frames are {width} MHz wide, not the plan's {plan.bandwidth}; "
            "a survey with wider frames gives a better model"
        )
    if not calibrator.radio_map.placed.any() and not calibrator.trusted.any():
        yield "no router has a position and no take has a label, so every fix is the floor's centre; add either"
    elif isinstance(calibrator, ArrayCalibrator) and not calibrator.anchors:
        yield "the survey has no label and no mark, so it cannot teach real antennas; mark places on the walk"


def _of_old_antennas(plan: Site, fitted: Site) -> Iterator[str]:
    if old := [index for index, each in enumerate(plan.routers) if each.antennas == OLD_STARTER_ANTENNAS]:
        problem = "the plan's antennas are those of an old starter file, which are probably wrong for an RT-AC86U"
        if fitted.routers[old[0]].antennas == OLD_STARTER_ANTENNAS:
            yield f"{problem}; the stock ones do not fit this survey better, so the plan's are kept"
        else:
            yield f"{problem}; the stock ones fit the survey better and are used, so delete the antennas from the plan"


def _of_router(plan: Site, calibrator: Calibrator, index: int, seeks_phases: bool) -> Iterator[str]:
    planned, fitted, calibration = plan.routers[index], calibrator.radio_map.site.routers[index], calibrator.calibration
    if not calibrator.samples.fingerprints.heard[:, index].any():
        yield "heard nothing in the survey, so it is not calibrated; check it, and survey again"
        return
    if fitted.position and fitted.position != planned.position:
        stated = f"is at {_spot(planned.position)}" if planned.position else "has no position"
        yield f"{stated} in the plan, but seems to be at {_spot(fitted.position)}, which the model uses; check that"
    if fitted.antennas not in (planned.antennas, None):
        stated = "planned" if planned.antennas else "assumed"
        yield f"its antennas are not laid out as {stated}; the model uses the layout that the survey shows"
    elif fitted.yaw is not None and (planned.yaw is None or _apart(fitted.yaw, planned.yaw) > NOTABLE_YAW_DEGREES):
        stated = "no yaw" if planned.yaw is None else f"a yaw of {planned.yaw:.0f}°"
        yield f"has {stated} in the plan, but seems to face {fitted.yaw:.0f}°, which the model uses; check that"
    if seeks_phases and not fitted.position:
        yield "has no position in the plan, so only its power is used; add its position"
    elif seeks_phases and calibration.phases[index] == USELESS and np.count_nonzero(calibration.gains[index]) > 1:
        yield "its phases disagree with the plan and are not used; check its position, yaw and antennas"
    if planned.position and _path_loss_exponent(plan, calibrator, index) < FLATTEST_EXPONENT:
        yield "its power does not fall with distance; check its position, and for swapped names"


def _spot(point: Sequence[float] | Float) -> str:
    return f"({point[0]:.1f}, {point[1]:.1f})"


def _apart(one: float, other: float) -> float:
    """The angle between two yaws, in degrees."""
    return abs((one - other + 180) % 360 - 180)


def _path_loss_exponent(plan: Site, calibrator: Calibrator, index: int) -> float:
    """The exponent that the labels show, plus its standard error; infinite if they are too few."""
    power = calibrator.samples.fingerprints.power_dbm[:, index]
    labels, floor = calibrator.samples.labels, plan.floor_index(plan.routers[index].floor)
    rows = calibrator.trusted & np.isfinite(power) & (labels.floor == floor)
    near = log_distance(plan, np.array([plan.routers[index].position]), floor, labels[rows])[0]
    if rows.sum() < MIN_FOR_EXPONENT or near.std() < 1:
        return np.inf
    (slope, _), covariance = np.polyfit(near, power[rows], 1, cov=True)
    return float(slope + np.sqrt(covariance[0, 0]))
