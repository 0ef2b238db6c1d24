"""The check of a new router: what it measures of a phone that is held before it, then to the left and to the right."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

import numpy as np

from edge.arrays import Complex, Float, Real
from edge.csi import Datagrams, assemble_frames
from edge.csi.antennas import PITCH_M
from edge.csi.channels import centre_hz, describe_chanspec
from edge.csi.clean import clean_csi, power
from edge.csi.subcarriers import CORES, subcarrier_indices
from edge.site import Site

SIDES = {"front": 0, "left": -1, "right": 1}
"""The poses, in order, with the sign of each move. Left and right are the holder's, who faces the router's front."""
STOCK_ORDER = (1, 3, 0)
"""The cores of the outer antennas, from left to right. Core 2 is inside the case."""
DISTANCE_M = 1.5
"""Near enough for the direct path to outweigh the echoes, and far enough for a hand to find the angle."""
STEP_RAD = math.pi / 3
"""The phase difference between neighbouring antennas that the side poses aim at. It tells the orders apart best."""
BEND_SPREAD_RAD, STEP_SPREAD_RAD = math.radians(30), math.radians(25)
"""What echoes, and a hand that is some 5 cm off, are expected to add."""

_SPEED_OF_LIGHT_M_S = 299_792_458.0
_OFFSET_GRAIN_M = 0.05  # A hand measures no finer.
_OVERSAMPLING = 4  # Of the CIR, since the cores' delays differ by a quarter of a sample.
_MAX_FRAMES = 500  # Of one pose. It bounds the work, and more add little to a mean.


@dataclass(frozen=True)
class Pose:
    """What was heard in one pose. Arrays are [core], and NaN where nothing is known."""

    frames: int
    rate_hz: float
    channel: str
    chip: str
    widths: dict[int, int]  # Frames by their MHz.
    present: Float  # The share of frames that have this core.
    power_dbm: Float  # The median.
    smoothness: Float  # The correlation of neighbouring subcarriers: near 1 for a channel, near 0 for noise.
    phasors: dict[int, Complex]  # For each width [core, core]: the mean of the direct path's unit phasor between two.


def side_offset_m(site: Site) -> float:
    """How far to the side the phone is held.

    A move x at a distance r changes the angle of arrival by x / r, and so the phase difference of antennas d apart by
    2 pi d x / (lambda r).
    """
    return round(STEP_RAD / _phase_per_m(site) / _OFFSET_GRAIN_M) * _OFFSET_GRAIN_M


def directions(site: Site) -> dict[str, str]:
    """What to tell the holder, for each pose."""
    offset = f"{100 * side_offset_m(site):.0f} cm"
    return {
        "front": f"Face the router's front from {DISTANCE_M:g} m away, with nothing between. "
        "Hold the phone upright at the antennas' height, in line with the middle one.",
        "left": f"Stay where you are, and move the phone {offset} to your left of that line.",
        "right": f"Now move it to {offset} to your right of that line.",
    }


def measure(datagrams: Datagrams, seconds: float | None = None) -> Pose:
    """One device's datagrams at one router, from so many `seconds` of listening; by default, from first to last."""
    frames = assemble_frames(datagrams)
    if not (count := len(frames.time)):
        return Pose(0, 0.0, "", "", {}, np.zeros(CORES), np.full(CORES, np.nan), np.full(CORES, np.nan), {})
    span_s = float(np.ptp(frames.time))
    rate_hz = count / seconds if seconds else (count - 1) / span_s if span_s else 0.0
    frames = frames[np.arange(0, count, math.ceil(count / _MAX_FRAMES))]
    groups: dict[int, list[Complex]] = {}
    for _, width, csi in clean_csi(frames.csi, frames.bandwidth, frames.chip):
        groups.setdefault(width, []).append(csi.astype(complex))
    by_width = {width: np.concatenate(parts) for width, parts in groups.items()}
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # An absent core is all NaN.
        power_dbm = np.nanmedian(frames.power_dbm, axis=0)
        smoothness = np.nanmedian(np.concatenate([_smoothness(csi) for csi in by_width.values()]), axis=0)
    return Pose(
        count,
        rate_hz,
        describe_chanspec(int(np.bincount(datagrams.chanspec).argmax())),
        frames.chip,
        {width: round(len(csi) * count / len(frames.time)) for width, csi in sorted(by_width.items())},
        frames.csi.any(axis=2).mean(axis=0),
        power_dbm,
        smoothness,
        {width: _direct_phasors(csi, width) for width, csi in by_width.items()},
    )


