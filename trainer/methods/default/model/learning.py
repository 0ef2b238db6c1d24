"""Fit a site's parameters to fingerprints whose places are known or guessed: the maximisation step, by Adam."""

import copy
from dataclasses import dataclass

import torch
from torch import Tensor

from trainer.methods.default.model.channel import SiteParameters
from trainer.methods.default.model.level_maps import LevelMoments
from trainer.methods.default.model.likelihood import Cores, Likelihood
from trainer.methods.default.model.paths import Links
from trainer.methods.default.model.queries import Queries

BATCH = 32  # Fingerprints in a step.
LEARNING_RATE = 0.1  # In standard deviations of the priors, so that one rate suits every parameter.
TEMPERING = 0.3  # Of the likelihood against the priors. The delay bins are not independent, and the model is inexact.
VISIT_COUNT = 150  # In a map, the unlabelled fingerprints of a visit count as at most so many labels: their places err.


@dataclass(frozen=True)
class Observations:
    """Fingerprints of a survey, each with some draws from where it may be."""

    queries: Queries
    places: Tensor  # [window, draw]
    counts: Tensor  # [window]: how many independent fingerprints each is worth.
    links: Links
    cores: Cores
    power: LevelMoments
    surveyed: Tensor | bool = True  # [window]: the device was in the hand.

    def loss(self, likelihood: Likelihood, site_parameters: SiteParameters, batch: int = BATCH) -> Tensor:
        """Minus the log posterior for each fingerprint, estimated from a batch that is drawn by stratified sampling."""
        rows = torch.searchsorted(self.counts.cumsum(0), (torch.arange(batch) + torch.rand(batch)) * self.total / batch)
        rows = rows.clamp_max(len(self.counts) - 1)
        places = self.places[rows, torch.randint(self.places.shape[1], (batch,))]
        taps, levels = self.log_likelihoods(likelihood, site_parameters, rows, places)
        return site_parameters.penalty() / (TEMPERING * self.total) - (taps.sum(0) + levels).mean()

    def log_likelihoods(
        self, likelihood: Likelihood, site_parameters: SiteParameters, rows: Tensor, places: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Of some rows at one place each: for the CIRs [router, row], and for the powers [row]."""
        surveyed = torch.as_tensor(self.surveyed).expand(len(self.counts))[rows]
        keys = likelihood.keys(self.links.at(places), site_parameters, self.cores, surveyed)
        return likelihood.paired(self.queries.at(rows), keys, self.power.at(places))

    @property
    def total(self) -> float:
        return float(self.counts.sum())


@torch.enable_grad()
def learn(
    likelihood: Likelihood, start: SiteParameters, observations: Observations, steps: int, batch: int = BATCH
) -> SiteParameters:
    """The rate falls in a straight line over the second half, so that the last batches leave little noise.

    A larger batch is for the last fit, and gets a lower rate.
    """
    site_parameters, rate = copy.deepcopy(start), LEARNING_RATE * (BATCH / batch) ** 0.5
    weights = list(site_parameters.parameters())
    optimizer = torch.optim.Adam(weights, rate, betas=(0.8, 0.99), fused=True)
    for step in range(steps if observations.total else 0):
        optimizer.param_groups[0]["lr"] = rate * min(1, 2 * (1 - step / steps))
        optimizer.zero_grad()
        observations.loss(likelihood, site_parameters, batch).backward(inputs=weights)
        optimizer.step()
    return site_parameters
