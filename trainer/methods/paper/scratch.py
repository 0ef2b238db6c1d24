"""Networks trained on the survey alone: CNN, MLP and AGNN. The same descent adapts a meta-trained one."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR

from edge.arrays import Float
from trainer.base import Base
from trainer.methods.paper.losses import Losses, Network
from trainer.methods.paper.method import FEATURE_OPTIONS, PointFit, PointMethod
from trainer.methods.paper.nodes import Nodes, Standardise, ToMetres
from trainer.networks.agnn import Agnn
from trainer.networks.plain import Plain, cnn, mlp, start_additive
from trainer.progress import progress

Build: TypeAlias = Callable[[Tensor, dict[str, Any]], Network]
"""An untrained network, for scores like these [node, router, feature] and a method's options."""

CHECKPOINTS = 12  # Numbers of steps that cross-validation chooses among, beside none.
ENOUGH_HELD_OUT = 50  # Labels. Once this many have been held out, the other folds are skipped.
DLM_LABELS = 300  # With fewer the DLM learns more slowly, or it would fit them and spoil the other nodes' neighbours.
WARM_UP_SPEED = 20  # The learning rate rises this many times as fast as it later falls.


class Learner:
    """A network, and the survey that it learns from."""

    def __init__(self, network: Network, standardise: Standardise, base: Base, nodes: Nodes) -> None:
        self.network, self.standardise, self.options = network, standardise, base.options
        self.to_metres = ToMetres(base.site)
        self.scores = standardise(torch.tensor(nodes.features if base.options.get("unlabelled") else nodes.labelled))
        self.targets = self.to_metres.targets(nodes.xy)

    def descend(self, rows: Tensor, stops: Sequence[int]) -> Iterator[int]:
        """Train on the labels at `rows`, by Adam on the full batch, and pause after each number of steps.

        The rate rises over the first twentieth of the option `steps`, and then falls to zero.
        """
        steps, rate = self.options["steps"], self.options["rate"]
        losses = Losses(self.network, self.scores, self.targets, self.options)
        weights = dict(self.network.named_parameters())
        of_dlm = [weights.pop(name) for name in list(weights) if name.startswith("distance.")]
        groups = [{"params": weights.values()}, {"params": of_dlm, "lr": min(len(rows) / DLM_LABELS, 1) * rate}]
        optimizer = torch.optim.Adam(groups, rate, fused=True)
        schedule = LambdaLR(optimizer, lambda step: min(WARM_UP_SPEED * (step + 1), steps - step) / max(steps, 1))
        for done, stop in zip([0, *stops], stops, strict=False):
            for _ in range(done, stop):
                optimizer.zero_grad()
                losses.semi_supervised(rows).backward()
                optimizer.step()
                schedule.step()
            yield stop

    def trained(self, steps: int) -> "NetworkModel":
        """The model after some steps on all the labels."""
        if steps:
            list(progress(self.descend(torch.arange(len(self.targets)), range(1, steps + 1)), "training", steps))
        return self.model()

    def cross_validate(self, stops: Sequence[int], prefer_last: bool = False) -> tuple[int, Float]:
        """Which number of steps does best at held-out positions, and the residuals there in metres.

        With `prefer_last` it is the last, unless that does worse than the labels' mean.
        """
        if len(self.targets) < 2:
            return stops[-1 if prefer_last else 0], np.zeros((0, 2))
        order = torch.randperm(len(self.targets))
        folds = order.tensor_split(min(self.options["folds"], len(order)))
        residuals = torch.cat(
            [
                copy.deepcopy(self).held_out_residuals(order[~torch.isin(order, held)], held, stops)
                for held in progress(folds[: math.ceil(ENOUGH_HELD_OUT / len(folds[0]))], "cross-validating")
            ],
            1,
        )
        errors = residuals.square().sum(2).mean(1).nan_to_num(torch.inf)
        best = -1 if prefer_last and errors[-1] < self.targets.var(0).sum() else int(errors.argmin())
        return stops[best], residuals[best].numpy() * self.to_metres.scale_m

    def held_out_residuals(self, rows: Tensor, held: Tensor, stops: Sequence[int]) -> Tensor:
        """The residuals [stop, label, 2] at the labels `held`, while training on those at `rows`."""
        outputs = [self.network(self.scores.flatten(1), held).detach() for _ in self.descend(rows, stops)]
        return torch.stack(outputs) - self.targets[held]

    def model(self) -> "NetworkModel":
        return NetworkModel(self.standardise, self.network, self.scores.flatten(1), self.to_metres)


