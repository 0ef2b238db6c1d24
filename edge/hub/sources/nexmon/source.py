"""The main source: routers with Nexmon, whose agents push datagrams over ZeroMQ."""

import math
import time
from collections.abc import Mapping, Sequence

from edge.csi.readings import Readings
from edge.errors import InputError
from edge.hub.config.settings import Settings
from edge.hub.config.state import StateFile
from edge.hub.health.problems import Ledger
from edge.hub.health.report import RouterReport
from edge.hub.outputs.listener import Listeners
from edge.hub.sources.nexmon.decoder import Decoder
from edge.hub.sources.nexmon.health import RouterHealth
from edge.hub.sources.nexmon.prompt import Prompter
from edge.hub.sources.nexmon.receiver import Receiver
from edge.hub.sources.shedding import Shedder
from edge.hub.sources.source import Setup, Source
from edge.locate import Fix
from edge.locate.windows import CLOSED_S
from edge.text import listed

# A cycle has a fixed cost of a few milliseconds, which the devices in it share. So cycles start at least this far
# apart, and frames that can give no fix yet wait for up to MAX_WAIT_S. Both trade delay for CPU time.
MIN_CYCLE_S = 0.012
MAX_WAIT_S = 0.35
# For so long after each tick the hub does wake for each message, because exact times of arrival are needed to follow
# the agents' clocks. A sender that lets it sleep at other times sends at least one frame in this one.
TIMING_S = 0.12
TIMED_MESSAGES = 64  # Where more come, the newest of them has hardly waited.
JITTER_S = 0.002  # How much later than expected a steady sender's frame may come without costing a second wake.
_MIXED = "an agent sends CSI, but this site's receivers are nodes, and a site has one kind of signal; stop that agent"
_CHOOSE_NODES = "choose them on the page's Routers step, or give --espresense or --rssi"
_RSSI_MODEL = f"no router is connected, and the model was fitted to RSSI; if the receivers are nodes, {_CHOOSE_NODES}"


