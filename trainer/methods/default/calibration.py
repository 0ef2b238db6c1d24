"""Calibrate the twin's maps of power, or of a sounder's delay, to a survey, by expectation maximisation (EM).

Labels and unlabelled takes both count. The unlabelled ones are located with the calibration so far, which is then
estimated again from where they seem to be.
"""

from functools import reduce

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Float, Int
from edge.csi.subcarriers import CORES
from edge.locate.calibration import USELESS, Calibration
from trainer.methods.default.level_maps import DELAY, LevelMap, fit_map, residual_basis, sufficient_statistics
from trainer.methods.default.power import fit_power
from trainer.methods.default.radio_map import RadioMap
from trainer.methods.default.samples import Samples
from trainer.methods.default.smoother import Smoother

MEMORY_S = {"csi": 0.15, "cir": 0.3, "rssi": 1.5}  # How long a walking device's errors stay correlated.
EM_ROUNDS = 7  # For a signal without phases. Each costs little.
MAX_UNLABELLED_COUNT = 150  # In a map, all unlabelled samples count as at most this many labels: their places err.
MIN_ANCHORS = 4  # Labels and marks, without which nothing holds a map whose routers have no positions.
ENOUGH_LABELS = 10  # To validate on without the marks, which are less exact.
LEVEL_WEIGHT = 0.6  # On the levels' log-likelihood. While the maps are being made, they are less sure than they think.


class Calibrator:
    """Holds the estimates as they improve: the `maps` of each level, and the samples' `posterior` [sample, cell].

    `trusted` [sample] marks the labels in use, and `cell` [sample] is where each label or mark lies.
    """

    def __init__(self, radio_map: RadioMap, samples: Samples, signal: str, unlabelled: bool) -> None:
        site, routers = radio_map.site, len(radio_map.site.routers)
        self.radio_map, self.samples, self.signal, self.trusted = radio_map, samples, signal, samples.labelled
        self.cell = radio_map.places[radio_map.cells].nearest(samples.stated, site)
        self.calibration = Calibration(0, np.zeros((routers, CORES)), (USELESS,) * routers)
        self._smoother = Smoother(site, radio_map.grid, samples.gap_s, MEMORY_S[signal])
        self._marks = samples.mark_scores(site, radio_map.points)
        self._basis = residual_basis(radio_map.places)
        self._uses_unlabelled, self._rounds = unlabelled, 0
        self._ignored = np.zeros(len(self.cell), bool)
        self.posterior = np.zeros((len(self.cell), len(radio_map.grid)), np.float32)
        for sample, scores in self._marks.items():
            self.posterior[sample] = np.exp(scores - np.logaddexp.reduce(scores))
        self._hold_labels()
        self._fit_maps()

    @property
    def anchors(self) -> int:
        """How many labels and marks tie the survey to the plan."""
        return int(self.trusted.sum()) + len(self._marks)

    @property
    def validation_rows(self) -> Int:
        """The samples that validate the model: the labels, and the marks too if the labels are few."""
        labels = np.flatnonzero(self.trusted)
        return labels if len(labels) >= ENOUGH_LABELS else np.union1d(labels, list(self._marks)).astype(int)

    def em_round(self) -> None:
        """Locate the unlabelled samples again, and refit the maps."""
        if not self.trusted.all():
            self.posterior = self.smoothed(self.scores())
        self._hold_labels()
        self._rounds += 1
        self._fit_maps()

    def scores(self) -> Tensor:
        """The samples' log-likelihoods [sample, cell]."""
        levels = torch.tensor(self.samples.levels).float()
        scores = reduce(torch.add, (each.attention()(levels[..., kind]) for kind, each in enumerate(self.maps)))
        return LEVEL_WEIGHT * scores[:, self.radio_map.cells]

    def smoothed(self, scores: Tensor) -> Float:
        """The posterior [sample, cell] that these log-likelihoods give, with the marks and the order of the walks."""
        return self._smoother.posterior(scores.numpy(), self._marks)

    def left_out(self, rows: Int) -> tuple[Tensor, Tensor]:
        """Some labels' log-likelihoods [label, cell], of their CIRs and of their levels, as if each were new."""
        levels = torch.zeros(len(rows), len(self.radio_map.places))
        for index, row in enumerate(rows):
            for each, own in zip(self.maps, self.samples.levels[row].T, strict=False):
                levels[index] += each.without(self.cell[row], own).attention()(torch.tensor(own[None]).float())[0]
        return 0 * levels[:, self.radio_map.cells], levels[:, self.radio_map.cells]

    def distrust(self, rows: list[int]) -> None:
        """Treat these samples as unlabelled."""
        self.trusted = self.trusted & ~np.isin(np.arange(len(self.trusted)), rows)
        self.em_round()
        self.em_round()

    def counts(self) -> Float:
        """How many labels each sample [sample] is worth. Unlabelled ones mean nothing until the map is anchored."""
        anchored = self.radio_map.placed.any() or self.anchors >= MIN_ANCHORS
        counts = np.where(self.trusted, 1, self._smoother.independence * (anchored and self._uses_unlabelled))
        counts[list(self._marks)] = 1
        return (counts * ~self._ignored).astype(np.float32)

    def _hold_labels(self) -> None:
        self.posterior[self.trusted] = 0
        self.posterior[self.trusted, self.cell[self.trusted]] = 1

    def _fit_maps(self) -> None:
        radio_map, levels, counts, stated = self.radio_map, self.samples.levels, self.counts(), self.trusted.copy()
        stated[list(self._marks)] = True
        counts[~stated] *= min(1, MAX_UNLABELLED_COUNT / max(counts[~stated].sum(), 1))
        weight = self.posterior * counts[:, None]
        if not stated.any() and not self._rounds:  # Only the offsets can be guessed, from the floor's mean.
            weight = np.broadcast_to(counts[:, None] / max(counts.sum(), 1) / len(radio_map.grid), weight.shape)

        self.power_statistics = sufficient_statistics(weight, levels[..., 0])
        power, points = (
            fit_power(radio_map, self._basis, self.power_statistics),
            radio_map.places.points(radio_map.site),
        )
        self.maps: list[LevelMap] = [power.near_labels(points, self.cell[self.trusted], levels[self.trusted, :, 0])]
        if self.signal == "cir":
            first_ns = np.stack([each.first_ns for each in radio_map.traced_paths])[..., None]
            # The time of flight to a router without a position says nothing, so it gets a huge variance.
            unexplained = ~radio_map.placed[:, None] * (1e3 * DELAY.noise) ** 2 * np.ones(len(points))
            statistics = sufficient_statistics(weight, levels[..., 1])
            self.maps.append(fit_map(DELAY, first_ns, unexplained, self._basis, statistics))


def calibrate_levels(radio_map: RadioMap, samples: Samples, signal: str, unlabelled: bool) -> Calibrator:
    """For a signal without phases."""
    calibrator = Calibrator(radio_map, samples, signal, unlabelled)
    for _ in range(EM_ROUNDS):
        calibrator.em_round()
    return calibrator
