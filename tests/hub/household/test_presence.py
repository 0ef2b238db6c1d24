"""Who is at home while they are unheard."""

from dataclasses import replace

import pytest

from edge.hub.household.presence import LEAVING_S, MOVING_S, RESTING_S, Presence, last_seen_json
from edge.locate import Fix
from tests.support.flat import PHONE, running_hub
from tests.support.live import Feeder

ASLEEP = Fix(1, 0.0, 2, 2, 0.1, 0, 0.1, "bedroom", (), None)


def watching(away_after_s=None):
    said = []
    presence = Presence(lambda *change: said.append(change[1:]))
    presence.watch({"phone": away_after_s}, 0)
    return presence, said


def away_at(presence, said, start=0):
    for time in range(start, 100_000, 2):
        presence.expire(time)
        if (False, "") in said:
            return time
    return None


@pytest.mark.parametrize(
    ("last", "seconds"),
    [
        ({}, RESTING_S),
        ({"moving": 0.9}, MOVING_S),
        ({"moving": 0.9, "leaving": 0.8}, LEAVING_S),
        ({"inside": 0.2}, LEAVING_S),
    ],
)
def test_the_last_fix_decides_how_long_a_silent_device_is_at_home_unless_the_operator_has(last, seconds):
    for given, expected in ((None, seconds), (60, 60)):
        presence, said = watching(given)
        presence.record_fix("phone", replace(ASLEEP, **last))
        assert away_at(presence, said) == expected
        assert said == [(True, "bedroom"), (False, "")]


def test_a_start_announces_nothing_until_a_device_has_had_its_time():
    assert away_at(*watching()) == LEAVING_S


def test_time_in_which_no_router_was_heard_counts_against_nobody():
    presence, said = watching(60)
    presence.record_fix("phone", ASLEEP)
    presence.expire(0)
    assert away_at(presence, said, start=1000) == 1060


@pytest.mark.parametrize(
    ("seen", "age_s", "given", "seconds"),
    [
        (ASLEEP, 3600, None, RESTING_S - 3600),
        (ASLEEP, RESTING_S, None, LEAVING_S),
        (ASLEEP, 5, 60, 60),
        (replace(ASLEEP, leaving=1), 5, None, LEAVING_S),
    ],
)
def test_a_restart_keeps_a_sleeping_phone_in_its_room_for_the_rest_of_its_time(seen, age_s, given, seconds):
    presence, said = watching(given)
    presence.resume("phone", last_seen_json(seen), age_s)
    assert said == [(True, "bedroom")] * (seconds > 60)
    assert away_at(presence, said) == seconds


def test_a_hub_that_restarts_finds_a_sleeping_phone_where_it_was(flat, tmp_path):
    state, resting = tmp_path / "state.json", {router: steps[:1] for router, steps in flat.steps.items()}
    with running_hub(flat.default_model, state=state) as (hub, seen), Feeder(hub.address, resting):
        first = seen.fix().time
        seen.fix(lambda fix: fix.time > first + 1 and fix.moving < 0.1)
    before = seen.presence[-1]
    with running_hub(flat.default_model, state=state) as (hub, seen):
        seen.health()
    assert seen.presence == [before] == [(PHONE.name, True, before[2])]
