"""Delay bins: combinations of the CIR's taps that fade independently, each for one stretch of delays.

Taps are correlated, since one path's pulse reaches several. Let B be their covariance in a usual room, and M the same
with each path weighted by its delay. The generalised eigenvectors of M and B are eigenfilters whose outputs are
uncorrelated there, and each is as narrow in delay as can be. They crowd where the energy does, so the first bin
separates the first path from the later multipath better than any tap can, even at 20 MHz.
"""

from functools import cache

import numpy as np
from scipy.linalg import eigh
from scipy.ndimage import gaussian_filter1d

from edge.arrays import Float
from edge.csi.cir import LEAD, path_taps

# By the frame's width in MHz. A room's multipath fills only so many, and the rest would hold the receiver's leakage.
BINS_BY_WIDTH = {80: 6, 40: 4, 20: 3}
WIDTHS = tuple(BINS_BY_WIDTH)
DELAY_BINS = max(BINS_BY_WIDTH.values())
RESOLVED_MHZ = 80  # From this width the taps themselves resolve the first path, and each bin is one tap.
USED_TAPS = 9  # Later taps depend more on the furniture than on the plan.

# The power delay profile that is assumed of a usual room: a first path, and then an exponential decay.
FIRST_PATH_SHARE = 0.5  # Of the energy.
FIRST_PATH_JITTER_TAPS = 0.2
DECAY_NS = 30.0
NOISE_SHARE = 3e-3  # Of the energy, in every tap. It keeps the eigenfilters from amplifying weak combinations.

# The mean and standard deviation, in taps, of errors that a traced path's delay may have. The channel model mixes them.
DELAY_ERRORS = ((0.0, 0.15), (-0.3, 0.35), (0.3, 0.5), (0.4, 1.2))
_STEP_TAPS = 0.05
_DELAYS = np.arange(-3, 14, _STEP_TAPS)  # The delays that are tabulated, in taps after the first path.


@cache
def eigenfilters(width: int) -> Float:
    """The matrix [tap, bin] from the first taps to the bins, earliest first. A bin that this width lacks is zero."""
    if width >= RESOLVED_MHZ:
        return np.eye(USED_TAPS, DELAY_BINS, 1 - LEAD, np.float32)
    pulse, profile = _pulses(width), _usual_profile(width)
    plain = pulse.T * profile @ pulse + NOISE_SHARE * np.eye(USED_TAPS)
    delayed = pulse.T * (profile * _DELAYS) @ pulse + NOISE_SHARE * USED_TAPS / 2 * np.eye(USED_TAPS)
    subspace = eigh(plain)[1][:, -DELAY_BINS:]
    filters = subspace @ eigh(subspace.T @ delayed @ subspace, subspace.T @ plain @ subspace)[1]
    used = np.arange(DELAY_BINS) < BINS_BY_WIDTH[width]
    filters *= used * np.sign(filters.sum(0)) / np.linalg.norm(filters, axis=0)
    return filters.astype(np.float32)


@cache
def usual_powers(width: int) -> Float:
    """Each bin's share [bin] of the power in a usual room."""
    power = _usual_profile(width) @ np.square(_pulses(width) @ eigenfilters(width))
    return power / power.sum()


def bin_powers(delay_taps: Float, width: int) -> Float:
    """The power [..., delay error, bin] that a path of unit energy leaves, if it is so many taps after the first."""
    return _power_table(width).take(np.rint((delay_taps - _DELAYS[0]) / _STEP_TAPS).astype(int), 0, mode="clip")


@cache
def _power_table(width: int) -> Float:
    """[delay, delay error, bin]"""
    power = np.square(_pulses(width) @ eigenfilters(width))
    power /= (_usual_profile(width) @ power).sum()
    blurred = [
        np.roll(gaussian_filter1d(power, deviation / _STEP_TAPS, axis=0), -round(mean / _STEP_TAPS), 0)
        for mean, deviation in DELAY_ERRORS
    ]
    return np.stack(blurred, 1).astype(np.float32)


def _pulses(width: int) -> Float:
    """The taps [delay, tap] of a lone path."""
    return path_taps(_DELAYS / (width * 1e6), width, bridged=True)[:, :USED_TAPS].real.astype(float)


def _usual_profile(width: int) -> Float:
    """The share of the energy [delay] in a usual room."""
    first = np.exp(-np.square(_DELAYS / FIRST_PATH_JITTER_TAPS) / 2)
    later = np.exp(-abs(_DELAYS) / (DECAY_NS * width * 1e-3)) * (_DELAYS > 0)
    return FIRST_PATH_SHARE * first / first.sum() + (1 - FIRST_PATH_SHARE) * later / later.sum()
