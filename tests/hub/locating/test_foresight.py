"""What the hub leaves unread, or reads late, changes no fix."""

from dataclasses import replace

import numpy as np
import pytest

from edge.hub.locating.foresight import Foresight
from edge.locate import Localizer
from edge.locate.windows import CLOSED_S
from tests.support.studio import DEVICE, follow


def table(fixes):
    return np.array([(fix.time, fix.x, fix.y) for fix in fixes])


@pytest.fixture(autouse=True)
def coasting_far(monkeypatch):
    """The studio's tracks are too sharp to coast."""
    monkeypatch.setattr("edge.locate.score.coasting.SHARP_CELLS", 0.01)


def as_the_hub_would(model, readings):
    """The published fixes, how late each was, and how often readings were taken in."""
    localizer, fixes, late_s, reads, read_until = Localizer(model), [], [], 0, -1
    foresight = Foresight(10, localizer.coasts_until)
    for now in np.arange(0.001, readings.time.max() + 1, 0.005):
        new = (read_until < readings.time) & (readings.time <= now)
        if new.any() and now >= max(localizer.next_window(foresight.needed_at), readings.time[new].min()) + CLOSED_S:
            localizer.push(readings[new])
            reads, read_until = reads + 1, now
        fixes += (published := foresight.merge(localizer.advance(now), now))
        late_s += [now - fix.time for fix in published]
    return fixes, late_s, reads


@pytest.mark.parametrize("walking", [True, False])
def test_fixes_that_are_published_ahead_are_those_of_a_replay_and_on_time(studio, walking):
    readings = studio.hear(studio.channels["track"][:100] if walking else studio.channels["tests"][:1].repeat(100, 0))
    replayed = table(follow(Localizer(studio.model), readings))
    fixes, late_s, reads = as_the_hub_would(studio.model, readings)
    assert 0 <= len(fixes) - len(replayed) <= 2  # After the last frame, no more than were foreseen.
    np.testing.assert_allclose(table(fixes)[: len(replayed), 0], replayed[:, 0], atol=0.005)
    assert np.median(abs(table(fixes)[: len(replayed)] - replayed)) < 0.001
    assert np.percentile(abs(table(fixes)[: len(replayed)] - replayed), 90) < 0.02
    assert max(late_s) < 0.05
    assert reads < 0.7 * len(replayed)


def test_nothing_is_foreseen_of_a_device_that_sends_now_and_then(studio):
    readings = studio.hear(studio.channels["tests"][:1].repeat(20, 0))
    fixes, _, reads = as_the_hub_would(studio.model, replace(readings, time=5 * readings.time))
    assert len(fixes) == reads == 20


def test_a_fast_walkers_fixes_are_the_same_without_the_readings_that_are_spared(studio):
    readings = studio.hear(studio.channels["track"][:100].repeat(10, 0))
    readings = replace(readings, time=readings.time / 10 + 0.023)  # Each window holds one place.
    localizer, fixes, used = Localizer(studio.model), [], 0
    for now in np.arange(0.035, 10.3, 0.1):
        new = (now - 0.1 < readings.time) & (readings.time <= now)
        new &= readings.time >= localizer.spare().get(DEVICE, -np.inf)
        localizer.push(readings[new])
        fixes, used = fixes + localizer.advance(now), used + new.sum()
    np.testing.assert_allclose(table(fixes), table(follow(Localizer(studio.model), readings)), atol=0.02)
    assert used < 0.9 * len(readings)
