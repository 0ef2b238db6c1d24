"""A lived-in twin with nothing in it, and directions to look at it from."""

from dataclasses import replace

import numpy as np
from scipy.constants import speed_of_light

from edge.site import Router, Site
from trainer.twin import perturb

ROOM = Site("room", ((0, 0), (8, 0), (8, 6), (0, 6)), (Router("a", (0.5, 3, 1.6), 0), Router("b", (7.5, 3, 1.6), 180)))
WAVELENGTH = speed_of_light / ROOM.centre_hz
rng = np.random.default_rng


def bare(life=1.0, seed=0, site=ROOM):
    """A twin with nothing in it but its plan."""
    return replace(perturb(site, rng(seed), 0, life), obstacles=())


def sphere(count):
    vectors = rng(0).normal(size=(count, 3)).astype(np.float32)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def horizon(degrees):
    radians = np.radians(degrees)
    return np.stack([np.cos(radians), np.sin(radians), 0 * radians], axis=-1).astype(np.float32)
