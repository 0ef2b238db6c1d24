"""From each router's taps and power to one log-likelihood over places.

A frame's scale is unknown, so taps x of unit energy follow the complex angular central Gaussian in n dimensions,

    p(x) ~ det(C)^-1 (x* C^-1 x)^-n

Their states are summed out for each router. The states' posterior then says what the power should be there, since a
body that hides the first path also takes power. Powers share an error between routers: the device's own strength.
"""

import math
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from edge.csi.cir import TAPS as TAPS_OF_A_LOOK
from edge.csi.subcarriers import CORES
from trainer.methods.default.hermitian import outer
from trainer.methods.default.slots import SLOTS, SLOTS_AT, TAPS, WIDTHS, filters

TAILS = 20.0  # Degrees of freedom of the powers' errors.
GATES = 4
_LEAST_DISTANCE = 0.05  # Compressed keys may give less, which exact ones cannot.
_TINY = 1e-12


class Queries(NamedTuple):
    """Fingerprints as queries, [router, window, ...]."""

    query: Tensor  # [..., tap, core, core]: x x*, packed, averaged over the sender's antennas, with a trace of one.
    cores: Tensor  # [..., core]: one for each that has taps.
    dimensions: Tensor  # Its cores times the slots that its width has.
    looks: Tensor  # How many antennas of the sender the query is worth.
    power: Tensor  # dBm; zero where it is unknown.
    known: Tensor

    def at(self, windows: Any) -> "Queries":
        return Queries(*(part[:, windows] for part in self))


class Matches(NamedTuple):
    """How the taps suit each place, [router, window, state, place]."""

    fit: Tensor  # The log-likelihood, over that of white noise.
    log_distance: Tensor  # log x* C^-1 x: how much more power a frame's shape implies than it had.


class Prediction(NamedTuple):
    """What else is expected at each place. Each part broadcasts to [router, window, state, place]."""

    log_chance: Tensor
    power: Tensor  # dBm
    noise: Tensor  # The power's variance.

    def usual_dbm(self) -> Tensor:
        """Each router's mean power [router] over the places."""
        return (self.log_chance.exp() * self.power).sum(2).mean((1, 2))


class Weights(NamedTuple):
    """Factors on each kind of evidence, beyond those that the twins taught."""

    taps: float = 1.0
    levels: float = 1.0


def queries(taps: Tensor, power_dbm: Tensor, width: Tensor) -> Queries:
    """Of calibrated taps [window, router, core, tap, 2]; the power, or NaN, and the width are [window, router]."""
    routers, count = int(taps.shape[1]), int(taps.shape[3]) // TAPS_OF_A_LOOK
    looks = taps.reshape(-1, routers, CORES, count, TAPS_OF_A_LOOK, 2)[:, :, :, :, :TAPS].permute(1, 0, 4, 5, 3, 2)
    chosen = (width.T[..., None] == torch.tensor(WIDTHS)).float()
    matrices = chosen @ torch.stack([torch.tensor(filters(each).T).flatten() for each in WIDTHS])
    looks = matrices.reshape(routers, -1, SLOTS, TAPS) @ looks.flatten(3)
    looks = looks.reshape(routers, -1, SLOTS, 2, count, CORES).permute(
        3, 0, 1, 4, 2, 5
    )  # [part, ..., look, slot, core]
    energy = looks.square().sum((0, 4))
    size = (energy.sum(3) + _TINY).sqrt()
    share = size / size.sum(2, keepdim=True)  # By amplitude: the weaker antenna says nearly as much, but is noisier.
    real, imaginary = looks * (share.sqrt() / size)[..., None, None]
    known = ~power_dbm.T.isnan()
    cores, worth = (energy.sum(2) > 0).float(), share.square().sum(2).reciprocal()
    dimensions = cores.sum(2) * (chosen @ torch.tensor([float(SLOTS_AT[each]) for each in WIDTHS]))
    return Queries(
        outer(real, imaginary).sum(2), cores, dimensions, worth, torch.where(known, power_dbm.T, 0), known.float()
    )


def matches(heard: Queries, distance: Tensor, log_determinant: Tensor) -> Matches:
    """Given x* C^-1 x and log det C, each [router, window, state, place]."""
    size = heard.dimensions[..., None, None]
    log_distance = (distance + (size == 0)).clamp_min(_LEAST_DISTANCE).log()
    return Matches(-size * log_distance - log_determinant * (size > 0), log_distance)


class Fusion(nn.Module):
    """Taps are correlated and the twin is inexact, so each kind of evidence is tempered by a learned factor."""

    def __init__(self) -> None:
        super().__init__()
        self.log_weights = nn.Parameter(torch.tensor([0.3, 0.8]).log())  # Of the taps and the power.
        self.second_look = nn.Parameter(torch.tensor(0.7))  # The exponent on their number.
        self.whitening = nn.Parameter(torch.tensor(0.5))  # The share of the distance by which the power is corrected.
        self.log_strength = nn.Parameter(torch.tensor(4.0).log())  # The spread of devices' strengths, in dB.

    def forward(
        self, heard: Queries, found: Matches, prediction: Prediction, gates: Tensor | None = None, tempered: bool = True
    ) -> tuple[Tensor, Tensor]:
        """Log-likelihoods of each router's taps [router, window, place], and of all powers [window, place].

        The AGNN's `gates` [router, window, GATES] change a router's weight, its power, that power's variance and
        the odds that it is blocked.
        """
        of_taps, of_power = self.log_weights.exp() if tempered else (1.0, 1.0)
        weight = (of_taps * heard.looks**self.second_look if tempered else heard.looks)[..., None]
        odds = prediction.log_chance[:, :, 1] - prediction.log_chance[:, :, 0]
        power, stretch = heard.power[..., None], torch.ones(())
        if gates is not None:
            log_gain, correction, log_stretch, uncertainty = gates.split(1, 2)
            weight, odds = 2 * log_gain.sigmoid() * weight, odds + 2 * uncertainty
            power, stretch = power + 4 * correction, log_stretch.exp()

        clear, blocked = found.fit.unbind(2)
        after = weight * (blocked - clear) + odds
        chance, taps = after.sigmoid(), weight * clear + _softplus(after) - _softplus(odds)

        usual, other = (prediction.power - self.whitening * 10 / math.log(10) * found.log_distance).unbind(2)
        narrow, wide = prediction.noise.unbind(2)
        gap = other - usual
        error = power - usual - chance * gap
        variance = (narrow + chance * (wide - narrow + (1 - chance) * gap.square())) * stretch
        return taps, of_power * _student(error, variance, heard.known[..., None], self.log_strength.exp())


def _softplus(value: Tensor) -> Tensor:
    """log(1 + exp(value)). ONNX Runtime's own takes five times as long."""
    size = value.abs()
    return (value + size) / 2 - size.sigmoid().log()


def _student(error: Tensor, variance: Tensor, known: Tensor, shared: Tensor) -> Tensor:
    """The log density [window, place] of errors [router, window, place] that have a `shared` part of this spread."""
    precision = known / variance
    pull, total = precision * error, precision.sum(0) + shared**-2
    distance = ((pull * error).sum(0) - pull.sum(0).square() / total).clamp_min(0)
    volume = (known * variance.log()).sum(0) + (total * shared**2).log()
    return ((known.sum(0) + TAILS) * (1 + distance / TAILS).log() + volume) / -2
