"""From each router's CIR and power to one log-likelihood over places.

A frame's scale is unknown, so its n values x, at unit energy, follow the complex angular central Gaussian,

    p(x) ~ det(C)^-1 (x* C^-1 x)^-n

Each link is in one of two states, clear or blocked by the user's body, and these are summed out for each router.
The states' posterior then says what the power should be, since a body that hides the first path also takes power.
The routers' powers share one error, which is the device's own strength.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from trainer.methods.default.model.queries import Queries

DEGREES_OF_FREEDOM = 20.0  # Of the Student's t that the powers' errors follow, so that one odd reading cannot rule.
GATES = 4  # The AGNN's outputs for each router; see `Fusion.forward`.
# One unit of a gate moves the log odds of being blocked, and the power, by about their usual error.
ODDS_PER_GATE, DB_PER_GATE = 2, 4
_MIN_DISTANCE = 0.05  # Compressed keys may give less, which exact ones cannot.


class Matches(NamedTuple):
    """How well the CIR suits each place. Both parts are [router, window, state, place]."""

    log_likelihood: Tensor  # Over that of white noise.
    log_distance: Tensor  # log x* C^-1 x. It says how much more power a frame's shape implies than the frame had.


class Prediction(NamedTuple):
    """What is expected at each place besides the CIR. Each part broadcasts to [router, window, state, place]."""

    log_prior: Tensor  # Of the state.
    power_dbm: Tensor
    variance: Tensor  # Of the power, in dB squared.

    def usual_dbm(self) -> Tensor:
        """Each router's mean power [router] over the places."""
        return (self.log_prior.exp() * self.power_dbm).sum(2).mean((1, 2))


class Weights(NamedTuple):
    """Factors on the log-likelihoods of the CIR and of the levels, beyond those that the twins taught."""

    taps: float = 1.0
    levels: float = 1.0


def angular_gaussian(queries: Queries, distance: Tensor, log_determinant: Tensor | None = None) -> Matches:
    """-n log(x* C^-1 x) - log det C, given that distance and determinant as [router, window, state, place].

    It is zero for a router without taps. The determinant is one unless it is given.
    """
    dimensions = queries.dimensions[..., None, None]
    log_distance = (distance + (dimensions == 0)).clamp_min(_MIN_DISTANCE).log()
    if log_determinant is None:
        return Matches(-dimensions * log_distance, log_distance)
    return Matches(-dimensions * log_distance - log_determinant * (dimensions > 0), log_distance)


def gated_weight(gates: Tensor) -> Tensor:
    """The factor [router, window, 1] that the AGNN's gates put on the weight of a router's CIR."""
    return 2 * gates[..., :1].sigmoid()


class Fusion(nn.Module):
    """Taps are correlated and the twin is inexact, so each kind of evidence is tempered by a learned factor.

    The numbers here are only where meta-learning starts.
    """

    def __init__(self) -> None:
        super().__init__()
        self.log_weights = nn.Parameter(torch.tensor([0.3, 0.8]).log())  # Of the CIR, and of the power.
        self.second_look = nn.Parameter(torch.tensor(0.7))  # The exponent on the number of looks.
        self.whitening = nn.Parameter(torch.tensor(0.5))  # The share of the distance by which the power is corrected.
        self.log_strength = nn.Parameter(torch.tensor(4.0).log())  # The deviation of devices' strengths, in dB.

    def db_per_log_distance(self) -> Tensor:
        return self.whitening * 10 / math.log(10)

    def forward(
        self,
        queries: Queries,
        matches: Matches,
        prediction: Prediction,
        gates: Tensor | None = None,
        tempered: bool = True,
    ) -> tuple[Tensor, Tensor]:
        """The log-likelihoods of each router's CIR [router, window, place], and of all the powers [window, place].

        The AGNN's `gates` [router, window, GATES] change a router's weight, its power, that power's variance and
        the odds that it is blocked.
        """
        taps_weight, power_weight = self.log_weights.exp() if tempered else (1.0, 1.0)
        weight = (taps_weight * queries.looks**self.second_look if tempered else queries.looks)[..., None]
        prior_odds = prediction.log_prior[:, :, 1] - prediction.log_prior[:, :, 0]
        power_dbm, inflation = queries.power_dbm[..., None], torch.ones(())
        if gates is not None:
            _, power_gate, variance_gate, odds_gate = gates.split(1, 2)
            weight, prior_odds = gated_weight(gates) * weight, prior_odds + ODDS_PER_GATE * odds_gate
            power_dbm, inflation = power_dbm + DB_PER_GATE * power_gate, variance_gate.exp()

        # The log of the sum over the two states, written with the log odds of being blocked.
        clear, blocked = matches.log_likelihood.unbind(2)
        posterior_odds = weight * (blocked - clear) + prior_odds
        chance_blocked = posterior_odds.sigmoid()
        taps = weight * clear + _softplus(posterior_odds) - _softplus(prior_odds)

        # The mean and the variance of the power, under the states' posterior.
        expected_dbm = prediction.power_dbm - self.db_per_log_distance() * matches.log_distance
        clear_dbm, blocked_dbm = expected_dbm.unbind(2)
        clear_variance, blocked_variance = prediction.variance.unbind(2)
        gap = blocked_dbm - clear_dbm
        error = power_dbm - clear_dbm - chance_blocked * gap
        excess = chance_blocked * (blocked_variance - clear_variance + (1 - chance_blocked) * gap.square())
        variance = (clear_variance + excess) * inflation
        return taps, power_weight * _student_t(error, variance, queries.has_power[..., None], self.log_strength.exp())


def _softplus(value: Tensor) -> Tensor:
    """log(1 + exp(value)). ONNX Runtime's own takes five times as long."""
    size = value.abs()
    return (value + size) / 2 - size.sigmoid().log()


def _student_t(error: Tensor, variance: Tensor, known: Tensor, shared: Tensor) -> Tensor:
    """The log density [window, place] of errors [router, window, place], with the scale diag(variance) + shared^2 1 1'.

    The Sherman-Morrison formula gives that matrix's inverse and determinant without forming it.
    """
    precision = known / variance
    weighted, total = precision * error, precision.sum(0) + shared**-2
    distance = ((weighted * error).sum(0) - weighted.sum(0).square() / total).clamp_min(0)
    log_determinant = (known * variance.log()).sum(0) + (total * shared**2).log()
    return ((known.sum(0) + DEGREES_OF_FREEDOM) * (1 + distance / DEGREES_OF_FREEDOM).log() + log_determinant) / -2
