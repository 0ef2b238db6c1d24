"""The two baselines that every error is set beside. They use only what a model's card keeps of its survey."""

import numpy as np
from scipy.spatial.distance import cdist

from edge.arrays import Float, Int
from edge.locate import Card

NEIGHBOURS = 3  # WKNN's k. It is small, since a survey may have only a handful of labels.
MISSING_DBM = -100.0  # Stands in for a router that did not hear the device. It is weaker than nearly any reading.
EPSILON_DB = 1e-6  # Keeps the weight of an identical fingerprint finite.
WKNN, CENTRE = "WKNN on power", "centre"


def labels_of(card: Card) -> tuple[Float, Int]:
    """The positions [label, 2] and floors [label] that the model was trained on."""
    xy = np.reshape(card.survey.get("xy", []), (-1, 2))
    return xy, np.array(card.survey.get("floor", [0] * len(xy)), int)


def baseline_estimates(card: Card, power_dbm: Float) -> dict[str, tuple[Float, Int]]:
    """Each baseline's positions [take, 2] and floors [take], from mean powers [take, router].

    WKNN's neighbours vote on the floor, and WKNN is left out if the labels had no powers. The centre is the labels'
    mean position, placed on the floor that has most of them. Without labels, the cells stand in.
    """
    xy, floor = labels_of(card)
    xy, floor = (xy, floor) if len(xy) else (card.grid.xy, card.grid.storey)
    places = np.column_stack([xy, np.eye(len(card.site.floor_names))[floor]])
    known_dbm = np.array(card.survey.get("power_dbm", []), float)
    means = {WKNN: wknn(known_dbm, places, power_dbm)} if np.isfinite(known_dbm).any() else {}
    means[CENTRE] = np.tile(places.mean(0), (len(power_dbm), 1))
    return {name: (mean[:, :2], mean[:, 2:].argmax(1)) for name, mean in means.items()}


def wknn(known_dbm: Float, xy: Float, power_dbm: Float, leave_out: bool = False) -> Float:
    """Weighted k nearest neighbours on powers [take, router]: sum of x_i / d_i over sum of 1 / d_i, for d in dB.

    With `leave_out`, each known take is located by the rest.
    """
    distance = cdist(np.nan_to_num(power_dbm, nan=MISSING_DBM), np.nan_to_num(known_dbm, nan=MISSING_DBM))
    if leave_out:
        np.fill_diagonal(distance, np.inf)
    nearest = distance.argsort(1, kind="stable")[:, :NEIGHBOURS]
    weights = 1 / (np.take_along_axis(distance, nearest, 1)[..., None] + EPSILON_DB)
    return (xy[nearest] * weights).sum(1) / weights.sum(1)
