"""`csiloc inspect`: what a capture or a file of arrays holds, and what is wrong with it."""

import argparse
import json
import textwrap
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from edge.cli.common import TEXT_COLUMNS, Commands, add_command

EXAMPLES = """
    csiloc inspect survey/door/hall.pcap
    csiloc inspect walk/kitchen.pcapng.gz --json
    csiloc inspect walk/intel.npz
"""


def register(commands: Commands) -> None:
    parser = add_command(commands, "inspect", "Say what a capture holds and what is wrong with it.", EXAMPLES, run)
    parser.add_argument("capture", metavar="CAPTURE", help="one router's pcap or pcapng, also gzipped, or its .npz")
    parser.add_argument("--json", action="store_true", help="print one JSON object, for programs")


def run(arguments: argparse.Namespace) -> None:
    from edge.csi.arrays.npz import is_npz
    from edge.csi.arrays.summary import summarise_arrays
    from edge.csi.summary import summarise

    path = arguments.capture
    summary = summarise_arrays(Path(path)) if is_npz(path) else summarise(path)
    print(json.dumps(summary, indent=2) if arguments.json else _as_text(summary))


def _as_text(summary: dict[str, Any]) -> str:
    rows = _of_arrays(summary) if summary["header"] == "arrays" else _of_capture(summary)
    rows += [("problem", problem) for problem in summary["problems"]] or [("problems", "none")]
    return "\n".join(
        textwrap.fill(
            text, TEXT_COLUMNS, initial_indent=f"{label:10}", subsequent_indent=" " * 10, break_on_hyphens=False
        )
        for label, text in rows
    )


def _of_capture(summary: dict[str, Any]) -> list[tuple[str, str]]:
    rows = [("records", f"{summary['datagrams']} datagrams of CSI, {summary['other_records']} others")]
    if summary["datagrams"]:
        rows += [
            ("chip", f"bcm{summary['chip']}, with the {summary['header']} header"),
            ("channel", ", ".join(summary["channels"])),
            ("frames", _frames(summary)),
            ("repeated", f"{summary['duplicates']} of them are non-HT duplicates, read at 20 MHz"),
            ("cores", ", ".join(map(str, summary["cores"])) or "none"),
            ("streams", str(summary["streams"])),
            ("senders", str(summary["senders"])),
        ]
        rows = [row for row in rows if row[0] != "repeated" or summary["duplicates"]]
    for sender in summary["most_heard"]:
        power = "" if sender["power_dbm"] is None else f"  {sender['power_dbm']:4.0f} dBm"
        rows.append(("", f"{sender['sender']}  {sender['frames']:7} frames{power}"))
    return rows


def _of_arrays(summary: dict[str, Any]) -> list[tuple[str, str]]:
    if not summary["frames"]:
        return [("frames", "none")]
    band = f"read as {summary['bandwidth']} MHz round {summary['centre_hz'] / 1e6:.0f} MHz"
    return [
        ("arrays", f"{summary['subcarriers']} subcarriers, {band}"),
        ("frames", _frames(summary)),
        ("antennas", ", ".join(map(str, summary["cores"]))),
        ("power", "unknown" if summary["power_dbm"] is None else f"{summary['power_dbm']:.0f} dBm"),
    ]


def _frames(summary: dict[str, Any]) -> str:
    seconds, start = summary["seconds"], datetime.fromtimestamp(0, UTC) + timedelta(seconds=summary["start"])
    rate = f", {(summary['frames'] - 1) / seconds:.1f} a second" if seconds and summary["frames"] > 1 else ""
    return f"{summary['frames']} in {seconds:.1f} s{rate}, from {start:%Y-%m-%d %H:%M:%S} UTC"