class Nexmon(Source):
    """Listens from the moment it is made. The hub's loop sleeps in its `wait`, which any thread may `wake`."""

    def __init__(self, settings: Settings, state: StateFile, ledger: Ledger, listeners: Listeners) -> None:
        self._state, self._ledger, self._listeners = state, ledger, listeners
        self._prompter, self._receiver = _prompter(settings), Receiver(settings, ledger)
        self.address, self.wake = self._receiver.address, self._receiver.wake
        self.spared: Mapping[int, float] = {}  # For each fast sender, a time before which its frames need not be read.
        self._setup = Setup(settings, None, None, {})
        self._decoder = Decoder(self._setup, (), ledger, listeners)
        self._shedder, self._health = Shedder(ledger), RouterHealth()
        self._read_at, self._behind = 0.0, False
        self._piling = False  # Whether the last wait ended before frames were to be read.
        self._timing_until = 0.0

    def arrange(self, setup: Setup, now: float) -> None:
        self._decoder.count(now)
        self._receiver.unwanted = _MIXED if setup.settings.from_nodes else None
        routers = setup.site.router_names if setup.site and not setup.settings.from_nodes else ()
        self._receiver.expect(routers, now, setup.former)
        boots = {setup.former.get(name, name): boot for name, boot in self._state.current.radio_boots.items()}
        for name, link in self._receiver.links.items():
            link.radio_boot = link.radio_boot or boots.get(name, "")
        self._decoder = Decoder(setup, self._receiver.links.values(), self._ledger, self._listeners.overhearing())
        if setup.settings.devices != self._setup.settings.devices:
            self._shedder.keep({device.mac for device in setup.settings.devices})
            try:
                before, self._prompter = self._prompter, _prompter(setup.settings)
                before.close()
            except InputError as error:
                self._ledger.note("prompt", str(error), now)
        self._setup = setup

    def wait(self, timer_at: float, due: float, expected_at: float) -> None:
        """Until `timer_at`; or until frames are to be read, which is at `due` or once they may give a fix.

        The next frame that can is `expected_at`. Until then frames pile up, and the hub sleeps, which is cheaper than
        waking for each message.
        """
        receiver, soonest = self._receiver, self._read_at + MIN_CYCLE_S
        timer_at, read_at = min(timer_at, self._prompter.due()), max(due, soonest)
        steady_at = expected_at + CLOSED_S + JITTER_S
        while not receiver.full:
            if waiting := receiver.oldest < math.inf:
                batched_until = max(receiver.oldest, min(expected_at, receiver.oldest + MAX_WAIT_S))
                read_at = min(read_at, max(batched_until + CLOSED_S, soonest))
            now, end = time.monotonic(), min(read_at, timer_at)
            steady = now < steady_at < now + MAX_WAIT_S
            if (now >= self._timing_until or receiver.messages > TIMED_MESSAGES) and (waiting or steady):
                time.sleep(max((end if waiting else min(end, steady_at)) - now, 0))
            elif now < end and not receiver.wait(end - now):
                end = now  # It was woken, or its time is up.
            if timer_at > (now := time.monotonic()) or now >= read_at or not steady:
                receiver.receive()
            if now >= end:
                break
        self._piling = time.monotonic() < read_at and not receiver.full

    def due(self) -> float:
        return self._decoder.flush_at

    def read(self, now: float) -> list[Readings]:
        self._prompter.tick(now)
        self._behind = self._receiver.full
        if self._piling or (not (received := self._receiver.collect(now)) and now < self._decoder.flush_at):
            return []
        self._read_at = now
        listed = self._decoder.listed(received, self.spared, now)
        return self._decoder.read(self._shedder.shed(listed, now), self.spared, now)

    def rebooted(self) -> list[str]:
        links = [link for link in self._receiver.links.values() if link.restarted]
        for link in links:
            link.restarted = False
        return [link.name for link in links]

    def note(self, fixes: Sequence[Fix], spent_s: float, now: float) -> None:
        self._shedder.note(fixes, spent_s, self._behind, now)

    def tick(self, stalled_s: float, now: float) -> None:
        if stalled_s:
            self._receiver.discount_stall(stalled_s)
        self._timing_until = now + TIMING_S
        macs = [device.mac for device in self._setup.settings.devices]
        self._receiver.tell_devices(macs, any(it.wants_every_sender() for it in self._listeners), now)
        self._decoder.count(now)

    def heard_at(self) -> float:
        return max((link.heard_at for link in self._receiver.links.values()), default=-math.inf)

    def routers(self, now: float) -> dict[str, RouterReport]:
        refusing = "refused" in self._ledger.recent(now)
        return self._health.report(self._receiver.links.values(), now, refusing, self._receiver.gate)

    def unknown_routers(self, now: float) -> list[str]:
        return self._receiver.unknown_routers(now)

    def problems(self) -> dict[str, str]:
        settings = self._setup.settings
        if settings.from_nodes or not (by_id := [device.name for device in settings.devices if device.id]):
            return {}
        problem = f"routers know a device only by its MAC, so they cannot hear {listed(by_id)}"
        return {"signal": f"{problem}; if the receivers are nodes, {_CHOOSE_NODES}"}

    def why_blind(self) -> str | None:
        settings, model = self._setup.settings, self._setup.model
        return _RSSI_MODEL if model and model.features.signal == "rssi" and not settings.from_nodes else None

    def save(self) -> None:
        """Note the radios' boots, so that a restart while the hub is down is noticed too."""
        if links := self._receiver.links:
            self._state.note(radio_boots={name: link.radio_boot for name, link in links.items() if link.radio_boot})

    def close(self) -> None:
        self._receiver.close()
        self._prompter.close()


def _prompter(settings: Settings) -> Prompter:
    return Prompter([device.address for device in settings.devices if device.address], settings.prompt_hz)
