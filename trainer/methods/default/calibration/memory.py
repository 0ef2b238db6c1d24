"""What was learned of a site, as the arrays that a model file carries.

They hold the routers' poses and antennas, and the samples with their places. The maps follow from those. So a model can
be adapted without its old takes, and can forget any of them.
"""

import json
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple

import numpy as np
import torch

from edge.csi.cir import TAPS
from edge.errors import InputError
from edge.locate.model.calibration import Calibration
from edge.site import site_from_dict, site_to_dict
from trainer.base import Arrays
from trainer.methods import Recording
from trainer.methods.default.calibration.knowledge import Given, Knowledge
from trainer.methods.default.calibration.samples import Samples
from trainer.methods.default.model.arrays import planned_arrays
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.delay_bins import USED_TAPS
from trainer.recordings import identity

FORMAT = 2
_SITE, _SAMPLE, _PARAMETER = "site.", "site.sample.", "site.parameter."  # Prefixes of the arrays' names.
_HEADER, _WHOLE = "site.header", "site.whole"
_FULL_SCALE = 127  # Taps are kept in bytes, whose rounding lies far below the model's own noise.


class Memory(NamedTuple):
    known: Knowledge  # Without its maps.
    whole: frozenset[str]  # The identities of the takes that it has learned all of.


def to_arrays(memory: Memory) -> Arrays:
    """A sample keeps only the time at which its visit began."""
    known, samples = memory.known, memory.known.samples
    header = {
        "format": FORMAT,
        "options": known.given.options,
        "cells": len(known.radio_map.grid),
        "site": site_to_dict(known.radio_map.site),
        "equalised": known.equalised.to_dict(),
        "newest": float(known.newest),
        "seeks_phases": bool(known.seeks_phases),
    }
    _, first, visit = np.unique(samples.visit, return_index=True, return_inverse=True)
    taps = samples.taps.reshape(*samples.taps.shape[:3], samples.taps.shape[3] // TAPS, TAPS)[..., :USED_TAPS]
    parts = np.stack([taps.real, taps.imag], -1)
    parts = parts / abs(parts).max((2, 3, 4, 5), keepdims=True, initial=1e-9)
    columns = vars(samples) | {
        "taps": np.rint(_FULL_SCALE * parts).astype(np.int8),
        "profile": samples.profile[..., :0],
        "time": samples.time[first][visit],
        "draws": samples.draws.astype(np.int32),
        "settled": np.ones(len(samples), bool),
    }
    return {
        _HEADER: np.array(json.dumps(header)),
        _WHOLE: np.array(sorted(memory.whole), str),
        _SITE + "coherence": known.coherence.numpy(),
        _SITE + "boot": known.boot,
        **{_PARAMETER + name: value.numpy() for name, value in known.parameters.state_dict().items()},
        **{_SAMPLE + name: column for name, column in columns.items()},
    }


def from_arrays(arrays: Arrays, given: Given) -> Memory | None:
    """None for a base's arrays, and for those that were learned with other options."""
    if _HEADER not in arrays:
        return None
    try:
        header = json.loads(str(arrays[_HEADER]))
        if header["format"] > FORMAT:
            raise InputError("the model was fitted by a newer csiloc; upgrade csiloc, or fit again from the plan")
        if header["options"] != given.options or header["cells"] != len(given.plan.grid):
            return None
        return Memory(_knowledge(arrays, header, given), frozenset(arrays[_WHOLE].tolist()))
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RuntimeError) as error:
        raise InputError("the model lacks some of its arrays; fit it again from the plan") from error


def _knowledge(arrays: Arrays, header: dict[str, Any], given: Given) -> Knowledge:
    radio_map = given.plan
    for index, router in enumerate(site_from_dict(header["site"], "the model").routers):
        radio_map = radio_map.with_router(index, router, given.seed)
    parameters = SiteParameters(planned_arrays(radio_map.site))
    parameters.load_state_dict({name: torch.tensor(arrays[_PARAMETER + name]) for name in parameters.state_dict()})

    arrays = {_SAMPLE + "shadow_db": np.zeros_like(arrays[_SAMPLE + "power_dbm"])} | arrays  # Format 1 has none.
    samples = Samples(**{column.name: arrays[_SAMPLE + column.name] for column in fields(Samples)})
    taps = np.pad(samples.taps @ np.array([1, 1j], np.complex64), [(0, 0)] * 4 + [(0, TAPS - USED_TAPS)])
    taps = taps.reshape(*taps.shape[:3], taps.shape[3] * TAPS)
    taps /= np.sqrt(np.square(abs(taps)).sum((2, 3), keepdims=True)).clip(1)
    profile = np.square(abs(taps)).sum(2)
    samples = replace(samples, taps=taps, profile=profile, draws=samples.draws.astype(int))
    equalised = Calibration.from_dict(header["equalised"], len(radio_map.site.routers))
    learned = (
        torch.tensor(arrays[_SITE + "coherence"]),
        arrays[_SITE + "boot"],
        header["newest"],
        header["seeks_phases"],
    )
    return Knowledge(given, samples, radio_map, (), equalised, parameters, *learned)


def only_from(arrays: Arrays, recordings: Sequence[Recording]) -> Arrays:
    """A model's arrays without the samples of other takes than these.

    If that removes a label or a mark, all that was learned of the site goes, since it may have rested on a wrong one.
    """
    if _SAMPLE + "source" not in arrays:
        return arrays
    present = [identity(take) for take in recordings]
    kept = np.isin(arrays[_SAMPLE + "source"], present)
    if not kept.any() or np.isfinite(arrays[_SAMPLE + "xy"][~kept]).any():
        return {name: array for name, array in arrays.items() if not name.startswith(_SITE)}
    samples = {name: array[kept] for name, array in arrays.items() if name.startswith(_SAMPLE)}
    return arrays | samples | {_WHOLE: np.intersect1d(arrays[_WHOLE], present)}
