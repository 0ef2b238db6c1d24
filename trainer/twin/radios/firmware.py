"""Frames as the UDP payloads that Nexmon's `rssi` firmware sends on a bcm4366c0."""

import numpy as np

from edge.arrays import Bytes, Complex, Float, Int
from edge.csi.datagrams import CHIPS, HEADER_BYTES, MAGIC, STATUS_BYTES, STATUS_POWER
from edge.csi.frames import Frames

READOUT_S = 0.8e-3  # Between a frame's datagrams. In real captures, all of them arrive within 2 to 6 ms.
_VHT = 3  # The frame type in the status's first byte: 802.11ac.
_STATUS_AT_20_MHZ = 4 * 28  # Bytes into the samples; on wider channels the status comes first.
_MAGNITUDE_BITS, _EXPONENT_BITS = 11, 6  # Of the chip's floating-point samples.
_HEADER = np.dtype(
    [
        ("magic", "<u2"),
        ("rssi", "i1"),
        ("control", "u1"),
        ("sender", "u1", 6),
        ("sequence", "<u2"),
        ("core", ">u2"),
        ("chanspec", "<u2"),
        ("chip", "<u2"),
    ]
)


def payloads(frames: Frames, chanspec: int) -> tuple[Bytes, Float]:
    """The payloads [datagram, byte] and their times, one for each core of each frame."""
    frame, core = np.nonzero(frames.cores)
    header = np.zeros(len(frame), _HEADER)
    header["magic"], header["chanspec"] = MAGIC, chanspec
    header["chip"] = next(number for number, chip in CHIPS.items() if chip == frames.chip)
    header["rssi"] = np.rint(np.nanmean(frames.power_dbm, axis=1))[frame]
    header["sender"] = frames.sender[frame, None] >> np.arange(40, -1, -8) & 0xFF  # The highest byte first.
    header["sequence"] = frames.sequence[frame] << 4  # The low four bits are the fragment number.
    header["core"] = core

    samples = _pack(frames.csi[frame, core]).view(np.uint8)
    status = samples[:, _STATUS_AT_20_MHZ if frames.bandwidth == 20 else 0 :][:, :STATUS_BYTES]
    status[:] = 0
    status[:, 0] = _VHT
    status[:, STATUS_POWER] = np.nan_to_num(frames.power_dbm).astype(np.int8).view(np.uint8)[frame]
    return np.hstack([header.view(np.uint8).reshape(-1, HEADER_BYTES), samples]), frames.time[frame] + core * READOUT_S


def _pack(csi: Complex) -> Int:
    """The chip's words: a sign and magnitude for each part, and an exponent that they share."""
    exponent = np.frexp(np.maximum(np.abs(csi.real), np.abs(csi.imag)))[1] - _MAGNITUDE_BITS
    exponent = exponent.clip(-(1 << _EXPONENT_BITS - 1), (1 << _EXPONENT_BITS - 1) - 1)
    words = exponent & (1 << _EXPONENT_BITS) - 1
    for part, shift in ((csi.imag, _EXPONENT_BITS), (csi.real, _EXPONENT_BITS + _MAGNITUDE_BITS + 1)):
        magnitude = np.rint(np.ldexp(np.abs(part), -exponent)).clip(0, (1 << _MAGNITUDE_BITS) - 1).astype(np.int32)
        words |= (magnitude | (part < 0) << _MAGNITUDE_BITS) << shift
    return words.astype("<u4")
