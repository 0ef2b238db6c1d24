"""The filter, on made-up evidence."""

import numpy as np
import pytest

from edge.locate import Grid
from edge.locate.filter.outside import Outside
from edge.site import Obstacle, Router, Site, Wall
from edge.site.geometry import walkable
from tests.support.locate.made_up import MOVED, ROW, SAME, UNTOLD, MadeUp

SITE = Site(
    "rooms",
    ((0, 0), (20, 0), (20, 6), (0, 6)),
    (Router("a"),),
    walls=(Wall((16, 0), (16, 5)),),
    obstacles=(Obstacle(((1, 4), (3, 4), (3, 5), (1, 5))),),
)


@pytest.fixture
def world():
    return MadeUp(SITE)


def test_a_track_halves_the_error_of_its_fixes_and_has_the_walks_velocity(world):
    route = np.linspace((2, 2), (14, 3), 120)
    noisy, means, velocities = route + np.random.default_rng(0).normal(0, 0.7, route.shape), [], []
    for xy in noisy:
        means.append(world.hear(world.seen_at(xy, 0.7), MOVED))
        velocities.append(world.beliefs.velocity[0])
    assert np.square(means - route)[10:].mean() < np.square(noisy - route).mean() / 3.5
    assert abs(np.mean(velocities[20:])) == pytest.approx(1, abs=0.4)  # A mean over headings is shorter than each.
    assert np.angle(np.mean(velocities[20:])) == pytest.approx(0.083, abs=0.15)
    assert world.moving > 0.9


def test_a_sharp_track_scores_a_tenth_of_the_cells_and_a_resting_device_few_windows(world):
    world.walk([(2, 2), (14, 3)])
    assert world.cells_scored < 0.1 * world.windows_scored * len(world.grid)
    before = world.windows_scored
    for _ in range(600):
        world.hear(world.seen_at((14, 3), 0.4))
    assert world.windows_scored - before < 20


def test_a_device_at_rest_is_scored_only_at_its_spot_and_soon_seldom(world):
    world.hear(world.seen_at((8, 3), 0.3))
    for _ in range(100):
        world.hear(world.seen_at((8, 3), 0.3))
    assert world.windows_scored <= 5
    assert world.cells_scored < 1.6 * len(world.grid)  # The first window is a scan.


def test_without_evidence_a_device_spreads_at_walking_speed_and_not_through_a_wall(world):
    world.hear(world.seen_at((15.5, 1), 0.1), MOVED)
    for _ in range(15):
        world.hear(np.zeros(len(world.grid)), MOVED)
    distance = np.linalg.norm(world.grid.xy - (15.5, 1), axis=1)
    assert world.posterior[world.grid.xy[:, 0] > 16].sum() < 0.01
    assert world.posterior[distance > 3.3].sum() < 0.03
    assert world.posterior[distance > 0.6].sum() > 0.2


def test_one_wild_fix_is_ignored_but_a_lost_device_is_found_again(world):
    here, there = world.seen_at((3, 2), 0.5), world.seen_at((18, 2), 0.5)
    evidence = [here] * 20 + [np.maximum(there, here - 5)] + [here] * 9 + [there] * 20
    means = np.array([world.hear(scores, MOVED) for scores in evidence])
    assert abs(means[15:30, 0] - 3).max() < 0.5
    assert abs(means[-5:, 0] - 18).max() < 0.5


@pytest.mark.parametrize(
    ("after_s", "dissimilar"), [(0.5, 0.05), (0.2, 0.3), (15, 0.2)], ids=["pocket", "hand", "doze"]
)
def test_an_error_that_persists_never_adds_up_to_a_jump(world, after_s, dissimilar):
    """Every window prefers a spot 10 m away, by a factor of three."""
    world.walk([(8, 2), (4, 2)])
    misleading, rng = (
        np.maximum(world.seen_at((4, 2), 0.8), world.seen_at((14, 2), 0.8) + 1.1),
        np.random.default_rng(0),
    )
    for _ in range(3):
        world.hear(misleading)
    for _ in range(2000):
        world.hear(misleading, MOVED if rng.random() < dissimilar else SAME, after_s)
        assert world.posterior[world.grid.xy[:, 0] > 9].sum() < 0.25


