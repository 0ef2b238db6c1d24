"""Known paths through a receiver with known faults, down to the payloads' bytes.

The subcarrier plans are 802.11's, written out here so that a mistake in the product's cannot cancel itself.
"""

from dataclasses import dataclass

import numpy as np

from edge.csi import assemble_frames, parse_datagrams
from edge.csi.subcarriers import receiver_filter
from tests.support.radio import nexmon

FILLED = {20: (1, 28), 40: (2, 58), 80: (2, 122)}
PILOTS = {20: (7, 21), 40: (11, 25, 53), 80: (11, 39, 75, 103)}
FRAMES = 20

# Three paths, far enough apart to be told from each other at any bandwidth. Delays are in samples.
DELAYS = np.array([0, 4.2, 8.9])
LEVELS_DB = np.array([0, -4, -8])
PHASES = np.array([[0, 0.7, 1.4, 2.1], [1, -0.5, -2, 2.8], [2, 2.3, 2.6, 2.9]])  # [path, core]
CORE_DBM = np.array([-48, -51, -45, -54])


@dataclass(frozen=True)
class Faults:
    """The RT-AC86U's faults, each at about its measured size."""

    timing: bool = False
    phase: bool = False
    gain: bool = False
    noise: bool = False
    junk: bool = False
    pilots: bool = False
    flips: bool = False


ALL_BUT_FLIPS = Faults(timing=True, phase=True, gain=True, noise=True, junk=True, pilots=True)


def subcarriers(bandwidth):
    return np.fft.fftfreq(bandwidth * 16 // 5, 5 / 16 / bandwidth).round().astype(int)


def sent(width, delays=DELAYS, levels_db=LEVELS_DB, phases=PHASES):
    """The channel [core, bin] that a frame of this width shows, with the sender's turn of its subchannels."""
    k = subcarriers(width)
    gains = 10 ** (np.asarray(levels_db)[:, None] / 20) * np.exp(1j * np.asarray(phases))
    channel = gains.T @ np.exp(-2j * np.pi * np.outer(delays, k) / len(k))
    turn = {20: 1, 40: np.where(k > 0, 1j, 1), 80: np.where(k >= -64, -1, 1)}[width]
    return channel * turn * ((abs(k) >= FILLED[width][0]) & (abs(k) <= FILLED[width][1]))


def received(channel, bandwidth, faults=ALL_BUT_FLIPS, part=0, response=None, frames=FRAMES, seed=0):
    """CSI [frame, core, bin] at `bandwidth` of a channel from `sent`. A narrower one lies in this part, from below."""
    rng, bins = np.random.default_rng(seed), channel.shape[-1]
    k, width = subcarriers(bins * 5 // 16), bins * 5 // 16
    late_ns = 120 + rng.uniform(-25, 25, frames) + (np.arange(frames) % 7 == 3) * rng.uniform(30, 270, frames)
    late = faults.timing * late_ns[:, None] * width / 1e3 + faults.flips * rng.integers(2, size=(frames, 4)) / 4
    own = channel * np.exp(-2j * np.pi * late[..., None] * k / bins)
    own[..., np.isin(abs(k), PILOTS[width])] *= -4 if faults.pilots else 1

    csi = np.zeros((frames, 4, len(subcarriers(bandwidth))), complex)
    csi[..., part * bins : (part + 1) * bins] = np.fft.fftshift(own, -1)
    csi = np.fft.ifftshift(csi, -1) * (receiver_filter(bandwidth) if response is None else response)
    noise = rng.normal(size=(*csi.shape, 2)) @ [1, 1j] / 2**0.5
    guard = (abs(subcarriers(bandwidth)) < FILLED[bandwidth][0]) | (abs(subcarriers(bandwidth)) > FILLED[bandwidth][1])
    csi += noise * (faults.noise * 10 ** (-29 / 20) + faults.junk * 30 * guard)
    csi *= np.exp(2j * np.pi * faults.phase * rng.random((frames, 1, 1)))
    return csi * 2 ** (faults.gain * rng.integers(-3, 4, (frames, 4, 1)) / 2)


def packed(csi, chip):
    """One core's CSI [bin] in the chip's own words."""
    parts = np.stack([csi.real, csi.imag], -1)
    if chip != "4366c0":
        return np.rint(parts * 100).astype("<i2").tobytes()
    exponent = np.frexp(abs(parts).max(-1))[1].clip(-20) - 11
    real, imaginary = ((parts < 0) * 2048 + np.rint(abs(parts) / 2.0 ** exponent[:, None]).clip(max=2047)).T
    return ((real * 4096 + imaginary) * 64 + exponent % 64).astype("<u4").tobytes()


def as_frames(csi, cores=range(4), chip="4366c0", header="rssi", powers=CORE_DBM, router=0):
    """Frames that have been through the firmware and the product's reader. `powers` is [core] or [frame, core]."""
    fields = {"chip": chip, "header": header, "bandwidth": csi.shape[-1] * 5 // 16}
    powers = np.broadcast_to(powers, csi.shape[:2]).tolist()
    payloads = [
        nexmon.payload(core, 0, 1 + frame, csi=packed(csi[frame, core], chip), powers=powers[frame], **fields)
        for frame in range(len(csi))
        for core in cores
    ]
    return assemble_frames(parse_datagrams(nexmon.stacked(payloads), np.arange(len(payloads)) * 1e-3, router))
