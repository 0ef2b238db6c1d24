"""Cleaning CSI: taking out what the two radios, and not the channel, did to a frame's subcarriers.

For the channel H, a core reports g R[k] F[k] H[k] on subcarrier k. R is the sender's phase rotation, F the receiver's
filter, and g the gain of its automatic gain control (AGC). `equalise` divides by R F, and `cancel_gain` replaces g.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from edge.arrays import Complex, Float, Int
from edge.csi.occupancy import occupancy
from edge.csi.samples import AC86U_CHIP
from edge.csi.subcarriers import SPACING_HZ, SUBCHANNEL_MHZ, receiver_filter, rotation, subcarrier_indices, trusted

_FRAMES_AT_ONCE = 64  # So that the work stays in the processor's cache.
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
    """The channel's response from raw CSI [frame, core, bin], zero on untrusted subcarriers, in groups of one width.

    Each group is its frames' indices, their width in MHz, and their CSI. A narrow frame is cut out of the wide
    channel, as if the router had been tuned to it, and so is the best copy of a duplicate.
    """
    return (group[:3] for group in clean_looks(csi, bandwidth, chip, 1))


def clean_looks(csi: Complex, bandwidth: int, chip: str, looks: int) -> Iterator[tuple[Int, int, Complex, int]]:
    """The groups of `clean_csi`, each with a count. With two `looks`, so many of its last rows are second copies.

    A group costs as much as many frames do, so narrow frames wait until enough of them have gathered.
    """
    waiting: dict[int, list[tuple[Int, Complex]]] = {}  # By width. Second copies are under 0.
    for start in range(0, len(csi), _FRAMES_AT_ONCE):
        block = equalise(csi[start : start + _FRAMES_AT_ONCE], bandwidth, chip)
        filled = occupancy(block, bandwidth)
        for parts in (all_parts := set(filled.parts.tolist())):
            rows, width = (filled.parts == parts).nonzero()[0], SUBCHANNEL_MHZ * parts
            if width == bandwidth:
                yield start + rows, width, block if len(all_parts) == 1 else block[rows], 0
            else:
                waiting.setdefault(width, []).append((start + rows, _cut_out(block, rows, filled.first[rows], width)))
        if looks > 1 and len(filled.second):
            rows = filled.duplicate.nonzero()[0]
            waiting.setdefault(0, []).append((start + rows, _cut_out(block, rows, filled.second, SUBCHANNEL_MHZ)))
        gathered = sum(len(rows) for pieces in waiting.values() for rows, _ in pieces)
        if gathered > 2 * _FRAMES_AT_ONCE or start + _FRAMES_AT_ONCE >= len(csi):
            seconds = waiting.pop(0, [])
            for width, pieces in waiting.items():
                copies = seconds if width == SUBCHANNEL_MHZ else []
                rows, narrow = (np.concatenate(column) for column in zip(*pieces, *copies, strict=True))
                yield rows, width, narrow, sum(len(rows) for rows, _ in copies)
            waiting.clear()


def _cut_out(csi: Complex, rows: Int, first: Int, width: int) -> Complex:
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
