"""One router's CSI as arrays: `csi`, `frequency_hz`, `time` and perhaps `rssi`. From there on, a capture's path."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.arrays.npz import read_npz
from edge.csi.arrays.resampling import FILLED, Band
from edge.csi.clean import power
from edge.csi.frames import Frames
from edge.csi.readings import NO_RSSI, WEAKEST_RSSI_DBM, FeatureSettings, Readings, read_frames
from edge.csi.subcarriers import CORES, rotation
from edge.errors import InputError

NAMES = ("csi", "frequency_hz", "time", "rssi")
MAX_SUBCARRIERS = 4096  # Those of 802.11be at 320 MHz.
FREQUENCIES_HZ = (1e8, 1e11)  # These bounds only catch another unit, or offsets from the centre.
LATEST_S = 1e10  # The year 2286. A later time is in another unit.
SHORTEST_PERIOD_S = 500e-9  # It holds a room's echoes, and their repeat from a sender's second antenna.

_HOLDS = "it needs csi [frame, antenna, subcarrier], frequency_hz [subcarrier] and time [frame]"
_FOR_AXES = {2: "for one antenna, give csi[:, None, :]", 4: "keep one of the sender's antennas"}
_COARSEST_TIME_S = 0.05
_VALUES_AT_ONCE, _FRAMES_AT_ONCE = 1 << 19, 512  # They bound the memory of the work on one block.


@dataclass(frozen=True, eq=False)
class ArrayFile:
    """A checked file. NaN, an infinite value and zero in `csi` all mean that nothing was measured there."""

    csi: Complex  # [frame, antenna, subcarrier], as it was stored.
    frequency_hz: Float  # [subcarrier]
    time: Float  # [frame], in seconds.
    rssi_dbm: Float  # [frame] or [frame, antenna]; NaN where unknown.
    rows: Int  # The frames that have a time and some CSI, in order of time.
    antennas: Bool  # [antenna]: those that measured anything.
    subcarriers: Bool  # [subcarrier]: likewise.

    def band(self, wanted_hz: float, widest: int) -> Band | None:
        """Of all that was measured, if anything was."""
        return Band.of(self.frequency_hz[self.subcarriers], wanted_hz, widest) if len(self.rows) else None

    def problems(self, band: Band | None) -> Iterator[str]:
        """What is wrong, with the remedies. Without any frames there is no band."""
        if not band:
            yield "no frame has both a time and CSI; if that router should have heard the device, record again"
            return
        if lost := len(self.time) - len(self.rows):
            yield f"{lost} of {len(self.time)} frames have no time or no CSI, and are left out"
        if (span_mhz := np.ptp(band.offset_hz) / 1e6) < FILLED * band.width:
            yield f"its subcarriers span only {span_mhz:.1f} MHz, which costs accuracy; give all that were measured"
        elif band.period_s < SHORTEST_PERIOD_S:
            apart = f"its subcarriers are {1e-6 / band.period_s:.1f} MHz apart"
            yield f"{apart}, so late echoes are taken for early ones; give all that were measured"

    def readings(
        self, time: Float, router: int, cores: Sequence[int], wanted_hz: float, settings: FeatureSettings
    ) -> Iterator[Readings]:
        """Blocks of the `rows`, at the corrected `time` [row]. Each antenna is one of the `cores` [antenna]."""
        for block in _blocks(len(self.rows), self.csi):
            csi, known, level_db = _normalised(self.csi[self.rows[block]])
            power_dbm = _power_dbm(self.rssi_dbm[self.rows[block]], level_db)
            # Where no power is known, the antennas still keep the strengths that the channel gives them.
            weights_db = np.where(np.isnan(power_dbm).all(1, keepdims=True), level_db, power_dbm)
            groups, parts = _alike(known), []
            for rows in groups:
                band = Band.of(self.frequency_hz[known[rows[0]]], wanted_hz, settings.bandwidth)
                channel = band.resampled(csi[rows][..., known[rows[0]]])
                frames = _frames(time[block][rows], router, cores, channel, band.width, weights_db[rows])
                parts.append(read_frames(frames, settings))
            readings = Readings.join(parts)[np.concatenate(groups).argsort()]
            readings.power_dbm[:, cores] = power_dbm
            yield readings


def read_arrays(path: Path) -> ArrayFile:
    """The file, or an InputError that says which array is wrong and how to mend it."""
    arrays = read_npz(path, NAMES)
    if missing := [name for name in NAMES[:3] if name not in arrays]:
        raise InputError(f"{path}: has no array {missing[0]}; {_HOLDS}")
    csi = _checked_csi(arrays["csi"], f"{path}: csi")
    frames, antennas, subcarriers = csi.shape
    frequency_hz = _numbers(arrays["frequency_hz"], f"{path}: frequency_hz", csi, (subcarriers,))
    if not ((FREQUENCIES_HZ[0] < frequency_hz) & (frequency_hz < FREQUENCIES_HZ[1])).all():
        found = f"runs from {frequency_hz.min():g} to {frequency_hz.max():g}"
        raise InputError(f"{path}: frequency_hz {found}; give each subcarrier's own frequency in Hz, like 2.437e9")
    time = _seconds(arrays["time"], f"{path}: time", csi)
    rssi_dbm = _dbm(arrays.get("rssi", np.zeros(frames)), f"{path}: rssi", csi)
    heard, of_antennas, of_subcarriers = np.zeros(frames, bool), np.zeros(antennas, bool), np.zeros(subcarriers, bool)
    for block in _blocks(frames, csi):
        live, known = _measured(csi[block])
        heard[block] = known.any(1) & np.isfinite(time[block])
        of_antennas |= live[heard[block]].any(0)
        of_subcarriers |= known[heard[block]].any(0)
    rows = np.flatnonzero(heard)
    rows = rows[time[rows].argsort(kind="stable")]
    return ArrayFile(csi, frequency_hz, time, rssi_dbm, rows, of_antennas, of_subcarriers)


def _checked_csi(csi: NDArray[Any], where: str) -> Complex:
    if csi.ndim != 3:
        remedy = _FOR_AXES.get(csi.ndim, "stack the frames")
        raise InputError(f"{where} has the shape {csi.shape}, not [frame, antenna, subcarrier]; {remedy}")
    if not (1 <= csi.shape[1] <= CORES and 1 <= csi.shape[2] <= MAX_SUBCARRIERS):
        limits = f"1 to {CORES} antennas and 1 to {MAX_SUBCARRIERS} subcarriers"
        raise InputError(f"{where} has the shape {csi.shape}; give [frame, antenna, subcarrier], with {limits}")
    if csi.dtype.kind != "c":
        raise InputError(f"{where} is of type {csi.dtype}; give complex numbers, since the phases are needed")
    return csi


def _numbers(values: NDArray[Any], where: str, csi: Complex, *shapes: tuple[int, ...]) -> Float:
    if values.shape not in shapes:
        wanted = " or ".join(map(str, shapes))
        raise InputError(f"{where} has the shape {values.shape}; beside csi of {csi.shape}, give it {wanted}")
    if values.dtype.kind not in "iuf":
        raise InputError(f"{where} is of type {values.dtype}; give real numbers")
    return values.astype(float)


def _seconds(values: NDArray[Any], where: str, csi: Complex) -> Float:
    if values.dtype.kind == "M":
        values = (values.astype("datetime64[us]") - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    time = _numbers(values, where, csi, csi.shape[:1])
    latest = abs(time[np.isfinite(time)]).max(initial=0)
    if latest > LATEST_S:
        raise InputError(f"{where} reaches {latest:g}; give seconds, best as Unix time")
    if values.dtype.kind == "f" and np.spacing(values.dtype.type(latest)) > _COARSEST_TIME_S:
        raise InputError(f"{where} is of type {values.dtype}, which has rounded it; give float64")
    return time


def _dbm(values: NDArray[Any], where: str, csi: Complex) -> Float:
    rssi = _numbers(values, where, csi, csi.shape[:1], csi.shape[:2])
    given = np.isfinite(rssi) & ~np.isin(rssi, NO_RSSI)
    right = given & (rssi >= WEAKEST_RSSI_DBM) & (rssi < 0)
    if 2 * right.sum() < given.sum():
        found = f"holds {rssi[given & ~right][0]:g}, which is no received power"
        raise InputError(f"{where} {found}; give dBm, between {WEAKEST_RSSI_DBM} and 0, or leave it out")
    return np.where(right, rssi, np.nan)


def _blocks(frames: int, csi: Complex) -> Iterator[slice]:
    step = min(_FRAMES_AT_ONCE, _VALUES_AT_ONCE // (csi.shape[1] * csi.shape[2]))
    return (slice(start, start + step) for start in range(0, frames, step))


def _measured(csi: Complex) -> tuple[Bool, Bool]:
    """Each frame's antennas [frame, antenna], and the subcarriers [frame, subcarrier] that all of those measured.

    An antenna with under half as many subcarriers as the best is left out, so that it does not cost the others theirs.
    """
    finite = np.isfinite(csi)
    given = finite & (csi != 0)
    counts = given.sum(2)
    live = 2 * counts > counts.max(1, keepdims=True)
    return live, (finite | ~live[..., None]).all(1) & (given & live[..., None]).any(1)


def _normalised(csi: Complex) -> tuple[Complex, Bool, Float]:
    """CSI of any scale as complex64, zero where unknown; its subcarriers; and each antenna's dB over their mean."""
    live, known = _measured(csi)
    csi = np.where(live[..., None] & known[:, None], csi, 0).astype(complex)
    largest = np.maximum(abs(csi.real), abs(csi.imag)).max((1, 2), keepdims=True)
    csi = (csi.real / largest + 1j * (csi.imag / largest)).astype(np.complex64)
    energy = power(csi).sum(2)
    level_db = 10 * np.log10(np.where(energy > 0, energy, np.nan))
    return csi, known, level_db - np.nanmean(level_db, 1, keepdims=True)


