"""A tidy twin's channels before any receiver, so that a test can choose the receiver's faults."""

import numpy as np

from trainer.twin.tidy import Device, ideal_csi


def channels(site, xy, rng, heading=None):
    """The field gain [position, router, core, bin]. Equal generators give the same device and diffuse multipath."""
    device = Device(rng, len(xy), heading)
    return np.stack([ideal_csi(site, k, device.paths(site, k, xy)) for k in range(len(site.routers))], axis=1)
