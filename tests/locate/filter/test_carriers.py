"""The shadow of a walker's body, and what the filter reads from it."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from edge.locate import Grid
from edge.locate.filter.carriers import Carriers
from edge.locate.model.power_maps import PowerMaps
from edge.locate.model.shadow import DEPTH_DB, HEADINGS, shadow_db
from edge.site import Router, Site

PLACES = ((0.1, 4.125), (4.125, 0.1), (7.9, 4.125), (4.125, 7.9))  # West, south, east and north of the middle.
ROOM = Site("room", ((0, 0), (8, 0), (8, 8), (0, 8)), ())
SITE = replace(ROOM, routers=tuple(Router(f"r{n}", (*xy, ROOM.device_height)) for n, xy in enumerate(PLACES)))
GRID = Grid.over(SITE)
MIDDLE = int(GRID.cell_at(np.array([4.125, 4.125])))
ROW, EVEN = np.array([0]), np.full((1, HEADINGS), 1 / HEADINGS, np.float32)


def carriers():
    flat = np.full((len(PLACES), len(GRID)), -50, np.float32)
    made = Carriers(SimpleNamespace(site=SITE, grid=GRID), PowerMaps(flat, 0 * flat, 5.0))
    made.clear(0)
    return made


def factors(made, power_dbm, weight=EVEN):
    """For one particle of each heading, in the middle of the room."""
    velocity = np.exp(2j * np.pi * np.arange(HEADINGS) / HEADINGS)[None]
    return made.factors(ROW, np.array([power_dbm]), np.full((1, HEADINGS), MIDDLE), velocity, weight, np.ones(1))[0]


def test_a_router_behind_loses_the_whole_depth_and_the_mean_over_headings_is_nothing():
    loss = shadow_db(SITE, GRID)
    west, south, east, north = loss[:, 0, MIDDLE]
    assert west - east == pytest.approx(DEPTH_DB, abs=0.01)
    assert south - east == north - east == pytest.approx(DEPTH_DB / 16, abs=0.01)
    assert abs(loss.mean(1)).max() < 1e-5
    assert not shadow_db(replace(SITE, routers=(Router("unplaced"),)), GRID).any()


@pytest.mark.parametrize("behind", range(4))
def test_a_weak_router_shows_the_heading_whatever_the_devices_strength_and_with_one_router_deaf(behind):
    power_dbm = -50.0 - DEPTH_DB * (np.arange(4) == behind)
    assert factors(carriers(), power_dbm).argmax() == 2 * behind
    np.testing.assert_allclose(factors(carriers(), power_dbm - 13), factors(carriers(), power_dbm), rtol=1e-3)
    power_dbm[behind - 1] = np.nan
    assert factors(carriers(), power_dbm).argmax() == 2 * behind
    np.testing.assert_allclose(factors(carriers(), np.full(4, np.nan)), 1, rtol=1e-5)


@pytest.mark.parametrize("carried", [True, False])
def test_a_robot_is_told_from_a_carried_phone(carried):
    made, rng = carriers(), np.random.default_rng(0)
    for _ in range(20):
        factors(made, rng.normal(-50, 2, 4) - carried * DEPTH_DB * np.eye(4)[0], np.eye(HEADINGS)[:1])
    assert made.chance[0] == pytest.approx(float(carried), abs=0.05)
