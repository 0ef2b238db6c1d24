"""Takes that are captures or arrays, one for each router. They are read again at each use, to spare memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from statistics import mode

import numpy as np

from edge.csi.arrays.npz import is_npz
from edge.csi.capture import Capture
from edge.csi.channels import chanspec, describe_chanspec
from edge.csi.datagrams import Datagrams, Kind
from edge.csi.frames import FRAME_GAP_S, FrameAssembler, assemble_frames
from edge.csi.mac import format_mac
from edge.csi.readings import FeatureSettings, Readings, read_frames
from edge.csi.subcarriers import CORES
from edge.csi.summary import MAX_TALLIED, tally
from edge.errors import InputError
from edge.site.plan import Site
from edge.site.takes.arrays import ArrayRecording, scan_arrays
from edge.site.takes.clocks import StepRemover
from edge.site.takes.identities import other_addresses
from edge.site.takes.steps import silences
from edge.site.takes.timelines import Retiming, Timeline, align

_FRAMES_AT_ONCE = 512  # A take this short is read in one go, since a call costs as much as dozens of frames.


@dataclass(frozen=True)
class _Recording:
    """The device's datagrams in one router's capture."""

    paths: tuple[Path, ...]
    router: int
    kind: Kind
    device: int
    count: int  # Of its datagrams of the first spatial stream.
    retiming: Retiming

    def datagrams(self) -> Iterator[tuple[Datagrams, float]]:
        """Blocks on the take's clock, each with the time that the capture has reached."""
        remover = StepRemover()
        for datagrams in chain.from_iterable(Capture(path, self.router) for path in self.paths):
            if datagrams.kind == self.kind:
                time = self.retiming(remover(datagrams.time))
                datagrams, wanted = replace(datagrams, time=time), datagrams.sender == self.device
                yield datagrams if wanted.all() else datagrams[wanted], time[-1]

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        assembler = FrameAssembler()
        for datagrams, reached in self.datagrams():
            yield read_frames(assembler.push(datagrams, reached - FRAME_GAP_S), settings)
        if len(assembler):
            yield read_frames(assembler.flush(), settings)


@dataclass(frozen=True)
class Recordings:
    """The captures that hold the device, and the arrays."""

    parts: tuple[_Recording, ...]
    arrays: tuple[ArrayRecording, ...]
    device: str
    bandwidth: int
    corrections_s: dict[int, float]  # What was added to each router's times.
    problems: tuple[str, ...]
    span: tuple[float, float]

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        short = sum(part.count for part in self.parts) <= _FRAMES_AT_ONCE * CORES
        if short and not self.arrays and len({part.kind for part in self.parts}) == 1:
            blocks = [datagrams for part in self.parts for datagrams, _ in part.datagrams()]
            return iter([read_frames(assemble_frames(Datagrams.join(blocks)), settings)] if blocks else [])
        return _merge_by_time([part.stream(settings) for part in self.parts + self.arrays])


def scan_recordings(paths: dict[int, tuple[Path, ...]], site: Site, device: int | None) -> Recordings:
    """Read each router's recording once, to find the device, the clocks and what is wrong."""
    problems: list[str] = []
    arrays = scan_arrays({router: files[0] for router, files in paths.items() if is_npz(files[0])}, site, problems)
    paths = {router: _in_recording_order(own, problems) for router, own in sorted(paths.items()) if not is_npz(own[0])}
    scans = {router: _scan_files(files, problems) for router, files in paths.items()}
    if device is None:
        senders = sum((scan.senders for kinds in scans.values() for scan in kinds), Counter[int]())
        device = max(sorted(senders), key=senders.__getitem__, default=-1)
    chosen = {
        router: max(kinds, key=lambda scan: scan.senders[device])
        for router, kinds in scans.items()
        if any(scan.senders[device] for scan in kinds)
    }
    timelines = {router: (chosen.get(router) or arrays[router]).timeline for router in sorted({*chosen, *arrays})}
    retimings = align(timelines)
    for router, scan in chosen.items():
        problems += [f"{paths[router][0].name}: {problem}" for problem in scan.problems(site)]
    problems += [f"{scan.path.name}: {problem}" for scan in arrays.values() for problem in scan.timeline.problems()]
    if best := max(chosen.values(), key=lambda scan: scan.senders[device], default=None):
        problems += other_addresses(device, best.spans, best.senders)
    runs = [timeline.runs + retimings[router].correction_s for router, timeline in timelines.items()]
    problems += silences(runs)
    parts = tuple(
        _Recording(paths[router], router, scan.kind, device, scan.senders[device], retimings[router])
        for router, scan in chosen.items()
    )
    return Recordings(
        parts,
        tuple(ArrayRecording(scan.path, router, site, retimings[router]) for router, scan in arrays.items()),
        format_mac(device) if parts else "",
        mode([part.kind.bandwidth for part in parts] + [scan.width for scan in arrays.values()] or [site.bandwidth]),
        {router: retiming.correction_s for router, retiming in retimings.items()},
        tuple(problems),
        (float(min(map(np.min, runs), default=0)), float(max(map(np.max, runs), default=0))),
    )


