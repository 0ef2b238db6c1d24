"""A survey's takes read into memory, and the record of them that a model keeps."""

import hashlib
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from edge.arrays import Float
from edge.csi.fingerprints import pool
from edge.csi.readings import FeatureSettings, Readings
from edge.errors import InputError
from edge.site import Survey
from trainer.methods import Recording

log = logging.getLogger(__name__)

DECIMALS = 3  # Millimetres, and thousandths of a dB.
DIGEST_CHARACTERS = 16  # 64 bits, so two takes will not share a digest by chance.


def read_recordings(survey: Survey, path: Path, settings: FeatureSettings, labelled: bool = False) -> list[Recording]:
    """Every take in which the device was heard, or only the `labelled` ones."""
    recordings = []
    for take in survey.takes:
        xy = survey.points.get(take.name)
        if xy is None and labelled:
            continue
        readings = take.readings(settings)
        if len(readings):
            marks, floor = survey.marks.get(take.name), survey.floors.get(take.name, 0)
            recordings.append(Recording(take.name, readings, xy, marks, floor, take.simulated))
        else:
            log.warning("%s: no router heard the device, so the take is left out", path / take.name)
    if not recordings:
        raise InputError(f"{path}: no router heard the device in any take; check --device, or record the survey again")
    return recordings


def digest(readings: Readings) -> str:
    """A hash of what a take says, whatever its files are called or however they are packed."""
    columns = np.column_stack([readings.time, readings.router, np.nan_to_num(readings.power_dbm)]).round(DECIMALS)
    return hashlib.sha256(columns.astype("<f8").tobytes()).hexdigest()[:DIGEST_CHARACTERS]


def mean_powers(recordings: Sequence[Recording], routers: int, settings: FeatureSettings) -> Float:
    """Each take's mean power [take, router] in dBm, NaN where a router gave none."""
    pooled = [pool(take.readings, np.zeros(len(take.readings), int), 1, routers, settings) for take in recordings]
    return np.array([fingerprints.power_dbm[0] for fingerprints in pooled]).reshape(-1, routers)


def survey_record(recordings: Sequence[Recording], routers: int, settings: FeatureSettings) -> dict[str, Any]:
    """What a model keeps of its survey: enough to know the takes again, and to work out the baselines."""
    labelled = [take for take in recordings if take.xy is not None]
    return {
        "digests": sorted(digest(take.readings) for take in recordings),
        "xy": to_json(np.array([take.xy for take in labelled])),
        "floor": [take.floor for take in labelled],
        "power_dbm": to_json(mean_powers(labelled, routers, settings)),
        "simulated": any(take.simulated for take in recordings),
    }


def to_json(values: Float) -> list[Any]:
    """Nested lists of rounded numbers, with None for NaN, which JSON lacks."""
    return np.where(np.isnan(values), np.array(None), values.astype(float).round(DECIMALS)).tolist()
