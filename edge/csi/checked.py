"""The public functions that take arrays, with their shapes checked. The hub's own tables need no check, and skip it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from edge.arrays import Bytes, Float, Int
from edge.csi import datagrams as _datagrams
from edge.csi import fingerprints as _fingerprints
from edge.csi import frames as _frames
from edge.csi import readings as _readings
from edge.csi.cir import TAPS
from edge.csi.datagrams import BINS, STATUS_BYTES, Datagrams
from edge.csi.fingerprints import Fingerprints
from edge.csi.frames import Frames
from edge.csi.readings import FeatureSettings, Readings
from edge.csi.subcarriers import CORES
from edge.errors import InputError

_NUMBERS = {"complex": "c", "real": "fiub", "whole": "iub", "any": "cfiub"}  # With numpy's letters for their types.

Shape = tuple[int | None, ...]  # None is any length.


def parse_datagrams(payloads: Bytes, time: Float | float, router: Int | int = 0) -> Datagrams:
    """UDP payloads [datagram, byte] that are all of one kind, with their times and routers, or one for all."""
    if not isinstance(payloads, np.ndarray) or payloads.ndim != 2 or payloads.dtype != np.uint8:
        raise InputError(f"payloads: is {_described(payloads)}; give an array [datagram, byte] of uint8")
    for name, values in (("time", time), ("router", router)):
        _check(name, np.asarray(values), (len(payloads),) if np.ndim(values) else (), "real")
    return _datagrams.parse_datagrams(payloads, time, router)


def assemble_frames(datagrams: Datagrams) -> Frames:
    """The frames of datagrams that are in order of arrival at each router. One without the first stream is dropped."""
    _check_datagrams(datagrams)
    return _frames.assemble_frames(datagrams)


class FrameAssembler(_frames.FrameAssembler):
    """Frames from datagrams that come in batches, from any routers. Use one assembler for each `Datagrams.kind`."""

    def push(self, datagrams: Datagrams, before_time: float = -np.inf) -> Frames:
        _check_datagrams(datagrams)
        return super().push(datagrams, before_time)


def read_frames(frames: Frames, settings: FeatureSettings) -> Readings:
    """Preprocess frames of CSI: clean the subcarriers, transform them to the CIR, and cancel the gain control."""
    _check_type("frames", frames, Frames)
    _check_type("settings", settings, FeatureSettings)
    _check_table("frames", frames, {"csi": (CORES, _bins("frames", frames)), "cores": (CORES,), "power_dbm": (CORES,)})
    return _readings.read_frames(frames, settings)


def pool(readings: Readings, window: Int, windows: int, routers: int, settings: FeatureSettings) -> Fingerprints:
    """Pool the readings by `window` [reading], a number below `windows`, and by router."""
    check_readings(readings, routers)
    window = np.broadcast_to(window, len(readings)) if np.size(window) == 1 else np.asarray(window)
    _check("window", window, (len(readings),), "whole")
    _check_range("window", window, windows)
    return _fingerprints.pool(readings, window, windows, routers, settings)


def path_features(fingerprints: Fingerprints, settings: FeatureSettings) -> Float:
    """The paper's features [window, router, feature], NaN for a router that heard nothing."""
    _check_type("fingerprints", fingerprints, Fingerprints)
    shape, taps = np.shape(fingerprints.frames), TAPS if settings.signal != "rssi" and settings.clean else None
    for name, values in vars(fingerprints).items():
        _check(f"fingerprints.{name}", values, (*shape, *{"taps": (CORES, None), "profile": (taps,)}.get(name, ())))
    return _fingerprints.path_features(fingerprints, settings)


def check_readings(readings: Readings, routers: int) -> None:
    """Refuse readings that are not of a site with so many routers."""
    _check_type("readings", readings, Readings)
    _check_table("readings", readings, {"power_dbm": (CORES,), "taps": (CORES, None)})
    _check_range("readings.router", readings.router, routers)


def _check_datagrams(datagrams: Datagrams) -> None:
    _check_type("datagrams", datagrams, Datagrams)
    _check_table("datagrams", datagrams, {"status": (STATUS_BYTES,), "words": (_bins("datagrams", datagrams),)})
    _check_range("datagrams.core", datagrams.core, CORES)


def _bins(name: str, table: Datagrams | Frames) -> int:
    if table.bandwidth not in BINS:
        raise InputError(f"{name}.bandwidth: is {table.bandwidth!r}; give one of {', '.join(map(str, BINS))} MHz")
    return BINS[table.bandwidth]


def _check_type(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{name}: is {_described(value)}; give {kind.__name__}")


def _check_table(name: str, table: Datagrams | Frames | Readings, row_shapes: Mapping[str, Shape]) -> None:
    """Each column must have a row for each time, of its shape or else one number. Only CSI and taps are complex."""
    rows = np.size(table.time)
    for column, values in vars(table).items():
        if column not in ("chip", "bandwidth", "header"):
            numbers = "complex" if column in ("csi", "taps") else "real"
            _check(f"{name}.{column}", values, (rows, *row_shapes.get(column, ())), numbers)


def _check(name: str, values: Any, shape: Shape, numbers: str = "any") -> None:
    fits = isinstance(values, np.ndarray) and values.ndim == len(shape) and values.dtype.kind in _NUMBERS[numbers]
    if not fits or any(wanted not in (None, length) for length, wanted in zip(values.shape, shape, strict=True)):
        wanted = str(shape).replace("None", "any")
        raise InputError(f"{name}: is {_described(values)}; give an array of {numbers} numbers, of the shape {wanted}")


def _check_range(name: str, values: Int, count: int) -> None:
    if len(values) and not 0 <= values.min() <= values.max() < count:
        raise InputError(f"{name}: runs from {values.min()} to {values.max()}; give numbers from 0 to {count - 1}")


def _described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype}, of the shape {value.shape}"
    return f"of type {type(value).__name__}"
