"""Takes that are captures, one for each router. They are read again at each use, so that they cost no memory."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import mode

import numpy as np

from edge.arrays import Float
from edge.csi.capture import Capture
from edge.csi.channels import chanspec, describe_chanspec
from edge.csi.datagrams import Datagrams, Kind
from edge.csi.frames import FRAME_GAP_S, FrameAssembler, assemble_frames
from edge.csi.mac import format_mac
from edge.csi.readings import FeatureSettings, Readings, read_frames
from edge.csi.subcarriers import CORES
from edge.csi.summary import tally
from edge.errors import InputError
from edge.site.clocks import AGREEMENT_S, Clock, Steadier, corrections
from edge.site.plan import Site
from edge.site.steps import LONG_S, Step, describe_step, runs_between, silences, step_by_spans, steps_by_frames

_FRAMES_AT_ONCE = 512  # A take this short is read in one go, since a call costs as much as dozens of frames.


@dataclass(frozen=True)
class _Recording:
    """The device's datagrams in one router's capture."""

    paths: tuple[Path, ...]
    router: int
    kind: Kind
    device: int
    count: int  # Of its frames' cores.
    shift_s: float
    steps: tuple[Step, ...]
    correction_s: float

    def datagrams(self) -> Iterator[tuple[Datagrams, float]]:
        """Blocks on the take's clock, each with the time that the capture has reached."""
        steady = Steadier()
        for datagrams in chain.from_iterable(Capture(path, self.router) for path in self.paths):
            if datagrams.kind == self.kind:
                time = steady(datagrams.time) + self.shift_s
                for step in self.steps:
                    time = step(time)
                time += self.correction_s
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
    """The captures that hold the device."""

    parts: tuple[_Recording, ...]
    device: str
    bandwidth: int
    corrections_s: dict[int, float]  # What was added to each router's times.
    problems: tuple[str, ...]
    span: tuple[float, float]

    def stream(self, settings: FeatureSettings) -> Iterator[Readings]:
        short = sum(part.count for part in self.parts) <= _FRAMES_AT_ONCE * CORES
        if short and len({part.kind for part in self.parts}) == 1:
            blocks = [datagrams for part in self.parts for datagrams, _ in part.datagrams()]
            return iter([read_frames(assemble_frames(Datagrams.join(blocks)), settings)] if blocks else [])
        return _in_order([part.stream(settings) for part in self.parts])


def scan_captures(paths: dict[int, tuple[Path, ...]], site: Site, device: int | None) -> Recordings:
    """Read each router's capture once, to find the device, the clocks and what is wrong."""
    problems: list[str] = []
    paths = {router: _in_turn(files, problems) for router, files in sorted(paths.items())}
    kinds = {router: _scan(files, problems) for router, files in paths.items()}
    if device is None:
        senders = sum((heard.senders for found in kinds.values() for heard in found), Counter[int]())
        device = max(sorted(senders), key=senders.__getitem__, default=-1)
    chosen = {
        router: max(found, key=lambda heard: heard.senders[device])
        for router, found in kinds.items()
        if any(heard.senders[device] for heard in found)
    }
    _take_out_steps(list(chosen.values()))
    for router, heard in chosen.items():
        name = paths[router][0].name
        if heard.steps or heard.steady.joints:
            size_s = heard.steady.stepped_s + sum(step.size_s for step in heard.steps)
            problems.append(f"{name}: the clock {describe_step(size_s)}")
        if heard.chanspec != chanspec(site.channel, site.bandwidth):
            channels = f"{describe_chanspec(heard.chanspec)}, but the site is on {site.channel}/{site.bandwidth}"
            problems.append(f"{name}: is on channel {channels}; correct the router or the site's [radio]")
    clocks = [heard.clock for heard in chosen.values()]
    together = not all(clock.numbered for clock in clocks)  # Else they would share a frame, had they been.
    found_s = dict(zip(chosen, corrections(clocks, together).tolist(), strict=True))
    problems += silences([heard.runs + found_s[k] for k, heard in chosen.items()])
    parts = tuple(
        _Recording(paths[k], k, h.kind, device, h.senders[device], h.shift_s, tuple(h.steps), found_s[k])
        for k, h in chosen.items()
    )
    bandwidth = mode([part.kind.bandwidth for part in parts] or [site.bandwidth])
    ends = [float(end + found_s[k]) for k, heard in chosen.items() for end in (heard.clock.start, heard.clock.end)]
    span = min(ends, default=0.0), max(ends, default=0.0)
    return Recordings(parts, format_mac(device) if parts else "", bandwidth, found_s, tuple(problems), span)


