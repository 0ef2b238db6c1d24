"""The channel model: what a router expects to hear from a place.

A plan is centimetres off, so each path's phase is unknown, but its direction, delay and strength are roughly known.
Slot t of the four cores is then a complex Gaussian. In the state s, which says what the carrier's body does, it has

    C_st = sum_p w_sp K(t - tau_p) (B_sp o a_p a_p*) + v_st diag(|a|^2)

Path p has the power w, the delay tau and the array response a. K is the pulse, B the coherence between cores, and v
the diffuse tail. A small network gives w, K, B and v from the traced paths. It starts at plain physics, and is
meta-learned on lived-in twins. A few numbers, the context, tell it which kind of site it is in.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from edge.csi.subcarriers import CORES
from trainer.methods.default.arrays import Arrays
from trainer.methods.default.hermitian import outer
from trainer.methods.default.paths import LINK_FEATURES, PATH_FEATURES, Links
from trainer.methods.default.slots import BLURS, SLOTS

CONTEXT, HIDDEN = 3, 32
# Where the network starts, for a clear and a blocked state.
STATES = 2
BLOCKED_DB, CHANCES = (0.0, -8.0), (0.7, 0.3)
COHERENCE, BLUR_RAD = 0.85, (0.03, 0.06)  # The blur is in bearing, and in elevation.
TAIL, FLOOR = 0.3, 0.03  # In each slot, as shares of its usual power.
TRIM = 0.3  # The spread of a site's own logarithmic factors on the tail and the odds of coherence.
_EYE = torch.eye(CORES)


class Expected(NamedTuple):
    """[router, place, state, ...]"""

    covariance: Tensor  # [..., tap, core, core], packed, with a mean diagonal of one.
    log_chance: Tensor
    shift: Tensor  # Of the power from its map, in units of the map's noise.
    spread: Tensor  # The power's variance, likewise.


class SiteParameters(nn.Module):
    """All that is fitted to one site, in units of its prior's spread."""

    def __init__(self, arrays: Arrays) -> None:
        super().__init__()
        self.arrays = arrays
        self.context = nn.Parameter(torch.zeros(CONTEXT))
        self.trim = nn.Parameter(torch.zeros(SLOTS + 1))

    def penalty(self) -> Tensor:
        """Minus the prior's logarithm."""
        return torch.cat([each.flatten() for each in self.parameters()]).square().sum() / 2


class Channel(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.of_path = nn.Linear(PATH_FEATURES, HIDDEN)
        self.of_link = nn.Linear(LINK_FEATURES + CONTEXT + 1, HIDDEN, bias=False)
        self.pooled = nn.Linear(HIDDEN + LINK_FEATURES + CONTEXT + 1, HIDDEN)
        self.path_head, self.link_head = (
            nn.Linear(HIDDEN, 2 * STATES + len(BLURS) + 2),
            nn.Linear(HIDDEN, STATES * (SLOTS + 3)),
        )
        for weight in (*self.path_head.parameters(), *self.link_head.parameters()):
            nn.init.zeros_(weight)

    def forward(self, links: Links, site_parameters: SiteParameters, surveyed: bool) -> Expected:
        """A `surveyed` device is held in the hand; any other is carried in any way."""
        routers, places, paths = links.share.shape
        told = torch.cat([site_parameters.context, torch.tensor([surveyed - 0.5])]).expand(routers, places, -1)
        whole = torch.cat([links.whole, told], 2)
        hidden = silu(self.of_path(links.paths) + self.of_link(whole)[:, :, None])
        pooled = silu(self.pooled(torch.cat([(links.share[:, :, None] @ hidden)[:, :, 0], whole], 2)))
        gain, coherent, pulse, blur = self.path_head(hidden).mT.split([STATES, STATES, len(BLURS), 2], 2)
        tail, chance, shift, spread = self.link_head(pooled).unflatten(2, (STATES, -1)).split([SLOTS, 1, 1, 1], 3)

        blocked = torch.tensor(BLOCKED_DB)[:, None] * math.log(10) / 10 * links.paths[:, :, None, :, 3].clamp_min(0)
        power = links.share[:, :, None] * (gain + blocked).exp()  # [router, place, state, path]
        heard = power[:, :, :, None] * (pulse.softmax(2)[:, :, :, None] * links.slots).sum(2)[:, :, None]
        coherence = (coherent + math.log(COHERENCE / (1 - COHERENCE)) + TRIM * site_parameters.trim[-1]).sigmoid()

        real, imaginary = (
            part.unflatten(1, (places, paths)) for part in site_parameters.arrays(links.arrival.flatten(1, 2))
        )
        own = real.square() + imaginary.square()
        between = outer(real, imaginary) * _sharpness(links.arrival, site_parameters.arrays.electrical(), blur)
        usual = links.usual[:, :, None]
        diffuse = TAIL * usual * (tail + TRIM * site_parameters.trim[:-1]).exp()
        diagonal = (heard.flatten(2, 3) @ own).unflatten(2, (STATES, SLOTS))
        diagonal = diagonal + diffuse[..., None] * site_parameters.arrays.mean_power()[:, None, None, None]
        size = diagonal.mean(4, keepdim=True).sum(3, keepdim=True) / SLOTS
        floor = (FLOOR * SLOTS * usual + (usual == 0))[..., None]  # A slot that is not there counts for nothing.
        covariance = ((heard * coherence[:, :, :, None]).flatten(2, 3) @ between.flatten(3)).unflatten(
            2, (STATES, SLOTS)
        )
        covariance = (covariance / size).unflatten(4, (CORES, CORES)) + (diagonal / size + floor)[..., None] * _EYE
        log_chance = (chance[..., 0] + torch.tensor(CHANCES).log()).log_softmax(2)
        return Expected(covariance, log_chance, shift[..., 0], spread[..., 0].exp())


def _sharpness(arrival: Tensor, electrical: Tensor, blur: Tensor) -> Tensor:
    """The coherence [router, place, path, core, core] that doubt about a path's direction leaves; zero for one core.

    It is exp(-sum_e (sigma_e k (d_a - d_b) . e)^2 / 2), over the two directions e across the path.
    """
    x, y, up = arrival.unbind(3)
    level = (x.square() + y.square() + 1e-6).sqrt()
    across = torch.stack([-y / level, x / level, 0 * x, -up * x / level, -up * y / level, level], 3).unflatten(
        3, (2, 3)
    )
    across = across * (torch.tensor(BLUR_RAD) * blur.mT.exp())[..., None]
    baselines = (electrical[:, :, None] - electrical[:, None]).flatten(1, 2)
    along = (across.flatten(1, 3) @ baselines.mT).reshape(*across.shape[:4], CORES, CORES)
    return (along.square().sum(3) / -2).clamp_min(-20).exp() * (1 - _EYE)
