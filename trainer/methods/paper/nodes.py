"""Fingerprints as the paper's methods take them: the nodes of a graph, some of them labelled."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor, nn

from edge.arrays import Float
from edge.csi.fingerprints import path_features, pool
from edge.csi.readings import FeatureSettings, Readings
from edge.locate.model.records import Alignment
from edge.site import Site
from trainer.methods import Recording
from trainer.recordings import to_json

WALK_WINDOW_S = 0.25  # A walker covers about a third of a metre in it.
READINGS_PER_ROUTER = 2  # Where readings are scarce, a walk's windows grow until they hold this many on average.
MIN_SPREAD = 1.0  # dB, ns or radians. A feature that varies less says nothing, and is not magnified.
MAX_SCORE = 6.0  # Standard deviations. A wilder feature is clipped.


@dataclass(frozen=True)
class Nodes:
    """`features` [node, router, feature], NaN where unheard. The first nodes are labelled with `xy` [label, 2]."""

    features: Float
    xy: Float

    @property
    def labelled(self) -> Float:
        return self.features[: len(self.xy)]


def survey_nodes(recordings: Sequence[Recording], site: Site, settings: FeatureSettings, unlabelled: int) -> Nodes:
    """One node for each labelled take, then at most `unlabelled` windows, spread evenly over the other takes."""
    routers = len(site.routers)

    def features(readings: Readings, window: Float) -> Float:
        numbers, index = np.unique(window, return_inverse=True)
        return path_features(pool(readings, index, len(numbers), routers, settings), settings)

    still = [features(take.readings, np.zeros(len(take.readings))) for take in recordings if take.xy is not None]
    walks = [features(take.readings, _windows(take.readings)) for take in recordings if take.xy is None and unlabelled]
    if walks:
        walked = np.concatenate(walks)
        still.append(walked[np.linspace(0, len(walked) - 1, min(unlabelled, len(walked))).astype(int)])
    xy = np.array([take.xy for take in recordings if take.xy is not None], np.float32).reshape(-1, 2)
    return Nodes(np.concatenate(still), xy)


def _windows(readings: Readings) -> Float:
    elapsed_s = readings.time - readings.time.min()
    gaps_s = np.concatenate([np.diff(np.sort(elapsed_s[readings.router == one])) for one in np.unique(readings.router)])
    return elapsed_s // max(WALK_WINDOW_S, READINGS_PER_ROUTER * float(np.median(gaps_s)) if len(gaps_s) else 0)


class Standardise(nn.Module):
    """Features [node, router, feature] to standard scores. What was not heard becomes the mean, zero.

    Standardising a survey by its own statistics, for a network that learned on standardised twins, is the paper's
    distribution alignment.
    """

    mean: Tensor
    spread: Tensor

    def __init__(self, mean: Float, spread: Float) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(mean, dtype=torch.float32))
        self.register_buffer("spread", torch.tensor(spread, dtype=torch.float32))

    @classmethod
    def of(cls, features: Float) -> Self:
        """By the features' own mean and spread. One that was never heard has no mean, and always scores zero."""
        known = np.ma.masked_invalid(features)
        return cls(known.mean(0).filled(np.nan), np.maximum(known.std(0).filled(0), MIN_SPREAD))

    def forward(self, features: Tensor) -> Tensor:
        scores = (features - self.mean) / self.spread
        return torch.where(scores.isnan(), 0.0, scores).clamp(-MAX_SCORE, MAX_SCORE)

    def to_dict(self) -> Alignment:
        return {"mean": to_json(self.mean.numpy()), "spread": to_json(self.spread.numpy())}


class ToMetres(nn.Module):
    """A network's outputs [node, 2], of about unit size, to metres on a site."""

    centre: Tensor

    def __init__(self, site: Site) -> None:
        super().__init__()
        low, high = np.min(site.outline, 0), np.max(site.outline, 0)
        self.covariance = np.diag(np.square(high - low) / 12)  # Of a point anywhere in the outline's box.
        self.scale_m = float(np.sqrt(self.covariance.trace()))
        self.register_buffer("centre", torch.tensor((low + high) / 2, dtype=torch.float32))

    def forward(self, outputs: Tensor) -> Tensor:
        return outputs * self.scale_m + self.centre

    def targets(self, xy: Float) -> Tensor:
        return (torch.tensor(xy, dtype=torch.float32) - self.centre) / self.scale_m
