"""What has been learned of a site. It is one immutable value, which each stage of a fit takes and returns."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool, Complex, Float, Int
from edge.csi.fingerprints import Fingerprints
from edge.locate.model.calibration import Calibration
from trainer.methods.default.calibration.samples import MEMORY_S, Samples
from trainer.methods.default.calibration.smoother import Smoother, StrideSmoother
from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.learning import Observations
from trainer.methods.default.model.level_maps import LevelMap, residual_basis
from trainer.methods.default.model.likelihood import Cores, Keys, Likelihood
from trainer.methods.default.model.paths import Links
from trainer.methods.default.model.queries import Queries, make_queries
from trainer.methods.default.model.radio_map import RadioMap

MIN_ANCHORS = 4  # Labels and marks, without which nothing holds a map whose routers have no positions.
STANDING_COUNT = 0.03  # What an unlabelled take that is no part of a walk is worth; see `array_counts`.
STALE_S, RIVAL_COUNT = 90 * 86_400.0, 600.0  # So many fingerprints from this much later halve a sample's worth.
ENOUGH_LABELS = 10  # To validate on without the marks, which are less exact.


@dataclass(frozen=True)
class Given:
    """What no survey changes."""

    plan: RadioMap  # With the poses that were stated.
    likelihood: Likelihood
    signal: str
    options: dict[str, Any]
    seed: int

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.plan.site, self.plan.grid, MEMORY_S[self.signal])

    @cached_property
    def stride_smoother(self) -> Smoother:
        return StrideSmoother(self.plan.site, self.plan.grid, MEMORY_S[self.signal])

    @cached_property
    def basis(self) -> Float:
        return residual_basis(self.plan.places)


@dataclass(frozen=True)
class Knowledge:
    """The samples' phases have all been turned to those of one boot of each router, which `parameters` describe."""

    given: Given
    samples: Samples
    radio_map: RadioMap  # With the poses that were found.
    maps: tuple[LevelMap, ...]  # Of the power, and of a sounder's delay.
    equalised: Calibration  # The survey's width, and gains that make the cores equally strong.
    parameters: SiteParameters
    coherence: Tensor  # [router, core]: how far each core's phase is believed.
    boot: Complex  # [router, core]: the unit phasors that turn the newest frames' phases so.
    newest: float  # The time of those frames.
    seeks_phases: bool

    @cached_property
    def calibration(self) -> Calibration:
        """For the samples. The twin knows nothing of the CIR of a router without a position."""
        used = self.radio_map.placed & self.given.options["taps"]
        return replace(self.equalised, gains=self.equalised.gains * used[:, None])

    @cached_property
    def queries(self) -> Queries:
        return calibrated_queries(self.samples, self.calibration)

    @property
    def cores(self) -> Cores:
        return Cores(torch.tensor(self.calibration.gains != 0), self.coherence)

    @property
    def coherent(self) -> Bool:
        """[router]: its phases are in use."""
        return (self.coherence > 0).any(1).numpy()

    @property
    def links(self) -> Links:
        """To the cells."""
        return self.radio_map.links(self.calibration.width).at(self.radio_map.cells)

    def keys(self, surveyed: bool) -> Keys:
        """Of the cells."""
        return self.given.likelihood.keys(self.links, self.parameters, self.cores, surveyed)

    def counts(self) -> Float:
        """How many labels each sample [sample] is worth. Unlabelled ones mean nothing until the map is anchored."""
        anchors = self.samples.anchors
        anchored = self.radio_map.placed.any() or anchors.sum() >= MIN_ANCHORS
        counted = anchors | (anchored and self.given.options["unlabelled"])
        return (self.samples.count * counted * np.where(anchors, 1, self._freshness)).astype(np.float32)

    @cached_property
    def _freshness(self) -> Float:
        """[sample]. Small changes pass every test but add up, so a visit gives way to those made much later."""
        _, first, visit = np.unique(self.samples.visit, return_index=True, return_inverse=True)
        time, counts = self.samples.time[first], np.bincount(visit, self.samples.count)
        return 1 / (1 + ((time - time[:, None]) / STALE_S).clip(0, 1) @ counts / RIVAL_COUNT)[visit]

    def array_counts(self) -> Float:
        """The same for the antennas.

        Unlabelled takes made standing count for little. Nothing links them, so they could all be rotated about a
        router, and EM would do so until they filled the floor evenly.
        """
        exact = self.samples.labelled | self.samples.walking
        return self.counts() * np.where(exact, 1, STANDING_COUNT).astype(np.float32)

    def observations(self) -> Observations:
        draws, counts = torch.from_numpy(self.samples.draws), torch.from_numpy(self.array_counts())
        surveyed = torch.from_numpy(~self.samples.everyday)
        return Observations(self.queries, draws, counts, self.links, self.cores, self.maps[0].moments(), surveyed)

    def validation_rows(self) -> Int:
        """The samples that validate the model: the labels, with the marks if they are few, and then outdated ones."""
        samples = self.samples
        choices = samples.labelled & ~samples.outdated, samples.anchors & ~samples.outdated
        return np.flatnonzero(next((each for each in choices if each.sum() >= ENOUGH_LABELS), samples.anchors))

    def without_phases(self, routers: Bool | bool = True) -> "Knowledge":
        return replace(self, coherence=self.coherence * torch.tensor(np.logical_not(routers))[..., None])


def calibrated_queries(fingerprints: Fingerprints, calibration: Calibration) -> Queries:
    """Frames of another width, or without one of the router's cores, give only their power."""
    taps = fingerprints.taps * calibration.gains[..., None].astype(np.complex64)
    whole = (taps.any(3) == (calibration.gains != 0)).all(2) & (fingerprints.width == calibration.width)
    parts = torch.view_as_real(torch.from_numpy(taps * whole[..., None, None]))
    return make_queries(parts, torch.tensor(fingerprints.power_dbm).float(), torch.tensor(fingerprints.width))
