"""The channel that a model expects at each place: softened, and with the local detail that is known."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Bool
from edge.csi.subcarriers import CORES
from trainer.methods.default.calibration.knowledge import Knowledge, calibrated_queries
from trainer.methods.default.model.channel import ChannelStatistics
from trainer.methods.default.model.delay_bins import DELAY_BINS
from trainer.methods.default.model.detail import local_means, whitened, with_detail
from trainer.methods.default.model.softening import cell_means, with_coverage

# The w of a fingerprint at the place itself. A survey's count for less: they share one phone, in one hand.
EVERYDAY_WEIGHT, SURVEYED_WEIGHT = 1 / 20, 1 / 100
BETWEEN_FLOORS = 4.0  # The factor on w where the router is on another floor, of which the twin knows little.
LEAST_WEIGHT = 5.0  # Of all together. Less would change nothing.
DRAWS, SAMPLES_AT_ONCE = 3, 250


def local_statistics(known: Knowledge, width: int, rows: Bool) -> ChannelStatistics:
    """What is expected of everyday frames of one width at every place, with the detail of some samples [sample]."""
    radio_map, links, detail = known.radio_map, known.radio_map.links(width), _local_detail(known, width, rows)
    statistics = known.given.likelihood.statistics(links, known.parameters, surveyed=False)
    counts = known.queries.has_taps() * torch.from_numpy(known.array_counts())
    visited = torch.from_numpy(known.samples.draws[:, 0])
    surveyed = torch.zeros(len(counts), len(radio_map.grid)).index_add(1, visited, counts)
    covariance = cell_means(statistics.covariance, radio_map.grid.neighbours(radio_map.site))
    statistics = statistics._replace(covariance=with_coverage(covariance, links.arrival[:, :, 0], surveyed))
    return statistics if detail is None else with_detail(statistics, detail)


def _local_detail(known: Knowledge, width: int, rows: Bool) -> Tensor | None:
    """A [router, place, bin, core, core] for frames of one width, from some of the samples [sample]."""
    samples, radio_map, links = known.samples, known.radio_map, known.radio_map.links(width)
    weights = known.array_counts() * np.where(samples.everyday, EVERYDAY_WEIGHT, SURVEYED_WEIGHT)
    weights = (weights * (rows & (samples.width == width).any(1))).astype(np.float32)
    need = 1 + (BETWEEN_FLOORS - 1) * links.between_floors
    if not known.given.options["detail"] or not known.coherent.any() or weights.sum() * need.max() < LEAST_WEIGHT:
        return None
    steering = torch.complex(*known.parameters.arrays(links.arrival[:, :, 0])).sgn()
    phases = (steering[..., None] * steering[..., None, :].conj())[:, :, None]
    excess = torch.zeros(*links.share.shape[:2], DELAY_BINS, CORES, CORES, dtype=torch.complex64)
    total, used = torch.zeros(links.share.shape[:2]), np.flatnonzero(weights)
    for some in np.array_split(used, -(-len(used) // SAMPLES_AT_ONCE)):
        queries = calibrated_queries(samples[some], replace(known.calibration, width=width))
        weight = queries.has_taps() * torch.from_numpy(weights[some]) / DRAWS
        for places in torch.from_numpy(samples.draws[some, :DRAWS]).T:
            surveyed = torch.from_numpy(~samples.everyday[some])
            statistics = known.given.likelihood.channel(links.at(places), known.parameters, surveyed)
            own = (whitened(queries, statistics) - torch.eye(CORES)) * phases[:, places].conj()
            excess.index_add_(1, places, own * weight[..., None, None, None])
            total.index_add_(1, places, weight)
    means = local_means(excess * need[..., None, None, None], total * need, radio_map.places.points(radio_map.site))
    return means * phases * torch.from_numpy(known.coherent)[:, None, None, None, None] + torch.eye(CORES)
