"""The AGNN, whose gates say how far to believe each router about one fingerprint.

A node is what one router heard in one window. Its neighbours are the survey's nodes that are most like it, and they
bring what only the survey knows: how far the model was off where they were made.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.channel import STATES
from trainer.methods.default.fusion import GATES, Fusion, Matches, Prediction, Queries
from trainer.methods.default.slots import SLOTS
from trainer.networks.agnn import Agnn, References
from trainer.networks.maml import Task, meta_train

REFERENCES = 40  # Windows of the survey.
PROBES = 300  # Places among which a node's best fit is looked for.
SUPPORT, QUERIES = 12, 64
INNER_RATE, OUTER_RATE = 0.005, 4e-3
SELF_WEIGHT = 15.0  # Of a node against each neighbour at the start, or they would blur what it says itself.
BLUNDER = 1e-3  # The chance that a label is anywhere.
_HINDSIGHT = 3  # The features that only a survey's node has.
_FEATURES = 2 * SLOTS + CORES**2 + CORES + 2 * (STATES + 2) + 4 + _HINDSIGHT


class _Edgeless(Agnn):
    """The same layers with each node attending to itself alone, which makes them a perceptron."""

    def attend(self, queries: Tensor, references: References) -> Tensor:
        return self.last.value(nn.functional.elu(self.first.value(queries)))


def make_gating(routers: int, graph: bool) -> Agnn:
    """An AGNN that changes nothing yet."""
    kind = Agnn if graph else _Edgeless
    agnn = kind(_FEATURES + routers, GATES, hidden=48, width=16, latent=12, neighbours=6, self_weight=SELF_WEIGHT)
    for weight in agnn.last.value.parameters():
        nn.init.zeros_(weight)
    return agnn


def nodes(heard: Queries, found: Matches, usual_dbm: Tensor, trust: Tensor, width: Tensor) -> Tensor:
    """Features [router, window, feature] of about unit size. `trust` and `width` are [router, window].

    They are the delay profile, each tap's coherence, the first path's phases, the cores' powers, the power against
    the router's `usual_dbm` [router], and each state's best fit; then the mean of the last two over the routers.
    """
    routers, places = int(trust.shape[0]), int(found.fit.shape[3])
    own = (heard.query * torch.eye(CORES)).sum(4)
    profile, present = own.sum(3), heard.cores.amax(2, keepdim=True)
    coherence = heard.query.square().sum((3, 4)) / (profile.square() + 1e-8)
    first = heard.query[:, :, :2].sum(2) * (1 - torch.eye(CORES)) / (profile[:, :, :2].sum(2)[..., None, None] + 1e-4)
    logs = (torch.cat([profile * SLOTS, own.sum(2) * CORES], 2) + 0.02).log()
    best = found.fit[..., :: max(places // PROBES, 1)].amax(3) / 10
    power = heard.known * (heard.power - usual_dbm[:, None]) / 10
    shared = torch.cat([best, power[..., None], (heard.looks - 1)[..., None]], 2)
    columns = [
        torch.cat([logs, 4 * coherence - 2], 2) * present,
        4 * first.flatten(2) * trust[..., None],
        shared,
        shared.mean(0, keepdim=True).expand_as(shared),
        torch.stack([heard.known, trust, width.clamp_min(20).log2() - 6], 2),
        present,
        2 * torch.eye(routers)[:, None] + 0 * present,
        torch.zeros(_HINDSIGHT) + 0 * present,
    ]
    return torch.cat(columns, 2)


def gate(gating: Callable[[Tensor], Tensor], features: Tensor) -> Tensor:
    """[router, window, GATES]"""
    return gating(features.flatten(0, 1)).reshape(int(features.shape[0]), -1, GATES)


class Linked(nn.Module):
    """The AGNN with its references as an input, so that gradients reach them too."""

    def __init__(self, agnn: Agnn) -> None:
        super().__init__()
        self.agnn = agnn

    def forward(self, queries: Tensor, references: Tensor) -> Tensor:
        return self.agnn.attend(queries, self.agnn.link(references)[0])


@dataclass(frozen=True)
class Examples:
    """Fingerprints whose places are about known, with all that the AGNN does not change worked out."""

    heard: Queries
    found: Matches
    prediction: Prediction
    nodes: Tensor
    target: Tensor  # [window, place]

    def loss(self, fusion: Fusion, rows: Any, references: Tensor, gating: Callable[..., Tensor]) -> Tensor:
        gates = gate(lambda queries: gating(queries, references), self.nodes[:, rows])
        found = Matches(*(part[:, rows] for part in self.found))
        taps, levels = fusion(self.heard.at(rows), found, self.prediction, gates)
        return -label_fit(taps.sum(0) + levels, self.target[rows]).mean()

    def references(self, rows: Any) -> Tensor:
        """Nodes [node, feature] with hindsight: the power's error and the taps' shortfall at their own places."""
        heard, target, fit = self.heard.at(rows), self.target[rows], self.found.fit[:, rows].amax(2)
        expected = (self.prediction.log_chance.exp() * self.prediction.power).sum(2)[:, 0] @ target.T
        shortfall = (fit * target).sum(2) - fit[..., :: max(fit.shape[2] // PROBES, 1)].amax(2)
        hindsight = [torch.ones_like(expected), heard.known * (heard.power - expected) / 4, shortfall / 5]
        return torch.cat([self.nodes[:, rows, :-_HINDSIGHT], torch.stack(hindsight, 2)], 2).flatten(0, 1)


def label_fit(scores: Tensor, target: Tensor) -> Tensor:
    """Each label's log-likelihood [window]. Cross-entropy against `target` would punish a posterior for being sharp."""
    return ((scores.softmax(1) * target).sum(1) + BLUNDER / scores.shape[1]).log()


def meta_train_gating(
    agnn: Agnn, fusion: Fusion, tasks: Sequence[Sequence[Examples]], steps: int, meta: bool, rng: np.random.Generator
) -> None:
    """By MAML. Each task's first examples are its survey, which gives the references and the inner step's labels."""

    def draw() -> Task:
        survey, *uses = tasks[int(rng.integers(len(tasks)))]
        sizes = np.array([len(each.target) for each in uses])
        use, order = uses[rng.choice(len(uses), p=sizes / sizes.sum())], rng.permutation(len(survey.target))
        references, queries = survey.references(order[:REFERENCES]), rng.choice(len(use.target), QUERIES, replace=False)
        return Task(
            partial(survey.loss, fusion, order[-SUPPORT:], references), partial(use.loss, fusion, queries, references)
        )

    meta_train(Linked(agnn), draw, steps, INNER_RATE * meta, OUTER_RATE, second_order=False)


@torch.enable_grad()
def adapt_gating(agnn: Agnn, fusion: Fusion, labels: Examples, references: Tensor) -> None:
    """The paper's step V: the one step on the survey's labels that meta-training prepared the AGNN for."""
    weights, share = list(agnn.parameters()), min(len(labels.target) / SUPPORT, 1)
    loss = labels.loss(fusion, slice(None), references, Linked(agnn))
    for weight, slope in zip(weights, torch.autograd.grad(loss, weights, materialize_grads=True), strict=True):
        weight.data -= INNER_RATE * share * slope
