"""Which part of a wide channel a frame fills, and whether it is one frame or copies of a narrow one.

A non-HT duplicate is a legacy frame that is repeated in each 20 MHz, as control frames often are. Each copy reaches the
receiver with a phase and a delay of its own, so the copies do not join into one wide CIR. They show by the gaps between
them, which a true wide frame fills. Power is measured as the correlation of neighbouring subcarriers,

    P = mean over cores and k of H[k + 1] H[k]*,

since a channel changes little from one subcarrier to the next, while noise averages out.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.subcarriers import CORES, SUBCHANNEL_MHZ, subcarrier_indices, subchannels, trusted

# A subchannel with less than this share of the strongest one's power is idle. Idle ones measure 23 dB or more below
# it, and fading seldom reaches 16 dB.
IDLE_SUBCHANNEL = 10 ** (-16 / 10)
# A duplicate's gaps measure 20 dB or more below the subcarriers beside them. Fading cannot make so steep an edge: even
# a perfect null in the middle of every gap leaves about this share.
EMPTY_GAP = 0.25

_GAP, _BESIDE = (2, 5), (6, 10)  # Subcarriers from the border between two subchannels.
_BAND_SHARE = 0.25  # Of the whole band in the power that a gap is compared with, since what is beside it may be faded.
# Copies near the centre frequency are read, as the cores' phases were calibrated there. The order changes only if one
# is much the weaker, so that a still device's frames stay alike.
_PREFERENCE = {2: np.array([1, 4]), 4: np.array([1, 4, 12, 2])}
_BINS = 64  # In a subchannel.
_BITS, _NONE, _ONES = 1 << np.arange(4), np.zeros(0, int), np.ones(CORES, np.float32)


class Occupancy(NamedTuple):
    """The subchannels to read, counted from the bottom of the channel. Of a duplicate, that is its best copy."""

    first: Int  # [frame]
    parts: Int  # [frame]: how many, which is 1, 2 or 4.
    duplicate: Bool  # [frame]
    second: Int  # [duplicate]: the next best copy of each duplicate.


def occupancy(csi: Complex, bandwidth: int) -> Occupancy:
    """What each frame of equalised CSI [frame, core, bin] fills: one subchannel, an aligned pair, or all."""
    parts, frames = bandwidth // SUBCHANNEL_MHZ, len(csi)
    if parts == 1:
        return _all_wide(frames, parts)
    products = csi.conj()
    pairs = products.reshape(-1)[:-1]  # Those that span two cores have no weight.
    pairs *= csi.reshape(-1)[1:]
    summed = (_ONES[: csi.shape[1]] @ products.view(np.float32)).view(np.complex64)
    power = summed[:, :-1] @ _weights(bandwidth)
    level = abs(power[:, :parts])
    idle = level < IDLE_SUBCHANNEL * level.max(1, keepdims=True)
    gapped = (power[:, parts::2] * power[:, parts + 1 :: 2].conj()).real < 0  # [frame, wide band]
    if not np.count_nonzero(idle) and not np.count_nonzero(gapped[:, 0]):
        return _all_wide(frames, parts)
    first, count, band = _bands(parts)[:, ~idle @ _BITS[:parts]]
    duplicate = gapped[np.arange(frames), band] & (count > 1)
    if not np.count_nonzero(duplicate):
        return Occupancy(first, count, duplicate, _NONE)
    ranked = (-level[duplicate] * _PREFERENCE[parts]).argsort(1)
    first[duplicate], count[duplicate] = ranked[:, 0], 1
    return Occupancy(first, count, duplicate, ranked[:, 1])


def _all_wide(frames: int, parts: int) -> Occupancy:
    return Occupancy(np.zeros(frames, int), np.full(frames, parts), np.zeros(frames, bool), _NONE)


def _wide_bands(parts: int) -> list[tuple[int, int]]:
    """The first subchannel and the count of each band that is wider than one, the widest first."""
    return [(first, count) for count in (4, 2) for first in range(0, parts - count + 1, count)]


@cache
def _bands(parts: int) -> Int:
    """[(first, count, index among the wide bands), mask]: the least band that holds a mask's subchannels."""
    table = np.zeros((3, 1 << parts), int)
    for mask in range(1, 1 << parts):
        table[:2, mask] = mask.bit_length() - 1, 1
        for index, (first, count) in enumerate(_wide_bands(parts)):
            if mask.bit_count() > 1 and not mask & ~((1 << count) - 1 << first):
                table[:, mask] = first, count, index
    return table


@cache
def _weights(bandwidth: int) -> Complex:
    """The means [pair of bins, region] over each subchannel; then, for each wide band, G - EMPTY_GAP B and B.

    G is the mean over the band's gaps, and B that beside them.
    """
    parts, of_bin = bandwidth // SUBCHANNEL_MHZ, subchannels(bandwidth)
    place = subcarrier_indices(bandwidth) + _BINS * parts // 2  # From the bottom of the channel.

    def mean(bins: Bool) -> Float:
        bins = bins & trusted(bandwidth)
        pairs = bins[1:] & bins[:-1]
        return pairs / pairs.sum()

    regions = [mean(of_bin == part) for part in range(parts)]
    for first, count in _wide_bands(parts):
        from_border = abs(place[:, None] - _BINS * np.arange(first + 1, first + count)).min(1)
        gap, beside = (mean((from_border >= low) & (from_border <= high)) for low, high in (_GAP, _BESIDE))
        beside += _BAND_SHARE * (np.mean(regions[first : first + count], axis=0) - beside)
        regions += [gap - EMPTY_GAP * beside, beside]
    return np.stack(regions, axis=1).astype(np.complex64)
