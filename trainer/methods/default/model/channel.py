"""The channel model: what a router expects to hear from a place.

A plan is centimetres off, so each path's phase is unknown, but its angle of arrival, delay and strength are roughly
known. Delay bin t of the four cores is then a complex Gaussian. In the state s, clear or blocked, its covariance is

    C_st = sum_p w_sp K_t(tau_p) (B_sp o a_p a_p*) + v_st diag(|a|^2)

Path p has the power w, the delay tau and the steering vector a. K is the pulse, B the coherence between cores, and v
the diffuse power. A small network gives w, K, B and v from the traced paths. It starts at plain physics, and is
meta-learned on lived-in twins. A few numbers, the context, tell it which kind of site it is in.
"""

import copy
import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from edge.csi.subcarriers import CORES
from trainer.methods.default.model.arrays import Arrays
from trainer.methods.default.model.delay_bins import DELAY_BINS, DELAY_ERRORS
from trainer.methods.default.model.hermitian import outer
from trainer.methods.default.model.paths import ABREAST, LINK_FEATURES, PATH_FEATURES, Links

CONTEXT, HIDDEN = 3, 32  # Numbers that describe a site, and units in a layer. The network runs for every path.
STATES = 2  # Clear, and blocked by the user's body.

# What is assumed before meta-learning. The network's outputs are corrections to these.
BODY_LOSS_DB = (0.0, -8.0)  # In each state, of a path that leaves the device as the strongest one does.
STATE_PRIOR = (0.7, 0.3)
COHERENCE = 0.85  # The share of a path's power that is coherent between cores.
ANGLE_ERROR_RAD = (0.03, 0.06)  # Of a path's angle of arrival, in azimuth and in elevation.
DIFFUSE_SHARE = 0.3  # The diffuse power in each bin, over the bin's usual power.

DIAGONAL_LOADING = 0.03  # Of each bin's usual power. It stands for noise, and keeps the covariance invertible.
TRIM = 0.3  # The prior's deviation for a site's own log factors on the diffuse power and on the odds of coherence.
# How far a site's twin is doubted: its delay profiles on a router's own floor, those on other floors, and its phases on
# other floors. Paths between floors depend on the slab's make, so they are not believed until a survey bears them out.
DOUBT_LOG_ODDS, DOUBT_DEVIATION, PROFILE_DEVIATION = (-2.0, 2.0, 2.0), 1.5, 0.5
_TINY = 1e-6  # For a bin that a width lacks.
_EYE = torch.eye(CORES)


class ChannelStatistics(NamedTuple):
    """Each part is [router, place, state, ...]."""

    covariance: Tensor  # [..., bin, core, core], packed, with a mean diagonal of one.
    log_prior: Tensor  # Of the state.
    power_shift: Tensor  # From the map of power, in standard deviations of the map's noise.
    variance_scale: Tensor  # The factor on that noise's variance.


class SiteParameters(nn.Module):
    """All that is fitted to one site, in units of its prior's standard deviation."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.arrays = arrays
        self.context = nn.Parameter(torch.zeros(CONTEXT))
        self.trim = nn.Parameter(torch.zeros(DELAY_BINS + 1))  # Each bin's diffuse power, and then the coherence.
        self.doubt = nn.Parameter(torch.zeros(len(DOUBT_LOG_ODDS)))
        self.profile = nn.Parameter(torch.zeros(STATES, DELAY_BINS))  # The one that stands in, over a usual room's.

    def of_router(self, router: int) -> "SiteParameters":
        """A copy for a site that has only this router."""
        alone = copy.deepcopy(self)
        for tensor in alone.arrays.by_router():
            tensor.data = tensor.data[router : router + 1]
        return alone

    def coherent_share(self) -> float:
        """Of a usual path's power, in this site."""
        return float((math.log(COHERENCE / (1 - COHERENCE)) + TRIM * self.trim[-1].detach()).sigmoid())

    def penalty(self) -> Tensor:
        """Minus the prior's logarithm."""
        return torch.cat([each.flatten() for each in self.parameters()]).square().sum() / 2


