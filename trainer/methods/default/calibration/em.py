"""Expectation maximisation (EM): locate the samples with what is known, and learn again from where they seem to be."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_matrix
from torch import Tensor

from edge.arrays import Float, Int
from edge.site.geometry import inside
from trainer.methods.default.calibration.knowledge import Knowledge
from trainer.methods.default.calibration.offsets import FIRST_COHERENCE
from trainer.methods.default.calibration.samples import DRAWS, Samples
from trainer.methods.default.calibration.strides import with_headings
from trainer.methods.default.model.learning import BATCH, VISIT_COUNT, learn
from trainer.methods.default.model.level_maps import DELAY, fit_map, sufficient_statistics
from trainer.methods.default.model.power import fit_power

LEVEL_WEIGHT = 0.6  # On the levels' log-likelihood. While the maps are being made, they are less sure than they think.
WRONG_MARK = 1e-4  # The likelihood of a mark or a room that is nowhere near, over that of one that is exact.
# In a map, the unlabelled samples of all visits count as at most so many labels. Without phases their places err more,
# and a map that learned more of them would teach itself.
TOTAL_COUNTS = {"csi": 600, "cir": 150, "rssi": 150}
OUTDATED = 0.1  # What a sample is still worth once the building has changed. It fills in where nobody has been since.
ADAM_STEPS = 60  # In a round of fitting the antennas.
ANNEALING = 1.14  # Each round believes each core's phase this many times as much, so that early errors do not set.
HALF_COHERENCE = 3.0  # After n fingerprints the offsets' errors leave n / (n + this) of each core's coherence.


def em_round(known: Knowledge, taps_weight: float = 1.0) -> Knowledge:
    """Locate the samples again, and refit the maps."""
    return with_maps(located(known, taps_weight))


def located(known: Knowledge, taps_weight: float = 1.0) -> Knowledge:
    """The expectation step, for each visit that is not settled.

    Along a surveyor's walk the CIR counts `taps_weight` times. With a weight of zero, it counts nowhere.
    """
    samples = known.samples
    draws = np.where(samples.labelled[:, None], stated_cells(known)[:, None], samples.draws)
    shadow_db, has_taps = samples.shadow_db.copy(), known.given.signal == "csi"
    for visit in np.unique(samples.visit[~samples.settled & ~samples.labelled]):
        rows = (samples.visit == visit) & ~samples.settled
        own = known if rows.all() else replace(known, samples=samples[rows])
        if has_taps and (own.samples.walking & ~own.samples.everyday).any():
            taps = _scores(own, taps_weight, 0) if taps_weight else torch.zeros(rows.sum(), len(own.radio_map.grid))
            posterior, shadow_db[rows] = with_headings(own, taps, LEVEL_WEIGHT, _stated_scores(own))
        else:
            posterior = smoothed(own, _scores(own) if has_taps and taps_weight else _level_scores(own))
        draws[rows] = drawn(posterior)
    return replace(known, samples=replace(samples, draws=draws, shadow_db=shadow_db))


def smoothed(known: Knowledge, scores: Tensor) -> Float:
    """The posterior [sample, cell] that these log-likelihoods give, with the marks and the order of the walks."""
    return known.given.smoother.posterior(scores.numpy(), known.samples.gap_s, _stated_scores(known))


def drawn(posterior: Float) -> Int:
    """Cells [sample, DRAWS] from the posterior."""
    total = torch.from_numpy(posterior).cumsum(1)
    return torch.searchsorted(total, (1 - torch.rand(len(total), DRAWS)) * total[:, -1:]).numpy()


def stated_cells(known: Knowledge) -> Int:
    """The cell [sample] of each label or mark."""
    radio_map = known.radio_map
    return radio_map.places[radio_map.cells].nearest(known.samples.stated, radio_map.site)


def at_anchors(known: Knowledge) -> Knowledge:
    """With the labels and marks located where they say, before there is any map."""
    samples, stated = known.samples, _stated_scores(known)
    posterior = np.ones((len(samples), len(known.radio_map.grid)), np.float32)
    for row, scores in stated.items():
        posterior[row] = np.exp(scores)
    draws = drawn(posterior)
    if not samples.anchors.any():  # Only the offsets can be guessed, from the floor's mean.
        guessed = replace(samples, draws=draws, count=samples.count / max(samples.count.sum(), 1))
        return replace(with_maps(replace(known, samples=guessed)), samples=replace(samples, draws=draws))
    return with_maps(replace(known, samples=replace(samples, draws=np.where(samples.anchors[:, None], draws, -1))))


def posteriors_without(known: Knowledge, routers: Sequence[int]) -> Iterator[Float]:
    """Where one visit's samples are [sample, cell] without each router's CIR in turn, lest it confirm itself."""
    parts, likelihood = _attention(known), known.given.likelihood
    taps, levels = likelihood.scores(*parts)
    for router in routers:
        own = likelihood.scores(*(of_router(each, router) for each in parts))[0]
        yield smoothed(known, taps - own + LEVEL_WEIGHT * levels)


def of_router(parts: Any, router: int) -> Any:
    """One router's share of a named tuple of tensors [router, ...]."""
    return type(parts)(*(part[router : router + 1] for part in parts))


