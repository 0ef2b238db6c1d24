"""The body's shadow. A walker carries a phone in front, so a router that lies behind hears it more weakly.

With the angle a between the heading and the way to the router, the loss is

    DEPTH_DB ((1 - cos a) / 2)^4

A map of power is the mean over all headings, so the loss is given less its own mean.
"""

import numpy as np

from edge.arrays import Float
from edge.locate.model.grid import Grid
from edge.site import Site

DEPTH_DB = 8.0  # A torso takes twice as much from one path, but the room's scatter goes round it.
HEADINGS = 8  # Anticlockwise from the x axis.


def shadow_db(site: Site, grid: Grid) -> Float:
    """The loss [router, heading, cell]. It is zero for a router without a position."""
    heading = np.exp(2j * np.pi * np.arange(HEADINGS) / HEADINGS)[:, None]
    loss, elevations = np.zeros((len(site.routers), HEADINGS, len(grid)), np.float32), np.array(site.elevations)
    for own, router in zip(loss, site.routers, strict=True):
        if router.position:
            across = (router.position[:2] - grid.xy) @ [1, 1j]
            up = elevations[site.floor_index(router.floor)] + router.position[2] - elevations[grid.storey]
            cosine = (across / heading).real / np.hypot(abs(across), up - site.device_height).clip(1e-3)
            own += DEPTH_DB * ((1 - cosine) / 2) ** 4
    return loss - loss.mean(1, keepdims=True)