class NetworkModel(nn.Module):
    """Features [batch, router, feature] to metres [batch, 2]. In a graph, each attends to the cached survey alone."""

    def __init__(self, standardise: Standardise, network: Network, nodes: Tensor, to_metres: ToMetres) -> None:
        super().__init__()
        self.standardise, self.network, self.nodes, self.to_metres = standardise, network, nodes, to_metres
        self.deployed = network.deployed(nodes)

    def forward(self, features: Tensor) -> Tensor:
        return self.to_metres(self.deployed(self.standardise(features).flatten(1)))

    def whole_graph(self, features: Tensor) -> Tensor:
        """The paper's step VI (eq. 23): one graph over the survey and all the queries, which then see each other."""
        nodes = torch.cat([self.nodes, self.standardise(features).flatten(1)])
        return self.to_metres(self.network(nodes, torch.arange(len(self.nodes), len(nodes))))


def checkpoints(steps: int) -> list[int]:
    """None, then numbers of steps up to `steps`, evenly apart on a logarithmic scale."""
    return sorted({0, *np.geomspace(1, steps, CHECKPOINTS).round().astype(int).tolist()}) if steps else [0]


@dataclass(frozen=True)
class FromScratch(PointMethod):
    build: Build = field(kw_only=True)

    def learner(self, base: Base, nodes: Nodes) -> Learner:
        """The network before its first step on the survey."""
        features = nodes.features if base.options.get("unlabelled") else nodes.labelled
        standardise = Standardise.of(features)
        return Learner(self.build(standardise(torch.tensor(features)), base.options), standardise, base, nodes)

    def module(self, base: Base, nodes: Nodes) -> NetworkModel:
        """Every step is taken: the number that a few held-out labels would pick is mostly chance."""
        return self.learner(base, nodes).trained(base.options["steps"])

    def fit(self, base: Base, nodes: Nodes) -> PointFit:
        """Training stops early only where all the steps would learn nothing but noise."""
        module, learner = self.module(base, nodes), self.learner(base, nodes)
        steps, residuals = learner.cross_validate(checkpoints(base.options["steps"]), prefer_last=True)
        if steps < base.options["steps"]:
            module = learner.trained(steps)
        return PointFit(module, module.standardise, residuals, ToMetres(base.site).covariance)


def build_agnn(scores: Tensor, options: dict[str, Any]) -> Network:
    """Its dense layers are as wide as the MLP's, and three of them give it as many weights."""
    dense = [2 * options["hidden"]] * options["dense"]
    sizes = {key: options[key] for key in ("hidden", "neighbours", "self_weight")}
    network = Agnn(scores[0].numel(), dense=dense, **sizes)
    network.distance.start_plain(scores.flatten(1))
    start_additive(network.dense[0] if dense else network.first.value)
    return network


def build_plain(layers: Callable[[int, int], Plain], scores: Tensor, options: dict[str, Any]) -> Network:
    network = layers(scores[0].numel(), options["hidden"])
    start_additive(next(layer for layer in network.layers if hasattr(layer, "weight")))
    return network


build_mlp, build_cnn = partial(build_plain, mlp), partial(build_plain, cnn)

# The options' defaults. Each method's second argument has the paper's own settings. docs/paper.md explains both.
DESCENT = FEATURE_OPTIONS | {"steps": 300, "rate": 0.003, "folds": 4, "silence": 0.05}
GRAPH = {
    "hidden": 100,
    "dense": 3,
    "neighbours": 5,
    "self_weight": 15.0,
    "stress": True,
    "nodes": 500,
    "unlabelled": True,
}
PAPERS_GRAPH = {"dense": 0, "self_weight": 1.0, "stress": False}

CNN = FromScratch(DESCENT | {"hidden": 200}, {"steps": 10_000, "rate": 0.001, "silence": 0.0}, build=build_cnn)
MLP = FromScratch(DESCENT | {"hidden": 200}, {"steps": 5000, "rate": 0.01, "silence": 0.0}, build=build_mlp)
PAPERS_AGNN = PAPERS_GRAPH | {"smoothness": 0.0}
AGNN = FromScratch(
    DESCENT | GRAPH | {"dense": 1, "smoothness": 0.02}, MLP.APPENDIX | PAPERS_AGNN, PAPERS_AGNN, build=build_agnn
)
