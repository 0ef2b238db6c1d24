"""Tell the user where the survey disagrees with the plan."""

from collections.abc import Iterator, Sequence

import numpy as np

from edge.arrays import Float
from edge.csi.antennas import OLD_STARTER_ANTENNAS
from edge.site import Site
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.model.power import log_distance

FLATTEST_EXPONENT = 0.3  # A path-loss exponent below this means that the router is not where the plan has it.
MIN_FOR_EXPONENT = 15  # Labels. Fewer leave that exponent too uncertain.
NOTABLE_YAW_DEGREES = 8  # A smaller error is usual for a router that was aimed by eye.


def label_findings(known: Knowledge, wrong: dict[int, Float]) -> Iterator[str]:
    """`wrong` holds the samples whose labels are left out, and where each seems to be."""
    for row, located in wrong.items():
        label = _spot(known.samples.xy[row])
        if floor := known.radio_map.site.floor_names[known.samples.floor[row]]:
            label += f" on floor {floor}"
        yield (
            f"point {known.samples.take[row]}: is labelled {label}, but seems to be near {_spot(located)}, "
            "so its label is not used; check its row in points.csv"
        )


def findings(known: Knowledge) -> Iterator[str]:
    """Sentences for the user."""
    plan = known.given.plan.site
    yield from _of_survey(plan, known)
    if known.seeks_phases:
        yield from _of_old_antennas(plan, known.radio_map.site)
    for index, router in enumerate(plan.routers):
        for finding in _of_router(plan, known, index):
            yield f"router {router.name}: {finding}"


def _of_survey(plan: Site, known: Knowledge) -> Iterator[str]:
    width = known.calibration.width
    if width not in (0, plan.bandwidth):
        yield (
            f"most frames are {width} MHz wide, not the plan's {plan.bandwidth}; "
            "a survey with wider frames gives a better model"
        )
    if not known.radio_map.placed.any() and not known.samples.labelled.any():
        yield "no router has a position and no take has a label, so every fix is the floor's centre; add either"
    elif known.given.signal == "csi" and not known.samples.anchors.any():
        yield "the survey has no label and no mark, so it cannot teach real antennas; mark places on the walk"


def _of_old_antennas(plan: Site, fitted: Site) -> Iterator[str]:
    if old := [index for index, each in enumerate(plan.routers) if each.antennas == OLD_STARTER_ANTENNAS]:
        problem = "the plan's antennas are those of an old starter file, which are probably wrong for an RT-AC86U"
        if fitted.routers[old[0]].antennas == OLD_STARTER_ANTENNAS:
            yield f"{problem}; the stock ones do not fit this survey better, so the plan's are kept"
        else:
            yield f"{problem}; the stock ones fit the survey better and are used, so delete the antennas from the plan"


def _of_router(plan: Site, known: Knowledge, index: int) -> Iterator[str]:
    planned, fitted, calibration = plan.routers[index], known.radio_map.site.routers[index], known.calibration
    if not known.samples.heard[:, index].any():
        yield "heard nothing in the survey, so it is not calibrated; check it, and survey again"
        return
    if fitted.position and fitted.position != planned.position:
        stated = f"is at {_spot(planned.position)}" if planned.position else "has no position"
        remedy = "check that" if planned.position else "that can be 2 m off or more, so measure it"
        yield f"{stated} in the plan, but seems to be at {_spot(fitted.position)}, which the model uses; {remedy}"
    has_array = np.count_nonzero(calibration.gains[index]) > 1
    turned = fitted.yaw is not None and (planned.yaw is None or _apart(fitted.yaw, planned.yaw) > NOTABLE_YAW_DEGREES)
    if has_array and fitted.antennas not in (planned.antennas, None):
        stated = "planned" if planned.antennas else "assumed"
        yield f"its antennas are not laid out as {stated}; the model uses the layout that the survey shows"
    elif has_array and turned:
        stated = "no yaw" if planned.yaw is None else f"a yaw of {planned.yaw:.0f}°"
        yield f"has {stated} in the plan, but seems to face {fitted.yaw:.0f}°, which the model uses; check that"
    if known.seeks_phases and not fitted.position:
        yield "has no position in the plan, so only its power is used; add its position"
    elif known.seeks_phases and not known.coherent[index] and has_array:
        yield "its phases disagree with the plan and are not used; check its position, yaw and antennas"
    if planned.position and _path_loss_exponent(plan, known, index) < FLATTEST_EXPONENT:
        yield "its power does not fall with distance; check its position, and for swapped names"


def _spot(point: Sequence[float] | Float) -> str:
    return f"({point[0]:.1f}, {point[1]:.1f})"


def _apart(one: float, other: float) -> float:
    """The angle between two yaws, in degrees."""
    return abs((one - other + 180) % 360 - 180)


def _path_loss_exponent(plan: Site, known: Knowledge, index: int) -> float:
    """The exponent that the labels show, plus its standard error; infinite if they are too few."""
    power = known.samples.power_dbm[:, index]
    labels, floor = known.samples.stated, plan.floor_index(plan.routers[index].floor)
    rows = known.samples.labelled & np.isfinite(power) & (labels.floor == floor)
    near = log_distance(plan, np.array([plan.routers[index].position]), floor, labels[rows])[0]
    if rows.sum() < MIN_FOR_EXPONENT or near.std() < 1:
        return np.inf
    (slope, _), covariance = np.polyfit(near, power[rows], 1, cov=True)
    return float(slope + np.sqrt(covariance[0, 0]))
