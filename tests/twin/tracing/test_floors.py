"""Paths through a building: slabs, stairwells, the outdoors, and plans of any size."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.constants import speed_of_light

from edge.csi import FeatureSettings
from edge.site import Floor, Obstacle, Router, Wall
from edge.site.floors import beyond_floor
from edge.site.geometry import crosses, edges, inside
from tests.support.radio.tower import BOX, FLOORS, HOUSE, STAIR, TOWER, WALLS
from trainer.twin import Twin, carry, outside_points, perturb, random_places, sense, trace
from trainer.twin.buildings.materials import Slab, permittivity
from trainer.twin.tracing import scene

WAVELENGTH = speed_of_light / TOWER.centre_hz
rng = np.random.default_rng


def direct(site, position, floor=0, router=0):
    """The direct path's field over that in free space."""
    paths = trace(site, router, np.array([position], float), 0, diffraction=False, floor=floor)
    return abs(paths.amplitude[0, 0]) * 4 * np.pi * paths.delay_s[0, 0] * speed_of_light / WAVELENGTH


def transmission(material, thickness, cosine):
    """(TE, TM)"""
    return abs(Slab(permittivity(material, TOWER.centre_hz), thickness, TOWER.centre_hz).coefficients([cosine])[1][0])


def power_db(site, xy, floor, router=0):
    paths = trace(site, router, np.column_stack([xy, np.full(len(xy), 1.2)]), max_paths=24, floor=floor)
    return 10 * np.log10((abs(paths.amplitude) ** 2).sum(axis=1))


@pytest.mark.parametrize("slab", ["concrete", "floorboard"])
def test_the_direct_path_upstairs_is_straight_and_loses_what_the_slab_takes(slab):
    site, way = replace(TOWER, floors=(FLOORS[0], replace(FLOORS[1], slab=slab))), np.array([3, 1, 2.2])
    paths, metres = trace(site, 0, np.array([[4, 4, 1.2]]), floor=1), np.linalg.norm(way)
    assert paths.delay_s[0, 0] * speed_of_light == pytest.approx(metres, rel=1e-4)
    assert paths.arrival[0, 0] == pytest.approx(way / metres, abs=1e-4)
    assert paths.departure[0, 0] == pytest.approx(-way / metres, abs=1e-4)
    assert direct(site, (4, 4, 1.2), 1) == pytest.approx(transmission(slab, 0.2, 2.2 / metres)[1], rel=0.02)


def test_each_slab_between_counts_and_up_is_as_down():
    site = replace(TOWER, floors=(*FLOORS, Floor("attic", BOX, 5.6, 2.5, slab="floorboard")))
    both = transmission("concrete", 0.2, 1)[1] * transmission("floorboard", 0.2, 1)[1]
    assert direct(site, (1.01, 3, 1.2), 2) == pytest.approx(both, rel=0.02)
    site = replace(TOWER, walls=WALLS)
    up, down = trace(site, 0, np.array([[9, 7, 1.8]]), floor=1), trace(site, 1, np.array([[1, 3, 1.8]]), floor=0)
    assert abs(up.amplitude[0, :3]) == pytest.approx(abs(down.amplitude[0, :3]), rel=0.15)


def test_a_wall_counts_only_where_the_ray_passes_at_its_own_floor():
    def behind(x, floor):
        return direct(replace(TOWER, walls=(Wall((x, 0), (x, 8), "metal", floor=floor),)), (9, 3, 2.4), 1)

    free = direct(TOWER, (9, 3, 2.4), 1)  # It crosses the slab at x = 3.
    assert behind(1.3, "ground") < 0.1 * free > behind(7, "upper")
    assert [behind(7, "ground"), behind(1.3, "upper")] == pytest.approx([free, free], rel=0.1)


def test_a_stairwell_lets_the_direct_path_through_and_lights_the_floor_round_it():
    open_well = replace(TOWER, stairs=(STAIR,))
    assert direct(open_well, (9, 3, 0.7), 1) == pytest.approx(1, abs=0.02)
    assert direct(open_well, (9, 7, 0.7), 1) == direct(TOWER, (9, 7, 0.7), 1) < 0.1
    xy = rng(0).uniform([6, 1], [9, 7], (30, 2))
    shut, lit, same_floor = power_db(TOWER, xy, 1), power_db(open_well, xy, 1), power_db(open_well, xy, 0)
    assert np.median(lit - shut) > 5
    assert 6 < np.median(same_floor - lit) < 25
    paths = trace(open_well, 0, np.array([[7, 7, 1.2]]), floor=1)
    assert paths.arrival[0, 0, 0] > 0.95  # From the well, not from the device.
    assert paths.delay_s[0, 0] * speed_of_light > np.linalg.norm([6, 4, 2.2])


