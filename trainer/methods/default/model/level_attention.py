"""Attention over the cells for a signal without phases: the levels are a query, and each cell's maps are its key.

A level is one number that a router measures: the received power, or a sounder's time of flight.
"""

import torch
from torch import Tensor, nn

from trainer.methods.default.model.fusion import DEGREES_OF_FREEDOM

# Another device than the surveyor's shifts all levels alike. These are the prior odds of that, and how many times the
# usual shared error such a shift is.
OTHER_DEVICE_ODDS, OTHER_DEVICE_SCALE = 0.1, 6.0


class LevelAttention(nn.Module):
    """The log-likelihood of one level at every router, such as the power, under maps [router, cell] of it.

    The errors e of R routers follow a mixture of two multivariate Student's t with v degrees of freedom, each with

        log p = -log det(S) / 2 - (v + R) log(1 + e' S^-1 e / v) / 2,  S = diag(variance) + c^2 1 1'

    The part c that the routers share is `common`, or several times that for another device.
    """

    usual: Tensor
    keys: Tensor
    shared: Tensor

    def __init__(self, mean: Tensor, variance: Tensor, common: float) -> None:
        super().__init__()
        self.register_buffer("usual", mean.mean(1))  # Taken off, so that the squares below keep their precision.
        mean, precision = mean - self.usual[:, None], 1 / variance
        keys = torch.stack([precision, mean * precision, mean * mean * precision, variance.log()])
        self.register_buffer("keys", keys)
        self.register_buffer("shared", common * torch.tensor([1, OTHER_DEVICE_SCALE])[:, None, None])

    def forward(self, levels: Tensor) -> Tensor:
        """[window, cell], of levels [window, router] that are NaN where a router was silent."""
        present = ~levels.isnan()
        value, known = torch.where(present, levels - self.usual, 0), present.float()

        # With e = value - mean, the sums of e / variance and e^2 / variance are products of a query and the keys.
        precision, linear, square, log_variance = self.keys
        shift = torch.cat([value, known], 1) @ (torch.cat([precision, -linear]) / DEGREES_OF_FREEDOM**0.5)
        query = torch.cat([value.square(), value, known], 1)
        distance = query @ (torch.cat([precision, -2 * linear, square]) / DEGREES_OF_FREEDOM)

        # The Sherman-Morrison formula takes the shared error out, for each part of the mixture: [part, window, cell].
        total = known @ precision + self.shared**-2
        distance = (distance - shift.square() / total).clamp_min(0)
        prior = torch.tensor([1, OTHER_DEVICE_ODDS])[:, None, None] / self.shared
        exponent = known.sum(1, keepdim=True) + DEGREES_OF_FREEDOM
        same, other = exponent * (1 + distance).log() + (total / prior**2).log()

        # The log of the sum of two likelihoods, of which `same` and `other` are the logs times -2.
        likelier = (torch.minimum(same, other) + known @ log_variance) / -2
        return likelier - ((same - other).abs() / 2).sigmoid().log()
