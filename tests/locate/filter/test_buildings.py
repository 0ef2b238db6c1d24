"""Floors, stairs and the outside, on made-up evidence."""

from dataclasses import replace

import numpy as np
import pytest

from edge.locate import Grid
from edge.site.sitefile import parse_site
from tests.support.locate.made_up import MOVED, MadeUp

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


def at(x, y, upstairs=0.0):
    """A posterior round one spot, with this share of it on the upper floor."""
    near = np.exp(-np.square(GRID.xy - [x, y]).sum(1) / 0.2)
    return near * np.where(GRID.storey, upstairs, 1 - upstairs) / np.bincount(GRID.storey, near)[GRID.storey]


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
    world = MadeUp(replace(HOUSE, stairs=stairs))
    for step, x in enumerate(np.arange(0.5, 5, 0.08)):
        world.hear(world.seen_at((x, 4), 0.25) - 50 * world.grid.storey * (step == 0), MOVED)
    assert world.posterior @ world.grid.storey == pytest.approx(len(stairs), abs=0.1)
    assert world.floor == ("up" if stairs else "down")


def test_a_device_at_rest_never_changes_floor_and_one_in_a_lift_does():
    world, rng = MadeUp(HOUSE), np.random.default_rng(0)
    world.walk([(7, 1), (5, 1)], extra=-10 * GRID.storey)
    for lead in rng.choice([-3, 0, 3], 600):
        world.hear(world.seen_at((5, 1), 0.4) + lead * GRID.storey)
        assert (world.floor, world.zone) == ("down", "kitchen")
    world.walk([(5, 1), (4, 1), (5, 1), (4, 1)], extra=15 * GRID.storey)
    assert (world.floor, world.zone) == ("up", "bedroom")


def test_the_parts_of_a_zone_count_together():
    assert MadeUp(HOUSE).decide(0.3 * at(1, 1) + 0.3 * at(7, 1) + 0.4 * at(4, 1)) == "hall"
