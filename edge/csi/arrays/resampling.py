"""A channel that was measured at any frequencies, estimated on the subcarriers of a 20, 40 or 80 MHz channel.

The channel is a sum of paths on a grid of delays t_i, whose gains a_i are independent and have the variances p_i:

    H(f) = sum_i a_i exp(-2 pi j f t_i).

With A those exponentials at the measured frequencies, B at the wanted ones and noise of variance s, the linear minimum
mean square error (LMMSE) estimate from the measurements y is

    B (A* A + s diag(1 / p))^-1 A* y.

Subcarriers that are D apart cannot tell a delay from one that is 1 / D later, and the receiver's timing adds another
delay to every frame. So each frame's strongest path is first moved to delay zero, where p is highest. Of a path's
aliases the estimate then takes the one nearest to it, and beyond the measured band it fades out instead of ringing.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float
from edge.csi.channels import BANDWIDTHS
from edge.csi.clean import power
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices

FILLED = 0.7  # The share of a width that the subcarriers must span to count as that wide. 802.11's span 0.81 or more.
NOISE = 1e-3  # The variance s, for a channel of unit power: about what the receivers have at best.

# The prior p has two parts. A room's echoes rise quickly to the strongest path, and decay after it. A sender's other
# antennas repeat them up to 600 ns sooner or later, which is believed only as far as the subcarriers can show it.
RISE_S, DECAY_S = 15e-9, 40e-9
REPEATS_SHARE, REPEATS_SPREAD_S = 0.1, 200e-9
_SPREADS_IN_PERIOD = 8  # At most so wide is that part, so that it has died away at its aliases.
_LONGEST_DELAY_S = 700e-9  # On the grid, either side of the strongest path.
_LATEST_TIMING_S = 1.2e-6  # A frame's own delay is looked for this far either way: more than OFDM's guard interval.
_OVERSAMPLING = 1.25  # Of the grid, so that the band's two edges are not tied to each other.


@dataclass(frozen=True, eq=False)
class Band:
    """The channel that a set of subcarriers is read as."""

    centre_hz: float
    width: int  # MHz
    used: Bool  # [subcarrier]: those that lie in it.
    offset_hz: Float  # [used subcarrier], from the centre.

    @classmethod
    def of(cls, frequency_hz: Float, wanted_hz: float, widest: int) -> "Band":
        """The widest band that the subcarriers fill, up to `widest` MHz. Of more, the part nearest to `wanted_hz`."""
        half_hz = widest * 1e6 / 2
        centre_hz = min(max(wanted_hz, frequency_hz.min() + half_hz), frequency_hz.max() - half_hz)
        distance_hz = abs(frequency_hz - centre_hz)
        used = distance_hz <= max(half_hz + 1, distance_hz.min())
        low_hz, high_hz = frequency_hz[used].min(), frequency_hz[used].max()
        width = max((mhz for mhz in BANDWIDTHS if high_hz - low_hz >= FILLED * mhz * 1e6), default=BANDWIDTHS[0])
        return cls((low_hz + high_hz) / 2, width, used, frequency_hz[used] - (low_hz + high_hz) / 2)

    @cached_property
    def period_s(self) -> float:
        """Delays that are this far apart look alike. A few closer subcarriers do not change that."""
        gaps_hz = np.diff(np.unique(self.offset_hz))
        return 1 / max(float(np.quantile(gaps_hz, 0.25, method="lower")) if len(gaps_hz) else 0, SPACING_HZ)

    def resampled(self, csi: Complex) -> Complex:
        """CSI [frame, antenna, subcarrier] as [frame, antenna, bin] in FFT order, less each frame's own delay."""
        matrices = _matrices(self.offset_hz.tobytes(), self.width, self.period_s)
        csi = csi[..., self.used]
        strongest = power(_times(csi, matrices.search.T)).sum(1).argmax(1)
        # [alias, frame, antenna, gain]. Aliases differ where the spacing is uneven, as it is across the band's centre.
        gains = _times(csi * matrices.search[strongest, None] * matrices.aliases[:, None, None], matrices.to_gains)
        unexplained = power(csi).sum((1, 2)) - power(gains).sum((2, 3))
        likeliest = (unexplained * matrices.doubt[:, None]).argmin(0)
        return _times(gains[likeliest, np.arange(len(csi))], matrices.to_bins)


class _Matrices(NamedTuple):
    """With L L* = A* A + s diag(1 / p), the whitened gains are L^-1 A* y. A likely y leaves them all its energy."""

    search: Complex  # [delay, subcarrier]: takes out each delay of one period.
    aliases: Complex  # [alias, subcarrier]: takes out whole periods, as far as a receiver's timing can be off.
    doubt: Float  # [alias]: the factor by which it must fit better than no delay does.
    to_gains: Complex  # [subcarrier, gain]
    to_bins: Complex  # [gain, bin]


@lru_cache(8)
def _matrices(offsets: bytes, width: int, period_s: float) -> _Matrices:
    offset_hz, step_s = np.frombuffer(offsets), 1 / (_OVERSAMPLING * width * 1e6)
    delays_s = _grid(_LONGEST_DELAY_S, step_s)
    deviation = np.sqrt(_prior(delays_s, period_s))[:, None]
    measured = deviation * _paths(delays_s, offset_hz)
    wanted = deviation * _paths(delays_s, subcarrier_indices(width) * SPACING_HZ)
    whitening = np.linalg.inv(np.linalg.cholesky(measured @ measured.conj().T + NOISE * np.eye(len(delays_s))))
    periods_s = _grid(_LATEST_TIMING_S, period_s)
    return _Matrices(
        search=_paths(-_grid(period_s / 2, step_s / 2), offset_hz).astype(np.complex64),
        aliases=_paths(-periods_s, offset_hz).astype(np.complex64),
        doubt=1 + abs(periods_s) / _LATEST_TIMING_S,
        to_gains=(whitening @ measured).conj().T.astype(np.complex64),
        to_bins=(whitening @ wanted).astype(np.complex64),
    )


def _times(values: Complex, matrix: Complex) -> Complex:
    """The product along the last axis, in one call. numpy's own makes one for each of the other axes' rows."""
    return (values.reshape(-1, values.shape[-1]) @ matrix).reshape(*values.shape[:-1], -1)


def _prior(delays_s: Float, period_s: float) -> Float:
    """The share p [delay] of the power that is expected at each delay from the strongest path."""
    room = np.exp(np.minimum(delays_s / RISE_S, -delays_s / DECAY_S))
    repeats = np.exp(-np.square(delays_s / min(REPEATS_SPREAD_S, period_s / _SPREADS_IN_PERIOD)) / 2)
    return (1 - REPEATS_SHARE) * room / room.sum() + REPEATS_SHARE * repeats / repeats.sum()


def _grid(reach_s: float, step_s: float) -> Float:
    return step_s * np.arange(-round(reach_s / step_s), round(reach_s / step_s) + 1)


def _paths(delays_s: Float, offset_hz: Float) -> Complex:
    """The frequency responses [delay, subcarrier] of lone paths."""
    return np.exp(-2j * np.pi * np.outer(delays_s, offset_hz))
