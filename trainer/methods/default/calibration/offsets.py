"""Exhaustive searches where gradients would stop at a local optimum: the cores' phases, and the inner antenna."""

from collections.abc import Sequence
from itertools import product

import numpy as np
import torch
from torch import Tensor

from edge.arrays import Float
from edge.csi.antennas import CASE_M, INNER_CORE
from trainer.methods.default.model.arrays import Arrays
from trainer.methods.default.model.hermitian import unpack
from trainer.methods.default.model.likelihood import Keys
from trainer.methods.default.model.paths import Links
from trainer.methods.default.model.queries import Queries

AROUND = tuple(step * torch.pi / 4 for step in range(8))  # For each core, which makes 512 trials for four.
FIRST_COHERENCE = 0.4**0.5  # Of each core whose antenna is not yet learned. Two of them keep 0.4 of their covariance.
TEMPERING = 0.3  # Of the CIR's log-likelihood, before anything is known of the antennas.
INNER_STEP_M = 0.006  # About a ninth of a wavelength at 5 GHz.
INNER_PATHS = 2  # The strongest of each link, whose angles of arrival the plan gives best.


def best_offsets(
    queries: Queries, coherent: Keys, noncoherent: Keys, cores: Tensor, counts: Tensor
) -> tuple[Tensor, Tensor]:
    """Offsets [router, core] in radians to add to the model's, and the nats [router] that they gain over no phases.

    The keys' places are [window * draw]: for each window, some draws from where it may be. The gain is the logarithm
    of the likelihood ratio's mean over the draws, summed over windows that are worth `counts` [window]. Only the
    `cores` [router, core] are searched, and the first of them is the reference.
    """
    offsets, gains = torch.zeros(cores.shape), torch.zeros(len(cores))
    for router in cores.sum(1).gt(1).nonzero()[:, 0].tolist():
        tried = trials(cores[router], AROUND)
        gains[router], best = (counts @ phase_gains(queries, coherent, noncoherent, router, tried)).max(0)
        offsets[router] = tried[best]
    return offsets, gains


def trials(cores: Tensor, angles: Sequence[float]) -> Tensor:
    """Every choice [trial, core] of these angles for the `cores` [core] but the first, which is the reference."""
    return torch.tensor(list(product(*(angles if free else [0.0] for free in cores & (cores.cumsum(0) > 1)))))


def phase_gains(queries: Queries, coherent: Keys, noncoherent: Keys, router: int, tried: Tensor) -> Tensor:
    """The nats [window, trial] that one router's phases gain over no phases, with the offsets `tried` [trial, core]."""
    between = (tried[:, :, None] - tried[:, None]).flatten(1).T
    ratio = _scores(queries, coherent, router, between) - _scores(queries, noncoherent, router, between[:, :1])
    return ratio.logsumexp(1) - np.log(ratio.shape[1])


def _scores(queries: Queries, keys: Keys, router: int, between: Tensor) -> Tensor:
    """One router's log-likelihoods [window, draw, trial], with the phases `between` cores [core * core, trial]."""
    covariance, dimensions = unpack(queries.covariance[router]).conj(), queries.dimensions[router, :, None, None]
    precision, log_determinant, log_prior = (part[router].unflatten(1, (len(covariance), -1)) for part in keys[:3])
    pairs = (unpack(precision) * covariance[:, None]).sum(3).flatten(3)
    distance = (pairs.real @ between.cos() - pairs.imag @ between.sin()).clamp_min(1e-3)
    log_likelihood = (-dimensions * distance.log() - log_determinant[..., None]) * (dimensions > 0)
    return (TEMPERING * log_likelihood + log_prior[..., None]).logsumexp(0)


def inner_place(queries: Queries, links: Links, arrays: Arrays, outer: Tensor, counts: Tensor) -> Float:
    """Where [3] the inner antenna is in the case, by a matched filter that all routers share.

    The `outer` cores [router, core] are steered along the strongest paths, which gives the inner core's phase for
    each angle of arrival. The links have a place for each window.
    """
    lines = [torch.arange(low, high + INNER_STEP_M / 2, INNER_STEP_M) for low, high in zip(*CASE_M, strict=True)]
    arrival, share = links.arrival[:, :, :INNER_PATHS], links.share[:, :, :INNER_PATHS]
    steering = torch.complex(*arrays(arrival.flatten(1, 2))).unflatten(1, share.shape[1:]) * outer[:, None, None]
    pulse = links.bin_power[:, :, 0, :, :INNER_PATHS].mT
    with_inner = pulse.to(steering.dtype) @ unpack(queries.covariance)[..., INNER_CORE, :]
    phasors = ((with_inner * steering).sum(3) * share * counts[:, None]).flatten(1)
    image = torch.zeros([len(line) for line in lines])
    for router in arrays.inner.any(1).nonzero()[:, 0].tolist():
        x, y, up = arrival[router].flatten(0, 1).T
        cos, sin = arrays.yaws[router].cos(), arrays.yaws[router].sin()
        own_axes = (x * cos + y * sin, y * cos - x * sin, up)
        ahead, left, above = (
            torch.exp(-1j * arrays.wavenumber * u[:, None] * at) for u, at in zip(own_axes, lines, strict=True)
        )
        plane = (ahead[:, :, None] * left[:, None]).flatten(1)
        image += (plane.T @ (above * phasors[router, :, None])).abs().square().reshape(image.shape)
    best = np.unravel_index(int(image.argmax()), image.shape)
    return np.array([float(line[at]) for line, at in zip(lines, best, strict=True)])
