"""The routers' antenna arrays, as far as a survey can teach them.

The steering vector of a wave whose angle of arrival is the unit vector u has, at core m,

    a_m(u) = g_m (1 + sum_h c_mh Y_h(u)) exp(j k d_m . u)

where g is the core's gain and phase, Y are harmonics of the direction, and d is its antenna's place.
"""

import math

import numpy as np
import torch
from scipy.constants import speed_of_light
from torch import Tensor, nn

from edge.arrays import Bool, Float
from edge.csi.antennas import INNER_CORE, STOCK_ANTENNAS
from edge.csi.subcarriers import CORES
from edge.site import Site

HARMONICS = 6  # Of the azimuth, in an antenna's pattern. The finest has lobes 60 degrees apart.

# The standard deviations of the Gaussian priors, all assumed. Each parameter is kept in units of its own.
YAW_RAD = 0.06  # A router is aimed by eye.
SHARED_MOVE_M = 0.003  # An outer antenna's error in place, alike in all routers.
INNER_MOVE_M = 0.02  # The same for the inner antenna, which only a coarse search has placed.
OWN_MOVE_M = 0.003  # An antenna's error in place, in one router, if the plan states it.
STOCK_MOVE_M = 0.007  # The same for a stock router, whose antennas are hinged.
LOG_GAIN = 0.3  # Of the amplitude, which is 2.6 dB.
PHASE_RAD = 0.6  # About the offsets that a search has found.
PATTERN = 0.1  # Of each harmonic's coefficient.


class Arrays(nn.Module):
    """`places` [router, core, 3] are metres along each router's own axes, and `yaws` [router] are degrees.

    `inner` [router, core] marks the antennas that sit in one unknown place in every case. The phase `offsets`
    [router, core], in radians, are set by a search and not by gradients.
    """

    places: Tensor
    yaws: Tensor
    inner: Tensor
    offsets: Tensor

    def __init__(self, places: Float, yaws: Float, inner: Bool, centre_hz: float) -> None:
        super().__init__()
        routers, self.wavenumber = len(places), 2 * math.pi * centre_hz / speed_of_light
        buffers = {"places": places, "yaws": np.radians(yaws), "inner": inner, "offsets": np.zeros(inner.shape)}
        for name, value in buffers.items():
            self.register_buffer(name, torch.tensor(value, dtype=torch.float32))
        self.yaw = nn.Parameter(torch.zeros(routers))
        self.shared_move = nn.Parameter(torch.zeros(CORES, 3))
        self.own_move = nn.Parameter(torch.zeros(routers, CORES, 3))
        self.gain = nn.Parameter(torch.zeros(routers, CORES))
        self.phase = nn.Parameter(torch.zeros(routers, CORES))
        self.pattern = nn.Parameter(torch.zeros(routers, 2 * HARMONICS + 3, 2 * CORES))

    def by_router(self) -> list[Tensor]:
        """The tensors whose first axis is the router."""
        return [*self.buffers(), *(each for each in self.parameters() if each is not self.shared_move)]

    def moved(self) -> Tensor:
        """The antennas' places [router, core, 3] in each router's own axes."""
        shared = (SHARED_MOVE_M + (INNER_MOVE_M - SHARED_MOVE_M) * self.inner[..., None]) * self.shared_move
        own = OWN_MOVE_M + (STOCK_MOVE_M - OWN_MOVE_M) * self.inner.amax(1)[:, None, None]
        return self.places + shared + own * self.own_move

    def electrical(self) -> Tensor:
        """The antennas' places in radians, k d [router, core, 3], along the site's axes."""
        yaw, (forward, left, up) = (self.yaws + YAW_RAD * self.yaw)[:, None], self.moved().unbind(2)
        rotated = [forward * yaw.cos() - left * yaw.sin(), forward * yaw.sin() + left * yaw.cos(), up]
        return self.wavenumber * torch.stack(rotated, 2)

    def mean_power(self) -> Tensor:
        """Each core's power gain [router, core] for waves from all round."""
        ripple = self.pattern[:, : 2 * HARMONICS].square().unflatten(2, (2, CORES)).sum((1, 2))
        return (2 * LOG_GAIN * self.gain).exp() * (1 + PATTERN**2 * ripple / 2)

    def forward(self, arrival: Tensor) -> tuple[Tensor, Tensor]:
        """The steering vectors' real and imaginary parts [router, wave, core], for waves from [router, wave, 3]."""
        phase = arrival @ self.electrical().mT + (self.offsets + PHASE_RAD * self.phase)[:, None]
        real, imaginary = (PATTERN * _harmonics(arrival, self.yaws) @ self.pattern).chunk(2, 2)
        gain = (LOG_GAIN * self.gain).exp()[:, None]
        cos, sin = gain * phase.cos(), gain * phase.sin()
        return (1 + real) * cos - imaginary * sin, (1 + real) * sin + imaginary * cos


def planned_arrays(site: Site) -> Arrays:
    """The antennas that the plan states, or else the stock ones, whose inner one is still to be found."""
    places, inner = np.zeros((len(site.routers), CORES, 3)), np.zeros((len(site.routers), CORES), bool)
    for index, router in enumerate(site.routers):
        antennas = (router.antennas or STOCK_ANTENNAS)[:CORES]
        places[index, : len(antennas)], inner[index, INNER_CORE] = antennas, antennas == STOCK_ANTENNAS
    return Arrays(places, np.array([router.yaw or 0.0 for router in site.routers]), inner, site.centre_hz)


def _harmonics(arrival: Tensor, yaws: Tensor) -> Tensor:
    """[router, wave, harmonic]: those of the azimuth, and three of the elevation, which a tilted antenna needs.

    They are taken along the router's own axes, so that its pattern turns with it.
    """
    (east, north, up), cos, sin = arrival.unbind(-1), yaws.cos()[:, None], yaws.sin()[:, None]
    x, y = east * cos + north * sin, north * cos - east * sin
    angle = torch.atan2(y, x)[..., None] * torch.arange(1, HARMONICS + 1)
    return torch.cat([angle.cos(), angle.sin(), 2 * up[..., None] * torch.stack([torch.ones_like(x), x, y], -1)], -1)
