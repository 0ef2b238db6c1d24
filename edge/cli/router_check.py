"""`csiloc router check`: live, with the phone in the hand, or on captures."""

import argparse
import json
import logging
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Any

from edge.cli.common import TEXT_COLUMNS, Commands, add_command
from edge.cli.hub import add_options, open_site
from edge.errors import InputError

if TYPE_CHECKING:
    from edge.csi import Datagrams
    from edge.hub.config.settings import Settings
    from edge.site import Site

SUMMARY = (
    "Check a new router's frames and antennas, with a phone held before it, then to the left and right. "
    "It listens in the hub's place, so stop the hub, or use the check on its page. A failure exits with 1."
)
EXAMPLES = """
    csiloc router check home hall --device phone=02:1a:2b:3c:4d:5e
    csiloc router check site.toml hall --captures front.pcap left.pcap right.pcap --report hall.json
"""

log = logging.getLogger(__name__)


def add_check(actions: Commands) -> None:
    parser = add_command(actions, "check", SUMMARY, EXAMPLES, run)
    add = parser.add_argument
    add("site", metavar="SITE", type=Path, help="the site's folder, or its site file")
    add("router", metavar="ROUTER", help="the router's name in it")
    add("--carry", metavar="NAME", help="which listed device you hold; without any, it is picked among those heard")
    add("--seconds", metavar="S", type=float, help="how long to listen in each pose (default: 4)")
    add("--captures", nargs="+", metavar="FILE", type=Path, help="judge these: the front, or front, left and right")
    add("--report", metavar="FILE", type=Path, help="save the result as JSON, with no address or name in it")
    add_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from edge.doctor.router_check import POSE_S, check_choices
    from edge.files import check_writable, write_whole
    from edge.router.verdict import FAIL
    from edge.site import read_site

    if arguments.report:
        check_writable(arguments.report)
    arguments.site, settings = open_site(arguments.site, arguments)
    site = read_site(arguments.site)
    seconds = POSE_S if arguments.seconds is None else arguments.seconds
    check_choices(site, arguments.router, seconds)
    if arguments.captures:
        mac = _carried({device.name: device.mac for device in settings.devices}, arguments.carry)
        report = _of_captures(arguments.captures, site, mac)
    else:
        report = _live(arguments, site, settings, seconds)
    print(_as_text(report))
    if arguments.report:
        write_whole(arguments.report, json.dumps(report, indent=1) + "\n")
    return int(report["level"] == FAIL)


def _carried(macs: dict[str, int], name: str | None) -> int | None:
    """The MAC of the device that the operator holds, or None if none is listed."""
    if name in macs or (name is None and len(macs) <= 1):
        return macs[name] if name else next(iter(macs.values()), None)
    raise InputError(f"--carry: say which device you hold, of those listed ({', '.join(macs) or 'none'})")


def _of_captures(paths: list[Path], site: "Site", mac: int | None) -> dict[str, Any]:
    import numpy as np

    from edge.csi import read_capture
    from edge.hub.health.causes import UNHEARD
    from edge.router.check import SIDES, measure
    from edge.router.verdict import judge

    if len(paths) not in (1, len(SIDES)):
        raise InputError(f"--captures: {len(paths)} files; give one from the front, or three: front, left and right")
    captures: list[Datagrams] = [read_capture(path) for path in paths]
    senders, counts = np.unique(np.concatenate([capture.sender for capture in captures]), return_counts=True)
    if mac is None and len(senders):
        mac = int(senders[counts.argmax()])
        if len(senders) > 1:
            log.warning("of %d senders, the busiest is taken for the phone; name another with --device", len(senders))
    poses = {pose: measure(capture[capture.sender == mac]) for pose, capture in zip(SIDES, captures, strict=False)}
    return judge(poses, site, UNHEARD)


def _live(arguments: argparse.Namespace, site: "Site", settings: "Settings", seconds: float) -> dict[str, Any]:
    from edge.doctor.router_check import RouterCheck
    from edge.hub.background import running
    from edge.hub.config.paths import HubPaths
    from edge.hub.config.state import StateFile
    from edge.hub.daemon import Hub
    from edge.router.check import directions
    from edge.survey import Senders
    from edge.survey.terminal import pick_sender

    state = StateFile(HubPaths.beside(arguments.site, settings).state, writable=False)
    senders, check = Senders(), RouterCheck()
    logging.getLogger("edge.hub.health.problems").setLevel(logging.ERROR)  # The other routers may not be there yet.
    with running(Hub(settings, arguments.site, [senders, check], state)) as hub:
        if (mac := _carried(hub.devices, arguments.carry)) is None:
            if (identity := pick_sender(senders)) is None:
                raise InputError("no device was picked; give yours as --device phone=MAC")
            hub.track("phone", mac := identity.key)
        print("Keep the phone sending throughout: start an upload or a video call on it.", file=sys.stderr)
        for pose, text in directions(site).items():
            print(
                f"{textwrap.fill(text, TEXT_COLUMNS)}\nPress Enter, and hold still for {seconds:g} s.", file=sys.stderr
            )
            if not sys.stdin.readline():
                raise InputError("the input ended before the check did; run it in a terminal, or give --captures")
            if report := check.listen(site, arguments.router, mac, pose, seconds):
                return report
    raise AssertionError("the last pose gives a report")


def _as_text(report: dict[str, Any]) -> str:
    names = "".join(f"{antenna['name']:>8}" for antenna in report["antennas"])
    lines = [f"{'pose':6}{'frames/s':>9}{'MHz':>5}{names}  (dBm at each antenna)"]
    for name, pose in report["poses"].items():
        powers = (pose["power_dbm"][antenna["core"]] for antenna in report["antennas"])
        cells = "".join(f"{'-' if dbm is None else round(dbm):>8}" for dbm in powers)
        lines.append(f"{name:6}{pose['rate_hz']:9.1f}{pose['width_mhz'] or '-':>5}{cells}")
    lines.append("")
    for finding in report["findings"]:
        lines.append(textwrap.fill(f"{finding['level']:6}{finding['text']}", TEXT_COLUMNS, subsequent_indent=" " * 6))
    return "\n".join([*lines, "", report["verdict"]])
