"""What the check's measurements mean, as findings, a verdict and a report that holds no address and no name."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from edge import __version__
from edge.arrays import Complex, Float
from edge.csi.samples import AC86U_CHIP
from edge.csi.subcarriers import CORES
from edge.router.bundle import PI_CHIP, is_pi, radio_for
from edge.router.check import SIDES, STOCK_ORDER, Pose, chi_squares
from edge.site import Site

FORMAT = 1  # Of the report.
OK, WARN, FAIL = "ok", "warn", "FAIL"
ANTENNAS = {1: "left", 3: "middle", 0: "right", 2: "inner"}
"""By core, as seen from the front."""

MIN_FRAMES = 10  # In one pose. Fewer prove nothing.
SLOW_HZ = 5.0  # Half the hub's usual rate of fixes.
MIN_SHARE = 0.5  # The share of frames that must have a core.
MIN_WIDE_SHARE = 0.25  # Likewise, of the site's width. About half of a sound phone's frames may be narrow.
LOOSE_DB, DEAD_DB = 12.0, 22.0  # Below the strongest core. Sound cores were measured up to 9 dB apart.
FAINT_DBM = -65.0  # A phone's 10 dBm arrive at about -42 dBm from 1.5 m.
MIN_SMOOTHNESS = 0.5  # The smoothness at which a core has as much noise as signal.
MIN_COHERENCE = 0.7  # The length of a mean phasor whose phase spreads by about 50 degrees.
MAX_CHI_SQUARE = 13.3  # The 99th percentile of chi-square with four degrees of freedom.
CLEAR_MARGIN = 9.2  # Between two chi-squares: a likelihood ratio of 100.

_SEND_REPORT = "if it says the same again, save the report and attach it to a bug report"
_VERDICTS = {
    OK: "The router is ready. Leave it and its antennas as they are, and go on to the survey.",
    WARN: "The router works, but not everything is known to be right. See to the warnings, and check again.",
    FAIL: "The router is not ready. See to what failed, and check again.",
}


class Finding(NamedTuple):
    level: str
    code: str
    text: str  # Unless the level is OK, it ends with what to do.


def judge(poses: Mapping[str, Pose], site: Site, unheard: str, gone: bool = False) -> dict[str, Any]:
    """The report, as JSON values, on the poses so far.

    `unheard` says why a phone may not be heard, or why the router is `gone` at the check's end.
    """
    heard = {name: pose for name, pose in poses.items() if pose.frames >= MIN_FRAMES}
    findings = [_frame_rate(poses, unheard)]
    if gone and heard:
        findings = [Finding(FAIL, "offline", f"the router dropped out during the check. {unheard}")]
    pi = {pose.chip for pose in heard.values()} == {PI_CHIP} and any(is_pi(site, name) for name in site.router_names)
    names = {0: "only"} if pi else {core: name for core, name in ANTENNAS.items() if radio_for(site).cores >> core & 1}
    if heard:
        findings += _radio(heard, site, PI_CHIP if pi else AC86U_CHIP)
        findings += (antennas := list(_antennas(heard, names)))
        if not pi:
            findings.append(_layout(heard, site, antennas_work=all(finding.level != FAIL for finding in antennas)))
    level = max((finding.level for finding in findings), key=list(_VERDICTS).index)
    return {
        "format": FORMAT,
        "csiloc": __version__,
        "channel": f"{site.channel}/{site.bandwidth}",
        "antennas": [{"core": core, "name": name} for core, name in names.items()],
        "poses": {name: _pose_to_json(pose) for name, pose in poses.items()},
        "findings": [finding._asdict() for finding in findings],
        "level": level,
        "verdict": _VERDICTS[level],
    }


def _frame_rate(poses: Mapping[str, Pose], unheard: str) -> Finding:
    for name, pose in poses.items():
        if pose.frames < MIN_FRAMES:
            heard = f"{pose.frames} frames of the phone were heard in the {name} pose"
            return Finding(FAIL, "frames", f"{heard}, which is too few. {unheard}")
    rate_hz = min(pose.rate_hz for pose in poses.values())
    if rate_hz < SLOW_HZ:
        remedy = "keep the phone's screen on, and have it send: an upload, or this check on its own page"
        return Finding(WARN, "frames", f"as few as {rate_hz:.1f} frames a second; {remedy}")
    return Finding(OK, "frames", f"{rate_hz:.0f} frames a second, or more")


def _radio(poses: Mapping[str, Pose], site: Site, chip: str) -> Iterator[Finding]:
    channel = f"{site.channel}/{site.bandwidth}"
    if others := sorted({pose.channel for pose in poses.values()} - {channel}):
        remedy = "make its bundle from this site, and install it again"
        yield Finding(FAIL, "channel", f"it listens on {others[0]}, but the site is on {channel}; {remedy}")
    if chips := sorted({pose.chip for pose in poses.values()} - {chip}):
        remedy = "if it is a Raspberry Pi, give it antennas = [[0, 0, 0]] in the plan"
        yield Finding(FAIL, "chip", f"its chip is a bcm{chips[0]}, not the RT-AC86U's; {remedy}")
    if others:
        return
    widths = sum((Counter(pose.widths) for pose in poses.values()), Counter[int]())
    shares = ", ".join(f"{count / widths.total():.0%} at {width} MHz" for width, count in widths.most_common())
    if widths[site.bandwidth] >= MIN_WIDE_SHARE * widths.total():
        yield Finding(OK, "width", f"the frames are {shares}")
    else:
        remedy = f"set the access point to {site.bandwidth} MHz and to 802.11ac, since Wi-Fi 6 and 7 data gives no CSI"
        yield Finding(WARN, "width", f"the frames are {shares}; {remedy}")


def _antennas(poses: Mapping[str, Pose], names: Mapping[int, str]) -> Iterator[Finding]:
    """A fade weakens a core in one pose, and a fault in all. So each core is judged by its best."""
    cores = list(names)
    present, power_dbm, smoothness = (
        np.array([getattr(pose, name) for pose in poses.values()]) for name in ("present", "power_dbm", "smoothness")
    )
    strongest_dbm = np.fmax.reduce(power_dbm[:, cores], axis=1)
    below_db = np.fmin.reduce(strongest_dbm[:, None] - power_dbm)
    faults = []
    for core in cores:
        name = f"the {names[core]} antenna (core {core})"
        remedy = "screw it tight, or swap it with another to see if the fault follows it"
        remedy = (
            remedy
            if core in STOCK_ORDER and len(cores) > 1
            else "it cannot be reached, so use another router if you can"
        )
        if present[:, core].max() < MIN_SHARE:
            faults.append(Finding(FAIL, "missing", f"{name} is not in most frames; install a bundle of csiloc's again"))
        elif np.fmax.reduce(smoothness[:, core]) < MIN_SMOOTHNESS:
            faults.append(Finding(FAIL, "dead", f"{name} gives only noise; {remedy}"))
        elif below_db[core] >= LOOSE_DB:
            level, code = (FAIL, "dead") if below_db[core] >= DEAD_DB else (WARN, "loose")
            problem = f"{name} seems {code}, {below_db[core]:.0f} dB below the best"
            faults.append(Finding(level, code, f"{problem}; {remedy}"))
    yield from faults
    if np.isnan(strongest_dbm).all():
        remedy = "build dhd.ko from a current nexmon_csi"
        yield Finding(WARN, "power", f"its driver reports no power, so a loose antenna would go unseen; {remedy}")
    elif (best_dbm := np.nanmax(strongest_dbm)) < FAINT_DBM:
        remedy = "check that you stand at this router with this phone, and that its antennas are on"
        yield Finding(WARN, "power", f"{best_dbm:.0f} dBm is faint for a phone so near; {remedy}")
    elif not faults and len(cores) > 1:
        limit = f"in at least one pose, each is less than {LOOSE_DB:.0f} dB below the strongest"
        yield Finding(OK, "power", f"no antenna seems loose: {limit}")


def _layout(poses: Mapping[str, Pose], site: Site, antennas_work: bool) -> Finding:
    widths = set.intersection(*(set(pose.widths) for pose in poses.values()))
    widths = {width for width in widths if all(pose.widths[width] >= MIN_FRAMES for pose in poses.values())}
    if len(poses) < len(SIDES) or not widths or not antennas_work:
        needs = "frames of one width from the front, the left and the right" if antennas_work else "sound antennas"
        return Finding(WARN, "layout_unchecked", f"the antennas' order was not checked; that needs {needs}")
    phasors = {name: pose.phasors[max(widths)] for name, pose in poses.items()}
    if min(abs(each[np.ix_(STOCK_ORDER, STOCK_ORDER)]).min() for each in phasors.values()) < MIN_COHERENCE:
        remedy = f"hold the phone still, and {_SEND_REPORT}"
        return Finding(WARN, "unsteady", f"the phases between antennas wander; {remedy}")
    return _order(phasors, site)


def _order(phasors: Mapping[str, Complex], site: Site) -> Finding:
    """Only the outer antennas are ordered. The inner one's place is unknown, so it could pass for any of them."""
    misfit = chi_squares(phasors, site)
    best, second = sorted(misfit, key=misfit.__getitem__)[:2]
    if best == STOCK_ORDER and misfit[best] <= MAX_CHI_SQUARE and misfit[second] - misfit[best] >= CLEAR_MARGIN / 2:
        return Finding(OK, "layout", "the phases follow the stock layout: cores 1, 3 and 0 from left to right")
    if misfit[best] > MAX_CHI_SQUARE or misfit[STOCK_ORDER] - misfit[best] < CLEAR_MARGIN:
        remedy = "stand the antennas upright, keep clear of walls and metal, and measure the moves"
        return Finding(WARN, "layout_unclear", f"the phases show no clear order of antennas; {remedy}; {_SEND_REPORT}")
    if best == STOCK_ORDER[::-1]:
        remedy = "face its front, move to your own left first, and no further than you are told"
        problem = "the phases follow the stock layout's mirror image"
        return Finding(WARN, "layout_mirrored", f"{problem}; {remedy}; {_SEND_REPORT}")
    order = "cores {}, {} and {} from left to right".format(*best)
    return Finding(WARN, "layout_other", f"the phases suggest {order}, not the stock 1, 3 and 0; {_SEND_REPORT}")


def _pose_to_json(pose: Pose) -> dict[str, Any]:
    """Lists are by core. Phases are against the middle antenna, in the commonest width of frame."""
    width = max(pose.widths, key=pose.widths.__getitem__, default=None)
    phasors = pose.phasors[width][:, STOCK_ORDER[1]] if width else np.zeros(CORES, complex)
    return {
        "frames": pose.frames,
        "rate_hz": round(pose.rate_hz, 1),
        "channel": pose.channel,
        "chip": pose.chip,
        "width_mhz": width,
        "widths": {str(width): count for width, count in pose.widths.items()},
        "power_dbm": _rounded(pose.power_dbm, 1),
        "smoothness": _rounded(pose.smoothness, 2),
        "phase_deg": _rounded(np.where(phasors == 0, np.nan, np.angle(phasors, deg=True)), 0),
        "steadiness": _rounded(abs(phasors), 2),
    }


def _rounded(values: Float, digits: int) -> list[float | None]:
    return [round(value, digits) if math.isfinite(value) else None for value in values.tolist()]
