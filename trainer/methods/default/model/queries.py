"""Fingerprints as the model reads them: for each router, the sample covariance of the cores in each delay bin."""

from typing import Any, NamedTuple

import torch
from torch import Tensor

from edge.csi.cir import TAPS
from edge.csi.subcarriers import CORES
from trainer.methods.default.model.delay_bins import BINS_BY_WIDTH, DELAY_BINS, USED_TAPS, WIDTHS, eigenfilters
from trainer.methods.default.model.hermitian import outer

_TINY = 1e-12  # Keeps a silent router from dividing by zero.


class Queries(NamedTuple):
    """Each part is [router, window, ...]. A look is the CIR from one of the sender's antennas."""

    covariance: Tensor  # [..., bin, core, core]: x x*, packed and averaged over the looks, with a trace of one.
    cores: Tensor  # [..., core]: 1 for each core that has taps.
    dimensions: Tensor  # How many complex numbers x holds: its cores times the bins that its width has.
    looks: Tensor  # The effective number of looks, from 1 to 2.
    power_dbm: Tensor  # Zero where it is unknown.
    has_power: Tensor  # 1 where it is known.

    def at(self, windows: Any) -> "Queries":
        return Queries(*(part[:, windows] for part in self))

    def has_taps(self) -> Tensor:
        """[router, window]: 1 where any core has taps."""
        return self.cores.amax(2)


def make_queries(taps: Tensor, power_dbm: Tensor, width: Tensor) -> Queries:
    """From calibrated taps [window, router, core, look * tap, 2], whose last axis is the real and imaginary part.

    The power, which is NaN where it is unknown, and the width in MHz are [window, router].
    """
    routers, looks = int(taps.shape[1]), int(taps.shape[3]) // TAPS
    used = taps.reshape(-1, routers, CORES, looks, TAPS, 2)[:, :, :, :, :USED_TAPS].permute(1, 0, 4, 5, 3, 2)
    is_width = (width.T[..., None] == torch.tensor(WIDTHS)).float()
    filters = is_width @ torch.stack([torch.tensor(eigenfilters(each).T).flatten() for each in WIDTHS])
    binned = filters.reshape(routers, -1, DELAY_BINS, USED_TAPS) @ used.flatten(3)
    # [part, router, window, look, bin, core]
    binned = binned.reshape(routers, -1, DELAY_BINS, 2, looks, CORES).permute(3, 0, 1, 4, 2, 5)

    energy = binned.square().sum((0, 4))
    amplitude = (energy.sum(3) + _TINY).sqrt()
    # Looks are weighted by amplitude, not by power: the weaker antenna says nearly as much, but is noisier.
    share = amplitude / amplitude.sum(2, keepdim=True)
    real, imaginary = binned * (share.sqrt() / amplitude)[..., None, None]

    has_power = ~power_dbm.T.isnan()
    cores, effective_looks = (energy.sum(2) > 0).float(), share.square().sum(2).reciprocal()
    dimensions = cores.sum(2) * (is_width @ torch.tensor([float(BINS_BY_WIDTH[each]) for each in WIDTHS]))
    covariance, known_dbm = outer(real, imaginary).sum(2), torch.where(has_power, power_dbm.T, 0)
    return Queries(covariance, cores, dimensions, effective_looks, known_dbm, has_power.float())