def chi_squares(phasors: Mapping[str, Complex], site: Site) -> dict[tuple[int, ...], float]:
    """How badly each order of the outer antennas' cores, from left to right, explains the poses' phasors [core, core].

    Each core adds a phase of its own, which drops out of the change from the front pose. In an evenly spaced row, the
    changes u and v of the left and the right antenna against the middle one are opposite. So the bend u + v is zero,
    and the step (u - v) / 2 follows the move. With s the step that the move should give, over both side poses,

        chi-square = sum of ((u + v) / bend spread)^2 + (((u - v) / 2 - s) / step spread)^2.
    """
    step_rad = _phase_per_m(site) * side_offset_m(site)
    by_order: dict[tuple[int, ...], float] = {}
    for left, middle, right in permutations(STOCK_ORDER):
        chi_square = 0.0
        for pose in ("left", "right"):
            u, v = (phasors[pose] * phasors["front"].conj())[[left, right], middle]
            bend = np.angle(u * v)
            step_error = np.angle(u * np.exp(1j * (SIDES[pose] * step_rad - bend / 2)))
            chi_square += (bend / BEND_SPREAD_RAD) ** 2 + (step_error / STEP_SPREAD_RAD) ** 2
        by_order[left, middle, right] = float(chi_square)
    return by_order


def _phase_per_m(site: Site) -> float:
    """The radians between neighbouring antennas for each metre that the phone moves sideways: 2 pi d / (lambda r)."""
    return 2 * math.pi * centre_hz(site.channel, site.bandwidth) / _SPEED_OF_LIGHT_M_S * PITCH_M / DISTANCE_M


def _smoothness(csi: Complex) -> Float:
    """The correlation [frame, core] of neighbouring subcarriers in cleaned CSI H [frame, core, bin].

    It is 2 |sum H[k]* H[k + 1]| / sum (|H[k]|^2 + |H[k + 1]|^2), over the pairs in which both are trusted. For a smooth
    channel in white noise, that is about SNR / (1 + SNR).
    """
    below, above = csi[..., :-1], csi[..., 1:]
    energy = (power(below) + power(above)) * ((below != 0) & (above != 0))
    return 2 * abs(np.vecdot(below, above)) / energy.sum(axis=2)


def _direct_phasors(csi: Complex, width: int) -> Complex:
    """The direct path's phase between each two cores, as a unit phasor that is averaged over frames: [core, core].

    The path is read on the oversampled CIR's rising edge, at half the peak's power, where echoes have added least.
    """
    csi = _divided(csi, np.linalg.norm(csi, axis=2, keepdims=True))
    padded = np.zeros((*csi.shape[:2], _OVERSAMPLING * csi.shape[2]), complex)
    padded[..., subcarrier_indices(width)] = csi
    cir = np.fft.ifft(padded)
    profile, rows = power(cir).sum(axis=1), np.arange(len(cir))
    before_peak = (profile.argmax(axis=1)[:, None] + np.arange(-2 * _OVERSAMPLING, 1)) % profile.shape[1]
    risen = profile[rows[:, None], before_peak] >= profile.max(axis=1, keepdims=True) / 2
    direct: Complex = cir[rows, :, before_peak[rows, risen.argmax(axis=1)]]
    direct = _divided(direct, abs(direct))
    pairs = direct[:, :, None] * direct[:, None].conj()
    return _divided(pairs.sum(axis=0), np.count_nonzero(pairs, axis=0))


def _divided(values: Complex, divisor: Real) -> Complex:
    return np.divide(values, divisor, out=np.zeros_like(values), where=divisor > 0)
