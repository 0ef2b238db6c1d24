"""What a file of arrays holds and what is wrong with it, under the keys that a capture's summary has."""

from pathlib import Path
from typing import Any

import numpy as np

from edge.csi.arrays.file import read_arrays
from edge.csi.channels import BANDWIDTHS


def summarise_arrays(path: Path) -> dict[str, Any]:
    """As JSON holds it. Arrays name no chip, channel or sender, and have `subcarriers`, `centre_hz` and `power_dbm`."""
    arrays = read_arrays(path)
    time, rssi_dbm = arrays.time[arrays.rows], arrays.rssi_dbm[arrays.rows]
    middle_hz = float(arrays.frequency_hz.min() + arrays.frequency_hz.max()) / 2
    band = arrays.band(middle_hz, max(BANDWIDTHS))
    strongest_dbm = np.fmax.reduce(rssi_dbm, axis=1) if rssi_dbm.ndim > 1 else rssi_dbm
    known_dbm = strongest_dbm[np.isfinite(strongest_dbm)]
    problems = list(arrays.problems(band))
    if band and not len(known_dbm):
        problems.append("it has no rssi, which costs accuracy; add each frame's received power in dBm")
    return {
        "chip": None,
        "bandwidth": band.width if band else None,
        "header": "arrays",
        "datagrams": 0,
        "other_records": 0,
        "senders": min(len(time), 1),
        "frames": len(time),
        "duplicates": 0,
        "start": float(time[0]) if band else None,
        "seconds": round(float(time[-1] - time[0]), 6) if band else 0,
        "channels": [],
        "cores": np.flatnonzero(arrays.antennas).tolist(),
        "streams": min(len(time), 1),
        "most_heard": [],
        "subcarriers": int(arrays.subcarriers.sum()),
        "centre_hz": float(band.centre_hz) if band else None,
        "power_dbm": round(float(known_dbm.mean()), 1) if len(known_dbm) else None,
        "problems": problems,
    }
