"""Maps of a level over the floor: the twin's prediction, scaled to the survey, plus a Gaussian-process residual.

A level is one number that a router measures: the received power, or a sounder's time of flight.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from edge.arrays import Bool, Float, Int
from trainer.methods.default.model.level_attention import LevelAttention
from trainer.methods.default.model.places import Places

BASIS_A_FLOOR, MAX_BASIS = 100, 240  # Functions in the residual. A fit's cost grows with the cube of their number.
RESIDUAL_LENGTH_M = 3.0  # The residual's length scale, about that of a room.
MARGIN_M = 4.0  # The basis functions vanish on a box, which must be more than that length outside the floor.
LOCAL_SHARE, LOCAL_M = 0.5, 0.8  # The share of the noise that repeats at one spot, and how far from it.
PRIOR_READINGS = 8  # The priors of the noise and of the residual's size each count as this many readings.
_ROUNDS = 3  # Of estimating those two again.


@dataclass(frozen=True)
class LevelPrior:
    """For one kind of level, in its own unit. All but the coefficients are standard deviations."""

    coefficients: tuple[float, ...]  # An offset, and one for each predictor.
    site_spread: tuple[float, ...]  # Of the coefficients, from site to site.
    router_spread: tuple[float, ...]  # And among one site's routers.
    noise: float  # Of one reading.
    residual: float  # Of the Gaussian process.
    common: float  # Of the error that all routers share.


# Power in dB, from -10 log10(distance), the twin's excess over free space, and the slabs between.
POWER = LevelPrior(
    coefficients=(-55.0, 1.95, 0.7, -2.0),
    site_spread=(30.0, 0.4, 0.3, 5.0),
    router_spread=(2.5, 0.25, 0.15, 2.0),
    noise=3.7,
    residual=2.5,
    common=1.5,
)
# A sounder's time of flight in ns, from the twin's. Its offset may be anything.
DELAY = LevelPrior(
    coefficients=(0.0, 1.0), site_spread=(1e3, 0.05), router_spread=(3.0, 0.02), noise=4.0, residual=1.5, common=1.0
)


class LevelMoments(NamedTuple):
    """A level's mean [router, place], the variance of that mean, and the variance of a reading about it."""

    mean: Tensor
    uncertainty: Tensor
    noise: Tensor

    def at(self, places: Any) -> "LevelMoments":
        return LevelMoments(*(part[:, places] for part in self))


@dataclass(frozen=True)
class LevelMap:
    prior: LevelPrior
    mean: Float  # [router, place]
    uncertainty: Float  # [router, place]: the mean's variance.
    noise: float  # A reading's variance about the true mean.
    features: Float  # [router, place, feature]
    covariance: Float  # [router, feature, feature], of the features' weights.
    unexplained: Float  # [router, place]: further variance, as from not knowing where a router is.
    local_shift: Float | float = 0.0  # What single labels add to the mean.
    local_variance: Float | float = 0.0  # What they take from the noise.
    shadow_variance: float = 0.0  # What a body's shadow adds to it, for a reader who does not know the heading.

    def attention(self) -> LevelAttention:
        mean, uncertainty, noise = self.moments()
        return LevelAttention(mean, uncertainty + noise, self.prior.common)

    def moments(self) -> LevelMoments:
        noise = np.broadcast_to(self.noise + self.shadow_variance - self.local_variance, self.mean.shape)
        parts = self.mean + self.local_shift, self.uncertainty + self.unexplained, noise
        return LevelMoments(*(torch.tensor(part).float() for part in parts))

    def near_labels(self, points: Float, cell: Int, values: Float) -> "LevelMap":
        """With the detail that only a label can show. Labels are `values` [label, router] at `cell` [label]."""
        if not len(cell):
            return self
        distance, nearest = KDTree(points[cell]).query(points)
        error = (values.T - self.mean[:, cell])[:, nearest]
        correlation = LOCAL_SHARE * np.exp(-np.square(distance / LOCAL_M) / 2) * np.isfinite(error)
        shift, variance = correlation * np.nan_to_num(error), np.square(correlation) * self.noise
        return replace(self, local_shift=shift, local_variance=variance)

    def without(self, cell: int, values: Float) -> "LevelMap":
        """As if the labelled `values` [router] at one cell had been left out, by a rank-one downdate."""
        kernel = (self.features @ (self.covariance @ self.features[:, cell, :, None]))[..., 0]
        gain = kernel * (np.isfinite(values) / (self.noise - kernel[:, cell]).clip(0.05 * self.noise))[:, None]
        error = np.nan_to_num(values - self.mean[:, cell])[:, None]
        return replace(self, local_shift=-gain * error, local_variance=-gain * kernel)


