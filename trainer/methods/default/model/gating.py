"""The attentional graph neural network (AGNN), whose gates say how far to believe each router about one fingerprint.

A node is what one router heard in one window. Its neighbours are the site's nodes that are most like it, from the
survey and from everyday use. They bring what only the site can teach, which is the model's residual where they were
made. Those nodes are also joined to their neighbours in time, whose residuals tell what lasts from what is fading.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.model.channel import STATES
from trainer.methods.default.model.delay_bins import DELAY_BINS
from trainer.methods.default.model.fusion import GATES, Fusion, Matches, Prediction
from trainer.methods.default.model.queries import Queries
from trainer.networks.agnn import CUT, Agnn, Edges, References
from trainer.networks.maml import Task, meta_train

REFERENCES = 64  # Windows that are nodes of the graph. Every fix is compared with all of them.
RUN = 4  # They come in runs of so many successive windows of a walk.
PROBES = 300  # Places among which a node's best likelihood is looked for, which bounds the cost in a large site.
SUPPORT_BATCH, QUERY_BATCH = 12, 64  # Windows in MAML's inner step, as in a small survey, and in its outer step.
INNER_RATE, OUTER_RATE = 0.005, 4e-3  # The learning rates of those steps.
USED_CHANCE = 0.5  # That a task is met with everyday use to learn from.
SELF_WEIGHT = 15.0  # Of a node against each neighbour at the start, or they would blur what it says itself.
OUTLIER_CHANCE = 1e-3  # That a label is anywhere. It bounds what one wrong label can cost.
_RESIDUALS = 3  # The last features of a node, which only the survey's have.
_FEATURES = 2 * DELAY_BINS + CORES**2 + CORES + 2 * (STATES + 2) + 4 + _RESIDUALS  # See `node_features`.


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


def node_features(queries: Queries, matches: Matches, usual_dbm: Tensor, trust: Tensor, width: Tensor) -> Tensor:
    """[router, window, feature]. The plain numbers here only scale each feature to about unit size.

    `usual_dbm` [router] is the mean power over the floor. `trust` [router, window] is 1 where the phases are in use,
    and `width` [router, window] is in MHz.
    """
    routers, places = int(trust.shape[0]), int(matches.log_likelihood.shape[3])
    diagonal = (queries.covariance * torch.eye(CORES)).sum(4)
    profile, has_taps = diagonal.sum(3), queries.cores.amax(2, keepdim=True)
    coherence = queries.covariance.square().sum((3, 4)) / (profile.square() + 1e-8)
    early = queries.covariance[:, :, :2].sum(2) * (1 - torch.eye(CORES))
    early = early / (profile[:, :, :2].sum(2)[..., None, None] + 1e-4)
    log_powers = (torch.cat([profile * DELAY_BINS, diagonal.sum(2) * CORES], 2) + 0.02).log()
    best = _best_likelihood(matches.log_likelihood, places) / 10
    power = queries.has_power * (queries.power_dbm - usual_dbm[:, None]) / 10
    summary = torch.cat([best, power[..., None], (queries.looks - 1)[..., None]], 2)
    columns = [
        torch.cat([log_powers, 4 * coherence - 2], 2) * has_taps,  # The bins' and cores' powers; the bins' coherence.
        4 * early.flatten(2) * trust[..., None],  # The first path's phases between cores.
        summary,  # Each state's best likelihood, the power and the looks.
        summary.mean(0, keepdim=True).expand_as(summary),  # Their mean over the routers.
        torch.stack([queries.has_power, trust, width.clamp_min(20).log2() - 6], 2),
        has_taps,
        2 * torch.eye(routers)[:, None] + 0 * has_taps,  # Which router it is.
        torch.zeros(_RESIDUALS) + 0 * has_taps,
    ]
    return torch.cat(columns, 2)


def _best_likelihood(log_likelihood: Tensor, places: int) -> Tensor:
    """The greatest over the last axis, which has so many `places`, as far as about PROBES of them show it."""
    return log_likelihood[..., :: max(places // PROBES, 1)].amax(log_likelihood.ndim - 1)


def gate(gating: Callable[[Tensor], Tensor], nodes: Tensor) -> Tensor:
    """The gates [router, window, GATES] of nodes [router, window, feature]."""
    return gating(nodes.flatten(0, 1)).reshape(int(nodes.shape[0]), -1, GATES)


class Graph(NamedTuple):
    """The references' `nodes` [router * window, feature], and their edges `in_time`."""

    nodes: Tensor
    in_time: Edges

    @classmethod
    def of(cls, nodes: Tensor, follows: Tensor) -> "Graph":
        """From nodes [router, window, feature], of which some [window] follow the one before on a walk."""
        index = torch.arange(nodes.shape[0] * nodes.shape[1]).reshape(nodes.shape[:2])
        beside = torch.stack([index.roll(1, 1), index.roll(-1, 1)], 2).flatten(0, 1)
        joined = torch.stack([follows, follows.roll(-1)], 1).repeat(len(nodes), 1)
        return cls(nodes.flatten(0, 1), Edges(beside, torch.where(joined, 1.0, CUT).log()))