class Channel(nn.Module):
    """One hidden layer for each path, and one for the link, which sees the paths' mean weighted by their power."""

    def __init__(self) -> None:
        super().__init__()
        self.of_path = nn.Linear(PATH_FEATURES, HIDDEN)
        self.of_link = nn.Linear(LINK_FEATURES + CONTEXT + 1, HIDDEN, bias=False)
        self.pooled = nn.Linear(HIDDEN + LINK_FEATURES + CONTEXT + 1, HIDDEN)
        self.path_head = nn.Linear(HIDDEN, 2 * STATES + len(DELAY_ERRORS) + len(ANGLE_ERROR_RAD))
        self.link_head = nn.Linear(HIDDEN, STATES * (DELAY_BINS + 3))
        for weight in (*self.path_head.parameters(), *self.link_head.parameters()):
            nn.init.zeros_(weight)

    def forward(self, links: Links, site: SiteParameters, surveyed: bool | Tensor) -> ChannelStatistics:
        """A `surveyed` device is held in the hand; any other is carried in any way. It may be given by [place]."""
        routers, places, paths = links.share.shape
        carriage = (torch.as_tensor(surveyed).float() - 0.5).expand(routers, places)[..., None]
        features = torch.cat([links.features, site.context.expand(routers, places, -1), carriage], 2)
        hidden = silu(self.of_path(links.path_features) + self.of_link(features)[:, :, None])
        pooled = silu(self.pooled(torch.cat([(links.share[:, :, None] @ hidden)[:, :, 0], features], 2)))
        sizes = [STATES, STATES, len(DELAY_ERRORS), len(ANGLE_ERROR_RAD)]
        log_gain, coherent, pulse, log_angle_error = self.path_head(hidden).mT.split(sizes, 2)
        of_states = self.link_head(pooled).unflatten(2, (STATES, -1))
        log_diffuse, logit, power_shift, log_scale = of_states.split([DELAY_BINS, 1, 1, 1], 3)

        # w, w K and B's common factor: [router, place, state, path], with the axis of bins before the last in w K.
        abreast = links.path_features[:, :, None, :, ABREAST].clamp_min(0)
        body_loss = torch.tensor(BODY_LOSS_DB)[:, None] * math.log(10) / 10 * abreast
        power = links.share[:, :, None] * (log_gain + body_loss).exp()
        binned = power[:, :, :, None] * (pulse.softmax(2)[:, :, :, None] * links.bin_power).sum(2)[:, :, None]
        coherence = (coherent + math.log(COHERENCE / (1 - COHERENCE)) + TRIM * site.trim[-1]).sigmoid()

        # The diagonal of a a*, and the rest of it under the error in angle.
        real, imaginary = (part.unflatten(1, (places, paths)) for part in site.arrays(links.arrival.flatten(1, 2)))
        own = real.square() + imaginary.square()
        between = outer(real, imaginary) * _angular_coherence(links.arrival, site.arrays.electrical(), log_angle_error)

        # The sum over paths, scaled to a mean diagonal of one. A bin that this width lacks counts for nothing.
        usual = links.usual_power[:, :, None]
        diffuse = DIFFUSE_SHARE * usual * (log_diffuse + TRIM * site.trim[:-1]).exp()
        diagonal = (binned.flatten(2, 3) @ own).unflatten(2, (STATES, DELAY_BINS))
        diagonal = diagonal + diffuse[..., None] * site.arrays.mean_power()[:, None, None, None]
        scale = diagonal.mean(4, keepdim=True).sum(3, keepdim=True) / DELAY_BINS
        loading = (DIAGONAL_LOADING * DELAY_BINS * usual + (usual == 0))[..., None]
        cross = (binned * coherence[:, :, :, None]).flatten(2, 3) @ between.flatten(3)
        cross = (cross.unflatten(2, (STATES, DELAY_BINS)) / scale).unflatten(4, (CORES, CORES))
        cross, diagonal = _doubted(cross, diagonal / scale, links, site)
        covariance = cross + (diagonal + loading)[..., None] * _EYE

        log_prior = (logit[..., 0] + torch.tensor(STATE_PRIOR).log()).log_softmax(2)
        return ChannelStatistics(covariance, log_prior, power_shift[..., 0], log_scale[..., 0].exp())


def _doubted(cross: Tensor, diagonal: Tensor, links: Links, site: SiteParameters) -> tuple[Tensor, Tensor]:
    """Both parts of the covariance, with the twin's delay profile drawn towards one that is the same at all places."""
    of_own_floor, of_other_floor, of_phases = (torch.tensor(DOUBT_LOG_ODDS) + DOUBT_DEVIATION * site.doubt).sigmoid()
    between = links.between_floors[..., None, None]
    profile = links.usual_power[:, :, None] * (PROFILE_DEVIATION * site.profile).exp() + _TINY
    ratio = profile / profile.mean(3, keepdim=True) / (diagonal.mean(4) + _TINY)
    factor = ratio ** torch.lerp(of_own_floor, of_other_floor, between)
    factor = (factor / (factor * diagonal.mean(4)).mean(3, keepdim=True))[..., None]
    return (factor * (1 - between[..., None] * of_phases))[..., None] * cross, factor * diagonal


def _angular_coherence(arrival: Tensor, electrical: Tensor, log_angle_error: Tensor) -> Tensor:
    """The coherence [router, place, path, core, core] that an error in the angle of arrival leaves; 0 on the diagonal.

    It is exp(-sum_e (sigma_e k (d_a - d_b) . e)^2 / 2), over the two unit vectors e across the path.
    """
    x, y, up = arrival.unbind(3)
    level = (x.square() + y.square() + 1e-6).sqrt()
    across = torch.stack([-y / level, x / level, 0 * x, -up * x / level, -up * y / level, level], 3)
    across = across.unflatten(3, (2, 3)) * (torch.tensor(ANGLE_ERROR_RAD) * log_angle_error.mT.exp())[..., None]
    baselines = (electrical[:, :, None] - electrical[:, None]).flatten(1, 2)
    phase_error = (across.flatten(1, 3) @ baselines.mT).reshape(*across.shape[:4], CORES, CORES)
    return (phase_error.square().sum(3) / -2).clamp_min(-20).exp() * (1 - _EYE)