@dataclass
class _Heard:
    """What one pass finds of one kind of datagram in one capture."""

    kind: Kind
    senders: Counter[int] = field(default_factory=Counter)
    clock: Clock = field(default_factory=Clock)
    steady: Steadier = field(default_factory=Steadier)
    chanspec: int = 0
    shift_s: float = 0.0  # Added to the steadied times, before the steps are taken out.
    steps: list[Step] = field(default_factory=list)

    @property
    def runs(self) -> Float:
        gaps = self.clock.gaps
        return runs_between(self.clock.start, gaps[gaps[:, 1] - gaps[:, 0] > LONG_S], self.clock.end)

    def add(self, datagrams: Datagrams) -> None:
        tally(self.senders, datagrams.sender[datagrams.stream == 0])
        self.clock.mark(self.steady(datagrams.time), datagrams.sender, datagrams.sequence)
        self.chanspec = int(datagrams.chanspec[-1])


def _in_turn(paths: tuple[Path, ...], problems: list[str]) -> tuple[Path, ...]:
    """One router's files in order of recording, less copies. They come in order of name, which a ring breaks."""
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


def _scan(paths: tuple[Path, ...], problems: list[str]) -> list[_Heard]:
    found: dict[Kind, _Heard] = {}
    for path in paths:
        if path.is_file() and not path.stat().st_size:  # What tcpdump leaves if it is killed before it hears anything.
            problems.append(f"{path.name}: is empty; if that router should have heard the device, record again")
            continue
        capture = Capture(path)
        for datagrams in capture:
            found.setdefault(datagrams.kind, _Heard(datagrams.kind)).add(datagrams)
        problems += [f"{path.name}: {problem}" for problem in capture.problems]
    return list(found.values())


def _take_out_steps(routers: list[_Heard]) -> None:
    for heard in routers:  # A clock keeps its last setting, unless its first is another router's.
        steady = (other.clock for other in routers if not other.steady.joints)
        offsets = [heard.clock.ahead_of(clock) for clock in steady] if heard.steady.joints else []
        if not any(offset is not None and abs(offset) < AGREEMENT_S for offset in offsets):
            heard.shift_s = heard.steady.stepped_s
            heard.clock.retime(partial(np.add, heard.shift_s))
    for heard in routers:
        others = [other for other in routers if other is not heard]
        joints = [time + heard.shift_s for time in heard.steady.joints]
        heard.steps = steps_by_frames(heard.clock, [other.clock for other in others], joints)
        if not all(each.clock.numbered for each in routers) and len(runs := heard.runs) > 1:
            pace_s = float(np.diff(runs).sum()) * CORES / max(CORES, heard.senders.total())
            if step := step_by_spans(runs, [other.runs for other in others], min(pace_s, AGREEMENT_S)):
                heard.clock.retime(step)
                heard.steps.append(step)


def _in_order(streams: Sequence[Iterator[Readings]]) -> Iterator[Readings]:
    """Merge streams that are each in order of time."""
    reached = dict.fromkeys(streams, -np.inf)
    waiting: list[Readings] = []
    given = -np.inf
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
                readings.time[:] = np.maximum(readings.time, given)  # A clock may have been set back a little.
                given = readings.time[-1]
                yield readings
