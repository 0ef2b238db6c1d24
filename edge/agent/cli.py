"""The `csiloc-agent` program."""

import argparse
import logging
import math
import re
import signal
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from edge import __version__
from edge.agent.errors import AgentError
from edge.agent.wire import MAX_NAME_BYTES, is_name

EXAMPLES = """examples:
  csiloc-agent --name hall --hub tcp://hub.lan:5555 --interface eth6 --key hall.secret --device 02:00:00:00:00:01
  csiloc-agent --name hall --hub tcp://127.0.0.1:5555 --pcap walk/hall.pcap --speed 2
  tcpdump -i eth6 --immediate-mode -U -w - udp port 5500 | csiloc-agent --name hall --hub tcp://hub.lan:5555 --pcap -
"""
BAD_INPUT, INTERRUPTED = 2, 130  # Exit statuses: argparse's for bad usage, and the shell's for SIGINT.
MAX_START_DISTANCE_S = 86400  # A --start-at that is farther from now is taken to be in another unit.
FRAME_CHOICES = ("auto", "data", "any")

log = logging.getLogger(__name__)


def main(words: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(words)
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    try:
        _run(arguments)
    except AgentError as error:
        print(f"csiloc-agent: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def check_hub_address(address: str) -> None:
    """Refuse what an agent could not connect to."""
    match = re.fullmatch(r"tcp://([A-Za-z0-9][\w.-]*|\[[0-9A-Fa-f:.]+\]):(\d{1,5})", address, re.ASCII)
    if not match or not 0 < int(match[2]) < 2**16 or match[1] in ("0.0.0.0", "[::]"):
        raise AgentError(f"--hub {address!r}: not an address to connect to; write the hub's own as tcp://HOST:PORT")


def _run(arguments: argparse.Namespace) -> None:
    from edge.agent.devicelist import HubList
    from edge.agent.filtering import DatagramFilter
    from edge.agent.forward import Forwarder
    from edge.agent.hooks import HookState
    from edge.agent.interface import Interface
    from edge.agent.keyfile import read_key
    from edge.agent.selection import Selection
    from edge.agent.sources import Pipe, Replay, Source
    from edge.agent.uplink import Uplink

    _check(arguments)
    key = read_key(arguments.key) if arguments.key else None
    if key and not (key.secret and key.hub):
        raise AgentError(f"{arguments.key}: not a router's secret; give the .secret file that `csiloc keys add` named")
    if key and key.router != arguments.name:
        log.warning("%s: is the key of %r, so the hub will refuse %r", arguments.key, key.router, arguments.name)
    devices, now = [_parse_mac(text) for text in arguments.device], time.monotonic()
    everyone = arguments.all_devices or not (devices or arguments.follow_hub)
    selection = Selection(devices, everyone, arguments.frames, now)
    datagram_filter = DatagramFilter(max_rate_hz=arguments.max_rate)
    source: Source
    if arguments.interface is not None:
        source = Interface(arguments.interface, must_exist=not arguments.state)
    elif arguments.pcap == "-":
        source = Pipe(0, "standard input")
    else:
        source = Replay(Path(arguments.pcap), arguments.speed or 1.0, arguments.start_at, arguments.origin)
    uplink = Uplink(arguments.hub, key, patient=not source.live, now=time.monotonic())
    asks_for_list = arguments.follow_hub or arguments.all_devices
    hub_list = HubList(arguments.name, arguments.hub, key, time.monotonic()) if asks_for_list else None
    hooks = arguments.state and HookState(arguments.state)
    forwarder = Forwarder(arguments.name, source, selection, datagram_filter, uplink, hub_list, hooks)
    finished = False
    try:
        forwarder.run()
        finished = True
    finally:
        uplink.close(flush=finished)
        if hub_list:
            hub_list.close()
        log.info("datagrams: %s", ", ".join(f"{count} {name}" for name, count in vars(forwarder.counters).items()))


def _check(arguments: argparse.Namespace) -> None:
    if not is_name(arguments.name):
        raise AgentError(f"--name {arguments.name!r}: give the router's name, of 1 to {MAX_NAME_BYTES} printable bytes")
    check_hub_address(arguments.hub)
    if arguments.state and not arguments.state.is_dir():
        raise AgentError(f"--state {arguments.state}: no such folder; make it first")
    replay = {"--speed": arguments.speed, "--start-at": arguments.start_at, "--origin": arguments.origin}
    for flag, value in (replay | {"--max-rate": arguments.max_rate}).items():
        if value is None:
            continue
        if flag in replay and arguments.pcap in (None, "-"):
            raise AgentError(f"{flag}: only a file is replayed; leave it out, or give --pcap FILE")
        if not math.isfinite(value) or (value <= 0 and flag != "--origin"):
            raise AgentError(f"{flag} {value:g}: out of range; give a finite number above zero")
    if arguments.start_at and abs(arguments.start_at - time.time()) > MAX_START_DISTANCE_S:
        raise AgentError(f"--start-at {arguments.start_at:g}: more than a day from now; give Unix seconds")


def _parse_mac(text: str) -> bytes:
    """The address's six bytes. The agent cannot use `edge.csi.mac`, which a bundle does not hold."""
    digits = re.sub(r"[:.\s-]", "", text)
    if re.fullmatch(r"\w{1,2}([:-]\w{1,2}){5}", text):
        digits = "".join(part.zfill(2) for part in re.split("[:-]", text))
    if not re.fullmatch(r"[0-9A-Fa-f]{12}", digits):
        raise AgentError(f"--device {text!r}: not a MAC address; write it like 02:00:00:00:00:01")
    return bytes.fromhex(digits)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "csiloc-agent",
        description="Forward a router's Nexmon datagrams to the hub, or replay a capture to it.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--version", action="version", version=f"csiloc-agent {__version__}")
    add("--name", required=True, metavar="ROUTER", help="this router's name in the site file")
    add("--hub", required=True, metavar="tcp://HOST:PORT", help="where the hub listens")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--interface", metavar="IF", help="capture here, as root; eth6 on an RT-AC86U, wlan0 on a Pi")
    source.add_argument("--pcap", metavar="FILE", help="replay this capture, or read a live tcpdump pipe from -")
    add("--key", type=Path, metavar="FILE", help="this router's .secret file, from `csiloc keys add`")
    whose = parser.add_mutually_exclusive_group().add_argument
    whose("--device", action="append", default=[], metavar="MAC", help="forward only these senders (default: all)")
    whose("--follow-hub", action="store_true", help="forward only the devices that the hub lists")
    whose("--all-devices", action="store_true", help="forward all, but tell the hooks only of the hub's devices")
    add("--max-rate", type=float, metavar="HZ", help="most frames a second of each device (default: no cap)")
    add("--state", type=Path, metavar="DIR", help="the firmware hooks' folder in memory; also waits for the interface")
    add("--frames", choices=FRAME_CHOICES, default="data", help="the frames to ask the hooks for (default: data)")
    add = parser.add_argument_group("replay").add_argument
    add("--speed", type=float, metavar="X", help="times the capture's own pace (default: 1)")
    add("--start-at", type=float, metavar="UNIX_S", help="when to start (default: once the hub answers)")
    add("--origin", type=float, metavar="S", help="the capture's time at the start (default: its first datagram's)")
    return parser
