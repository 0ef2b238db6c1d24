"""Attention over places: what a router heard is a query, and each place has a key for each router and state.

The key is the precision matrix of the taps, so a query times a key is a Mahalanobis distance.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.channel import Channel, Expected, SiteParameters
from trainer.methods.default.fusion import Fusion, Matches, Prediction, Queries, matches
from trainer.methods.default.hermitian import invert
from trainer.methods.default.maps import Means
from trainer.methods.default.paths import Links

_LINKS_AT_ONCE, _WINDOWS_AT_ONCE = 1000, 16  # These keep the work in the processor's cache.
_EYE = torch.eye(CORES)


class Cores(NamedTuple):
    """Which cores [router, core] have taps, and how far the phases of each are believed, from 0 to 1."""

    present: Tensor
    phased: Tensor

    def blind(self) -> "Cores":
        return Cores(self.present, torch.zeros_like(self.phased))


class Keys(NamedTuple):
    """[router, state, place, ...]"""

    precision: Tensor  # [..., tap, core, core], packed.
    log_determinant: Tensor  # Of the covariance.
    log_chance: Tensor
    shift: Tensor
    spread: Tensor
    variance: Tensor  # [..., tap, core]: all that is left without phases.

    @classmethod
    def of(cls, expected: Expected, cores: Cores) -> "Keys":
        present, phased = cores.present.float()[:, None], cores.phased.float()
        kept = torch.maximum(phased[:, None] * phased[..., None], _EYE) * present * present.mT
        absent = _EYE * (1 - present)
        covariance = torch.addcmul(absent[:, None, None, None], expected.covariance, kept[:, None, None, None])
        precision, log_determinant = invert(covariance)
        parts = (precision, log_determinant.sum(3), *expected[1:], covariance.diagonal(dim1=4, dim2=5))
        return cls(*(part.transpose(1, 2) for part in parts))

    def at(self, places: Any) -> "Keys":
        return Keys(*(part[:, :, places] for part in self))

    def against(self, heard: Queries) -> Matches:
        """Every window with every place."""
        distance = heard.query.flatten(2) @ self.precision.flatten(3).flatten(1, 2).mT
        return matches(heard, distance.unflatten(2, self.precision.shape[1:3]), self.log_determinant[:, None])

    def prediction(self, power: Means) -> Prediction:
        mean, uncertainty, noise = (part[:, None] for part in power)
        mean, noise = mean + noise.sqrt() * self.shift, uncertainty + noise * self.spread
        return Prediction(self.log_chance[:, None], mean[:, None], noise[:, None])


class Likelihood(nn.Module):
    """The part that is meta-learned, and is the same whatever the survey."""

    def __init__(self) -> None:
        super().__init__()
        self.channel, self.fusion = Channel(), Fusion()

    def keys(self, links: Links, site_parameters: SiteParameters, cores: Cores, surveyed: bool) -> Keys:
        routers, places, _ = links.share.shape
        step = max(_LINKS_AT_ONCE // routers, 1)
        parts = [
            Keys.of(self.channel(links.at(slice(first, first + step)), site_parameters, surveyed), cores)
            for first in range(0, places, step)
        ]
        return Keys(*(torch.cat(each, 2) for each in zip(*parts, strict=True)))

    def scores(self, heard: Queries, keys: Keys, power: Means) -> tuple[Tensor, Tensor]:
        """The log-likelihoods [window, place] of the taps, and of the powers."""
        keys, prediction, parts = keys._replace(precision=keys.precision.contiguous()), keys.prediction(power), []
        for first in range(0, heard.power.shape[1], _WINDOWS_AT_ONCE):
            some = heard.at(slice(first, first + _WINDOWS_AT_ONCE))
            taps, levels = self.fusion(some, keys.against(some), prediction)
            parts.append((taps.sum(0), levels))
        taps, levels = map(torch.cat, zip(*parts, strict=True))
        return taps, levels

    def paired(self, heard: Queries, keys: Keys, power: Means) -> Tensor:
        """The untempered log-likelihood [window] of each window at a place of its own."""
        distance = (keys.precision * heard.query[:, None]).sum((3, 4, 5))
        found = matches(heard, distance.mT[..., None], keys.log_determinant.mT[..., None])
        prediction = Prediction(*(part.transpose(1, 3) for part in keys.prediction(power)))
        taps, levels = self.fusion(heard, found, prediction, tempered=False)
        return (taps.sum(0) + levels)[:, 0]
