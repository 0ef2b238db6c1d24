"""Perturbed sites, and their routers' poses."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.csi.antennas import STOCK_ANTENNAS
from edge.site import Router, read_site
from edge.site.geometry import inside, self_crossing, walkable
from trainer import twin

SITES = {path.stem: path for path in (Path(__file__).parents[3] / "benchmarks/sites").glob("*.toml")}
rng = np.random.default_rng


def test_no_strength_leaves_the_plan_and_fills_in_the_routers():
    site = replace(read_site(SITES["flat"]), routers=(Router("bare"), Router("placed", (1, 1, 2), 30)))
    same = twin.perturb(site, rng(0), 0)
    assert (same.outline, same.walls, same.obstacles, same.height) == (site.outline, site.walls, site.obstacles, 2.6)
    assert same.routers[1].position == (1, 1, 2)
    assert walkable(site, same.routers[0].position[:2])
    assert same.routers[0].antennas == STOCK_ANTENNAS


def test_twins_differ_by_seed_and_stay_near_the_plan():
    site = read_site(SITES["ell"])
    twins = [twin.perturb(site, rng(seed)) for seed in range(12)]
    assert twins[0] == twin.perturb(site, rng(0)) != twins[1]
    assert 0.02 < np.std([np.subtract(each.outline, site.outline) for each in twins]) < 0.1
    for each in twins:
        assert self_crossing(each.outline) is None
        assert len(each.obstacles) > len(site.obstacles)
        assert inside(each.outline, [router.position[:2] for router in each.routers]).all()


def test_seen_from_the_front_a_stock_routers_antennas_are_cores_1_3_and_0():
    facing_the_reader = twin.antenna_offsets(Router("a", yaw=270))
    assert facing_the_reader[[1, 3, 0]] == pytest.approx(np.outer([-0.086, 0, 0.086], [1, 0, 0]))


def test_antennas_turn_with_the_router():
    router = Router("a", yaw=90, antennas=((1, 0, 0), (0, 1, 0.5)))
    assert twin.antenna_offsets(router) == pytest.approx(np.array([[0, 1, 0], [-1, 0, 0.5]]))
