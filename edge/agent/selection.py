"""Whose frames the firmware should report, and of which kinds. Time is an argument.

Data frames are best: they fill the channel, and the radio is deaf while it reads out any other. But the chip cannot
decode the data of a Wi-Fi 6 or 7 device, and an idle one sends none. Their block acknowledgements and keep-alives go in
the legacy format, which it can decode, so those are collected for as long as some listed device gives nothing better.
Plain acknowledgements are too short to give CSI.
"""

import math
import struct
from collections.abc import Collection

from edge.agent.devicelist import EVERY_SENDER
from edge.agent.packets import SENDER, Datagram, is_legacy
from edge.agent.wire import Counters

FIRMWARE_SENDERS = 4
"""How many addresses the firmware can filter. With more it reports every sender, and the agent filters."""
RECENT_S = 60.0
"""A device counts as heard for so long. It also keeps the firmware from being set more than twice a minute."""
PROBE_S, PROBE_EVERY_S = 10.0, 300.0
"""How long and how often all kinds of frame are collected, to find a device that the filter hides."""
DATA_PREFERRED_S = 1.0
"""For so long after a device's data frame, its other frames add nothing."""

_NOBODY = bytes(6)  # An address that no sender has. An empty filter would pass every sender.
_SENDERS = struct.Struct(f"<H{6 * FIRMWARE_SENDERS}s2x")  # The end of Nexmon's parameters: count, addresses, no pause.


class Selection:
    """`frames` is auto, data or any. With `everyone`, every sender is forwarded whatever is listed."""

    def __init__(self, listed: Collection[bytes], everyone: bool, frames: str, now: float) -> None:
        self._everyone, self._frames = everyone, frames
        self._picking = False  # Somebody is choosing a device among all that are heard.
        self._listed = frozenset(listed)
        self._listed_at = now
        self._data_at: dict[bytes, float] = {}
        self._other_at: dict[bytes, float] = {}

    def follow(self, addresses: frozenset[bytes], now: float) -> None:
        """Take the hub's list."""
        self._picking, listed = EVERY_SENDER in addresses, addresses - {EVERY_SENDER}
        if listed != self._listed:
            self._listed, self._listed_at = listed, now
            self._data_at = {device: at for device, at in self._data_at.items() if device in listed}
            self._other_at = {device: at for device, at in self._other_at.items() if device in listed}

    @property
    def listed(self) -> frozenset[bytes]:
        return self._listed

    @property
    def senders(self) -> frozenset[bytes] | None:
        """Whose frames leave the router. None is everyone's."""
        return None if self._everyone or self._picking else self._listed

    def heard(self, now: float) -> int:
        """How many listed devices were heard lately."""
        return len(_recent(self._data_at, now) | _recent(self._other_at, now))

    def apply(self, datagrams: list[Datagram], counters: Counters, now: float) -> list[Datagram]:
        """Note who was heard, and leave out the legacy frames of a device whose data frames are coming."""
        kept = []
        for datagram in datagrams:
            if (sender := datagram[1][SENDER]) in self._listed:
                legacy = is_legacy(datagram[1])
                (self._other_at if legacy else self._data_at)[sender] = now
                if legacy and self._frames == "auto" and now - self._data_at.get(sender, -math.inf) < DATA_PREFERRED_S:
                    counters.capped += 1
                    continue
            kept.append(datagram)
        return kept

    def frames(self, now: float) -> str:
        """The kinds of frame to collect: data or any."""
        if self._frames != "auto":
            return self._frames
        if self._picking:
            return "any"
        if self._firmware_senders() is None:  # Every frame of every sender is more than the radio can read out.
            return "data"
        sending_data, sending_other = _recent(self._data_at, now), _recent(self._other_at, now)
        probing = sending_data != self._listed and (now - self._listed_at) % PROBE_EVERY_S < PROBE_S
        return "any" if not sending_data or sending_other - sending_data or probing else "data"

    def address_filter(self) -> bytes:
        """The last 28 bytes of Nexmon's parameters. No address there means every sender."""
        senders = self._firmware_senders()
        addresses = [] if senders is None else sorted(senders) or [_NOBODY]
        return _SENDERS.pack(len(addresses), b"".join(addresses))

    def _firmware_senders(self) -> frozenset[bytes] | None:
        """The senders that the firmware should filter for. None is every sender."""
        return self.senders if len(self._listed) <= FIRMWARE_SENDERS else None


def _recent(heard_at: dict[bytes, float], now: float) -> set[bytes]:
    return {device for device, at in heard_at.items() if now - at < RECENT_S}
