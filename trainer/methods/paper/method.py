"""What the paper's methods share: the way from takes to nodes, and from a fit to a model with its uncertainty."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from edge.arrays import Float
from edge.csi.cir import TAPS
from edge.csi.readings import FeatureSettings
from edge.locate import Card, Grid
from edge.locate.model.records import Validation
from edge.site import Site
from trainer.base import Arrays, Base
from trainer.methods import Fitted, Recording
from trainer.methods.paper.nodes import Nodes, Standardise, survey_nodes

FEATURE_OPTIONS = {"paths": 3, "clean": True}  # The paths that are read at each router, and whether to preprocess.


class PointFit(NamedTuple):
    module: torch.nn.Module  # Features [batch, router, feature] to metres [batch, 2].
    standardise: Standardise  # The module's first step.
    residuals: Float  # [label, 2]: the errors at labels that were held out. Empty with fewer than two labels.
    prior: Float  # [2, 2]: the covariance to expect before any label is seen.


@dataclass(frozen=True)
class PointMethod(ABC):
    OPTIONS: dict[str, Any]
    APPENDIX: dict[str, Any] = field(default_factory=dict)
    FORMER: dict[str, Any] = field(default_factory=dict)

    KIND: ClassVar = "paths"
    LOOKS: ClassVar = 1
    NEEDS_LABELS: ClassVar = True
    OLDEST_BASE: ClassVar = 1
    PRETRAINED: ClassVar[tuple[str, ...]] = tuple(FEATURE_OPTIONS)
    RANGES: ClassVar = {  # Wide bounds, which catch a slip before it costs hours or all the memory.
        "paths": (1, TAPS // 2),
        "neighbours": (1, 100),
        "dense": (0, 8),
        "self_weight": (0.01, 1000),
        "tasks": (1, 1000),
        "task_nodes": (16, 5000),
        "hidden": (1, 2000),
        "nodes": (1, 5000),
        "folds": (2, 100),
        "silence": (0, 0.9),
        "rate": (0, 1),
        "inner_rate": (0, 1),
        "outer_rate": (0, 1),
        "twins": (1, 1000),
        "points": (20, 100_000),
        "epochs": (1, 10**7),
        "steps": (0, 10**6),
    }

    def pretrain(self, site: Site, features: FeatureSettings, options: dict[str, Any], seed: int) -> Arrays:
        """Nothing, unless the method learns on twins."""
        return {}

    def only_from(self, arrays: Arrays, recordings: Sequence[Recording]) -> Arrays:
        """All of them, since they hold nothing of a survey."""
        return arrays

    @abstractmethod
    def fit(self, base: Base, nodes: Nodes) -> PointFit:
        """Learn from a survey's nodes, with torch's own random numbers."""

    def module(self, base: Base, nodes: Nodes) -> torch.nn.Module:
        """The fit's module alone, which may be quicker to make."""
        return self.fit(base, nodes).module

    def adapt(self, base: Base, recordings: list[Recording], seed: int) -> Fitted:
        nodes = survey_nodes(recordings, base.site, base.features, base.options.get("nodes", 0))
        with repeatable(seed):
            fit = self.fit(base, nodes)
        # The prior counts as one more label, which keeps the ellipse of a few labels from being thin by chance.
        covariance = (fit.residuals.T @ fit.residuals + fit.prior) / (len(fit.residuals) + 1)
        rmse = float(np.sqrt(np.square(fit.residuals).sum(1).mean())) if len(fit.residuals) else None
        validation = Validation(rmse, covariance=tuple(covariance[np.triu_indices(2)].tolist()))
        grid, alignment = Grid.over(base.site), fit.standardise.to_dict()
        card = Card(base.site, base.method, base.features, grid, validation=validation, alignment=alignment)
        return Fitted(fit.module, card)


@contextmanager
def repeatable(seed: int) -> Iterator[None]:
    """Seed torch, and keep it to one thread: the networks are small, and sums then keep their order."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)
