"""Locate a surveyor's walk together with its heading.

The surveyor's body shadows the routers behind for as long as the heading lasts. Taken for noise, that loss adds up and
bends the walk away from them, and the maps then learn the bend. Taken for what it is, it shows the heading.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from edge.arrays import Float
from edge.locate.model.shadow import HEADINGS, shadow_db
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.model.level_attention import LevelAttention

MAX_STATES = 30_000_000  # Samples times gaits times cells. A longer walk is located in pieces, which bounds memory.
_AT_ONCE = 8  # Samples. This keeps the work in the processor's cache.


def with_headings(known: Knowledge, taps: Tensor, level_weight: float, stated: dict[int, Float]) -> tuple[Float, Float]:
    """The posterior [sample, cell], and the loss [sample, router] to the body that is expected under it.

    `taps` [sample, cell] are the CIRs' log-likelihoods, and `stated` is as for the smoother.
    """
    samples, radio_map = known.samples, known.radio_map
    power = replace(known.maps[0], local_shift=0.0, local_variance=0.0)  # A label's detail is partly its own shadow.
    loss = nn.functional.pad(torch.from_numpy(shadow_db(radio_map.site, radio_map.grid)), (0, 0, 0, 1))
    mean, uncertainty, noise = (each[:, None] for each in power.moments().at(radio_map.cells))
    variance = uncertainty + noise - power.shadow_variance * (torch.arange(HEADINGS + 1) < HEADINGS)[:, None]
    attention = LevelAttention((mean - loss).flatten(1), variance.flatten(1), power.prior.common)

    posteriors, losses = [], []
    for rows in np.array_split(np.arange(len(samples)), -(-len(samples) * loss[0].numel() // MAX_STATES)):
        levels = torch.cat([attention(each) for each in torch.tensor(samples.power_dbm[rows]).float().split(_AT_ONCE)])
        scores = levels.mul_(level_weight).unflatten(1, loss.shape[1:]).add_(taps[rows, None])
        own = {index: stated[row] for index, row in enumerate(rows.tolist()) if row in stated}
        posterior = known.given.stride_smoother.posterior(scores.numpy(), samples.gap_s[rows], own)
        posteriors.append(posterior.sum(1))
        losses.append(posterior.reshape(len(rows), -1) @ loss.flatten(1).numpy().T)
    return np.concatenate(posteriors), np.concatenate(losses)
