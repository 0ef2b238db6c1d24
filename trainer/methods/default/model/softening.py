"""Two ways in which the channel model is surer than it should be, and the covariances that allow for them.

Paths are traced to a cell's middle, but a device may be anywhere in the cell, and the plan is a little off. So C is
averaged with that of the cells beside it.

The antennas are learned for the directions that a survey came from, and only guessed for others. With the share s of
the survey that arrived from about the same direction as a place's strongest path, the cores' coherence is multiplied by

    1 - UNSEEN_LOSS exp(-s / SEEN_SHARE)
"""

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Int
from edge.csi.subcarriers import CORES

ALONG_AXIS = (1, 4, 1)  # The weights of three cells in the mean for the middle one.
UNSEEN_LOSS, SEEN_SHARE = 0.5, 0.015
ALIKE_RAD = 0.25  # The deviation of the Gaussian by which one direction stands for another.


def cell_means(covariance: Tensor, neighbours: Int) -> Tensor:
    """C [router, place, ...], whose first places are cells with `neighbours` [cell, 9]. Walls bound the means."""
    weight = np.outer(ALONG_AXIS, ALONG_AXIS).ravel() * (neighbours >= 0)
    shares = torch.tensor(weight / weight.sum(1, keepdims=True)).float()
    means = covariance.flatten(2).clone()
    for own in means:
        own[: len(shares)] = (shares[:, None] @ own[neighbours])[:, 0]
    return means.reshape(covariance.shape)


def with_coverage(covariance: Tensor, arrival: Tensor, surveyed: Tensor) -> Tensor:
    """C [router, place, state, bin, core, core], from the strongest paths' directions [router, place, 3].

    `surveyed` [router, cell] counts the fingerprints in each cell. A router without any is left as it is. So are the
    places outside, which would otherwise be vague enough to explain any odd fingerprint.
    """
    kept, cells = torch.ones(arrival.shape[:2]), surveyed.shape[1]
    for own, directions, counts in zip(kept[:, :cells], arrival[:, :cells], surveyed, strict=True):
        if (visited := counts > 0).any():
            alike = ((directions @ directions[visited].T - 1) / ALIKE_RAD**2).exp()
            own -= UNSEEN_LOSS * (-(alike @ counts[visited]) / (SEEN_SHARE * counts.sum())).exp()
    return covariance * torch.maximum(kept[:, :, None, None, None, None], torch.eye(CORES))
