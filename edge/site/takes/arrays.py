"""A take's arrays, `<router>.npz`, beside the plan: which core each antenna is, and whether the band is the site's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from edge.csi.antennas import INNER_CORE
from edge.csi.arrays.file import NAMES, ArrayFile, read_arrays
from edge.csi.arrays.npz import MAX_BYTES, unpacked_bytes
from edge.csi.arrays.resampling import Band
from edge.csi.channels import LAST_2_GHZ_CHANNEL
from edge.csi.readings import FeatureSettings, Readings
from edge.csi.subcarriers import CORES
from edge.errors import InputError
from edge.site.plan import Router, Site
from edge.site.takes.clocks import StepRemover
from edge.site.takes.timelines import Retiming, Timeline

_OFF_CENTRE_MHZ = 4  # Less than the step between two channels. Sparse subcarriers may lie a little to one side.


@dataclass(frozen=True)
class ArrayRecording:
    """One router's file, which is read again at each use."""

    path: Path
    router: int
    site: Site
    retiming: Retiming

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        if len((arrays := read_arrays(self.path)).rows):
            time = self.retiming(StepRemover()(arrays.time[arrays.rows]))
            cores = _cores(self.path, arrays, self.site.routers[self.router], self.site)
            yield from arrays.readings(time, self.router, cores, self.site.centre_hz, settings)


@dataclass(frozen=True)
class ArrayScan:
    """What one pass finds of one file."""

    path: Path
    width: int  # MHz
    timeline: Timeline


def scan_arrays(paths: Mapping[int, Path], site: Site, problems: list[str]) -> dict[int, ArrayScan]:
    """The routers' files that hold any frame. What is wrong with them is added to `problems`."""
    if (size := sum(unpacked_bytes(path, NAMES) for path in paths.values())) > MAX_BYTES:
        over = f"{size >> 20} MB, over the limit of {MAX_BYTES >> 20}"
        raise InputError(f"{min(paths.values()).parent}: its arrays unpack to {over}; split the take")
    scans = {}
    for router, path in sorted(paths.items()):
        arrays = read_arrays(path)
        band, frames = arrays.band(site.centre_hz, site.bandwidth), len(arrays.rows)
        found = list(arrays.problems(band))
        if band:
            unnumbered = np.zeros(frames, int)
            found += [*_band_problems(band, site), *_antenna_problems(path, arrays, site.routers[router], site)]
            scans[router] = ArrayScan(path, band.width, Timeline())
            scans[router].timeline.add(arrays.time[arrays.rows], unnumbered, unnumbered, frames)
        problems += [f"{path.name}: {problem}" for problem in found]
    return scans


def _cores(path: Path, arrays: ArrayFile, router: Router, site: Site) -> list[int]:
    """The core of each antenna: the plan's in their order. At 2.4 GHz, three of four are an RT-AC86U's outer ones."""
    count, planned = len(arrays.antennas), len(router.antennas or range(CORES))
    if arrays.antennas[planned:].any():
        remedy = f"give {router.name} {count} `antennas` in the plan, or leave some out"
        raise InputError(f"{path}: has {count} antennas, but the plan has {planned}; {remedy}")
    if (count, planned) == (CORES - 1, CORES) and site.channel <= LAST_2_GHZ_CHANNEL:
        return [core for core in range(CORES) if core != INNER_CORE]
    return list(range(count))


def _antenna_problems(path: Path, arrays: ArrayFile, router: Router, site: Site) -> Iterator[str]:
    """One antenna gives no bearing, so it does not matter where it is, and only its power says much."""
    if arrays.antennas.sum() == 1 and np.isnan(arrays.rssi_dbm).all():
        yield "has one antenna and no rssi, which says little of where a device is; add the received power in dBm"
    cores = _cores(path, arrays, router, site)
    if 1 < len(cores) < len(router.antennas or range(CORES)):
        whose = "the plan's" if router.antennas else "an RT-AC86U's"
        taken = f"its {len(cores)} antennas are taken for {whose} cores {', '.join(map(str, cores))}"
        yield f"{taken}; give {router.name} just these `antennas` in the plan"


def _band_problems(band: Band, site: Site) -> Iterator[str]:
    """A narrower band may lie anywhere within the site's channel."""
    if abs(band.centre_hz - site.centre_hz) > ((site.bandwidth - band.width) / 2 + _OFF_CENTRE_MHZ) * 1e6:
        own = f"{site.channel}/{site.bandwidth}, at {site.centre_hz / 1e6:.0f} MHz"
        yield f"is centred on {band.centre_hz / 1e6:.0f} MHz, but the site is on {own}; correct the site's [radio]"
