"""The agent's loop: read, filter and send datagrams, with a heartbeat between."""

import os
import time

from edge import __version__
from edge.agent.backlog import Backlog
from edge.agent.devicelist import HubList
from edge.agent.filtering import DatagramFilter
from edge.agent.hooks import HookState
from edge.agent.selection import Selection
from edge.agent.sources import GATHER_S, Source
from edge.agent.uplink import Uplink
from edge.agent.wire import HEARTBEAT_INTERVAL_S, Counters, Heartbeat, encode

TICK_S = 0.1
"""The longest that the loop waits, so that heartbeats and the hub's list are never much late."""


class Forwarder:
    """Moves datagrams from a source to the hub, and keeps the hub and the firmware hooks informed."""

    def __init__(
        self,
        router: str,
        source: Source,
        selection: Selection,
        datagram_filter: DatagramFilter,
        uplink: Uplink,
        hub_list: HubList | None,
        hooks: HookState | None,
    ) -> None:
        self._router, self._source, self._uplink = router, source, uplink
        self._selection, self._filter = selection, datagram_filter
        self._hub_list, self._hooks = hub_list, hooks
        self._followed: frozenset[bytes] | None = None
        datagram_filter.senders = selection.senders
        self._boot = int.from_bytes(os.urandom(8), "little")
        self.counters = Counters()
        self._backlog = Backlog(router, self._boot, self.counters)
        self._heartbeat_at = 0.0
        self._heartbeat_owed = False

    def run(self) -> None:
        """Run until the source ends and all that it gave is sent or too old. A replay first waits for the hub."""
        while not self._source.live and not self._uplink.connected:
            self._uplink.wait(TICK_S)
            self._poll(time.monotonic())
        while not self._source.live and self._needs_list() and self._followed is None:
            time.sleep(TICK_S)
            self._poll(time.monotonic())
        while self._backlog or not self._source.ended:
            self._step()
        self._heartbeat_at = 0.0  # A last heartbeat carries the final counters.
        self._poll(time.monotonic())

    def _step(self) -> None:
        held_up = bool(self._backlog) and self._uplink.connected
        datagrams = []
        if self._source.ended or (held_up and not self._source.live):
            self._uplink.wait(TICK_S)
        else:
            datagrams = self._source.read(GATHER_S if held_up else TICK_S)
        now = time.monotonic()
        self._poll(now)
        datagrams = self._filter.apply(datagrams, self.counters)
        if self._hooks:
            datagrams = self._selection.apply(datagrams, self.counters, now)
        self._backlog.add(datagrams, now)
        if self._source.live or not self._uplink.connected:
            self._backlog.expire(now)
        if self._uplink.connected:
            self._backlog.send(self._uplink.send, now)

    def _poll(self, now: float) -> None:
        was_connected = self._uplink.connected
        self._uplink.poll(now)
        if self._follow_hub(now) or now >= self._heartbeat_at or self._uplink.connected != was_connected:
            self._heartbeat_at, self._heartbeat_owed = now + HEARTBEAT_INTERVAL_S, True
            self.counters.kernel_drops += self._source.kernel_drops()
            if self._hooks:
                self._hooks.report(self.counters, self._uplink.state, self._selection, self._list_problem(), now)
        if self._heartbeat_owed and self._uplink.connected:
            self._heartbeat_owed = not self._uplink.send(encode(self._heartbeat(now)))

    def _follow_hub(self, now: float) -> bool:
        """Take over the hub's list of devices, and say whether it has changed."""
        if not self._hub_list:
            return False
        self._hub_list.poll(now, self._uplink.connected)
        if (addresses := self._hub_list.addresses) is None or addresses == self._followed:
            return False
        self._followed = addresses
        self._selection.follow(addresses, now)
        self._filter.senders = self._selection.senders
        return True

    def _needs_list(self) -> bool:
        """An agent that forwards every sender does its work without one."""
        return self._hub_list is not None and self._selection.senders is not None

    def _list_problem(self) -> str:
        return self._hub_list.problem if self._hub_list and self._needs_list() else ""

    def _heartbeat(self, now: float) -> Heartbeat:
        hook_problems, radio_boot = (self._hooks.problems(), self._hooks.radio_boot()) if self._hooks else ([], "")
        problems = tuple(filter(None, [*hook_problems, self._source.problem, self._list_problem()]))
        follows = self._hub_list is not None
        return Heartbeat(self._router, self._boot, now, __version__, self.counters, problems, radio_boot, follows)