def _power_dbm(rssi_dbm: Float, level_db: Float) -> Float:
    """Each antenna's power [frame, antenna]. One value for the frame is shared out as the channel's levels say."""
    return rssi_dbm[:, None] + level_db if rssi_dbm.ndim == 1 else rssi_dbm + 0 * level_db


def _alike(known: Bool) -> list[Int]:
    """The frames' indices, in groups that measured the same subcarriers [frame, subcarrier]."""
    groups: dict[bytes, list[int]] = {}
    for row, packed in enumerate(np.packbits(known, axis=1)):
        groups.setdefault(packed.tobytes(), []).append(row)
    return [np.array(rows) for rows in groups.values()]


def _frames(time: Float, router: int, cores: Sequence[int], channel: Complex, width: int, power_dbm: Float) -> Frames:
    """The frames that a receiver without a filter would report of a channel [frame, antenna, bin]."""
    csi = np.zeros((len(time), CORES, channel.shape[2]), np.complex64)
    of_cores, zeros = np.full(csi.shape[:2], np.nan, np.float32), np.zeros(len(time), int)
    csi[:, cores], of_cores[:, cores] = channel * rotation(width), power_dbm
    return Frames(
        time, zeros + router, zeros, zeros, zeros + 1, csi, np.count_nonzero(csi, axis=2) > 0, of_cores, "", width, ""
    )
