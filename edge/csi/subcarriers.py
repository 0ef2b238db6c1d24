"""What each FFT bin of a channel holds, and what the receiver does to it. Every array is [bin], in FFT order."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from edge.arrays import Bool, Complex, Int

SPACING_HZ = 312.5e3
CORES = 4
SUBCHANNEL_MHZ = 20

_OCCUPIED = {20: (1, 28), 40: (2, 58), 80: (2, 122)}
_PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}

# The RT-AC86U's filter, as polynomials in frequency over half the bandwidth. They are fitted to UbiLocate's
# 80 MHz captures, and its 40 MHz captures follow the same curve.
_FILTER_GAIN_DB = (1.56, -0.59, -5.78, 0.0, 1.44)
_FILTER_PHASE_RAD = (0.0, 2.843, 0.0, -6.855, 0.0, 11.189, 0.0, -12.038)


def subcarrier_indices(bandwidth: int) -> Int:
    """Each bin's distance from the channel's centre, in subcarriers."""
    bins = round(bandwidth * 1e6 / SPACING_HZ)
    return np.fft.ifftshift(np.arange(bins) - bins // 2)


def occupied(bandwidth: int) -> Bool:
    """The subcarriers that a VHT frame of full width fills. The rest are guards, and hold junk."""
    lowest, highest = _OCCUPIED[bandwidth]
    distance = abs(subcarrier_indices(bandwidth))
    return (distance >= lowest) & (distance <= highest)


def trusted(bandwidth: int) -> Bool:
    """Those that are right in every frame: no pilots, and none that the status overwrites or a legacy frame lacks."""
    subcarriers = subcarrier_indices(bandwidth)
    spoilt = abs(subcarriers) > 26 if bandwidth == 20 else subcarriers == 2
    return occupied(bandwidth) & ~spoilt & ~np.isin(abs(subcarriers), _PILOTS[bandwidth])


def rotation(bandwidth: int) -> Complex:
    """The turn that a sender gives each subchannel to keep its peak power down."""
    subcarriers = subcarrier_indices(bandwidth)
    turned, turn = {20: (subcarriers > 0, 1), 40: (subcarriers > 0, 1j), 80: (subcarriers >= -64, -1)}[bandwidth]
    return np.where(turned, turn, 1).astype(np.complex64)


def receiver_filter(bandwidth: int) -> Complex:
    """The response of the bcm4366c0's channel filter, less its delay."""
    subcarriers = subcarrier_indices(bandwidth)
    place = 2 * subcarriers / len(subcarriers)
    response = 10 ** (polyval(place, _FILTER_GAIN_DB) / 20) * np.exp(1j * polyval(place, _FILTER_PHASE_RAD))
    return response.astype(np.complex64)


def subchannels(bandwidth: int) -> Int:
    """Which 20 MHz part of the channel each bin lies in, counted from the bottom."""
    subcarriers = subcarrier_indices(bandwidth)
    return (subcarriers - subcarriers.min()) * (bandwidth // SUBCHANNEL_MHZ) // len(subcarriers)
