"""What all simulated takes share: their device, their clock, their folder, and the log of a signal without CSI."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from edge.arrays import Float
from edge.site.takes.folders import SIMULATED
from trainer.twin.links import one_antenna
from trainer.twin.radios.meters import Meter, Sounder
from trainer.twin.tracing.multipath import Multipath

DEVICE = 0x02_00_00_00_00_01  # A locally administered address.
EPOCH = 1_750_000_000.0  # The Unix time of the first take. It is fixed, so that a seed always gives the same files.
_COLUMNS = {"rssi": ("time", "router", "rssi"), "cir": ("time", "router", "delay_ns", "power_dbm")}


def new_take(folder: Path) -> Path:
    """Make a take's folder, with the note that it is simulated."""
    folder.mkdir(parents=True)
    (folder / SIMULATED).write_text("This take was simulated. No real router recorded it.\n")
    return folder


def log_rows(receiver: Meter | Sounder, name: str, channel: Multipath, time: Float, bandwidth: int) -> Iterable[tuple]:
    """What a router logs of frames that are sent at `time` [frame], through `channel` [frame, core, antenna, path]."""
    frame, *values = receiver.receive(one_antenna(channel), np.arange(len(channel)), bandwidth)
    columns = (each.astype(int) if isinstance(receiver, Meter) else each.round(2) for each in values)
    return zip(time[frame].round(4), [name] * len(frame), *columns, strict=True)


def write_log(take: Path, signal: str, rows: list[tuple]) -> None:
    """Write all routers' rows in order of time. CSI has captures, and no log."""
    if signal in _COLUMNS:
        with (take / f"{signal}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([_COLUMNS[signal], *sorted(rows)])
