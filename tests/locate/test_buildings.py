"""Floors, stairs and the outside, on made-up evidence."""

from dataclasses import replace

import numpy as np
import pytest

from edge.csi.readings import FeatureSettings
from edge.locate import Card, Grid
from edge.locate.particles import ParticleFilter
from edge.locate.rooms import RoomFilter, Rooms
from edge.locate.tuning import Tuning
from edge.site.sitefile import parse_site

HOUSE = parse_site(
    """
    format = 2
    name = "house"
    floor = [
        { name = "down", outline = [[0, 0], [8, 0], [8, 5], [0, 5]], height = 2.5 },
        { name = "up", outline = [[0, 0], [6, 0], [6, 5], [0, 5]], height = 2.5, elevation = 2.8 },
    ]
    stair = [{ floors = ["down", "up"], start = [1, 4], end = [4, 4] }]
    router = [{ name = "a", floor = "down", position = [1, 1, 2] }]
    zone = [
        { name = "hall", floor = "down", outline = [[0, 0], [2, 0], [2, 5], [0, 5]] },
        { name = "hall", floor = "down", outline = [[6, 0], [8, 0], [8, 5], [6, 5]] },
        { name = "kitchen", floor = "down", outline = [[2, 0], [6, 0], [6, 5], [2, 5]] },
        { name = "bedroom", floor = "up", outline = [[0, 0], [6, 0], [6, 5], [0, 5]] },
    ]
    """,
    "house",
)
GRID = Grid.over(HOUSE)
ROOMS = Rooms(Card(HOUSE, "made up", FeatureSettings(), GRID))


def at(x, y, upstairs=0.0):
    """A posterior round one spot, with this share of it on the upper floor."""
    near = np.exp(-np.square(GRID.xy - [x, y]).sum(1) / 0.2)
    return near * np.where(GRID.storey, upstairs, 1 - upstairs) / np.bincount(GRID.storey, near)[GRID.storey]


def followed(posteriors, odds=None):
    room_filter, odds = RoomFilter(ROOMS), np.broadcast_to(odds, len(posteriors))
    return [room_filter.update(step / 10, each, odds[step]) for step, each in enumerate(posteriors)]


def test_each_floor_keeps_its_own_outline_and_survives_the_card():
    assert GRID.xy[GRID.storey == 0, 0].max() > 7.8 > 6 > GRID.xy[GRID.storey == 1, 0].max()
    again = Grid.from_dict(GRID.to_dict())
    assert np.array_equal(again.xy, GRID.xy) and np.array_equal(again.storey, GRID.storey)
    assert np.array_equal(GRID.cell_at(GRID.xy, GRID.storey), np.arange(len(GRID)))
    assert np.nanmin(GRID.image(GRID.storey, 1)) == 1


@pytest.mark.parametrize("finest_m", [0.25, 0.6, 1.1])
def test_floors_meet_only_at_the_middle_of_the_stair_and_both_ways(finest_m):
    grid = Grid.over(HOUSE, finest_m)
    beside = grid.neighbours(HOUSE)
    cell, step = np.nonzero((beside >= 0) & (grid.storey[beside] != grid.storey[:, None]))
    assert set(grid.storey[cell]) == {0, 1}
    assert (abs(grid.xy[cell] - [2.5, 4]) <= [finest_m, max(0.45, finest_m)]).all()
    assert np.array_equal(beside[beside[cell, step], 8 - step], cell)


@pytest.mark.parametrize("stairs", [HOUSE.stairs, ()])
def test_a_walk_up_the_stair_changes_floor_even_if_no_evidence_tells_the_floors_apart(stairs):
    site = replace(HOUSE, stairs=stairs)
    grid = Grid.over(site)
    particles = ParticleFilter(grid, grid.neighbours(site), Tuning(jumps_hz=1e-9))
    for step, x in enumerate(np.arange(0.5, 5, 0.08)):
        particles.update(step / 10, -np.square(grid.xy - [x, 4]).sum(1) / 0.1 - 50 * grid.storey * (step == 0))
    assert particles.posterior() @ grid.storey == pytest.approx(len(stairs), abs=0.05)


def test_the_floor_never_flickers_and_without_a_stair_changes_only_on_firm_evidence():
    wavering = [at(5, 1, share) for share in np.random.default_rng(0).choice([0.02, 0.6, 0.98], 200)]
    assert {room.floor for room in followed([at(5, 1), *wavering])} == {"down"}
    rooms = followed([at(5, 1)] + [at(5, 1, 0.98)] * 40)
    assert [(room.floor, room.zone) for room in rooms[15::20]] == [("down", "kitchen"), ("up", "bedroom")]


def test_on_the_stair_the_floor_changes_within_half_a_second():
    assert followed([at(2.2, 4)] * 5 + [at(2.8, 4, 0.9)] * 5)[-1].floor == "up"


def test_a_device_outside_has_no_zone_and_one_odd_window_does_not_put_it_there():
    assert ROOMS.likeliest(at(5, 1), -3.0) == ("down", "", pytest.approx(1 / (1 + np.exp(3))))
    assert ROOMS.likeliest(at(5, 1), None) == ("down", "kitchen", 1)
    rooms = followed([at(5, 1)] * 100, [3.0] * 20 + [-90.0] + [3.0] * 19 + [-4.0] * 60)
    assert {room.zone for room in rooms[:40]} == {"kitchen"}
    assert (rooms[-1].zone, rooms[-1].inside < 0.1) == ("", True)


def test_the_parts_of_a_zone_count_together():
    assert ROOMS.likeliest(0.3 * at(1, 1) + 0.3 * at(7, 1) + 0.4 * at(4, 1), None).zone == "hall"
