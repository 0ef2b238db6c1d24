"""Zones are decided on the posterior, change when a device moves, and hold when its fixes only waver."""

from itertools import groupby

import numpy as np

from edge.locate.zones import LINGER_S, Zones
from edge.site import Router, Site, Zone

XY = np.stack(np.meshgrid(np.arange(0.1, 12, 0.2), np.arange(0.1, 4, 0.2)), -1).reshape(-1, 2)


def strip(left, right):
    return (left, 0), (right, 0), (right, 4), (left, 4)


def zones(**strips):
    site = Site("s", strip(0, 12), (Router("r"),), zones=tuple(Zone(name, strip(*x)) for name, x in strips.items()))
    return Zones(site, XY)


def blob(x, sigma=0.2):
    mass = np.exp(-0.5 * np.square((XY - (x, 2)) / sigma).sum(1))
    return mass / mass.sum()


def follow(of, xs, sigma=0.2):
    """The zone after each of the fixes, which come at 10 Hz."""
    debouncer = of.debouncer()
    return [debouncer.update(step / 10, blob(x, sigma)) for step, x in enumerate(xs)]


def changes(names):
    return [name for name, _ in groupby(names)]


def test_the_posterior_decides_and_not_its_mean():
    rooms = zones(west=(0, 4), middle=(4, 8), east=(8, 12))
    assert rooms.likeliest(0.55 * blob(2) + 0.45 * blob(10)) == "west"


def test_the_smallest_of_overlapping_zones_wins_and_the_rest_is_no_zone():
    for office in (zones(desk=(2, 3), office=(0, 6)), zones(office=(0, 6), desk=(2, 3))):
        assert [office.likeliest(blob(x)) for x in (1, 2.5, 9)] == ["office", "desk", ""]
    assert set(follow(zones(), [1, 9])) == {""}


def test_a_device_lying_on_a_border_never_flips():
    rng, error, xs = np.random.default_rng(0), 0.0, []
    for _ in range(1800):  # Three minutes of errors of 0.2 m that last about three seconds.
        error += -error / 30 + rng.normal(0, 0.2 * np.sqrt(2 / 30))
        xs.append(6 + error)
    rooms = zones(west=(0, 6), east=(6, 12))
    assert len(changes(rooms.likeliest(blob(x)) for x in xs)) > 30
    assert len(changes(follow(rooms, xs))) == 1


def test_a_few_wild_fixes_change_nothing():
    assert set(follow(zones(west=(0, 6), east=(6, 12)), ([2] * 3 + [10] * 8) * 5)) == {"west"}


def test_a_walk_changes_zone_within_two_seconds_and_a_gap_is_not_reported():
    xs = np.arange(1, 11, 0.1)  # 1 m/s.
    names = follow(zones(west=(0, 4), east=(6.5, 12)), xs)
    assert changes(names) == ["west", "east"]
    assert xs[names.index("east")] < 6.5 + 2


def test_a_device_that_stays_outside_every_zone_is_in_none():
    assert changes(follow(zones(west=(0, 4)), [2] + [9] * 60)) == ["west", ""]


def test_a_zone_narrower_than_the_margin_can_be_entered():
    assert follow(zones(room=(0, 12), shelf=(5.6, 6.4)), [2] + [6] * 15, sigma=0.1)[-1] == "shelf"


def test_a_device_just_over_the_border_is_put_right_in_the_end():
    names = follow(zones(west=(0, 6), east=(6, 12)), [5] + [6.25] * round(10 * LINGER_S + 5), sigma=0.1)
    assert (names[round(5 * LINGER_S)], names[-1]) == ("west", "east")


def test_a_vague_posterior_still_changes_zone():
    assert changes(follow(zones(west=(0, 6), east=(6, 12)), [3] * 5 + [9] * 15, sigma=2)) == ["west", "east"]
