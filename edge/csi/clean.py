"""Undo what the receiver did to a frame's subcarriers: guards, rotation, filter, idle subchannels and gain control."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.subcarriers import SUBCHANNEL_MHZ, receiver_filter, rotation, subcarrier_indices, subchannels, trusted

IDLE_SUBCHANNEL = 10 ** (-16 / 10)  # Idle ones measure 23 dB or more below the strongest; fading seldom reaches 16.
_TINY = np.finfo(np.float32).tiny


def power(values: Complex) -> Float:
    """The squared magnitude."""
    return np.square(values.real) + np.square(values.imag)


def profile_of(samples: Complex) -> Float:
    """The power [frame, sample] of samples [frame, core, sample], over all cores."""
    parts = samples.view(np.float32)
    squares = np.einsum("fcs,fcs->fs", parts, parts)
    return squares[:, ::2] + squares[:, 1::2]


def clean_csi(csi: Complex, bandwidth: int, chip: str) -> Iterator[tuple[Int, int, Complex]]:
    """CSI [frame, core, bin] as the air gave it, zero on subcarriers that say nothing, in groups of one width.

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
        yield rows, width, cleaned[rows].take(bins, -1) * (rotation(bandwidth)[bins] * _correction(width, False))


def frame_widths(csi: Complex, bandwidth: int, chip: str) -> Int:
    """The MHz that each frame of raw CSI [frame, core, bin] fills."""
    return SUBCHANNEL_MHZ * _filled_subchannels(_corrected(csi, bandwidth, chip), bandwidth).sum(1)


def cancel_gain(csi: Complex, power_dbm: Float) -> Float:
    """The factors [frame, core] that rescale each core's CSI [frame, core, bin] to its share of the received power.

    The receiver's gain control works per core and per frame; the power [frame, core] is read before it. Cores whose
    power is unknown get equal shares, and the shares add up to one.
    """
    parts = csi.view(np.float32)
    energy = np.vecdot(parts, parts)
    below_db = np.fmin(power_dbm - np.fmax.reduce(power_dbm, axis=1, keepdims=True), 0)  # Zero for NaN.
    share = 10 ** (below_db / 10) * (energy > 0)
    return np.sqrt(share / np.maximum(energy * share.sum(1, keepdims=True), _TINY))


def _corrected(csi: Complex, bandwidth: int, chip: str) -> Complex:
    return np.multiply(csi, _correction(bandwidth, chip == "4366c0"), dtype=np.complex64, order="C")


def _filled_subchannels(csi: Complex, bandwidth: int) -> Bool:
    """[frame, subchannel]: a frame fills one subchannel, an aligned pair, or all."""
    parts = csi.view(np.float32).reshape(*csi.shape[:2], bandwidth // SUBCHANNEL_MHZ, -1)
    mean = np.vecdot(parts, parts).reshape(len(csi), -1) @ _subchannel_means(bandwidth, csi.shape[1])
    filled = ~(mean < IDLE_SUBCHANNEL * mean.max(1, keepdims=True))
    if filled.shape[1] == 4 and not filled.all():
        filled |= (filled[:, :2].any(1) & filled[:, 2:].any(1))[:, None]
    return filled


@cache
def _correction(bandwidth: int, known_filter: bool) -> Complex:
    response = rotation(bandwidth) * (receiver_filter(bandwidth) if known_filter else 1)
    return (trusted(bandwidth) / response).astype(np.complex64)


@cache
def _subchannel_means(bandwidth: int, cores: int) -> Float:
    """The matrix from the energy in each core's runs of 20 MHz, in FFT order, to each subchannel's mean power."""
    of_bin, count = subchannels(bandwidth), bandwidth // SUBCHANNEL_MHZ
    member = of_bin.reshape(count, -1)[:, :1] == np.arange(count)
    return np.tile(member / np.bincount(of_bin, trusted(bandwidth)), (cores, 1)).astype(np.float32)