def test_a_stay_is_no_surer_after_an_hour_than_after_a_minute(world):
    def variance(windows):
        for _ in range(windows):
            world.hear(world.seen_at((8, 3), 1.0), 1.0, after_s=1)
        return world.grid.moments(world.posterior)[1].trace()

    assert variance(60) < 1.7 * variance(3600)


@pytest.mark.parametrize("odd", [MOVED, UNTOLD], ids=["another antenna", "another width"])
def test_one_odd_window_is_no_movement_but_a_walk_is_seen_within_three(world, odd):
    here = world.seen_at((8, 3), 0.5)
    for likeness in [SAME] * 20 + [odd] + [SAME] * 20:
        world.hear(here, likeness, after_s=0.5)
        assert world.time < 1.5 or world.moving < 0.3
    for step in range(3):
        world.hear(world.seen_at((8.5 + step / 2, 3), 0.5), MOVED, after_s=0.5)
    assert world.moving > 0.6


def test_a_robot_too_slow_to_change_its_channel_is_followed(world):
    route = np.linspace((3, 2), (9, 2), 600)  # 0.1 m/s.
    means = [world.hear(world.seen_at(xy, 0.4), drifts=step % 3 == 0) for step, xy in enumerate(route)]
    assert np.sqrt(np.square(means - route).sum(1).mean()) < 0.6


@pytest.mark.parametrize("silence_s", [20, 8 * 3600])
def test_after_a_silence_a_device_is_where_it_was_unless_it_sounds_otherwise(silence_s):
    ends = []
    for likeness, seen in ((SAME, (4, 2)), (MOVED, (12, 3))):
        world = MadeUp(SITE)
        world.walk([(8, 2), (4, 2)])
        for _ in range(10):
            world.hear(world.seen_at((4, 2), 0.5))
        vague = np.maximum(world.seen_at(seen, 1.0), world.seen_at((18, 2), 1.0) - 4)
        world.hear(vague, likeness, silence_s)
        ends.append([world.hear(vague) for _ in range(3)][-1] - seen)
    assert abs(np.array(ends)).max() < 0.7


def outside_after(route, log_ratio, moved_s=0.5):
    world = MadeUp(SITE, inside_odds=2)
    outside = Outside(world.card)
    outside.clear(0)
    for xy in route:
        belief = np.exp(world.seen_at(xy, 0.3))[None]
        heading_out = outside.predict(ROW, belief / belief.sum(), np.array([-1j]), np.array([moved_s]))
        outside.update(ROW, np.array([log_ratio]), np.array([0.5]))
    return outside.chance[0], heading_out[0]


def test_the_way_outside_leads_only_over_the_outline():
    assert outside_after([(10, 0.3)] * 12, 6)[0] > 0.9
    assert outside_after([(10, 3)] * 6, 50)[0] < 0.01
    assert outside_after([(10, 0.3)] * 6, 50, moved_s=0)[0] == 0
    assert outside_after([(10, 0.3)] * 60, 1)[0] < 0.1


def test_a_device_is_heading_out_only_near_the_outline_and_towards_it():
    assert [round(outside_after([xy], 0)[1]) for xy in ((10, 0.3), (10, 3), (10, 5.7))] == [1, 0, 0]


def test_no_cell_is_inside_an_obstacle_and_the_grid_survives_a_round_trip():
    grid = Grid.over(SITE)
    assert walkable(SITE, grid.xy).all()
    assert len(grid) * grid.spacing**2 == 20 * 6 - 2
    np.testing.assert_array_equal(Grid.from_dict(grid.to_dict()).xy, grid.xy)
