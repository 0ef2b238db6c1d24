"""The OFDM subcarriers of a channel, and what the radios do to each. Every array is [bin], in FFT order."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from edge.arrays import Bool, Complex, Int

SPACING_HZ = 312.5e3  # Between subcarriers, in 802.11a, n and ac.
SUBCHANNEL_MHZ = 20  # Wider channels are bonded from these.
CORES = 4  # The RT-AC86U's receive chains, which Broadcom calls cores. Each has one antenna.

# By bandwidth in MHz, 802.11ac's lowest and highest occupied subcarrier, and its pilots, on each side of DC.
_OCCUPIED = {20: (1, 28), 40: (2, 58), 80: (2, 122)}
_PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}
_HIGHEST_LEGACY = 26  # An 802.11a frame occupies no subcarrier beyond this.
_OVERWRITTEN = 2  # At 40 and 80 MHz, Nexmon writes the receiver's status over this subcarrier.

# The RT-AC86U's filter, as coefficients of polynomials in frequency over half the bandwidth, from the constant up.
# They are fitted to UbiLocate's 80 MHz captures, and its 40 MHz captures follow the same curve.
_FILTER_GAIN_DB = (1.56, -0.59, -5.78, 0.0, 1.44)
_FILTER_PHASE_RAD = (0.0, 2.843, 0.0, -6.855, 0.0, 11.189, 0.0, -12.038)


def subcarrier_indices(bandwidth: int) -> Int:
    """Each bin's subcarrier index k, which is 0 at the channel's centre and negative below it."""
    bins = round(bandwidth * 1e6 / SPACING_HZ)
    return np.fft.ifftshift(np.arange(bins) - bins // 2)


def occupied(bandwidth: int) -> Bool:
    """The subcarriers that an 802.11ac frame of full width fills. The rest, at DC and in the guard bands, hold junk."""
    lowest, highest = _OCCUPIED[bandwidth]
    distance = abs(subcarrier_indices(bandwidth))
    return (distance >= lowest) & (distance <= highest)


def trusted(bandwidth: int) -> Bool:
    """The subcarriers whose CSI is right in every frame.

    That leaves out those which the status overwrites or a legacy frame lacks, and the pilots, which are wrong in frames
    of four spatial streams.
    """
    subcarriers = subcarrier_indices(bandwidth)
    spoilt = abs(subcarriers) > _HIGHEST_LEGACY if bandwidth == 20 else subcarriers == _OVERWRITTEN
    return occupied(bandwidth) & ~spoilt & ~np.isin(abs(subcarriers), _PILOTS[bandwidth])


def rotation(bandwidth: int) -> Complex:
    """The phase rotation that a sender gives its subchannels, to lower the peak-to-average power ratio.

    It is j on the upper half of 40 MHz, and -1 on all but the lowest quarter of 80 MHz.
    """
    subcarriers = subcarrier_indices(bandwidth)
    rotated, factor = {20: (subcarriers > 0, 1), 40: (subcarriers > 0, 1j), 80: (subcarriers >= -64, -1)}[bandwidth]
    return np.where(rotated, factor, 1).astype(np.complex64)


def receiver_filter(bandwidth: int) -> Complex:
    """The frequency response of the bcm4366c0's channel filter, less its delay."""
    subcarriers = subcarrier_indices(bandwidth)
    frequency = 2 * subcarriers / len(subcarriers)
    response = 10 ** (polyval(frequency, _FILTER_GAIN_DB) / 20) * np.exp(1j * polyval(frequency, _FILTER_PHASE_RAD))
    return response.astype(np.complex64)


def subchannels(bandwidth: int) -> Int:
    """Which 20 MHz part of the channel each bin lies in, counted from the bottom."""
    subcarriers = subcarrier_indices(bandwidth)
    return (subcarriers - subcarriers.min()) * (bandwidth // SUBCHANNEL_MHZ) // len(subcarriers)
