"""A survey's takes read into memory, and the record of them that a model keeps."""

import hashlib
import json
import logging
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import binary_dilation

from edge.arrays import Float
from edge.csi.fingerprints import pool
from edge.csi.readings import FeatureSettings, Readings
from edge.errors import InputError
from edge.locate.model.records import SurveyRecord
from edge.site import Survey, Take
from edge.text import listed
from trainer.methods import Recording
from trainer.movement import in_windows, moving

log = logging.getLogger(__name__)

DECIMALS = 3  # Millimetres, and thousandths of a dB.
DIGEST_CHARACTERS = 16  # 64 bits, so two takes will not share a digest by chance.
MAX_BYTES = 400 * 2**20  # Of readings in memory. With four routers that is over two hours of walking.
LONG_S = 300.0  # Of a longer take without labels, only the stretches of movement are kept...
MARGIN = 5  # ...with so many windows before and after.
BLOCK_READINGS = 20_000  # Those of a take that are looked at together.


def read_recordings(survey: Survey, path: Path, settings: FeatureSettings, labelled: bool = False) -> list[Recording]:
    """The takes in which the device was heard, in the survey's order, as far as MAX_BYTES hold them.

    Takes with a label or marks come first, and then the newest. One that cannot be read is left out. With
    `labelled`, only those with a point are read.
    """

    def stated(take: Take) -> bool:
        return take.name in survey.points or take.name in survey.marks or take.name in survey.rooms

    recordings, free, unread = {}, MAX_BYTES, []
    wanted = [take for take in survey.takes if take.name in survey.points or not labelled]
    for take in sorted(wanted, key=lambda take: (not stated(take), -take.span[1])):
        if free <= 0:
            unread.append(take.name)
            continue
        try:
            lean = not stated(take) and take.span[1] - take.span[0] > LONG_S
            readings, whole = _read(take, settings, lean, min(free + MAX_BYTES // 20, MAX_BYTES))
        except (InputError, OSError) as error:
            log.warning("%s; the take is left out", error)
            continue
        if readings is None:
            heard = "the device never moved" if lean and take.routers else "no router heard the device"
            log.warning("%s: %s, so the take is left out", path / take.name, heard)
            continue
        name, free = take.name, free - _size(readings)
        labels = survey.points.get(name), survey.marks.get(name), survey.floors.get(name, 0)
        recording = Recording(name, readings, *labels, take.simulated, survey.rooms.get(name, ""), whole)
        recordings[name] = replace(recording, identity=identity(recording))
    if unread:
        log.info("%s: holds more than a fit can use, so the oldest takes are left out: %s", path, listed(unread, 3))
    if not recordings:
        raise InputError(f"{path}: no router heard the device in any take; check --device, or record the survey again")
    return [recordings[take.name] for take in survey.takes if take.name in recordings]


def _read(take: Take, settings: FeatureSettings, lean: bool, most_bytes: int) -> tuple[Readings | None, str]:
    """A take's newest readings, if there are any, and its digest. `lean` leaves out those of a device at rest."""
    hashed, kept, size = hashlib.sha256(), deque[Readings](), 0
    for block in _blocks(take, settings):
        hashed.update(_digested(block))
        if lean:
            block, window, time, fingerprints = in_windows(block, block.router.max() + 1, settings)
            block = block[binary_dilation(moving(time, fingerprints, settings), iterations=MARGIN)[window]]
        kept.append(block)
        size += _size(block)
        while size > most_bytes and len(kept) > 1:
            size -= _size(kept.popleft())
    return Readings.join(kept) if size else None, hashed.hexdigest()[:DIGEST_CHARACTERS]


def _blocks(take: Take, settings: FeatureSettings) -> Iterator[Readings]:
    waiting: list[Readings] = []
    for block in filter(len, take.stream(settings)):
        waiting.append(block)
        if sum(map(len, waiting)) >= BLOCK_READINGS:
            yield Readings.join(waiting)
            waiting = []
    if waiting:
        yield Readings.join(waiting)


def _size(readings: Readings) -> int:
    return sum(column.nbytes for column in vars(readings).values())


def digest(take: Recording) -> str:
    """A hash of what a take says, whatever its files are called or however they are packed."""
    return take.digest or hashlib.sha256(_digested(take.readings)).hexdigest()[:DIGEST_CHARACTERS]


def identity(take: Recording) -> str:
    """The digest, and then a hash of all that is stated about the take."""
    marks = [] if take.marks is None else take.marks.round(DECIMALS).tolist()
    stated = json.dumps([take.xy and list(map(float, take.xy)), int(take.floor), marks, take.room])
    return take.identity or digest(take) + hashlib.sha256(stated.encode()).hexdigest()[: DIGEST_CHARACTERS // 2]


def _digested(readings: Readings) -> bytes:
    columns = np.column_stack([readings.time, readings.router, np.nan_to_num(readings.power_dbm)]).round(DECIMALS)
    return columns.astype("<f8").tobytes()


def mean_powers(recordings: Sequence[Recording], routers: int, settings: FeatureSettings) -> Float:
    """Each take's mean power [take, router] in dBm, NaN where a router gave none."""
    pooled = [pool(take.readings, np.zeros(len(take.readings), int), 1, routers, settings) for take in recordings]
    return np.array([fingerprints.power_dbm[0] for fingerprints in pooled]).reshape(-1, routers)


def survey_record(
    recordings: Sequence[Recording], routers: int, settings: FeatureSettings, earlier: SurveyRecord
) -> SurveyRecord:
    """What a model keeps of its survey: enough to know the takes again, and to work out the baselines.

    It goes on from the `earlier` record, if the model was adapted from another.
    """
    known = set(earlier.get("digests", []))
    labelled = [take for take in recordings if take.xy is not None and digest(take) not in known]
    return {
        "digests": sorted(known.union(map(digest, recordings))),
        "xy": earlier.get("xy", []) + to_json(np.array([take.xy for take in labelled])),
        "floor": earlier.get("floor", []) + [take.floor for take in labelled],
        "power_dbm": earlier.get("power_dbm", []) + to_json(mean_powers(labelled, routers, settings)),
        "simulated": earlier.get("simulated", False) or any(take.simulated for take in recordings),
    }


def to_json(values: Float) -> list[Any]:
    """Nested lists of rounded numbers, with None for NaN, which JSON lacks."""
    return np.where(np.isnan(values), np.array(None), values.astype(float).round(DECIMALS)).tolist()
