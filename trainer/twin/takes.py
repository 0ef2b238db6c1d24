"""What all simulated takes share: their device, their clock, their folder, and the log of a signal without CSI."""

import csv
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from edge.arrays import Float
from edge.csi.readings import FeatureSettings, read_rssi
from edge.site.takes.folders import SIMULATED
from trainer.twin.links import one_antenna
from trainer.twin.radios.meters import Meter, Sounder
from trainer.twin.tracing.multipath import Multipath
from trainer.twin.world import World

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


def write_log(take: Path, world: World, rows: list[tuple]) -> None:
    """Write what is published of all routers' rows, in order of time. CSI has captures, and no log."""
    signal, names = world.signal, world.plan.router_names
    if world.nodes:
        time, router, rssi_dbm = np.reshape([(at, names.index(name), dbm) for at, name, dbm in rows], (-1, 3)).T
        sent = world.published(read_rssi(time, router, rssi_dbm, FeatureSettings("rssi")))
        values = (f"{each:.6g}" for each in sent.power_dbm[:, 0])
        rows = list(zip(sent.time.round(3), np.take(names, sent.router), values, strict=True))
    if signal in _COLUMNS:
        with (take / f"{signal}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file, lineterminator="\n").writerows([_COLUMNS[signal], *sorted(rows)])
