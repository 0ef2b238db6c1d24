"""A person is where the device that they carry is, and a room holds people and no robots."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.hub.config.people import Person
from edge.hub.household.people import Whereabouts
from tests.support.hub.household import DEVICES, HALL, KITCHEN, STUDY, home


def leave(it, device, **others):
    it.live(8, **{device: (STUDY, 11.5)}, **others)
    it.hear(device, 11.9, moving=1.0, leaving=0.9)
    it.live(31, **others)


@pytest.mark.parametrize(("moves", "lies"), [("watch", "phone"), ("phone", "watch")])
def test_a_device_that_moves_wins_over_one_on_a_charger_and_keeps_its_owner_at_rest(moves, lies):
    with home() as it:
        it.live(5, **{lies: STUDY})
        it.live(8, **{lies: STUDY, moves: (STUDY, HALL)})
        assert (it.zone_of("Robin"), it.household.people["Robin"].device) == ("hall", moves)
        it.live(900, **{lies: STUDY, moves: HALL})
        it.live(900, **{lies: STUDY})  # The one that is carried has fallen asleep.
        assert it.zone_of("Robin") == "hall"
        it.live(4, **{lies: (STUDY, KITCHEN), moves: HALL})
        it.live(2, **{lies: KITCHEN, moves: HALL})
        assert it.zone_of("Robin") == "kitchen"


def test_no_wild_fix_flip_at_a_doorway_or_wandering_belief_takes_the_owner_away():
    with home() as it:
        it.live(8, phone=3.6, watch=(STUDY, HALL))
        for place in (
            {"x": KITCHEN + 1},
            {"x": 3.6},
            *[{"x": 4.4}] * 5,
            *[{"x": KITCHEN}] * 20,
            *[{"x": 8, "var_x": 9}] * 20,
        ):
            it.hear("phone", **place)
            it.live(watch=HALL)
            assert it.zone_of("Robin") == "hall"


def test_a_device_that_slept_on_its_way_is_carried_once_it_stays_far_away():
    with home() as it:
        it.live(5, phone=STUDY, watch=STUDY)
        it.live(60, phone=STUDY)
        it.live(6, phone=STUDY, watch=HALL)
        assert it.zone_of("Robin") == "hall"


def test_two_devices_that_are_carried_together_do_not_take_turns():
    with home() as it:
        it.live(phone=STUDY, watch=STUDY)
        for way in [(STUDY, HALL), (HALL, STUDY)] * 3:
            it.live(9, phone=way, watch=(way[0] + 0.7, way[1] + 0.7))
            assert it.household.people["Robin"].device == "phone"


def test_who_leaves_with_a_phone_is_away_though_the_watch_stays_and_also_after_a_restart(tmp_path):
    with home(tmp_path) as it:
        it.live(3, watch=STUDY)
        leave(it, "phone", watch=STUDY)
        away = it.household.people["Robin"]
        assert away == Whereabouts(False, last_zone="hall", device="phone", since=it.time - 31)
        assert it.household.rooms == {"study": (), "kitchen": (), "hall": ()}
    with home(tmp_path, now=1000) as it:
        it.live(5, watch=STUDY)
        assert it.household.rooms == {"study": (), "kitchen": (), "hall": None}
        it.live(60, watch=STUDY)
        assert it.household.people["Robin"] == away
        it.live(watch=STUDY, phone=HALL)
        assert it.zone_of("Robin") == "hall"


def test_a_device_that_runs_flat_where_it_lies_does_not_take_its_owner_away():
    with home(away_after_s=20) as it:
        it.live(8, phone=STUDY, watch=(STUDY, HALL))
        it.live(3, phone=STUDY, watch=HALL)
        it.live(30, phone=STUDY)
        assert it.zone_of("Robin") == "study"
        it.live(30)
        assert it.zone_of("Robin") is False


@pytest.mark.parametrize("away_after_s", [None, 300])
def test_a_restart_keeps_which_device_is_carried(tmp_path, away_after_s):
    with home(tmp_path, away_after_s=away_after_s) as it:
        it.live(8, phone=STUDY, watch=(STUDY, HALL))
        it.live(3, phone=STUDY, watch=HALL)
    with home(tmp_path, now=100, away_after_s=away_after_s) as it:
        it.live(3, phone=STUDY)
        assert it.zone_of("Robin") == (None if away_after_s else "hall")
        it.live(phone=STUDY, watch=HALL)
        assert it.zone_of("Robin") == "hall"


def test_a_room_follows_at_once_and_counts_no_robot():
    with home() as it:
        it.live(3, phone=STUDY, tablet=KITCHEN, robot=HALL)
        entered = it.time
        it.hear("phone", KITCHEN, sure=0.8)
        assert it.household.rooms == {"study": (), "kitchen": ("Robin", "Sam"), "hall": ()}
        assert it.household.people["Robin"] == Whereabouts(True, "kitchen", "", 0.8, "kitchen", "phone", entered)
        it.live(5, phone=KITCHEN)
        assert (it.household.people["Robin"].since, it.household.people["Robin"].confidence) == (entered, 0.9)
        it.hear("phone", KITCHEN, zone="")
        assert (it.zone_of("Robin"), it.household.people["Robin"].last_zone) == ("", "kitchen")


def test_a_blind_hub_does_not_know_and_sends_nobody_away():
    with home(away_after_s=5) as it:
        it.live(3, phone=STUDY, tablet=KITCHEN)
        before, it.blind = it.household.people, True
        it.live(60)
        assert it.household.people["Sam"] == Whereabouts(None, last_zone="kitchen", device="tablet")
        assert it.household.rooms == {"study": None, "kitchen": None, "hall": None}
        it.blind = False
        it.live()
        assert it.household.people == before


def test_a_renamed_person_stays_where_they_were_and_one_without_devices_is_away():
    with home() as it:
        it.live(8, phone=STUDY, watch=(STUDY, HALL), tablet=KITCHEN)
        before = it.household.people["Robin"]
        it.change(devices=DEVICES[:2], people=(Person("Rob", ("phone", "watch")), Person("Sam", ())))
        assert it.household.people["Rob"] == before and it.zone_of("Sam") is False
        assert it.household.rooms == {"study": (), "kitchen": (), "hall": ("Rob",)}


@given(st.lists(st.tuples(st.sampled_from(DEVICES), st.floats(0, 12), st.integers(0, 12)), max_size=25))
def test_everybody_is_where_one_of_their_devices_is_and_in_at_most_one_room(events):
    with home(away_after_s=10) as it:
        for device, x, seconds in events:
            it.hear(device.name, x, moving=x % 1, leaving=x / 12)
            it.live(1 + seconds)
            for name, devices in it.settings.people:
                person = it.household.people[name]
                report = it.health["devices"][person.device]
                assert person.device in devices and (person.home, person.zone) == (report["home"], report["zone"])
                rooms = [zone for zone, people in it.household.rooms.items() if name in (people or ())]
                assert rooms == [person.zone] * bool(person.home)
