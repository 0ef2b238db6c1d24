"""A phone that is carried along a line in a twin, which may lead out of the building, and is then put down."""

from dataclasses import replace

import numpy as np

from trainer.twin import Carriage, Phones, carry, sense
from trainer.twin.people.routes import facing


def carried(world, features, corners, seed, carriage=Carriage.POCKET, rests=50, gain_db=0):
    """Readings, ten times a second, of a walk at 1 m/s and of so many frames at its end."""
    rng, corners = np.random.default_rng(seed), np.array(corners, float)
    gone = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    xy = np.column_stack([np.interp(np.arange(0, gone[-1], 0.1), gone, axis) for axis in corners.T])
    steps = np.minimum(np.arange(len(xy) + rests), len(xy) - 1)
    poses = carry(world.twin, xy, rng, carriage, facing(xy), take=0)[steps]
    readings = sense(world.twin, poses, features, rng, Phones.draw(1, rng)[0 * steps], world.receivers)
    return replace(readings, time=readings.time / 10, power_dbm=readings.power_dbm + gain_db)