@dataclass
class _Scan:
    """What one pass finds of one kind of datagram in one capture."""

    kind: Kind
    senders: Counter[int] = field(default_factory=Counter)
    spans: dict[int, tuple[float, float]] = field(default_factory=dict)  # When each of them was first and last heard.
    timeline: Timeline = field(default_factory=Timeline)
    chanspec: int = 0

    def add(self, datagrams: Datagrams) -> None:
        first_stream = datagrams.sender[datagrams.stream == 0]
        tally(self.senders, first_stream)
        time = self.timeline.add(datagrams.time, datagrams.sender, datagrams.sequence, len(first_stream) / CORES)
        senders = datagrams.sender.tolist()
        first = dict(zip(senders[::-1], time[::-1].tolist(), strict=True))
        for sender, last in dict(zip(senders, time.tolist(), strict=True)).items():
            self.spans[sender] = self.spans.get(sender, (first[sender],))[0], last
        if len(self.spans) > 2 * MAX_TALLIED:
            self.spans = {sender: span for sender, span in self.spans.items() if sender in self.senders}
        self.chanspec = int(datagrams.chanspec[-1])

    def problems(self, site: Site) -> Iterator[str]:
        yield from self.timeline.problems()
        if self.chanspec != chanspec(site.channel, site.bandwidth):
            channels = f"{describe_chanspec(self.chanspec)}, but the site is on {site.channel}/{site.bandwidth}"
            yield f"is on channel {channels}; correct the router or the site's [radio]"


def _in_recording_order(paths: tuple[Path, ...], problems: list[str]) -> tuple[Path, ...]:
    """One router's files in order of recording, less copies. Their names mislead if a ring of files has wrapped."""
    if len(paths) == 1:
        return paths
    starts: dict[float, Path] = {}
    blank = []
    for path in paths:
        try:
            first = next(iter(Capture(path)), None)
        except InputError as error:  # Such as the last, if tcpdump was killed as it began it.
            problems.append(f"{str(error).removeprefix(f'{path.parent}/')} (this file is left out)")
            continue
        if first is None:
            blank.append(path)
        elif (other := starts.setdefault(first.time[0], path)) != path:
            problems.append(f"{path.name}: begins as {other.name} does, and is left out; remove the copy")
    counted = all(path.name.startswith(paths[0].name) and path.suffix[1:].isalnum() for path in paths)
    counted &= not any(path.suffix[1:].isdecimal() for path in paths)  # tcpdump counts up, but logrotate down.
    return (*(starts[time] for time in (starts if counted else sorted(starts))), *blank) or paths[:1]


def _scan_files(paths: tuple[Path, ...], problems: list[str]) -> list[_Scan]:
    scans: dict[Kind, _Scan] = {}
    for path in paths:
        if path.is_file() and not path.stat().st_size:  # What tcpdump leaves if it is killed before it hears anything.
            problems.append(f"{path.name}: is empty; if that router should have heard the device, record again")
            continue
        capture = Capture(path)
        for datagrams in capture:
            scans.setdefault(datagrams.kind, _Scan(datagrams.kind)).add(datagrams)
        problems += [f"{path.name}: {problem}" for problem in capture.problems]
    return list(scans.values())


def _merge_by_time(streams: Sequence[Iterator[Readings]]) -> Iterator[Readings]:
    """Merge streams that are each in order of time."""
    reached = dict.fromkeys(streams, -np.inf)
    waiting: list[Readings] = []
    latest = -np.inf
    while reached:
        slowest = min(reached, key=reached.__getitem__)
        if (block := next(slowest, None)) is None:
            del reached[slowest]
        elif len(block):
            waiting.append(block)
            reached[slowest] = block.time[-1]
        if len(waiting) > len(streams) or (waiting and not reached):  # Sorting pays once each has brought a block.
            readings = Readings.join(waiting)
            order = readings.time.argsort(kind="stable")
            due = readings.time[order].searchsorted(min(reached.values(), default=np.inf), "right")
            waiting = [readings[order[due:]]]
            if due:
                readings = readings[order[:due]]
                readings.time[:] = np.maximum(readings.time, latest)  # A clock may have been set back a little.
                latest = readings.time[-1]
                yield readings
