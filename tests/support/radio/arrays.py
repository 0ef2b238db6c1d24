"""Takes as arrays: captures turned into them, and channels in closed form."""

import shutil
from statistics import mode

import numpy as np

from edge.csi import assemble_frames, read_capture
from edge.csi.clean import equalise
from edge.csi.subcarriers import SPACING_HZ, subcarrier_indices, trusted
from tests.support.radio.nexmon import START


def as_arrays(source, target, site, every=2):
    """Copy a folder, with each capture as its main sender's channel on the subcarriers whose index `every` divides."""
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.pcap"))
    for capture in source.rglob("*.pcap"):
        if not len(frames := assemble_frames(read_capture(capture))):
            continue
        frames, index = frames[frames.sender == mode(frames.sender)], subcarrier_indices(frames.bandwidth)
        kept = trusted(frames.bandwidth) & (index % every == 0)
        csi = equalise(frames.csi, frames.bandwidth, frames.chip)[..., kept]
        power = {"rssi": frames.power_dbm} if np.isfinite(frames.power_dbm).any() else {}
        path = target / capture.relative_to(source).with_suffix(".npz")
        np.savez(path, csi=csi, frequency_hz=site.centre_hz + SPACING_HZ * index[kept], time=frames.time, **power)
    return target


def channel(frequency_hz, frames=6, antennas=4, late_s=150e-9):
    """[frame, antenna, subcarrier] of one room's three paths. Each frame has a delay and a phase of its own."""
    rng = np.random.default_rng(0)
    gains = np.exp(2j * np.pi * rng.random((4, 3)))[:antennas] * [1, 0.5, 0.3]
    delays_s = late_s + rng.uniform(-25e-9, 25e-9, (frames, 1, 1)) + np.array([0, 40e-9, 85e-9])[:, None]
    paths = np.exp(-2j * np.pi * (delays_s - delays_s[:, :1]) * frequency_hz)
    return gains @ paths * np.exp(-2j * np.pi * (delays_s[:, :1] * frequency_hz + rng.random((frames, 1, 1))))


def likeness(taps, others):
    """The least correlation of two sets of frames' taps, whatever each frame's scale and phase."""
    taps, others = (each.reshape(len(each), -1) for each in (taps, others))
    return (abs(np.vecdot(taps, others)) / np.linalg.norm(taps, axis=1) / np.linalg.norm(others, axis=1)).min()


def save(path, index=range(-122, 123, 2), centre_hz=5775e6, antennas=4, **changes):
    """Six frames of `channel` as a file. A change is an array, None for none, or a function of the usual array."""
    frequency_hz = centre_hz + SPACING_HZ * np.array(index)
    arrays = {"csi": channel(frequency_hz, antennas=antennas), "frequency_hz": frequency_hz}
    arrays |= {"time": START + np.arange(6) / 10, "rssi": np.full(6, -50)}
    arrays |= {name: change(arrays[name]) if callable(change) else change for name, change in changes.items()}
    with open(path, "wb") as file:
        np.savez(file, **{name: values for name, values in arrays.items() if values is not None})
    return path
