"""The localizer on a simulated studio: walking, lying still, reboots, and what it remembers."""

import json
from dataclasses import replace

import numpy as np
import pytest

from edge.csi.readings import Readings
from edge.locate import Localizer
from tests.support.studio import DEVICE, covered, follow, rmse

BEACON = 2


def lying(studio, spot, frames, **more):
    return studio.hear(studio.channels["tests"][spot : spot + 1].repeat(frames, 0), **more)


def xy_of(fixes):
    return np.array([(fix.x, fix.y) for fix in fixes])


def test_a_walk_is_tracked_with_true_ellipses_and_no_alarm(studio):
    localizer = Localizer(studio.model)
    fixes, xy = studio.tracked(localizer)
    assert len(fixes) == len(studio.xy["track"])
    assert rmse(fixes, xy) < 0.3
    assert covered(fixes, xy) > 0.8
    assert localizer.stale_routers() == ()


def test_fixes_use_only_past_frames_however_they_are_batched(studio):
    readings = studio.hear(studio.channels["track"][:60])
    readings, localizer, pieces = readings[np.argsort(readings.time, kind="stable")], Localizer(studio.model), []
    for rows in np.array_split(np.arange(len(readings)), 17):
        localizer.push(readings[rows])
        pieces += localizer.advance(readings.time[rows[-1]])
    pieces += localizer.advance(1e9)
    whole = follow(Localizer(studio.model), readings)
    np.testing.assert_allclose(xy_of(pieces), xy_of(whole), atol=0.05)
    np.testing.assert_allclose(
        xy_of(follow(Localizer(studio.model), readings[readings.time < 2.95])), xy_of(whole[:30]), atol=0.05
    )


def test_a_device_that_lies_still_is_held_and_followed_when_it_is_put_elsewhere(studio):
    localizer, held = Localizer(studio.model), []
    for spot in range(8):
        fixes = follow(localizer, lying(studio, spot, 50, start=12 * spot))
        assert np.ptp(xy_of(fixes[25:]), axis=0).max() < 0.2
        assert max(fix.moving for fix in fixes[3:]) < 0.2
        held.append(fixes[-1])
    assert rmse(held, studio.xy["tests"][:8]) < 0.6


@pytest.mark.parametrize("silence_s", [0.1, 30])
def test_where_a_device_was_carried_to_is_remembered_when_only_one_router_hears_it_there(studio, silence_s):
    localizer, end = Localizer(studio.model), studio.xy["track"][120]
    follow(localizer, studio.hear(studio.channels["track"][[*range(120), *[120] * 8]]))
    there = studio.hear(studio.channels["track"][[120] * 40], start=12.7 + silence_s, silent="bcd")
    alone = follow(Localizer(studio.model), there)
    assert rmse(follow(localizer, there)[-1:], end) < min(0.5, rmse(alone[-1:], end) / 2)


def test_a_wrong_first_fix_is_given_up_within_seconds(studio):
    far = np.linalg.norm(studio.xy["tests"] - studio.xy["track"][0], axis=1).argmax()
    localizer = Localizer(studio.model)
    follow(localizer, lying(studio, far, 1))
    fixes = follow(localizer, studio.hear(studio.channels["track"][:60], start=0.1))
    assert rmse(fixes[30:], studio.xy["track"][30:60]) < 0.4


def test_frames_narrower_than_the_surveys_keep_their_phases(studio):
    fixes, xy = studio.tracked(width=20)
    narrow = studio.hear(studio.channels["track"], width=20)
    assert set(narrow.width) == {20}
    assert rmse(fixes, xy) < 0.7 * rmse(follow(Localizer(studio.model), replace(narrow, taps=0 * narrow.taps)), xy)


def test_a_sleeping_device_is_held_too_and_teaches_the_routers_nothing(studio):
    readings, localizer = lying(studio, 0, 60), Localizer(studio.model)
    localizer.note_reboot("a")
    fixes = follow(localizer, replace(readings, time=readings.time * 200))
    assert np.ptp(xy_of(fixes[25:]), axis=0).max() < 0.03
    assert localizer.stale_routers() == ("a",)


def test_devices_are_told_apart(studio):
    both = Readings.join([studio.hear(studio.channels["track"][:40]), lying(studio, 1, 40, sender=BEACON)])
    fixes = follow(Localizer(studio.model), both)
    assert rmse([fix for fix in fixes if fix.device == DEVICE], studio.xy["track"][:40]) < 0.4
    assert rmse([fix for fix in fixes if fix.device == BEACON], studio.xy["tests"][1]) < 0.6


def test_a_silent_router_is_not_listed(studio):
    fixes, xy = studio.tracked(silent="b")
    assert {name for fix in fixes for name in fix.routers} == {"a", "c", "d"}
    assert rmse(fixes, xy) < 0.4


