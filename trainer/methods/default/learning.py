"""Fit a site's parameters to fingerprints whose places are known or guessed: the maximisation step, by Adam."""

from dataclasses import dataclass

import torch
from torch import Tensor

from trainer.methods.default.channel import SiteParameters
from trainer.methods.default.level_maps import LevelMoments
from trainer.methods.default.likelihood import Cores, Likelihood
from trainer.methods.default.paths import Links
from trainer.methods.default.queries import Queries

BATCH = 32  # Fingerprints in a step.
LEARNING_RATE = 0.1  # In standard deviations of the priors, so that one rate suits every parameter.
TEMPERING = 0.3  # Of the likelihood against the priors. The delay bins are not independent, and the model is inexact.


@dataclass(frozen=True)
class Observations:
    """Fingerprints of a survey, each with some draws from where it may be."""

    queries: Queries
    places: Tensor  # [window, draw]
    counts: Tensor  # [window]: how many independent fingerprints each is worth.
    links: Links
    cores: Cores
    power: LevelMoments

    def loss(self, likelihood: Likelihood, site_parameters: SiteParameters, batch: int = BATCH) -> Tensor:
        """Minus the log posterior for each fingerprint, estimated from a batch that is drawn by stratified sampling."""
        rows = torch.searchsorted(self.counts.cumsum(0), (torch.arange(batch) + torch.rand(batch)) * self.total / batch)
        rows = rows.clamp_max(len(self.counts) - 1)
        places = self.places[rows, torch.randint(self.places.shape[1], (batch,))]
        keys = likelihood.keys(self.links.at(places), site_parameters, self.cores, surveyed=True)
        log_likelihood = likelihood.paired(self.queries.at(rows), keys, self.power.at(places)).mean()
        return site_parameters.penalty() / (TEMPERING * self.total) - log_likelihood

    @property
    def total(self) -> float:
        return float(self.counts.sum())


@torch.enable_grad()
def learn(likelihood: Likelihood, site_parameters: SiteParameters, observations: Observations, steps: int) -> None:
    """The rate falls in a straight line over the second half, so that the last batches leave little noise."""
    weights = list(site_parameters.parameters())
    optimizer = torch.optim.Adam(weights, LEARNING_RATE, betas=(0.8, 0.99), fused=True)
    for step in range(steps if observations.total else 0):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * min(1, 2 * (1 - step / steps))
        optimizer.zero_grad()
        observations.loss(likelihood, site_parameters).backward(inputs=weights)
        optimizer.step()
