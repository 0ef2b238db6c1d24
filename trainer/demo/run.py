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

from edge.csi.capture import pcap_header, pcap_records
from edge.csi.channels import chanspec
from edge.csi.frames import Frames
from edge.doctor.reports import get_json
from edge.hub.config.addresses import Address
from edge.hub.health.report import is_connected
from edge.site import Site, read_site
from trainer.demo.broker import find_mosquitto, start_broker
from trainer.demo.family import Gadget, family, hub_settings
from trainer.demo.processes import LOOPBACK, START_S, DemoError, Processes, free_ports
from trainer.demo.scoreboard import Scoreboard
from trainer.methods import DEFAULT_METHOD
from trainer.pipeline import Order, fit
from trainer.twin import Receiver
from trainer.twin.radios.firmware import payloads
from trainer.twin.survey import Recorder
from trainer.twin.world import RATE_HZ, World

log = logging.getLogger(__name__)

QUICK = ("twins=4", "steps=150")  # The default method on a small budget.
# The survey has the still takes and the walk that `trainer simulate` gives by default, and a mark every six seconds.
LABELS, SURVEY_WALK_S, MARKS = 20, 120.0, 20
ENDLESS_S = 180.0  # An endless evening is this long, and is lived forwards and backwards in turn.


def run_demo(
    site_path: Path, method: str, settings: Sequence[str], seed: int, seconds: float | None, habits: str | None = None
) -> None:
    """Live an evening with these `habits`, or else walk. It lasts `seconds`, or until interrupted if that is None."""
    site = read_site(site_path)
    with tempfile.TemporaryDirectory(prefix="csiloc-demo-") as name:
        folder = Path(name)
        log.info("The site and its radio are SIMULATED, so the errors below promise nothing about a real room.")
        log.info("1/3 surveying %s: %d routers, %d labels and a marked walk", site.name, len(site.routers), LABELS)
        world = World(site, "csi", seed, life=1.0)
        Recorder(world).survey(folder / "survey", LABELS, SURVEY_WALK_S, MARKS)
        gadgets = family(world, seconds or ENDLESS_S, habits)
        (folder / "hub.toml").write_text(hub_settings(gadgets))
        log.info("2/3 fitting %s", method)
        settings = [*QUICK, *settings] if method == DEFAULT_METHOD else settings
        # Another seed, so that no twin that the model learns from is the one that it is tested in.
        card = fit(Order(site_path, folder / "survey", folder / "model.onnx", method, settings=settings, seed=seed ^ 1))

        broker_port, hub_port, web_port = free_ports(3)
        with Processes(folder) as processes:
            broker = start_broker(processes, folder, broker_port, find_mosquitto())
            log.info(
                "3/3 starting the hub and %d agents, with %s on %s:%d", len(site.routers), broker, LOOPBACK, broker_port
            )
            agents = _start_hub_and_agents(processes, site, broker_port, hub_port, web_port)
            routers = _Routers(site, [each for each in world.receivers if isinstance(each, Receiver)], agents)
            log.info("live map: http://%s:%d/%s", LOOPBACK, web_port, "" if seconds else "  (Ctrl-C ends the demo)")
            if owned := [f"{gadget.owner}'s {gadget.name}" for gadget in gadgets if gadget.owner]:
                log.info("following %s; the errors are those of the first", ", ".join(owned))
            with Scoreboard(card, broker_port, gadgets[0].name) as board:
                try:
                    _play(processes, routers, board, gadgets, endless=seconds is None)
                except KeyboardInterrupt:
                    if seconds or not board.fixes:
                        raise
                    print()
                print(board.summary(), flush=True)


def _start_hub_and_agents(
    processes: Processes, site: Site, broker_port: int, hub_port: int, web_port: int
) -> list[subprocess.Popen]:
    address = f"tcp://{LOOPBACK}:{hub_port}"
    outputs = ["--mqtt", f"mqtt://{LOOPBACK}:{broker_port}", "--web", f"{LOOPBACK}:{web_port}"]
    hub = [sys.executable, "-m", "edge", "hub", "model.onnx", "--config=hub.toml"]
    processes.start("the hub", [*hub, "--listen", address, *outputs])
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

    def receive(self, gadget: Gadget, step: int, now: float, sequence: int) -> Frames:
        """The frames that a device sends at one step of its script."""
        rows = gadget.script.sent.step == step
        sent, channels = gadget.script.sent[rows], gadget.script.channels[:, rows]
        frames, time, numbers = [], now + sent.after_s - sent.after_s.max(initial=0), sequence * ~sent.duplicate
        for router, (receiver, own) in enumerate(zip(self._receivers, channels, strict=True)):
            frames.append(
                receiver.receive(own, time, router, gadget.mac, numbers, width=sent.width, duplicate=sent.duplicate)
            )
            self._write(router, pcap_records(*payloads(frames[-1], self._chanspec)))
        return Frames.join(frames)

    def _write(self, router: int, records: bytes) -> None:
        with suppress(BrokenPipeError):  # The next check of the processes says why.
            if pipe := self._agents[router].stdin:
                pipe.write(records)


def _play(processes: Processes, routers: _Routers, board: Scoreboard, gadgets: list[Gadget], endless: bool) -> None:
    """The first device stands still until its first position arrives. Then it sets off, and the others join it."""
    (first, *others), lived = gadgets, 0
    began = due = time.monotonic()
    for sequence in itertools.count(1):
        processes.check()
        if lived == len(first.script.xy) and not endless:
            return
        if not board.fixes and time.monotonic() - began > START_S:
            raise DemoError(f"no position arrived within {START_S:.0f} s; is the computer overloaded?")
        now, step = time.time(), first.script.step(lived)
        board.sent(now, first.script.xy[step], first.script.floor[step], routers.receive(first, step, now, sequence))
        if board.fixes:
            for gadget in others:
                routers.receive(gadget, gadget.script.step(lived), time.time(), sequence)
            lived += 1
        board.score()
        due = max(due + 1 / RATE_HZ, time.monotonic())
        time.sleep(max(due - time.monotonic(), 0))
