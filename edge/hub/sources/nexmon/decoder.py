"""From the payloads that agents sent to the listed devices' readings, by the same steps as `csiloc locate`."""

import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from edge.arrays import Bool
from edge.csi.datagrams import Datagrams, Kind, sort_datagrams, why_refused
from edge.csi.frames import FRAME_GAP_S, FrameAssembler, Frames
from edge.csi.readings import Readings, read_frames
from edge.hub.health.problems import Ledger
from edge.hub.outputs.heard import HeardDatagrams
from edge.hub.outputs.listener import Listeners
from edge.hub.sources.nexmon.health import count_datagrams
from edge.hub.sources.nexmon.links import Link
from edge.hub.sources.nexmon.receiver import Payloads
from edge.hub.sources.source import Setup

COUNTED_AT_ONCE = 1024  # Datagrams wait to be counted until there are so many, since each call has a fixed cost.
_FRAME_S = 0.006  # The datagrams of one frame come within this time.
SLOT_S = 0.025  # A walker moves about half a wavelength in this time, so a second frame in it adds little.


def thinned(frames: Frames, senders: Collection[int]) -> Frames:
    """Without these senders' frames that follow another in one slot of time, at the same router."""
    if not senders:
        return frames
    keys = zip(frames.sender.tolist(), frames.router.tolist(), (frames.time // SLOT_S).tolist(), strict=True)
    first: dict[object, int] = {}
    for row, key in enumerate(keys):
        first.setdefault(key if key[0] in senders else row, row)
    return frames[np.array([*first.values()])] if len(first) < len(frames) else frames


class Decoder:
    """For one setup. `tapped` are the listeners that want every datagram that was understood, of every sender."""

    def __init__(self, setup: Setup, links: Iterable[Link], ledger: Ledger, tapped: Listeners) -> None:
        self.flush_at = math.inf  # When frames that lack a datagram stop waiting for it.
        self._setup, self._links, self._ledger, self._tapped = setup, list(links), ledger, tapped
        # No sender is -1; it keeps the array from being empty.
        self._macs = np.array(sorted([-1, *(device.mac for device in setup.settings.devices)]))
        known = setup.model.site.router_names if setup.model else ()
        self._in_model = np.array([known.index(link.name) if link.name in known else -1 for link in self._links], int)
        self._as_in_model = np.array_equal(self._in_model, np.arange(len(self._links)))
        self._uncounted: list[tuple[Datagrams, Bool]] = []  # With which rows are of listed devices.
        self._assemblers: defaultdict[Kind, FrameAssembler] = defaultdict(FrameAssembler)

    def listed(self, received: Iterable[Payloads], spared: Mapping[int, float], now: float) -> list[Datagrams]:
        """The listed devices' datagrams from the model's routers, numbered as in the model.

        A device that is `spared` loses those from before its time there.
        """
        tables = [self._listed(table, spared, now) for part in received for table in self._parse(part, now)]
        return [table for table in tables if len(table.time)]

    def read(self, tables: Iterable[Datagrams], fast: Collection[int], now: float) -> list[Readings]:
        """The readings of the frames that these datagrams make whole. Those of `fast` senders are thinned."""
        if not (model := self._setup.model):
            return []
        whole = [self._assemblers[table.kind].push(table, now - FRAME_GAP_S) for table in tables]
        holding = [assembler for assembler in self._assemblers.values() if len(assembler)]
        if now >= self.flush_at:
            self.flush_at = math.inf
            whole += [assembler.flush(now - FRAME_GAP_S) for assembler in holding]
        self.flush_at = min(self.flush_at, now + FRAME_GAP_S) if any(map(len, holding)) else math.inf
        return [read_frames(thinned(frames, fast), model.features) for frames in whole if len(frames.time)]

    def count(self, now: float) -> None:
        """Bring the links' counts up to date."""
        for table, listed in self._uncounted:
            assert self._setup.site  # Without one there are no routers, and nothing is received.
            count_datagrams(table, listed, self._links, self._setup.site, now)
            self._ledger.dropped["unlisted"] += len(listed) - int(np.count_nonzero(listed))
        self._uncounted.clear()

    def _parse(self, part: Payloads, now: float) -> list[Datagrams]:
        tables, refused = sort_datagrams(part.payloads, part.time, part.router)
        if count := int(np.count_nonzero(refused)):
            self._ledger.dropped["not_understood"] += count
            routers, first = np.unique(part.router[refused], return_index=True)
            for router, row in zip(routers, np.flatnonzero(refused)[first], strict=True):
                message = f"a datagram was dropped: {why_refused(part.payloads[row])}"
                self._links[router].problems.note("not_understood", message, now)
        if self._tapped and count < len(part):
            self._tap(part[~refused] if count else part)
        return tables

    def _tap(self, part: Payloads) -> None:
        # The sender's MAC is bytes 4 to 10 of Nexmon's header: the low 48 bits of the word that begins at byte 2.
        senders = part.payloads[:, 2:10].view(">i8")[:, 0] & ((1 << 48) - 1)
        times = part.time + (time.time() - time.monotonic())
        borders = np.searchsorted(part.router, np.arange(len(self._links) + 1)).tolist()
        for link, rows in zip(self._links, map(slice, borders, borders[1:]), strict=False):
            if rows.start < rows.stop:
                heard = HeardDatagrams(link.name, times[rows], senders[rows], part.payloads[rows])
                self._tapped.tell(lambda it: it.on_heard(heard))  # noqa: B023

    def _listed(self, table: Datagrams, spared: Mapping[int, float], now: float) -> Datagrams:
        listed = self._macs.take(self._macs.searchsorted(table.sender), mode="clip") == table.sender
        self._uncounted.append((table, listed))
        if sum(len(rows) for _, rows in self._uncounted) > COUNTED_AT_ONCE:
            self.count(now)
        for device, until in spared.items():
            if until > -math.inf:
                listed = listed & ((table.sender != device) | (table.time >= until - _FRAME_S))
        if self._as_in_model and listed.all():
            return table
        table = replace(table, router=self._in_model[table.router])
        wanted = listed & (table.router >= 0)
        return table if wanted.all() else table[wanted]
