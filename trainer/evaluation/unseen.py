"""The recent data on which two models are compared: short stretches of the takes that are new to both."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from edge.arrays import Bool, Float
from trainer.methods import Recording
from trainer.recordings import digest

STRETCH_S = 4.0  # Long enough that most of a stretch is not next to what a model was fitted to.
KEPT_BACK = 4  # One in so many of the new stretches, and of the new labels, is kept back from a candidate's fit.
MAX_STRETCHES, MAX_LABELS = 40, 60  # The newest so many are judged, which bounds the time.

Unseen = dict[str, Float | None]
"""By a take's name, the times [stretch] at which its stretches begin; None for a whole take with a label."""


def unseen(recordings: Sequence[Recording], seen: Collection[str], every: int = 1) -> Unseen:
    """One in `every` of the newest stretches and labels, from the takes whose digests were not `seen`."""
    new = [take for take in recordings if digest(take) not in seen and not take.room]
    new.sort(key=lambda take: -take.readings.time.max())
    labels = [take.name for take in new if take.xy is not None]
    stretches = [(take.name, start) for take in new if take.xy is None for start in _starts(take.readings.time)[::-1]]
    chosen: Unseen = dict.fromkeys(labels[every // 2 :: every][:MAX_LABELS])
    stretches = stretches[every // 2 :: every][:MAX_STRETCHES]
    return chosen | {name: np.array([start for own, start in stretches if own == name]) for name in dict(stretches)}


def without(recordings: Sequence[Recording], kept_back: Unseen) -> list[Recording]:
    """The rest of the takes."""
    rest = []
    for take in recordings:
        if take.name not in kept_back:
            rest.append(take)
        elif (starts := kept_back[take.name]) is not None and not within(take.readings.time, starts).all():
            marks = None if take.marks is None else take.marks[~within(take.marks[:, 0], starts)]
            readings = take.readings[~within(take.readings.time, starts)]
            rest.append(replace(take, readings=readings, marks=marks, partial=True))
    return rest


def within(time: Float, starts: Float) -> Bool:
    """Whether each time lies in one of the stretches."""
    return np.isin(time // STRETCH_S * STRETCH_S, starts)


def _starts(time: Float) -> Float:
    return np.unique(time // STRETCH_S) * STRETCH_S
