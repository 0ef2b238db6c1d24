"""The likelihood as attention over places: what a router heard is a query, and each place has a key for it.

A key is the precision matrix of the cores in each delay bin, so a query times a key is a Mahalanobis distance.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from edge.csi.subcarriers import CORES
from trainer.methods.default.model.channel import Channel, ChannelStatistics, SiteParameters
from trainer.methods.default.model.fusion import Fusion, Matches, Prediction, angular_gaussian
from trainer.methods.default.model.hermitian import invert
from trainer.methods.default.model.level_maps import LevelMoments
from trainer.methods.default.model.paths import Links
from trainer.methods.default.model.queries import Queries

_LINKS_AT_ONCE, _WINDOWS_AT_ONCE = 1000, 16  # These keep the work in the processor's cache.
_EYE = torch.eye(CORES)


class Cores(NamedTuple):
    """Which cores [router, core] have taps, and how far each one's phase is believed, from 0 to 1.

    The covariance of two cores is multiplied by the `coherence` of both.
    """

    present: Tensor
    coherence: Tensor

    def noncoherent(self) -> "Cores":
        """The same cores without their phases, which leaves each one's power delay profile."""
        return Cores(self.present, torch.zeros_like(self.coherence))


class Keys(NamedTuple):
    """Each part is [router, state, place, ...]. Those in the middle are the channel model's own."""

    precision: Tensor  # [..., bin, core, core], packed.
    log_determinant: Tensor  # Of the covariance.
    log_prior: Tensor
    power_shift: Tensor
    variance_scale: Tensor
    diagonal: Tensor  # [..., bin, core], of the covariance. It is all that is left without phases.

    @classmethod
    def of(cls, statistics: ChannelStatistics, cores: Cores) -> "Keys":
        """An absent core gets a variance of one and no covariance, so that it adds nothing to the likelihood."""
        present, coherence = cores.present.float()[:, None], cores.coherence.float()
        kept = torch.maximum(coherence[:, None] * coherence[..., None], _EYE) * present * present.mT
        absent = _EYE * (1 - present)
        covariance = torch.addcmul(absent[:, None, None, None], statistics.covariance, kept[:, None, None, None])
        precision, log_determinant = invert(covariance)
        parts = (precision, log_determinant.sum(3), *statistics[1:], covariance.diagonal(dim1=4, dim2=5))
        return cls(*(part.transpose(1, 2) for part in parts))

    def at(self, places: Any) -> "Keys":
        return Keys(*(part[:, :, places] for part in self))

    def against(self, queries: Queries) -> Matches:
        """Every window with every place."""
        distance = queries.covariance.flatten(2) @ self.precision.flatten(3).flatten(1, 2).mT
        distance = distance.unflatten(2, self.precision.shape[1:3])
        return angular_gaussian(queries, distance, self.log_determinant[:, None])

    def prediction(self, power: LevelMoments) -> Prediction:
        """The map of power, as each state changes it."""
        mean, uncertainty, noise = (part[:, None] for part in power)
        mean, variance = mean + noise.sqrt() * self.power_shift, uncertainty + noise * self.variance_scale
        return Prediction(self.log_prior[:, None], mean[:, None], variance[:, None])


class Likelihood(nn.Module):
    """The part of the model that is meta-learned, and is the same whatever the survey."""

    def __init__(self) -> None:
        super().__init__()
        self.channel, self.fusion = Channel(), Fusion()

    def keys(
        self,
        links: Links,
        site_parameters: SiteParameters,
        cores: Cores,
        surveyed: bool | Tensor,
    ) -> Keys:
        return Keys.of(self.statistics(links, site_parameters, surveyed), cores)

    def statistics(self, links: Links, site_parameters: SiteParameters, surveyed: bool | Tensor) -> ChannelStatistics:
        """`surveyed` is as in `Channel`."""
        routers, places, _ = links.share.shape
        step, surveyed = max(_LINKS_AT_ONCE // routers, 1), torch.as_tensor(surveyed).expand(places)
        pieces = (slice(first, first + step) for first in range(0, places, step))
        parts = [self.channel(links.at(some), site_parameters, surveyed[some]) for some in pieces]
        return ChannelStatistics(*(torch.cat(each, 1) for each in zip(*parts, strict=True)))

    def scores(self, queries: Queries, keys: Keys, power: LevelMoments) -> tuple[Tensor, Tensor]:
        """The log-likelihoods [window, place] of the CIRs, and of the powers."""
        keys, prediction, parts = keys._replace(precision=keys.precision.contiguous()), keys.prediction(power), []
        for first in range(0, queries.power_dbm.shape[1], _WINDOWS_AT_ONCE):
            some = queries.at(slice(first, first + _WINDOWS_AT_ONCE))
            taps, levels = self.fusion(some, keys.against(some), prediction)
            parts.append((taps.sum(0), levels))
        taps, levels = map(torch.cat, zip(*parts, strict=True))
        return taps, levels

    def paired(self, queries: Queries, keys: Keys, power: LevelMoments) -> tuple[Tensor, Tensor]:
        """At a place of each window's own: the untempered log-likelihoods of CIRs [router, window] and powers."""
        distance = (keys.precision * queries.covariance[:, None]).sum((3, 4, 5))
        matches = angular_gaussian(queries, distance.mT[..., None], keys.log_determinant.mT[..., None])
        prediction = Prediction(*(part.transpose(1, 3) for part in keys.prediction(power)))
        taps, levels = self.fusion(queries, matches, prediction, tempered=False)
        return taps[..., 0], levels[:, 0]
