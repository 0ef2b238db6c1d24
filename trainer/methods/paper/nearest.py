"""KNN and WKNN: the mean position of the labelled fingerprints nearest in signal space."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import embedding

from trainer.base import Base
from trainer.methods.paper.method import FEATURE_OPTIONS, PointFit, PointMethod
from trainer.methods.paper.nodes import Nodes, Standardise, ToMetres

MIN_WEIGHT = 1e-3  # Of a neighbour that is no more like the query than the mean fingerprint is.
TIE_BREAK = 1e-6  # Equally near references rank by their order, alike in torch and in ONNX Runtime.


class NearestNeighbours(nn.Module):
    """Features [batch, router, feature] to metres [batch, 2]. Only the routers that heard a query are compared."""

    references: Tensor
    xy: Tensor
    order: Tensor

    def __init__(self, nodes: Nodes, neighbours: int, weighted: bool) -> None:
        super().__init__()
        self.neighbours, self.weighted = neighbours, weighted
        self.standardise = Standardise.of(nodes.labelled)
        self.register_buffer("references", self.standardise(torch.tensor(nodes.labelled)).flatten(1))
        self.register_buffer("xy", torch.tensor(nodes.xy, dtype=torch.float32))
        self.register_buffer("order", TIE_BREAK * torch.arange(len(nodes.xy)))

    def forward(self, features: Tensor) -> Tensor:
        return self.locate(features, leave_out=False)

    def locate(self, features: Tensor, leave_out: bool) -> Tensor:
        """With `leave_out`, the features are the references' own, and none is its own neighbour."""
        queries, heard = self.standardise(features).flatten(1), (~features.isnan()).flatten(1).float()
        squares = ((queries[:, None] - self.references).square() * heard[:, None]).sum(2)
        ranks = (1 + squares) * (1 + self.order)
        if leave_out:
            ranks.fill_diagonal_(torch.inf)
        nearest = ranks.topk(min(self.neighbours, len(self.order) - leave_out), largest=False).indices
        places = embedding(nearest, self.xy)
        if not self.weighted:
            return places.mean(1)
        # Each neighbour's weight is its cosine similarity to the query.
        references = embedding(nearest, self.references) * heard[:, None]
        norms = (queries.square().sum(1, keepdim=True) * references.square().sum(2)).sqrt()
        weights = ((queries[:, None] * references).sum(2) / norms.clamp_min(MIN_WEIGHT)).clamp_min(MIN_WEIGHT)
        return (weights[..., None] * places).sum(1) / weights.sum(1, keepdim=True)


@dataclass(frozen=True)
class Nearest(PointMethod):
    weighted: bool = False  # By cosine similarity, as in the paper's appendix.

    def fit(self, base: Base, nodes: Nodes) -> PointFit:
        module = NearestNeighbours(nodes, base.options["neighbours"], self.weighted)
        residuals = np.zeros((0, 2))
        if len(nodes.xy) > 1:
            residuals = module.locate(torch.tensor(nodes.labelled), leave_out=True).numpy() - nodes.xy
        return PointFit(module, module.standardise, residuals, ToMetres(base.site).covariance)


KNN = Nearest(FEATURE_OPTIONS | {"neighbours": 5})  # As in the paper.
WKNN = Nearest(KNN.OPTIONS, weighted=True)