def with_maps(known: Knowledge, trust: float = 1.0) -> Knowledge:
    """The maximisation step for the maps. A visit's unlabelled samples have the share `trust` of their usual say."""
    radio_map, samples, basis, weight = known.radio_map, known.samples, known.given.basis, map_weights(known, trust)
    power = fit_power(radio_map, basis, sufficient_statistics(weight, samples.unshadowed_dbm))
    count, _, squares = sufficient_statistics(weight, samples.unshadowed_dbm - samples.power_dbm).sum((1, 2))
    power = replace(power, shadow_variance=float(squares / max(count, 1)))
    labels, points = samples[samples.labelled & ~samples.outdated], radio_map.places.points(radio_map.site)
    maps = [power.near_labels(points, labels.draws[:, 0], labels.unshadowed_dbm)]
    if known.given.signal == "cir":
        first_ns = np.stack([each.first_ns for each in radio_map.traced_paths])[..., None]
        # The time of flight to a router without a position says nothing, so it gets a huge variance.
        unexplained = ~radio_map.placed[:, None] * (1e3 * DELAY.noise) ** 2 * np.ones(len(points))
        maps.append(fit_map(DELAY, first_ns, unexplained, basis, sufficient_statistics(weight, samples.delay_ns)))
    return replace(known, maps=tuple(maps))


def map_weights(known: Knowledge, trust: float = 1.0) -> csr_matrix:
    """What each sample counts for at each cell of a map: [sample, cell]."""
    samples = known.samples
    counts, free = known.counts() * (samples.draws[:, 0] >= 0), ~samples.anchors
    visit = np.unique(samples.visit, return_inverse=True)[1]
    # An outdated visit keeps its discount.
    most = np.where(samples.outdated, OUTDATED, 1) * VISIT_COUNT * trust
    counts = np.where(free, counts * np.minimum(1, most / np.bincount(visit, counts * free).clip(1)[visit]), counts)
    counts[free] *= min(1, TOTAL_COUNTS[known.given.signal] / max(counts[free].sum(), 1))
    return spread(samples, counts, len(known.radio_map.grid))


def spread(samples: Samples, weights: Float, cells: int) -> csr_matrix:
    """The samples' `weights`, shared among their draws: [sample, cell]."""
    rows = np.arange(len(samples)).repeat(DRAWS)
    return csr_matrix((weights.repeat(DRAWS) / DRAWS, (rows, samples.draws.ravel().clip(0))), (len(samples), cells))


def with_antennas(known: Knowledge, steps: int = ADAM_STEPS, batch: int = BATCH) -> Knowledge:
    """The maximisation step for the antennas, which also believes the phases a little more."""
    total = float(known.array_counts().sum())
    highest = max(total / (total + HALF_COHERENCE), FIRST_COHERENCE)
    known = replace(known, coherence=(known.coherence * ANNEALING).clamp_max(highest))
    parameters = learn(known.given.likelihood, known.parameters, known.observations(), steps, batch)
    unheard = ~known.queries.has_taps().any(1).bool()  # Only the prior spoke of these, so they stay as they were.
    for now, before in zip(parameters.arrays.by_router(), known.parameters.arrays.by_router(), strict=True):
        now.data[unheard] = before.data[unheard]
    return replace(known, parameters=parameters)


def _attention(known: Knowledge) -> tuple[Any, ...]:
    """The arguments of `Likelihood.scores`, for one visit over the cells."""
    keys = known.keys(surveyed=not known.samples.everyday.any())
    return known.queries, keys, known.maps[0].moments().at(known.radio_map.cells)


def _scores(known: Knowledge, taps_weight: float = 1.0, level_weight: float = LEVEL_WEIGHT) -> Tensor:
    taps, levels = known.given.likelihood.scores(*_attention(known))
    return taps_weight * taps + level_weight * levels


def _level_scores(known: Knowledge) -> Tensor:
    levels = torch.tensor(known.samples.levels).float()
    scores = reduce(torch.add, (each.attention()(levels[..., kind]) for kind, each in enumerate(known.maps)))
    return LEVEL_WEIGHT * scores[:, known.radio_map.cells]


def _stated_scores(known: Knowledge) -> dict[int, Float]:
    """For each sample with a label, a mark or a room, the log-likelihood [cell] of that."""
    samples, site, grid, scores = known.samples, known.radio_map.site, known.radio_map.grid, {}
    marked = np.flatnonzero(samples.marked)
    for row, point in zip(marked.tolist(), samples.stated[marked].points(site), strict=True):
        squared = np.square(known.radio_map.points - point).sum(1)
        scores[row] = np.log(np.exp(-squared / samples.mark_variance[row] / 2) + WRONG_MARK)
    for row in np.flatnonzero(samples.zone >= 0).tolist():
        zone = site.zones[samples.zone[row]]
        scores[row] = np.log(inside(zone.outline, grid.xy) * (grid.storey == site.floor_index(zone.floor)) + WRONG_MARK)
    for row, cell in zip(np.flatnonzero(samples.labelled).tolist(), stated_cells(known)[samples.labelled], strict=True):
        scores[row] = np.where(np.arange(len(grid)) == cell, 0, -np.inf)
    return scores