class _WithReferences(nn.Module):
    """The AGNN with its references as an input, so that gradients reach them too."""

    def __init__(self, agnn: Agnn) -> None:
        super().__init__()
        self.agnn = agnn

    def forward(self, nodes: Tensor, references: Graph) -> Tensor:
        return self.agnn.attend(nodes, self.agnn.link(*references)[0])


@dataclass(frozen=True)
class Examples:
    """Fingerprints whose places are about known, with all that the AGNN does not change worked out."""

    queries: Queries
    matches: Matches
    prediction: Prediction
    nodes: Tensor  # [router, window, feature]
    target: Tensor  # [window, place]: where each may truly be.

    @classmethod
    def of(
        cls, queries: Queries, matches: Matches, prediction: Prediction, trust: Tensor, width: int, target: Tensor
    ) -> "Examples":
        nodes = node_features(queries, matches, prediction.usual_dbm(), trust, torch.full_like(trust, width))
        return cls(queries, matches, prediction, nodes, target)

    def loss(self, fusion: Fusion, rows: Any, references: Graph, gating: Callable[..., Tensor]) -> Tensor:
        gates = gate(lambda nodes: gating(nodes, references), self.nodes[:, rows])
        matches = Matches(*(part[:, rows] for part in self.matches))
        taps, levels = fusion(self.queries.at(rows), matches, self.prediction, gates)
        return -label_log_likelihood(taps.sum(0) + levels, self.target[rows]).mean()

    def references(self, rows: Any) -> Tensor:
        """Nodes [router, window, feature] with residuals: the power's error, and the CIR's shortfall from its best."""
        queries, target, likelihood = self.queries.at(rows), self.target[rows], self.matches.log_likelihood[:, rows]
        likelihood = likelihood.amax(2)
        expected_dbm = (self.prediction.log_prior.exp() * self.prediction.power_dbm).sum(2)[:, 0] @ target.T
        error_db = queries.has_power * (queries.power_dbm - expected_dbm)
        shortfall = (likelihood * target).sum(2) - _best_likelihood(likelihood, likelihood.shape[2])
        residuals = torch.stack([torch.ones_like(error_db), error_db / 4, shortfall / 5], 2)
        return torch.cat([self.nodes[:, rows, :-_RESIDUALS], residuals], 2)


def label_log_likelihood(scores: Tensor, target: Tensor) -> Tensor:
    """[window]. Cross-entropy against `target` [window, place] would punish a posterior for being sharp."""
    return ((scores.softmax(1) * target).sum(1) + OUTLIER_CHANCE / scores.shape[1]).log()


def meta_train_gating(
    agnn: Agnn, fusion: Fusion, tasks: Sequence[Sequence[Examples]], steps: int, meta: bool, rng: np.random.Generator
) -> None:
    """By MAML. A task's first examples are its survey, and the next are unlabelled runs from everyday use.

    Those give the references and the inner step. Some tasks are met before any use, and so with the survey alone.
    """

    def draw() -> Task:
        survey, daily, *query_sets = tasks[int(rng.integers(len(tasks)))]
        sizes = np.array([len(each.target) for each in query_sets])
        query_set = query_sets[rng.choice(len(query_sets), p=sizes / sizes.sum())]
        source = daily if rng.random() < USED_CHANCE else survey
        order = (RUN * rng.permutation(len(source.target) // RUN)[:, None] + np.arange(RUN)).ravel()
        references = Graph.of(source.references(order[:REFERENCES]), torch.arange(REFERENCES) % RUN > 0)
        rows = rng.choice(len(query_set.target), QUERY_BATCH, replace=False)
        return Task(
            support=partial(source.loss, fusion, rng.choice(order[REFERENCES:], SUPPORT_BATCH, False), references),
            query=partial(query_set.loss, fusion, rows, references),
        )

    meta_train(_WithReferences(agnn), draw, steps, INNER_RATE * meta, OUTER_RATE, second_order=False)


@torch.enable_grad()
def adapt_gating(agnn: Agnn, fusion: Fusion, labels: Examples, references: Graph) -> None:
    """The paper's step V: the one step on the site's own fingerprints that meta-training prepared the AGNN for."""
    weights, share = list(agnn.parameters()), min(len(labels.target) / SUPPORT_BATCH, 1)
    loss = labels.loss(fusion, slice(None), references, _WithReferences(agnn))
    for weight, gradient in zip(weights, torch.autograd.grad(loss, weights, materialize_grads=True), strict=True):
        weight.data -= INNER_RATE * share * gradient
