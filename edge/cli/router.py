"""`csiloc router`: Nexmon's parameters, and the bundle that makes a router a collector."""

import argparse
import base64
import logging
import math
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from edge.agent.cli import FRAME_CHOICES, check_hub_address
from edge.agent.errors import AgentError
from edge.cli.common import Commands, add_command
from edge.cli.keys import add_keys_folder
from edge.cli.router_check import add_check
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.router.remote import Remote

PARAMS = "csiloc router params -c 157/80 -C 15 -N 1 -m 02:1a:2b:3c:4d:5e -b 0x88"
BUNDLE = "csiloc router bundle site.toml hall --hub tcp://hub.lan:5555 --out hall.tar.gz"
INSTALL = "csiloc router install hall.tar.gz admin@hall.lan --driver dhd.ko --nexutil nexutil"
STATUS = "csiloc router status admin@hall.lan"
UNINSTALL = "csiloc router uninstall admin@hall.lan"

log = logging.getLogger(__name__)


def register(commands: Commands) -> None:
    examples = "\n".join((BUNDLE, INSTALL, STATUS, PARAMS))
    parser = add_command(commands, "router", "Set up an RT-AC86U or a Pi as a collector, and check it.", examples, None)
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)
    _add_bundle(actions)
    _add_remote(actions)
    add_check(actions)
    _add_params(actions)


def _add_bundle(actions: Commands) -> None:
    summary = "Build one router's archive: agent, pyzmq, hooks, settings and key."
    parser = add_command(actions, "bundle", summary, BUNDLE, _bundle)
    add = parser.add_argument
    add("site", metavar="SITE", type=Path, help="the site file, which gives the channel")
    add("router", metavar="ROUTER", help="the router's name in it; one with a single antenna is a Raspberry Pi")
    add("--hub", required=True, metavar="tcp://HOST:PORT", help="the hub's address, as the router reaches it")
    add("--out", required=True, metavar="FILE", type=Path, help="the .tar.gz to write; it holds the router's secret")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--device", action="append", default=[], metavar="[NAME=]MAC", help="a fixed list, in place of the hub's")
    add("--all-devices", action="store_true", help="forward every sender for good, which is the heaviest load")
    keys = parser.add_mutually_exclusive_group()
    add_keys_folder(keys)
    keys.add_argument("--insecure", action="store_true", help="no key, for a hub that runs with --insecure")
    add = parser.add_argument
    add("--max-rate", type=float, metavar="HZ", help="most frames a second of each device (default: no cap)")
    add("--frames", choices=FRAME_CHOICES, default="auto", help="auto takes others where no data comes (the default)")
    add("--country", default="", metavar="CC", help="your country's two letters (default: as the router has it)")
    add = parser.add_mutually_exclusive_group().add_argument
    add("--python", metavar="X.Y", help="fetch pyzmq for this Python only (default: for 3.11 and all later ones)")
    add("--pyzmq", action="append", type=Path, metavar="WHEEL", help="pyzmq's aarch64 wheel; repeat for each Python")


def _add_remote(actions: Commands) -> None:
    install = add_command(actions, "install", "Install or update a bundle over ssh, and start it.", INSTALL, _install)
    install.add_argument("bundle", metavar="BUNDLE", type=Path, help="from `csiloc router bundle`")
    install.add_argument("--driver", metavar="FILE", type=Path, help="Nexmon's dhd.ko, unless the router has it")
    install.add_argument("--nexutil", metavar="FILE", type=Path, help="Nexmon's nexutil, likewise")
    summary = "Show a router's counters and problems. The exit status is 1 if it has a problem."
    status = add_command(actions, "status", summary, STATUS, lambda arguments: _remote(arguments).status())
    summary = "Stop the collector and remove it from a router."
    uninstall = add_command(actions, "uninstall", summary, UNINSTALL, lambda arguments: _remote(arguments).uninstall())
    for add in (install.add_argument, status.add_argument, uninstall.add_argument):
        add("address", metavar="USER@HOST", help="the router, as ssh reaches it")
        add("--port", type=int, help="its ssh port")
        add("-o", action="append", default=[], metavar="OPTION", dest="options", help="for ssh: IdentityFile=FILE, ...")


def _add_params(actions: Commands) -> None:
    summary = "Print Nexmon's parameter block, from the flags of its makecsiparams."
    add = add_command(actions, "params", summary, PARAMS, _params).add_argument
    add("-c", metavar="CHANNEL", help="the primary channel and MHz, like 157/80")
    add("-C", metavar="MASK", help="the cores; 15 is all four")
    add("-N", metavar="MASK", help="the spatial streams; 1 is the first")
    add("-m", metavar="MAC,...", action="append", default=[], help="only these senders, four at most")
    add("-b", metavar="BYTE", help="only frames that start with this byte; 0x88 is QoS data")
    add("-d", metavar="MICROSECONDS", help="the pause after each read-out (default: 50 from 12 cores times streams)")
    add("-e", metavar="0|1", default="1", help="0 turns collection off (default: 1)")
    add("-r", action="store_true", help="write the raw bytes, not base64")


