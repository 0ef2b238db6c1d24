"""Cleaning CSI: taking out what the two radios, and not the channel, did to a frame's subcarriers.

For the channel H, a core reports g R[k] F[k] H[k] on subcarrier k. R is the sender's phase rotation, F the receiver's
filter, and g the gain of its automatic gain control (AGC). `clean_csi` divides by R F, and `cancel_gain` replaces g.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.samples import AC86U_CHIP
from edge.csi.subcarriers import SUBCHANNEL_MHZ, receiver_filter, rotation, subcarrier_indices, subchannels, trusted

# A subchannel with less than this share of the strongest one's power is idle. Idle ones measure 23 dB or more below
# it, and fading seldom reaches 16 dB.
IDLE_SUBCHANNEL = 10 ** (-16 / 10)
_TINY = np.finfo(np.float32).tiny


def power(values: Complex) -> Float:
    """The squared magnitude."""
    return np.square(values.real) + np.square(values.imag)


def delay_profile(samples: Complex) -> Float:
    """The power delay profile [frame, sample] of a CIR [frame, core, sample]: its power, summed over the cores."""
    parts = samples.view(np.float32)
    squares = np.einsum("fcs,fcs->fs", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


def clean_csi(csi: Complex, bandwidth: int, chip: str) -> Iterator[tuple[Int, int, Complex]]:
    """The channel's response from raw CSI [frame, core, bin], zero on untrusted subcarriers, in groups of one width.

    Each group is its frames' indices, their width in MHz, and their CSI. A narrow frame is cut out of the wide
    channel, as if the router had been tuned to it.
    """
    cleaned = _corrected(csi, bandwidth, chip)
    filled = _filled_subchannels(cleaned, bandwidth)
    if filled.all():
        yield np.arange(len(csi)), bandwidth, cleaned
        return
    for pattern in np.unique(filled, axis=0):
        rows, width = np.flatnonzero((filled == pattern).all(1)), SUBCHANNEL_MHZ * int(pattern.sum())
        bins = np.flatnonzero(pattern[subchannels(bandwidth)])
        bins = np.fft.ifftshift(bins[np.argsort(subcarrier_indices(bandwidth)[bins])])
        # The sender applied the narrow width's rotation, so the wide one is put back and that one is taken out.
        correction = rotation(bandwidth)[bins] * _correction(width, known_filter=False)
        yield rows, width, cleaned[rows].take(bins, -1) * correction


def frame_widths(csi: Complex, bandwidth: int, chip: str) -> Int:
    """The MHz that each frame of raw CSI [frame, core, bin] fills."""
    return SUBCHANNEL_MHZ * _filled_subchannels(_corrected(csi, bandwidth, chip), bandwidth).sum(1)


def cancel_gain(csi: Complex, power_dbm: Float) -> Float:
    """The factors [frame, core] that rescale each core's CSI [frame, core, bin] to its share of the received power.

    The AGC works per core and per frame, but the power [frame, core] is read before it. With P that power in mW,

        factor = sqrt(share / sum_k |H[k]|^2),  where share = P / (the sum of P over the cores).

    A core whose power is unknown counts as being as strong as the strongest.
    """
    parts = csi.view(np.float32)
    energy = np.vecdot(parts, parts)
    below_db = np.fmin(power_dbm - np.fmax.reduce(power_dbm, axis=1, keepdims=True), 0)  # Zero for NaN.
    share = 10 ** (below_db / 10) * (energy > 0)
    return np.sqrt(share / np.maximum(energy * share.sum(1, keepdims=True), _TINY))


def _corrected(csi: Complex, bandwidth: int, chip: str) -> Complex:
    return np.multiply(csi, _correction(bandwidth, chip == AC86U_CHIP), dtype=np.complex64, order="C")


def _filled_subchannels(csi: Complex, bandwidth: int) -> Bool:
    """Which subchannels [frame, subchannel] each frame fills: one, an aligned pair, or all."""
    parts = csi.view(np.float32).reshape(*csi.shape[:2], bandwidth // SUBCHANNEL_MHZ, -1)
    mean = np.vecdot(parts, parts).reshape(len(csi), -1) @ _subchannel_means(bandwidth, csi.shape[1])
    filled = ~(mean < IDLE_SUBCHANNEL * mean.max(1, keepdims=True))
    if filled.shape[1] == 4 and not filled.all():  # A frame in both halves of 80 MHz fills it all.
        filled |= (filled[:, :2].any(1) & filled[:, 2:].any(1))[:, None]
    return filled


@cache
def _correction(bandwidth: int, known_filter: bool) -> Complex:
    """The factor [bin] that equalises the trusted subcarriers, and zeroes the rest."""
    response = rotation(bandwidth) * (receiver_filter(bandwidth) if known_filter else 1)
    return (trusted(bandwidth) / response).astype(np.complex64)


@cache
def _subchannel_means(bandwidth: int, cores: int) -> Float:
    """The matrix from the energy in each core's runs of 20 MHz, in FFT order, to each subchannel's mean power."""
    of_bin, count = subchannels(bandwidth), bandwidth // SUBCHANNEL_MHZ
    member = of_bin.reshape(count, -1)[:, :1] == np.arange(count)
    return np.tile(member / np.bincount(of_bin, trusted(bandwidth)), (cores, 1)).astype(np.float32)