def test_the_routers_own_floor_is_traced_as_if_it_stood_alone():
    twin, position = perturb(HOUSE, rng(0)), np.array([[2, 2, 1.2], [7, 3, 1.0]])
    assert (trace(twin, 1, position, floor=1).amplitude == trace(twin.storey(1), 0, position).amplitude).all()
    mixed = trace(twin, 1, position, floor=np.array([1, 0])).amplitude
    assert (mixed[1] == trace(twin, 1, position[1:], floor=0).amplitude[0]).all()


def test_outdoors_the_outer_wall_is_in_the_way_but_no_slab():
    through = transmission("brick", 0.2, 1)[0]
    assert direct(TOWER, (13, 3, 1.8)) == pytest.approx(through, rel=0.02)
    assert direct(TOWER, (10.2, 3, 1.8)) == pytest.approx(1, rel=0.02)  # A plan is that rough.
    assert direct(TOWER, (29, 7, 1.2), 0, router=1) == pytest.approx(through, rel=0.15)


def test_windows_let_a_lived_in_home_leak():
    bunker = Twin("bunker", BOX, (Router("a", (5, 4, 1.8)),))
    xy = outside_points(bunker, 60, rng(0))
    assert 0.6 < beyond_floor(bunker, xy, np.zeros(60)).min() < beyond_floor(bunker, xy, np.zeros(60)).max() < 6
    assert np.median(power_db(replace(bunker, life=1), xy, 0) - power_db(bunker, xy, 0)) > 5


def test_a_lived_in_building_is_furnished_on_each_floor_and_heard_on_all():
    twin = perturb(HOUSE, rng(0), life=1)
    well = edges(twin.stairs[0].outline)
    for storey in twin.storeys:
        assert len(storey.walls) == 3 and len(storey.obstacles) > 3
        assert not any(crosses(well[:, 0], well[:, 1], edges(each.outline)).any() for each in storey.obstacles)
    xy, floor = random_places(HOUSE, 100, rng(0))
    assert np.bincount(floor).tolist() == [50, 50] and not inside(STAIR.outline, xy).any()
    readings = sense(twin, carry(twin, xy, rng(0), floor=floor), FeatureSettings("rssi"), rng(0))
    own = floor[readings.time.astype(int)] == readings.router
    assert (~own).sum() > 60
    assert 10 < readings.power_dbm[own, 0].mean() - readings.power_dbm[~own, 0].mean() < 35


def test_a_large_plan_keeps_its_direct_paths_and_about_its_power_with_few_faces(monkeypatch):
    starts = rng(0).uniform(0.5, 6, (40, 2)) * [1.4, 1]
    walls = tuple(Wall((x, y), (x + 1.2 * (k % 2), y + 1.2 * (1 - k % 2))) for k, (x, y) in enumerate(starts))
    site = Twin("maze", BOX, (Router("a", (1, 7, 1.8)),), walls=walls)
    positions = np.column_stack([rng(1).uniform(0.5, 7.5, (60, 2)), np.full(60, 1.2)])

    def traced():
        return trace(site, 0, positions, 0, diffraction=False).amplitude[:, 0], power_db(site, positions[:, :2], 0)

    (whole, whole_db), _ = traced(), monkeypatch.setattr(scene, "MAX_FACES", 20)
    few, few_db = traced()
    assert len(scene.Scene(site, np.array([1, 7, 1.8])).screens) == 24
    assert few == pytest.approx(whole, rel=0.02)
    assert abs(np.median(few_db - whole_db)) < 1 and np.quantile(abs(few_db - whole_db), 0.9) < 3


def test_beams_meet_a_bounded_number_of_corners_in_the_largest_plan():
    corners = rng(0).uniform(0.5, 7, (1500, 2))
    walls = tuple(Wall((x, y), (x + k % 2, y + 1 - k % 2)) for k, (x, y) in enumerate(corners[:1000]))
    ring = 0.1 * np.exp(2j * np.pi * np.arange(7) / 7)
    posts = tuple(Obstacle(tuple(zip(x + ring.real, y + ring.imag, strict=True))) for x, y in corners[1000:])
    site = Twin("maze", BOX, (Router("a", (9, 7.5, 1.8)),), walls=walls, obstacles=posts)
    built = scene.Scene(site, np.array([9, 7.5, 1.8]))
    assert len(built.faces) + len(built.screens) == 4504
    assert len(built.corners) <= 2 * scene.MAX_FACES + scene.MAX_CROSSINGS
    assert np.isfinite(power_db(site, np.array([[8.5, 2.0], [6.5, 6.5]]), 0)).all()
