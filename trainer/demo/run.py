"""The demo from start to end. Only the radio is simulated; every other part is the one that runs in the field."""

import itertools
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from edge.arrays import Complex
from edge.csi.capture import pcap_header, pcap_records
from edge.csi.channels import chanspec
from edge.csi.frames import Frames
from edge.csi.mac import format_mac
from edge.doctor.reports import get_json
from edge.hub.addresses import Address
from edge.hub.report import is_connected
from edge.site import Site, read_site
from trainer.demo.broker import find_mosquitto, start_broker
from trainer.demo.processes import LOOPBACK, START_S, DemoError, Processes, free_ports
from trainer.demo.scoreboard import Scoreboard
from trainer.methods import DEFAULT_METHOD
from trainer.pipeline import fit
from trainer.twin import Poses, Receiver
from trainer.twin.firmware import payloads
from trainer.twin.survey import DEVICE, Recorder
from trainer.twin.world import RATE_HZ, Visit, World

log = logging.getLogger(__name__)

QUICK = ("twins=4", "steps=150")  # The default method on a small budget.
# The survey has the still takes and the walk that `trainer simulate` gives by default, and a mark every six seconds.
LABELS, SURVEY_WALK_S, MARKS = 20, 120.0, 20
ENDLESS_WALK_S = 120.0  # An endless walk paces a route of this length, there and back.


def run_demo(site_path: Path, method: str, settings: Sequence[str], seed: int, walk_s: float | None) -> None:
    """Walk for `walk_s` seconds, or until interrupted if that is None."""
    site = read_site(site_path)
    with tempfile.TemporaryDirectory(prefix="csiloc-demo-") as name:
        folder = Path(name)
        log.info("The site and its radio are SIMULATED, so the errors below promise nothing about a real room.")
        log.info("1/3 surveying %s: %d routers, %d labels and a marked walk", site.name, len(site.routers), LABELS)
        world = World(site, "csi", seed, life=1.0)
        Recorder(world).survey(folder / "survey", LABELS, SURVEY_WALK_S, MARKS)
        visit = Visit(world)
        route = visit.walk(walk_s or ENDLESS_WALK_S, visit.rng)
        channels = np.stack([visit.csi(visit.channel(router, route)) for router in range(len(site.routers))], axis=1)
        log.info("2/3 fitting %s", method)
        settings = [*QUICK, *settings] if method == DEFAULT_METHOD else settings
        # Another seed, so that no twin that the model learns from is the one that it is tested in.
        card = fit(site_path, folder / "survey", folder / "model.onnx", method, settings=settings, seed=seed ^ 1)

        broker_port, hub_port, web_port = free_ports(3)
        with Processes(folder) as processes:
            broker = start_broker(processes, folder, broker_port, find_mosquitto())
            log.info(
                "3/3 starting the hub and %d agents, with %s on %s:%d", len(site.routers), broker, LOOPBACK, broker_port
            )
            agents = _start_hub_and_agents(processes, site, broker_port, hub_port, web_port)
            routers = _Routers(site, [each for each in world.receivers if isinstance(each, Receiver)], agents)
            log.info("live map: http://%s:%d/%s", LOOPBACK, web_port, "" if walk_s else "  (Ctrl-C ends the demo)")
            with Scoreboard(card, broker_port) as board:
                try:
                    _walk(processes, routers, board, route, channels, endless=walk_s is None)
                except KeyboardInterrupt:
                    if walk_s or not board.fixes:
                        raise
                    print()
                print(board.summary(), flush=True)


def _start_hub_and_agents(
    processes: Processes, site: Site, broker_port: int, hub_port: int, web_port: int
) -> list[subprocess.Popen]:
    address = f"tcp://{LOOPBACK}:{hub_port}"
    outputs = ["--mqtt", f"mqtt://{LOOPBACK}:{broker_port}", "--web", f"{LOOPBACK}:{web_port}"]
    device = f"--device=phone={format_mac(DEVICE)}"
    processes.start(
        "the hub", [sys.executable, "-m", "edge", "hub", "model.onnx", "--listen", address, device, *outputs]
    )
    processes.wait_for_port("the hub", web_port)
    agent = [sys.executable, "-m", "edge.agent", "--hub", address, "--pcap", "-"]
    agents = [processes.start(f"the agent of {name}", [*agent, f"--name={name}"]) for name in site.router_names]
    processes.wait_for("an agent", lambda: _all_connected(web_port))
    return agents


def _all_connected(web_port: int) -> bool:
    """Whether the hub has heard every agent. Before that, a fix would rest on whichever started first."""
    routers = get_json(Address(LOOPBACK, web_port), "/health").get("routers")
    return bool(routers) and all(map(is_connected, routers.values()))


class _Routers:
    """Simulated radios, each writing to its agent as tcpdump would."""

    def __init__(self, site: Site, receivers: list[Receiver], agents: list[subprocess.Popen]) -> None:
        self._chanspec, self._receivers, self._agents = chanspec(site.channel, site.bandwidth), receivers, agents
        for router in range(len(agents)):
            self._write(router, pcap_header())

    def receive(self, channels: Complex, now: float, sequence: int) -> Frames:
        """One frame from the device, through `channels` [router, core, bin]."""
        frames = []
        for router, receiver in enumerate(self._receivers):
            frames.append(
                receiver.receive(channels[router, None], np.array([now]), router, DEVICE, np.array([sequence]))
            )
            self._write(router, pcap_records(*payloads(frames[-1], self._chanspec)))
        return Frames.join(frames)

    def _write(self, router: int, records: bytes) -> None:
        with suppress(BrokenPipeError):  # The next check of the processes says why.
            if pipe := self._agents[router].stdin:
                pipe.write(records)


def _walk(
    processes: Processes, routers: _Routers, board: Scoreboard, route: Poses, channels: Complex, endless: bool
) -> None:
    """The device stands still until its first position arrives, and then sets off."""
    steps = range(len(route))
    walk = itertools.cycle([*steps, *reversed(steps)]) if endless else iter(steps)
    began = due = time.monotonic()
    for sequence in itertools.count(1):
        processes.check()
        step = next(walk, None) if board.fixes else 0
        if step is None:
            return
        if not board.fixes and time.monotonic() - began > START_S:
            raise DemoError(f"no position arrived within {START_S:.0f} s; is the computer overloaded?")
        now = time.time()
        board.sent(now, route.position[step, :2], route.floor[step], routers.receive(channels[step], now, sequence))
        board.score()
        due = max(due + 1 / RATE_HZ, time.monotonic())
        time.sleep(max(due - time.monotonic(), 0))
