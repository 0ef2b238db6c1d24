"""Cleaning CSI: taking out what the two radios, and not the channel, did to a frame's subcarriers.

For the channel H, a core reports g R[k] F[k] H[k] on subcarrier k. R is the sender's phase rotation, F the receiver's
filter, and g the gain of its automatic gain control (AGC). `equalise` divides by R F, and `cancel_gain` replaces g.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from edge.arrays import Complex, Float, Int
from edge.csi.occupancy import Occupancy, occupancy
from edge.csi.samples import AC86U_CHIP
from edge.csi.subcarriers import SPACING_HZ, SUBCHANNEL_MHZ, receiver_filter, rotation, subcarrier_indices, trusted

_TINY = np.finfo(np.float32).tiny


def power(values: Complex) -> Float:
    """The squared magnitude."""
    return np.square(values.real) + np.square(values.imag)


def delay_profile(samples: Complex) -> Float:
    """The power delay profile [frame, sample] of a CIR [frame, core, sample]: its power, summed over the cores."""
    parts = samples.view(np.float32)
    squares = np.einsum("fcs,fcs->fs", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


def equalise(csi: Complex, bandwidth: int, chip: str) -> Complex:
    """Raw CSI [frame, core, bin] divided by R F, and zero on untrusted subcarriers."""
    return np.multiply(csi, _correction(bandwidth, chip == AC86U_CHIP), dtype=np.complex64, order="C")


def clean_csi(csi: Complex, bandwidth: int, chip: str) -> Iterator[tuple[Int, int, Complex]]:
    """The channel's response from raw CSI [frame, core, bin], in the groups of `by_width`."""
    equalised = equalise(csi, bandwidth, chip)
    return by_width(equalised, bandwidth, occupancy(equalised, bandwidth))


def by_width(csi: Complex, bandwidth: int, filled: Occupancy) -> Iterator[tuple[Int, int, Complex]]:
    """Equalised CSI [frame, core, bin] in groups of one width: the frames' indices, their MHz, and their CSI."""
    for count in sorted(counts := set(filled.parts.tolist())):
        rows, width = (filled.parts == count).nonzero()[0], SUBCHANNEL_MHZ * count
        if width < bandwidth:
            yield rows, width, cut_out(csi, rows, filled.first[rows], width)
        else:
            yield rows, width, csi if len(counts) == 1 else csi[rows]


def cut_out(csi: Complex, rows: Int, first: Int, width: int) -> Complex:
    """`width` MHz of some frames' equalised CSI, from their `first` subchannels, as if the router were tuned to it."""
    bins, factors = _narrow_bands(round(csi.shape[2] * SPACING_HZ / 1e6), width)
    band = first * SUBCHANNEL_MHZ // width
    starts = (rows[:, None] * csi.shape[1] + np.arange(csi.shape[1])) * csi.shape[2]
    return csi.take(starts[..., None] + bins[band, None]) * factors[band, None]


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


@cache
def _correction(bandwidth: int, known_filter: bool) -> Complex:
    """The factor [bin] that equalises the trusted subcarriers, and zeroes the rest."""
    response = rotation(bandwidth) * (receiver_filter(bandwidth) if known_filter else 1)
    return (trusted(bandwidth) / response).astype(np.complex64)


@cache
def _narrow_bands(bandwidth: int, width: int) -> tuple[Int, Complex]:
    """The bins [band, bin] of each band of this width, in its own FFT order, and the factor for each.

    The sender applied the narrow width's rotation, so the wide one is put back and that one is taken out.
    """
    bins = np.fft.ifftshift(subcarrier_indices(bandwidth).argsort().reshape(bandwidth // width, -1), 1)
    return bins, rotation(bandwidth)[bins] * _correction(width, known_filter=False)
