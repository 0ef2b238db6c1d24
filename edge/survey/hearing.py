"""When each router heard a take's device. It tells which taps count, what went wrong, and whether a redo is poorer."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from edge.arrays import Float, Int
from edge.csi.capture import Capture
from edge.csi.mac import parse_identity
from edge.errors import InputError
from edge.hub.outputs.heard import FrameCount
from edge.site import Site
from edge.site.takes.folders import take_files
from edge.site.takes.logs import read_log
from edge.survey.pace import NODES, ROUTERS, Pace
from edge.text import fold, listed

POORER = 0.6  # A redo with less than this share of what the take has is clearly poorer. It is assumed.
_MINOR = 0.25  # A router that heard less than this share of the take was at the edge of its range.

Run = tuple[float, float]  # The first and last time of frames with no silence between them.


@dataclass
class RouterHearing:
    count: FrameCount = field(default_factory=FrameCount)
    runs: tuple[Run, ...] = ()  # Replaced, never altered, so that another thread may read it.

    @property
    def seconds(self) -> float:
        return sum(last - first for first, last in self.runs)


class Hearing:
    """Times are those of the frames."""

    def __init__(self, routers: Sequence[str], pace: Pace) -> None:
        self.routers, self.pace = {router: RouterHearing() for router in routers}, pace
        self._senders = Counter[int]()

    @classmethod
    def of(cls, take: Path, site: Site) -> "Hearing":
        """From a take's files, as far as they can be read."""
        files, spelling = take_files(take, site.router_names), {fold(router): router for router in site.router_names}
        hearing = cls(site.router_names, NODES if files.table else ROUTERS)
        for name, paths in files.captures.items():
            with suppress(InputError):
                for block in (block for path in paths for block in Capture(path)) if fold(name) in spelling else ():
                    hearing.add(spelling[fold(name)], block.time, block.sender, FrameCount.of_datagrams(block))
        if files.table:
            with suppress(InputError):
                hearing._add_table(files.table, site)
        return hearing

    @property
    def frames(self) -> dict[str, int]:
        return {router: own.count.frames for router, own in self.routers.items()}

    @property
    def runs(self) -> tuple[Run, ...]:
        """When any router heard it."""
        return self._merged(run for own in self.routers.values() for run in own.runs)

    @property
    def device(self) -> int | None:
        """The sender most heard."""
        return max(self._senders, key=self._senders.__getitem__, default=None)

    def add(self, router: str, time: Float, sender: Int, count: FrameCount) -> None:
        own = self.routers[router]
        own.count, own.runs = own.count + count, self._merged([*own.runs, *self._runs(time)])
        self._senders.update(dict(zip(*(it.tolist() for it in np.unique_counts(sender)), strict=True)))

    def heard_at(self, times: Iterable[float]) -> list[bool]:
        runs, slack_s = self.runs, self.pace.silent_s / 2
        return [any(first - slack_s <= time <= last + slack_s for first, last in runs) for time in times]

    def silent(self, start: float, now: float) -> list[str]:
        """The routers that have heard nothing lately, of a take that began at `start`."""
        last = {name: own.runs[-1][1] if own.runs else start for name, own in self.routers.items()}
        return [name for name, time in last.items() if now - time > self.pace.silent_s]

    def faults(self, start: float, end: float) -> list[str]:
        """A sentence for the silences of all routers together, and one for each that should not have had more."""
        faults, shared = [], self._silent_s(self.runs, start, end)
        if shared:
            faults.append(f"No {self.pace.receiver} heard the device for {shared:.0f} of its {end - start:.0f} s.")
        for router, own in self.routers.items() if self.pace.hear_all else ():
            if own.runs and (silent := self._silent_s(own.runs, start, end)) - shared > self.pace.silent_s:
                faults.append(f"The router {router} heard nothing for {silent:.0f} of its {end - start:.0f} s.")
        return faults

    def lacks(self, other: "Hearing") -> str:
        """What this clearly has less of than another hearing, in words; empty if nothing."""
        longest = max(theirs.seconds for theirs in other.routers.values())
        weaker = [
            router
            for router, theirs in other.routers.items()
            if theirs.seconds >= _MINOR * longest and self.routers[router].seconds < POORER * theirs.seconds
        ]
        if weaker:
            now, before = (max(it.routers[router].seconds for router in weaker) for it in (self, other))
            return f"{listed(weaker)} heard it for {now:.0f} s, against {before:.0f} s before"
        now, before = (max(it.frames.values()) for it in (self, other))
        poorer = now < min(self.pace.few, POORER * before)
        return f"it has {now} {self.pace.rows}, against {before} before" if poorer else ""

    def _add_table(self, table: Path, site: Site) -> None:
        log, senders = read_log(table, site, None), []
        with suppress(InputError):  # Another program's table may name its device in any way.
            senders = [parse_identity(log.device).key]
        for index in np.unique(log.router).tolist():
            rows = log.router == index
            self.add(site.router_names[index], log.time[rows], np.array(senders), FrameCount.of(log.power_dbm[rows]))

    def _runs(self, time: Float) -> list[Run]:
        time = np.sort(time)
        gaps = np.flatnonzero(np.diff(time) > self.pace.silent_s)
        return list(zip(time[[0, *gaps + 1]].tolist(), time[[*gaps, -1]].tolist(), strict=True))

    def _merged(self, runs: Iterable[Run]) -> tuple[Run, ...]:
        merged: list[Run] = []
        for first, last in sorted(runs):
            if merged and first - merged[-1][1] <= self.pace.silent_s:
                merged[-1] = merged[-1][0], max(last, merged[-1][1])
            else:
                merged.append((first, last))
        return tuple(merged)

    def _silent_s(self, runs: Sequence[Run], start: float, end: float) -> float:
        """The length of all the silences that runs leave between two times."""
        gaps = np.diff(np.clip([start, *np.ravel(runs), end], start, end))[::2]
        return float(gaps[gaps > self.pace.silent_s].sum())
