"""The loss functions of the paper's networks."""

from typing import Any, TypeAlias

import torch
from torch import Tensor
from torch.nn.functional import embedding

from trainer.networks.agnn import Agnn
from trainer.networks.maml import Forward
from trainer.networks.plain import Plain

Network: TypeAlias = Agnn | Plain

STRESS_WEIGHT = 0.3  # Of the DLM's stress, beside the error at the labels. It is not in the paper.
MAX_PAIRED = 64  # Labels, among which one step's stress compares all pairs. The work grows as their square.


class Losses:
    """A network's losses on `scores` [node, router, feature], whose first nodes have the labels `targets` [label, 2].

    Each call silences a share of the routers at random, and counts the labels at `rows`.
    """

    def __init__(self, network: Network, scores: Tensor, targets: Tensor, options: dict[str, Any]) -> None:
        self.network, self.scores, self.targets, self.options = network, scores, targets, options

    def rms_error(self, rows: Tensor, forward: Forward) -> Tensor:
        """The paper's loss (eq. 13), as a root mean square."""
        return torch.linalg.norm(forward(self._nodes(), rows) - self.targets[rows]) / len(rows) ** 0.5

    def error_and_stress(self, rows: Tensor, forward: Forward) -> Tensor:
        return self.rms_error(rows, forward) + self._stress(rows)

    def semi_supervised(self, rows: Tensor) -> Tensor:
        """sqrt((sum of error² over labels + smoothness * sum of roughness² over nodes) / labels) + stress.

        A node's roughness is the distance of its position from the mean of its neighbours', as in manifold
        regularisation. It teaches the network to ignore the features that jump between neighbours.
        """
        network, smoothness = self.network, self.options.get("smoothness")
        if not isinstance(network, Agnn) or not smoothness or len(self.scores) <= network.adjacency.neighbours:
            return self.error_and_stress(rows, network)
        outputs, edges = network.whole(self._nodes())
        roughness = outputs - embedding(edges.nearest, outputs).mean(1)
        errors = torch.cat([outputs[rows] - self.targets[rows], smoothness**0.5 * roughness])
        return torch.linalg.norm(errors) / len(rows) ** 0.5 + self._stress(rows)

    def _stress(self, rows: Tensor) -> Tensor | float:
        if not isinstance(self.network, Agnn) or not self.options["stress"]:
            return 0
        paired = rows[torch.randperm(len(rows))[:MAX_PAIRED]]
        return STRESS_WEIGHT * self.network.distance.stress(self._nodes()[paired], self.targets[paired])

    def _nodes(self) -> Tensor:
        return (self.scores * (torch.rand(*self.scores.shape[:2], 1) >= self.options["silence"])).flatten(1)
