"""Local detail: what the fingerprints near a place show of its channel that the plan does not, such as a wardrobe.

Whiten a fingerprint's scatter S by the model's covariance C = L L* at its own place. If the model is right, the result
is the identity on average. The mean A of nearby fingerprints, shrunk towards the identity, corrects the model:

    A = (I + sum_i w_i L_i^-1 S_i L_i^-*) / (1 + sum_i w_i),    C' = L A L*

The phases of the strongest path change quickly from place to place, so they are taken out before the mean.
"""

import numpy as np
import torch
from scipy.sparse import csr_matrix
from scipy.spatial import KDTree
from torch import Tensor

from edge.arrays import Float
from edge.csi.subcarriers import CORES
from trainer.methods.default.model.channel import ChannelStatistics
from trainer.methods.default.model.hermitian import unpack
from trainer.methods.default.model.queries import Queries

NEAR_M = 0.5  # The deviation of the Gaussian by which w falls with distance. A walk is located about this well.
TEMPERING = 0.4  # Of a fingerprint's log-likelihood, in choosing between the states.


def whitened(queries: Queries, statistics: ChannelStatistics) -> Tensor:
    """L^-1 S L^-* [router, window, bin, core, core], with statistics for each window, averaged over the states.

    A frame's scale is unknown, so S gets the one that suits C, as in Tyler's estimator. What a window lacks of the
    bins and the cores counts as the identity.
    """
    present = queries.cores[:, :, None, None, :, None] * queries.cores[:, :, None, None, None]
    lower = torch.linalg.cholesky(unpack(statistics.covariance * present + torch.eye(CORES) * (1 - present)))
    half = torch.linalg.solve_triangular(lower, unpack(queries.covariance)[:, :, None], upper=False)
    scatter = torch.linalg.solve_triangular(lower, half.mH, upper=False)
    energy, dimensions = scatter.diagonal(dim1=4, dim2=5).real, queries.dimensions[..., None]
    distance = energy.sum((3, 4)).clamp_min(1e-3)
    log_likelihood = -dimensions * distance.log() - 2 * lower.diagonal(dim1=4, dim2=5).real.log().sum((3, 4))
    weight = (TEMPERING * log_likelihood + statistics.log_prior).softmax(2) * dimensions / distance
    return (weight[..., None, None, None] * scatter).sum(2) + torch.diag_embed(energy[:, :, 0] == 0)


def local_means(excess: Tensor, weight: Tensor, points: Float) -> Tensor:
    """A - I [router, place, ...], from each place's sums of w (L^-1 S L^-* - I) and of w [router, place]."""
    tree = KDTree(points)
    pairs = tree.sparse_distance_matrix(tree, 3 * NEAR_M, output_type="ndarray")
    kernel = csr_matrix((np.exp(-np.square(pairs["v"] / NEAR_M) / 2).astype(np.float32), (pairs["i"], pairs["j"])))
    means = [
        kernel @ own.flatten(1).numpy() / (1 + kernel @ total.numpy())[:, None]
        for own, total in zip(excess, weight, strict=True)
    ]
    return torch.from_numpy(np.stack(means)).reshape(excess.shape)


def with_detail(statistics: ChannelStatistics, detail: Tensor) -> ChannelStatistics:
    """C', from A [router, place, bin, core, core]."""
    lower = torch.linalg.cholesky(unpack(statistics.covariance))
    covariance = lower @ detail[:, :, None] @ lower.mH
    return statistics._replace(covariance=covariance.real + covariance.imag)
