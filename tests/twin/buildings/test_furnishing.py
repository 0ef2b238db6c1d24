"""Furniture and doors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.site import Wall, read_site
from edge.site.geometry import barriers, crosses, edges, inside
from tests.support.radio.bare import ROOM
from trainer.twin import perturb
from trainer.twin.buildings.furnishing import BODY, Door, doorways
from trainer.twin.buildings.twins import add_people

FLAT = read_site(Path(__file__).parents[3] / "benchmarks/sites/flat.toml")
rng = np.random.default_rng


def test_life_adds_to_the_same_building():
    tidy, lived = perturb(FLAT, rng(1)), perturb(FLAT, rng(1), life=1)
    assert (tidy.life, tidy.outline, tidy.walls) == (0, lived.outline, lived.walls[: len(FLAT.walls)])
    assert lived == perturb(FLAT, rng(1), life=1)
    added = [each for each in lived.obstacles if each not in tidy.obstacles and each.material != BODY]
    assert len(added) >= 2
    for each in added:
        sides = edges(each.outline)
        assert inside(lived.outline, each.outline).all()
        assert not crosses(sides[:, 0], sides[:, 1], barriers(tidy)[: len(FLAT.outline) + len(FLAT.walls)]).any()


def test_doorways_are_the_gaps_of_a_doors_width():
    walls = (
        Wall((4, 0), (4, 2)),  # A door to the next wall,
        Wall((4, 2.9), (4, 5.2)),  # and one to the outline.
        Wall((0, 4), (2, 4)),  # Too wide a gap.
        Wall((8, 1), (4.8, 1)),  # A door to the side of the first wall.
        Wall((6, 6), (6, 5)),  # A corner is no jamb, though a wall stands ahead of it.
        Wall((6, 5), (7, 5)),
        Wall((5, 4), (8, 4)),
    )
    found = {tuple(gap.mean(axis=0).round(2)) for gap in doorways(replace(ROOM, walls=walls))}
    assert found == {(4, 2.45), (4, 5.6), (4.4, 1), (7.5, 5), (4.5, 4)}


def test_doors_open_and_shut_between_visits():
    twin = perturb(replace(ROOM, walls=(Wall((4, 0), (4, 2)), Wall((4, 2.9), (4, 6)))), rng(0), 0, life=1)
    visits = [add_people(twin, rng(seed)) for seed in range(20)]
    assert all([isinstance(wall, Door) for wall in each.walls] == [False, False, True] for each in visits)
    assert 2 < sum(each.walls[2].end == pytest.approx((4, 2.9)) for each in visits) < 14
