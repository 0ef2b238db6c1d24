"""Strolls over one floor."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.errors import InputError
from edge.site import Obstacle, Router, Site, read_site
from edge.site.geometry import barriers, crosses, walkable
from trainer import twin

SITES = {path.stem: path for path in (Path(__file__).parents[3] / "benchmarks/sites").glob("*.toml")}
SQUARE = ((0, 0), (6, 0), (6, 6), (0, 6))
ROOM = Site("room", SQUARE, (Router("a", (0.5, 0.5, 2), 45), Router("b", (5.5, 0.5, 2), 135)))
rng = np.random.default_rng


@pytest.mark.parametrize("name", sorted(SITES))
def test_walks_pass_through_nothing_at_walking_pace_and_pause(name):
    site = read_site(SITES[name])
    route = twin.random_walk(site, 120, rng(1))
    speed = np.linalg.norm(np.diff(route, axis=0), axis=1) * 10
    assert route.shape == (1200, 2)
    assert walkable(site, route).all()
    assert not crosses(route[:-1], route[1:], barriers(site)).any()
    assert speed.max() < 1.4
    assert 0.02 < np.mean(speed == 0) < 0.5
    assert np.ptp(route, axis=0).max() > 0.5 * np.ptp(site.outline, axis=0).min()


def test_a_cramped_floor_is_still_walked_and_a_full_one_is_refused():
    cupboard = replace(ROOM, outline=((0, 0), (0.25, 0), (0.25, 0.25), (0, 0.25)))
    assert walkable(cupboard, twin.random_walk(cupboard, 5, rng(0))).all()
    tunnel = replace(ROOM, outline=((0, 0), (1, 0), (400, 399), (400, 400)))
    assert walkable(tunnel, twin.random_points(tunnel, 2000, rng(0))).sum() == 2000
    with pytest.raises(InputError, match="no floor to stand on"):
        twin.random_points(replace(ROOM, obstacles=(Obstacle(SQUARE),)), 1, rng(0))
