"""Takes: one recording of one device, by all the routers that heard it."""

import logging
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.csi.arrays.npz import is_npz
from edge.csi.mac import format_mac
from edge.csi.readings import FeatureSettings, Readings, read_rssi
from edge.errors import InputError
from edge.site.plan import Site
from edge.site.takes.clocks import AGREEMENT_S, describe_offset
from edge.site.takes.folders import SIMULATED, TAKE_HOLDS, TakeFiles, table_signal, take_files, take_folders
from edge.site.takes.logs import Log, read_log
from edge.site.takes.recordings import Recordings, scan_recordings
from edge.text import fold, listed, shown, suggest

log = logging.getLogger(__name__)

MAX_SAMPLE = 10_000  # Readings. It bounds the memory, and more of a still device add little.

_STAMP = re.compile(r"[-_.](?:\d{5}_)?\d{4}[-_:t\d]{4,}$")  # The time that dumpcap and tcpdump -G add to a name.


@dataclass(frozen=True)
class Take:
    """An opened take, with its routers' clocks on one time base."""

    path: Path
    name: str
    signal: str  # "csi", "rssi" or "cir".
    device: str  # Its MAC address; empty if the files do not say, or nothing was heard.
    bandwidth: int  # MHz of the CSI; the site's for other signals.
    routers: tuple[str, ...]  # Those that heard the device.
    problems: tuple[str, ...]  # What is wrong, with the remedies.
    _source: Recordings | Log = field(repr=False)

    @property
    def span(self) -> tuple[float, float]:
        """When the recording began and ended, on the readings' clock."""
        return self._source.span

    @property
    def simulated(self) -> bool:
        """Whether its folder says that no real router recorded it."""
        return (self.path / SIMULATED).exists()

    @property
    def corrections_s(self) -> tuple[float, ...]:
        """What was added to the times of each of `routers`."""
        return tuple(self._source.corrections_s.values())

    def readings(self, settings: FeatureSettings) -> Readings:
        """All the device's readings, in order of time. There are none if no router heard it."""
        return Readings.join(list(self.stream(settings)) or [_no_readings(settings)])

    def sample(self, settings: FeatureSettings, most: int = MAX_SAMPLE) -> Readings:
        """The same, or if there are more than `most`, a repeatable reservoir sample that includes the newest."""
        kept, priorities, rng = _no_readings(settings), np.zeros(0), np.random.default_rng(0)
        for block in self.stream(settings):
            kept, priorities = Readings.join([kept, block]), np.append(priorities, rng.random(len(block)))
            if len(priorities) > most:
                rows = np.append(np.sort(priorities[:-1].argpartition(most - 1)[: most - 1]), -1)
                kept, priorities = kept[rows], priorities[rows]
        return kept

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        """All of them in blocks, in flat memory."""
        return self._source.stream(settings)


def open_take(path: Path | str, site: Site, device: int | None = None) -> Take:
    """The take in a folder, of the device with this MAC address or else the one most heard. Logs its problems."""
    folder = Path(path)
    if not (files := take_files(folder, site.router_names)):
        remedy = "it looks like a survey, so name the takes in it" if take_folders(folder) else TAKE_HOLDS
        raise InputError(f"{folder}: holds no recording; {remedy}")
    take = scan_take(folder, files, site, device)
    for problem in take.problems:
        log.warning("%s: %s", folder, problem)
    return take


def scan_take(folder: Path, files: TakeFiles, site: Site, device: int | None) -> Take:
    """Read a take once, to find its device, its routers' clocks and its problems."""
    source: Recordings | Log
    if files.table:
        source, signal, bandwidth = read_log(files.table, site, device), table_signal(files.table), site.bandwidth
        problems = _unknown_routers(source.unknown, len(source.time) > 0, files.table, site)
    else:
        paths, unknown = _captures_by_router(files, site)
        problems = _unknown_routers(unknown, bool(paths), folder, site)
        source = scan_recordings(paths, site, device)
        signal, bandwidth = "csi", source.bandwidth
    problems += source.problems
    if files.unread:
        problems.append(f"{_subject(files.unread)} not read; {TAKE_HOLDS}")
    if files.notes:
        log.info("%s: %s no recording, and not read", folder, _subject(files.notes))
    problems += _clock_problems(site, source.corrections_s)
    routers = tuple(site.router_names[router] for router in source.corrections_s)
    if not routers:
        who = "anything" if device is None else format_mac(device)
        problems.append(f"no router heard {who}; record again while the device sends, on the routers' channel")
    name = Path(os.path.abspath(folder)).name
    return Take(folder, name, signal, source.device, bandwidth, routers, tuple(problems), source)


def _captures_by_router(files: TakeFiles, site: Site) -> tuple[dict[int, tuple[Path, ...]], list[str]]:
    """Each router's files, and the names that are no router's."""
    indices = {fold(name): index for index, name in enumerate(site.router_names)}
    paths: dict[int, tuple[Path, ...]] = {}
    unknown = []
    for name, own in files.captures.items():
        unstamped = None if is_npz(own[0]) else indices.get(_STAMP.sub("", fold(name)))
        if (index := indices.get(fold(name), unstamped)) is None:
            unknown.append(name)
        elif index not in paths or not is_npz(own[0]):  # Arrays come last, and give way to a capture.
            paths[index] = paths.get(index, ()) + own
    return paths, unknown


def _subject(names: Collection[str]) -> str:
    """Names as the start of a message: `'a' is`, or `'a', 'b' are`."""
    return listed([shown(name) for name in sorted(names)], 4) + (" is" if len(names) == 1 else " are")


def _no_readings(settings: FeatureSettings) -> Readings:
    return read_rssi(np.zeros(0), np.zeros(0, int), np.zeros(0), settings)


def _unknown_routers(names: Collection[str], any_known: bool, source: Path, site: Site) -> list[str]:
    if not names:
        return []
    first = min(names)
    problem = f"{_subject(names)} not among the site's routers"
    if not any_known:
        raise InputError(f"{source}: {problem}; {suggest(first, site.router_names)}")
    return [f"{problem}, and left out; {suggest(first, site.router_names)}"]


def _clock_problems(site: Site, corrections_s: dict[int, float]) -> list[str]:
    return [
        f"the clock of {site.router_names[router]} is {describe_offset(seconds)}, and is corrected; set it with NTP"
        for router, seconds in corrections_s.items()
        if abs(seconds) >= AGREEMENT_S
    ]