def residual_basis(places: Places) -> Float:
    """Smooth functions [place, function] whose sum, with unit normal weights, is a Matérn process on each floor."""
    floors = places.floor[:, None] == np.unique(places.floor)
    each = _hilbert_basis(places.xy, ~places.outdoors, min(BASIS_A_FLOOR, MAX_BASIS // floors.shape[1]))
    return (floors[:, :, None] * each[:, None]).reshape(len(places), -1)


def _hilbert_basis(xy: Float, indoors: Bool, count: int) -> Float:
    """A Hilbert-space Gaussian process: the Laplacian's eigenfunctions in a box, weighted by the spectrum's root.

    The spectrum is (l^-2 + |w|^2)^-1.5, that of the Matérn kernel of order 1/2 in the plane.
    """
    low = xy[indoors].min(0) - MARGIN_M
    numbers = np.stack(np.meshgrid(*2 * [np.arange(1, count + 1)]), -1).reshape(-1, 2)
    frequency = np.pi * numbers / (xy[indoors].max(0) + MARGIN_M - low)
    frequency = frequency[np.argsort(np.square(frequency).sum(1), kind="stable")[:count]]
    spectrum = (RESIDUAL_LENGTH_M**-2 + np.square(frequency).sum(1)) ** -1.5
    functions = np.sin((xy - low)[:, None] * frequency).prod(-1) * np.sqrt(spectrum)
    return (functions / np.sqrt(np.square(functions[indoors]).sum(1).mean())).astype(np.float32)


def sufficient_statistics(weight: Any, values: Float) -> Float:
    """Count, sum and sum of squares [3, router, cell] of `values` [sample, router].

    The `weight` [sample, cell] may be a sparse matrix.
    """
    known, values = np.isfinite(values), np.nan_to_num(values).astype(float)
    return np.stack([each.T @ weight for each in (known.astype(float), values, np.square(values))])


def fit_map(prior: LevelPrior, predictors: Float, unexplained: Float, basis: Float, statistics: Float) -> LevelMap:
    """Hierarchical Bayesian regression on `predictors` [router, place, predictor] and the residual's `basis`.

    Each router's coefficients scatter about those of the site. The noise and the residual's size are estimated by
    MacKay's evidence procedure. The sufficient `statistics` cover the first places, which are the cells.
    """
    routers, places, shared = len(predictors), len(basis), len(prior.coefficients)
    count, total, squares = np.pad(statistics, [(0, 0), (0, 0), (0, places - statistics.shape[2])])
    parts = [np.ones((routers, places, 1)), predictors, np.broadcast_to(basis, (routers, *basis.shape))]
    features = np.concatenate(parts, 2, dtype=np.float32)
    visited = count.max(0) > 1e-4
    design = features[:, visited].astype(float)
    gram, moment = design.swapaxes(1, 2) @ (design * count[:, visited, None]), total[:, None, visited] @ design

    site_variance, own_variance = np.square(prior.site_spread), np.square(prior.router_spread)
    noise, residual = prior.noise**2, prior.residual**2
    for _ in range(_ROUNDS):
        variance = np.concatenate([own_variance, np.full(features.shape[2] - shared, residual)])
        covariance = np.linalg.inv(gram / noise + np.diag(1 / variance))
        # A router's weights are linear in the site's coefficients: `alone + pull @ site`.
        alone, pull = (moment @ covariance)[:, 0] / noise, covariance[..., :shared] / own_variance
        site = np.linalg.solve(
            np.diag(1 / site_variance + routers / own_variance) - (pull[:, :shared] / own_variance[:, None]).sum(0),
            prior.coefficients / site_variance + (alone[:, :shared] / own_variance).sum(0),
        )
        weights = alone + pull @ site
        mean = (features @ weights[..., None].astype(np.float32))[..., 0].astype(float)

        determined = 1 - np.einsum("rii->ri", covariance) / variance  # How far the data decide each weight.
        misfit = (squares - 2 * total * mean + count * np.square(mean)).sum()
        noise = (misfit + PRIOR_READINGS * prior.noise**2) / (max(count.sum() - determined.sum(), 0) + PRIOR_READINGS)
        size = np.square(weights[:, shared:]).sum() + PRIOR_READINGS * prior.residual**2
        residual = size / (determined[:, shared:].sum() + PRIOR_READINGS)
    covariance = covariance.astype(np.float32)
    uncertainty = np.einsum("rcf,rcf->rc", features @ covariance, features)
    return LevelMap(prior, mean, uncertainty, float(noise), features, covariance, unexplained)
