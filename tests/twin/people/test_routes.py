"""Walks between floors."""

from dataclasses import replace

import numpy as np
import pytest

from edge.site.geometry import barriers, crosses, walkable
from tests.support.radio.tower import FLOORS, HOUSE, STAIR
from trainer.twin import building_walk

rng = np.random.default_rng


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("stairs", [(STAIR,), ()], ids=["stair", "lift"])
def test_a_walk_goes_through_doors_and_changes_floor_halfway_up(seed, stairs):
    xy, floor, climb = building_walk(replace(HOUSE, stairs=stairs), 60, rng(seed))
    assert len(xy) == 600 and np.linalg.norm(np.diff(xy, axis=0), axis=1).max() < 0.14
    assert not crosses(xy[:-1], xy[1:], barriers(HOUSE.storey(0))).any()
    [change] = np.flatnonzero(np.diff(floor))
    assert 150 < change < 450
    if stairs:
        assert xy[change] == pytest.approx([5, 3], abs=0.1)
        assert np.diff(np.take(HOUSE.elevations, floor) + climb).max() < 0.05
    else:
        assert (xy[change] == xy[change + 1]).all()


def test_floors_that_share_no_ground_are_still_walked():
    annex = replace(FLOORS[1], outline=((20, 0), (24, 0), (24, 4), (20, 4)))
    site = replace(HOUSE, floors=(FLOORS[0], annex), walls=(), stairs=())
    xy, floor, _ = building_walk(site, 10, rng(0))
    assert set(floor) == {0, 1} and walkable(site.storey(1), xy[floor == 1]).all()
