"""Networks meta-trained on twins, then aligned and adapted to the survey: AGML (steps I to VI) and MetaLoc."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Float
from edge.csi.fingerprints import Fingerprints, path_features
from edge.csi.readings import FeatureSettings
from edge.site import Site
from trainer.base import Arrays, Base
from trainer.methods.paper.losses import Losses, Network
from trainer.methods.paper.method import PointFit, PointMethod, repeatable
from trainer.methods.paper.nodes import Nodes, Standardise, ToMetres
from trainer.methods.paper.scratch import (
    DESCENT,
    GRAPH,
    PAPERS_GRAPH,
    FromScratch,
    Learner,
    NetworkModel,
    build_agnn,
    build_mlp,
    checkpoints,
)
from trainer.networks.maml import Task, meta_train
from trainer.progress import progress
from trainer.twin import instruments, observe, perturb, random_points

TWIN_FRAMES = 2  # Pooled into each of a twin's fingerprints; about what a walk's window holds.
CHECK_POINTS = 200  # In the twin that is kept out of training, to measure the error to expect with no labels.
SUPPORT_LABELS = (4, 32)  # The range of the number of labels that a task learns from, as in a sparse survey.
MIN_TO_ALIGN = 3  # Fewer fingerprints have no spread to speak of.
WEIGHTS = "weights."  # The prefix of the network's arrays in a base.


def draw_twin(
    site: Site,
    settings: FeatureSettings,
    points: int,
    rng: np.random.Generator,
    strength: float = 1.0,
    frames: int = TWIN_FRAMES,
    calibrated: bool = True,
) -> tuple[Fingerprints, Float]:
    """The fingerprints of one perturbed twin, at random positions [point, 2].

    Its routers are `calibrated` by default, since alignment takes a real router's offset out.
    """
    twin = perturb(site, rng, strength)
    xy, receivers = random_points(twin, points, rng), instruments(twin, settings.signal, rng, calibrated)
    return observe(twin, xy, settings, rng, receivers, frames), xy


def draw_task(network: Network, twins: Sequence[tuple[Tensor, Tensor]], options: dict[str, Any]) -> Task:
    """Step I: a graph drawn from one twin's scores and targets, with a few labels to learn from and the rest to test.

    A base serves surveys of any size, so the numbers of nodes and labels are drawn too.
    """
    scores, targets = twins[int(torch.randint(len(twins), ()))]
    size = int(torch.randint(options["task_nodes"] // 4, options["task_nodes"] + 1, ()))
    nodes = torch.randperm(len(scores))[:size]
    support = min(int(torch.randint(*SUPPORT_LABELS, ())), len(nodes) // 2)
    losses, rows = Losses(network, scores[nodes], targets[nodes], options), torch.arange(len(nodes))
    return Task(partial(losses.rms_error, rows[:support]), partial(losses.error_and_stress, rows[support:]))


@dataclass(frozen=True)
class MetaLearned(FromScratch):
    NEEDS_LABELS: ClassVar = False
    PRETRAINED: ClassVar = (
        *PointMethod.PRETRAINED,
        *("hidden", "neighbours", "dense", "self_weight"),
        *("twins", "points", "epochs", "tasks", "task_nodes", "second_order", "inner_rate", "outer_rate"),
    )

    def pretrain(self, site: Site, features: FeatureSettings, options: dict[str, Any], seed: int) -> Arrays:
        rng, twins = np.random.default_rng(seed), []
        for points in progress([CHECK_POINTS] + [options["points"]] * options["twins"], "tracing twins"):
            fingerprints, xy = draw_twin(site, features, points, rng)
            twins.append(Nodes(path_features(fingerprints, features), xy))
        with repeatable(seed):
            return self.meta_train(site, twins[1:], twins[0], options)

    def meta_train(self, site: Site, twins: Sequence[Nodes], check: Nodes, options: dict[str, Any]) -> Arrays:
        """Steps II and III: the base's arrays from wholly labelled twins, with the error on the twin `check`."""
        to_metres, standardise = ToMetres(site), Standardise.of(np.concatenate([twin.features for twin in twins]))
        data = [(standardise(torch.tensor(twin.features)), to_metres.targets(twin.xy)) for twin in twins]
        network = self.build(data[0][0], options)
        schedule = {key: options[key] for key in ("epochs", "inner_rate", "outer_rate", "second_order", "tasks")}
        meta_train(network, partial(draw_task, network, data, options), **schedule)
        with torch.no_grad():
            outputs = network(standardise(torch.tensor(check.features)).flatten(1), torch.arange(len(check.xy)))
        residuals = to_metres(outputs).numpy() - check.xy
        return {
            "mean": standardise.mean.numpy(),
            "spread": standardise.spread.numpy(),
            "covariance": residuals.T @ residuals / len(residuals),
            **{WEIGHTS + name: weight.numpy() for name, weight in network.state_dict().items()},
        }

    def learner(self, base: Base, nodes: Nodes) -> Learner:
        """Step IV (eq. 20): the meta-trained network, with the survey aligned to the twins."""
        network = self.build(torch.zeros(nodes.features[:1].shape), base.options)
        network.load_state_dict({name: torch.tensor(base.arrays[WEIGHTS + name]) for name in network.state_dict()})
        if base.options["align"] and len(nodes.features) >= MIN_TO_ALIGN:
            return Learner(network, Standardise.of(nodes.features), base, nodes)
        return Learner(network, Standardise(base.arrays["mean"], base.arrays["spread"]), base, nodes)

    def module(self, base: Base, nodes: Nodes) -> NetworkModel:
        return self._adapted(base, nodes)[0]

    def fit(self, base: Base, nodes: Nodes) -> PointFit:
        module, residuals = self._adapted(base, nodes)
        return PointFit(module, module.standardise, residuals, base.arrays["covariance"])

    def _adapted(self, base: Base, nodes: Nodes) -> tuple[NetworkModel, Float]:
        """Step V (eq. 22), for as many steps as do best at held-out labels, maybe none; and the residuals there."""
        learner = self.learner(base, nodes)
        steps, residuals = learner.cross_validate(checkpoints(base.options["steps"]))
        return learner.trained(steps), residuals


# The options' defaults, and then the paper's own settings. docs/paper.md explains them, and why they differ.
META = DESCENT | {
    "steps": 100,
    "rate": 0.0003,
    "align": True,
    "nodes": 500,
    "twins": 8,
    "points": 500,
    "epochs": 1000,
    "tasks": 1,
    "task_nodes": 200,
    "second_order": False,
    "inner_rate": 0.001,
    "outer_rate": 0.005,
}
META_APPENDIX = {
    "silence": 0.0,
    "twins": 12,
    "points": 4000,
    "epochs": 10_000,
    "tasks": 12,
    "task_nodes": 500,
    "second_order": True,
    "inner_rate": 1e-4,
    "outer_rate": 1e-3,
}

AGML = MetaLearned(META | GRAPH, META_APPENDIX | PAPERS_GRAPH, PAPERS_GRAPH, build=build_agnn)
METALOC = MetaLearned(META | {"hidden": 200}, META_APPENDIX, build=build_mlp)