def _params(arguments: argparse.Namespace) -> None:
    from edge.csi.mac import parse_mac
    from edge.hub.config.settings import parse_at
    from edge.router.params import parameter_block, parse_channel

    highest = {"e": 1, "C": 15, "N": 15, "b": 255, "d": 65535}  # The most that each flag's field of the block holds.
    enable, cores, streams, first_byte, delay_us = (_number(arguments, *flag) for flag in highest.items())
    if enable and not (arguments.c and cores and streams):
        raise InputError("collecting needs a channel, cores and streams; give them like -c 157/80 -C 15 -N 1")
    channel = parse_at("-c", parse_channel, arguments.c) if arguments.c else 0
    senders = [parse_at("-m", parse_mac, text) for listed in arguments.m for text in listed.split(",")]
    block = parameter_block(channel, cores or 0, streams or 0, senders, first_byte, delay_us, bool(enable))
    sys.stdout.buffer.write(block if arguments.r else base64.b64encode(block) + b"\n")


def _number(arguments: argparse.Namespace, flag: str, highest: int) -> int | None:
    """As C's strtol reads it: 0x starts hexadecimal, and a leading 0 octal."""
    if (text := getattr(arguments, flag)) is None:
        return None
    try:
        if 0 <= (value := int(text, 8 if re.fullmatch(r"0\d+", text) else 0)) <= highest:
            return value
    except ValueError:
        pass
    raise InputError(f"-{flag} {text!r}: out of range; give a whole number from 0 to {highest}")


def _bundle(arguments: argparse.Namespace) -> None:
    from edge.csi.mac import parse_mac
    from edge.files import check_writable, write_whole
    from edge.hub.config.settings import parse_at
    from edge.hub.sources.nexmon.keys import router_secret
    from edge.router.bundle import RADIO_2_GHZ, Collector, check_fits, check_host, is_pi, make_bundle, radio_for
    from edge.router.wheel import fetch_pyzmq, read_wheels
    from edge.site import read_site

    check_writable(arguments.out)
    _check_bundle_flags(arguments)
    loopback = parse_at("--hub", check_host, arguments.hub.removeprefix("tcp://").rpartition(":")[0].strip("[]"))
    site = read_site(arguments.site)
    check_fits(site, arguments.router, arguments.site)
    devices = dict.fromkeys(parse_at("--device", parse_mac, text.rpartition("=")[2]) for text in arguments.device)
    key = None if arguments.insecure else router_secret(arguments.keys, arguments.router)
    choices = arguments.max_rate, arguments.country.upper(), arguments.all_devices, arguments.frames
    collector = Collector(arguments.router, arguments.hub, key, tuple(devices), *choices)
    pi = is_pi(site, arguments.router)
    pyzmq = {} if pi else read_wheels(arguments.pyzmq) if arguments.pyzmq else fetch_pyzmq(arguments.python)
    write_whole(arguments.out, make_bundle(site, collector, pyzmq), 0o600)
    if loopback:
        log.warning("--hub %s: on the router, that is the router itself; give the hub's own address", arguments.hub)
    if radio_for(site, pi) is RADIO_2_GHZ:
        log.warning("%s: CSI at 2.4 GHz, on eth5, is less well attested than at 5 GHz", arguments.site)
    board = "a Raspberry Pi" if pi else "an RT-AC86U"
    log.info("wrote %s, for %s; install it with `csiloc router install`", arguments.out, board)


def _check_bundle_flags(arguments: argparse.Namespace) -> None:
    try:
        check_hub_address(arguments.hub)
    except AgentError as error:
        raise InputError(str(error)) from None
    if arguments.max_rate is not None and not 0 < arguments.max_rate < math.inf:
        raise InputError(f"--max-rate {arguments.max_rate:g}: out of range; give frames a second, above zero")
    if not re.fullmatch(r"([A-Za-z]{2})?", arguments.country):
        raise InputError(f"--country {arguments.country!r}: not a country's code; give its two letters, like DE")


def _install(arguments: argparse.Namespace) -> int:
    from edge.router.bundle import read_bundle
    from edge.router.nexmon import read_driver, read_nexutil

    given = {"dhd.ko": (arguments.driver, read_driver), "nexutil": (arguments.nexutil, read_nexutil)}
    nexmon = {name: read(path) for name, (path, read) in given.items() if path}
    return _remote(arguments).install(read_bundle(arguments.bundle, nexmon))


def _remote(arguments: argparse.Namespace) -> "Remote":
    from edge.router.remote import Remote

    return Remote(arguments.address, arguments.port, arguments.options)
