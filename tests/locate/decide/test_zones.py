"""Zones are decided on the belief, change when a device moves, and hold when its belief only wavers."""

from itertools import groupby

import numpy as np

from edge.locate import Grid
from edge.site import Router, Site, Zone
from tests.support.locate.made_up import MadeUp


def strip(left, right):
    return (left, 0), (right, 0), (right, 4), (left, 4)


def site(**strips):
    return Site("s", strip(0, 12), (Router("r"),), zones=tuple(Zone(name, strip(*x)) for name, x in strips.items()))


XY = Grid.over(site()).xy


def blob(x, sigma=0.2):
    mass = np.exp(-0.5 * np.square((XY - (x, 2)) / sigma).sum(1))
    return mass / mass.sum()


def follow(plan, xs, sigma=0.2, moving=1.0):
    world = MadeUp(plan)
    return [world.decide(blob(x, sigma), moving) for x in xs]


def changes(names):
    return [name for name, _ in groupby(names)]


def test_the_belief_decides_and_not_its_mean():
    assert MadeUp(site(west=(0, 4), middle=(4, 8), east=(8, 12))).decide(0.55 * blob(2) + 0.45 * blob(10)) == "west"


def test_the_smallest_of_overlapping_zones_wins_and_the_rest_is_no_zone():
    for office in (site(desk=(2, 3), office=(0, 6)), site(office=(0, 6), desk=(2, 3))):
        assert follow(office, [1, 2.5, 9]) == ["office", "desk", ""]
    assert set(follow(site(), [1, 9])) == {""}


def test_a_belief_that_wavers_on_a_border_changes_nothing():
    xs = 6 + 0.25 * np.sin(np.arange(100))
    assert len(changes(follow(site(west=(0, 6), east=(6, 12)), xs, sigma=0.3))) == 1


def test_a_sharp_belief_changes_zone_as_it_crosses_the_border():
    xs = np.arange(1, 11, 0.1)
    names = follow(site(west=(0, 6), east=(6, 12)), xs)
    assert changes(names) == ["west", "east"]
    assert xs[names.index("east")] < 6.35


def test_a_gap_is_reported_only_if_the_device_stops_in_it():
    plan = site(west=(0, 4), east=(6.5, 12))
    assert changes(follow(plan, np.arange(1, 11, 0.1))) == ["west", "east"]
    assert follow(plan, [3, 5], moving=0) == ["west", ""]


def test_a_device_that_walks_far_from_every_zone_is_in_none():
    assert follow(site(west=(0, 4)), [2, 9]) == ["west", ""]


def test_a_narrow_zone_can_be_entered():
    assert follow(site(room=(0, 12), shelf=(5.6, 6.4)), [2, 6], sigma=0.1) == ["room", "shelf"]


def test_a_vague_belief_still_changes_zone():
    assert follow(site(west=(0, 6), east=(6, 12)), [3, 9], sigma=2) == ["west", "east"]


def test_a_zone_that_the_device_is_surely_not_in_is_left_even_for_a_doubtful_one():
    world = MadeUp(site(a=(0, 3), b=(3, 6), c=(6, 9), d=(9, 12)))
    assert [world.decide(each) for each in (blob(1), 0.4 * blob(5) + 0.3 * blob(8) + 0.3 * blob(11))] == ["a", "b"]
