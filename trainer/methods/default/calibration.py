"""Calibrate the twin's maps of power, or of a sounder's delay, to a survey.

Labels and unlabelled takes count alike. The unlabelled ones are located with the calibration so far, which is then
estimated again from where they seem to be (expectation maximisation).
"""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Float, Int
from edge.csi.subcarriers import CORES
from edge.locate.calibration import USELESS, Calibration
from trainer.methods.default.maps import DELAY, LevelMap, fit_map, tallies, waves
from trainer.methods.default.power import fit_power
from trainer.methods.default.radio_map import RadioMap
from trainer.methods.default.samples import Samples, Smoother

MEMORY_S = {"csi": 0.15, "cir": 0.3, "rssi": 1.5}  # How long a walking device's errors stay correlated.
MAP_ROUNDS = 7
UNLABELLED_WORTH = 150  # All unlabelled fingerprints together count as at most this many labels in a map.
LEAST_ANCHORS = 4  # Labels and marks, without which nothing holds a map whose routers have no positions.
ENOUGH_LABELS = 10  # To validate on. Marks are less exact.
LEVEL_WEIGHT = 0.6  # While the maps are being made, they are less sure than they think.


class Calibrator:
    """Holds the estimates as they improve. `trusted` [sample] marks the labels in use."""

    def __init__(self, radio_map: RadioMap, samples: Samples, signal: str, unlabelled: bool) -> None:
        self.radio_map, self.samples, self.signal, self.trusted = radio_map, samples, signal, samples.labelled
        self.cell = radio_map.places[radio_map.cells].nearest(samples.spots, radio_map.site)
        self.calibration = Calibration(0, np.zeros((len(radio_map.views), CORES)), (USELESS,) * len(radio_map.views))
        self._smoother = Smoother(radio_map.site, radio_map.grid, samples.gap_s, MEMORY_S[signal])
        self._anchors = samples.anchors(radio_map.site, radio_map.points)
        self._waves = waves(radio_map.places)
        self._unlabelled, self._rounds = unlabelled, 0
        self._ignored = np.zeros(len(self.cell), bool)
        self.posterior = np.zeros((len(self.cell), len(radio_map.grid)), np.float32)
        for sample, anchor in self._anchors.items():
            self.posterior[sample] = np.exp(anchor - np.logaddexp.reduce(anchor))
        self._hold_labels()
        self._fit_maps()

    @property
    def judges(self) -> Int:
        """The samples that validate the model: the labels, and the marks too if those are few."""
        labels = np.flatnonzero(self.trusted)
        return labels if len(labels) >= ENOUGH_LABELS else np.union1d(labels, list(self._anchors)).astype(int)

    def run(self) -> None:
        for _ in range(MAP_ROUNDS):
            self.improve()

    def improve(self) -> None:
        """One round: locate the unlabelled again, and refit the maps."""
        if not self.trusted.all():
            self.posterior = self._smoother.posterior(self.scores().numpy(), self._anchors)
        self._hold_labels()
        self._rounds += 1
        self._fit_maps()

    def scores(self) -> Tensor:
        """The samples' log-likelihoods [sample, cell]."""
        levels = torch.tensor(self.samples.levels).float()
        scores = reduce(torch.add, (each.attention()(levels[..., kind]) for kind, each in enumerate(self.maps)))
        return LEVEL_WEIGHT * scores[:, self.radio_map.cells]

    def left_out(self, rows: Int) -> tuple[Tensor, Tensor]:
        """Some labels' log-likelihoods [label, cell], of their taps and of their levels, as if each were new."""
        levels = torch.zeros(len(rows), len(self.radio_map.places))
        for place, row in enumerate(rows):
            for each, own in zip(self.maps, self.samples.levels[row].T, strict=False):
                levels[place] += each.without(self.cell[row], own).attention()(torch.tensor(own[None]).float())[0]
        return 0 * levels[:, self.radio_map.cells], levels[:, self.radio_map.cells]

    def distrust(self, rows: list[int]) -> None:
        """Treat these samples as unlabelled."""
        self.trusted = self.trusted & ~np.isin(np.arange(len(self.trusted)), rows)
        self.improve()
        self.improve()

    def counts(self) -> Float:
        """What each sample [sample] is worth. Unlabelled ones mean nothing until something anchors the map."""
        anchored = self.radio_map.placed.any() or self.trusted.sum() + len(self._anchors) >= LEAST_ANCHORS
        counts = np.where(self.trusted, 1, self._smoother.independence * (anchored and self._unlabelled))
        counts[list(self._anchors)] = 1
        return (counts * ~self._ignored).astype(np.float32)

    def _hold_labels(self) -> None:
        self.posterior[self.trusted] = 0
        self.posterior[self.trusted, self.cell[self.trusted]] = 1

    def _fit_maps(self) -> None:
        radio_map, levels, counts, sure = self.radio_map, self.samples.levels, self.counts(), self.trusted.copy()
        sure[list(self._anchors)] = True
        counts[~sure] *= min(1, UNLABELLED_WORTH / max(counts[~sure].sum(), 1))
        weight = self.posterior * counts[:, None]
        if not sure.any() and not self._rounds:  # Only the offsets can be guessed, from the floor's mean.
            weight = np.broadcast_to(counts[:, None] / max(counts.sum(), 1) / len(radio_map.grid), weight.shape)
        self.tally = tallies(weight, levels[..., 0])
        power, points = fit_power(radio_map, self._waves, self.tally), radio_map.places.points(radio_map.site)
        self.maps: list[LevelMap] = [power.near_labels(points, self.cell[self.trusted], levels[self.trusted, :, 0])]
        if self.signal == "cir":
            first_ns = np.stack([view.first_ns for view in self.radio_map.views])[..., None]
            unknown = ~self.radio_map.placed[:, None] * (1e3 * DELAY.noise) ** 2 * np.ones(len(points))
            self.maps.append(fit_map(DELAY, first_ns, unknown, self._waves, tallies(weight, levels[..., 1])))