@pytest.mark.parametrize(("rebooted", "limit_m"), [("c", 0.3), ("abcd", 0.4)])
def test_a_reboot_is_seen_and_corrected_from_traffic_and_that_survives_a_restart(studio, rebooted, limit_m):
    """After a power cut the error is 0.15 to 0.33 m, by the processor's rounding. Without the state it is 0.6 m."""
    localizer, stale = Localizer(studio.model), set()
    follow(localizer, studio.hear(studio.channels["walk"][:50]))
    there_and_back = np.concatenate([studio.channels["walk"], studio.channels["walk"][::-1]])
    readings = studio.hear(there_and_back, start=100, rebooted=rebooted)
    for second in range(100, 150):
        localizer.push(readings[readings.time // 1 == second])
        localizer.advance(second + 0.99)
        stale |= set(localizer.stale_routers())
    assert stale == set(rebooted)
    assert localizer.stale_routers() == ()

    restarted = Localizer(studio.model, state=json.loads(json.dumps(localizer.state())))
    assert restarted.state()["calibration"] == localizer.state()["calibration"]
    assert rmse(*studio.tracked(restarted, rebooted=rebooted)) < limit_m
    assert restarted.stale_routers() == ()


@pytest.mark.parametrize("pinned", [True, False])
def test_a_fixed_device_corrects_a_reboot_at_once(studio, pinned):
    localizer = Localizer(studio.model)
    if pinned:
        localizer.pin(BEACON, tuple(studio.xy["tests"][0]))
    follow(localizer, Readings.join([studio.hear(studio.channels["walk"][:80]), lying(studio, 0, 80, sender=BEACON)]))
    for name in "abcd":
        localizer.note_reboot(name)
    follow(localizer, lying(studio, 0, 10, start=20, sender=BEACON, rebooted="abcd"))
    assert localizer.stale_routers() == (() if pinned else tuple("abcd"))
    if pinned:
        assert rmse(*studio.tracked(localizer, start=30, rebooted="abcd")) < 0.3


def test_a_state_that_is_damaged_or_of_another_model_is_ignored(studio):
    fresh, localizer = Localizer(studio.model).state(), Localizer(studio.model)
    localizer.note_reboot("a")
    state = localizer.state()
    assert Localizer(studio.model, state=state).stale_routers() == ("a",)
    for wrong in (state | {"model": "0"}, state | {"routers": [1]}, state | {"calibration": None}, []):
        assert Localizer(studio.model, state=wrong).state() == fresh


def test_frames_without_power_or_taps_still_give_finite_fixes(studio):
    readings = studio.hear(studio.channels["track"][:50])
    no_power = replace(readings, power_dbm=np.full_like(readings.power_dbm, np.nan))
    assert rmse(follow(Localizer(studio.model), no_power), studio.xy["track"][:50]) < 0.5
    fixes = follow(Localizer(studio.model), replace(no_power, taps=0 * readings.taps))
    assert np.isfinite([(fix.x, fix.y, fix.var_x) for fix in fixes]).all()
    assert fixes[-1].var_x > 1


def test_a_change_of_width_or_antenna_is_no_movement_and_a_device_at_rest_raises_no_alarm(studio):
    """The other antenna is played by the channel 12 cm along the track. Routers that rebooted stay unnoticed too."""
    rng, localizer = np.random.default_rng(0), Localizer(studio.model)
    antenna = (np.arange(400) // 70) % 2 ^ (rng.random(400) < 0.1)
    readings = studio.hear(
        studio.channels["track"][50 + 2 * antenna], width=rng.choice([20, 80, 80], 400), rebooted="ab"
    )
    fixes = follow(localizer, replace(readings, time=5 * readings.time))
    assert max(fix.moving for fix in fixes[5:]) < 0.5
    assert max(abs(fix.vx) + abs(fix.vy) for fix in fixes[100:]) < 0.05
    assert (localizer.stale_routers(), localizer.drift()) == ((), 0)


def test_a_walker_has_the_velocity_of_the_walk(studio):
    fixes, xy = studio.tracked()
    velocity, true = np.array([(fix.vx, fix.vy) for fix in fixes]), 10 * np.gradient(xy, axis=0)
    assert np.square(velocity - true)[10:].mean() < 0.4 * np.square(true).mean()
    assert np.array([fix.moving > 0.5 for fix in fixes])[abs(true).sum(1) > 0.1].mean() > 0.9


def test_a_devices_track_is_the_same_in_a_crowd_and_in_a_row_that_another_has_left(studio):
    walks = [studio.hear(studio.channels["track"][40 * k : 40 * k + 40], sender=k) for k in range(5)]
    crowded = Localizer(studio.model)
    together = [fix for fix in follow(crowded, Readings.join(walks)) if fix.device == 3]
    crowded.forget(0)
    again = follow(crowded, replace(walks[3], sender=walks[3].sender + 9))
    for fixes in (together, again):
        assert rmse(fixes, xy_of(follow(Localizer(studio.model), walks[3]))) < 0.05
