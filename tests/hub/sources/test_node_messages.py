"""What the nodes' messages say, and whose they are."""

import json
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.csi.mac import identify
from edge.errors import InputError
from edge.hub.sources.nodes.listed import Listed
from edge.hub.sources.nodes.messages import News, read_message
from edge.hub.sources.nodes.roster import MAX_STRANGERS, OFFLINE_S, QUIET_S, Roster
from tests.support.nodes import SECRET

OWN = "csiloc/home/rssi/hall"
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.just(f"irk:{SECRET}"),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["id", "mac", "rssi", "name", "ver"]), inner),
)
TOPICS = (
    "espresense/devices/x/hall",
    "espresense/rooms/hall/telemetry",
    f"espresense/settings/irk:{SECRET}/config",
    OWN,
)


def read(topic, fields):
    return read_message(topic, json.dumps(fields).encode())


@pytest.mark.parametrize(
    ("topic", "fields", "rssi"),
    [
        ("espresense/devices/tile:1/hall", {"id": "tile:1", "mac": "aabbccddeeff", "rssi": -71, "raw": 3.1}, -71),
        ("espresense/devices/tile:1/hall", {"id": "tile:1", "rssi@1m": -59, "rssi": -71.37, "rxAdj": 20}, -71.37),
        (OWN, {"id": "tile:1", "rssi": "-71.5"}, -71.5),
        (OWN, [{"id": "TILE:1", "rssi": -71}], -71),
    ],
)
def test_a_report_keeps_its_power_as_it_was_sent(topic, fields, rssi):
    node, (report,), online, _ = read(topic, fields)
    assert (node, report.identity.key, report.rssi_dbm, online) == ("hall", identify("tile:1").key, rssi, True)


@pytest.mark.parametrize("rssi", [None, True, "near", 0, 71, -128, -200, float("nan"), -(10**400), [-71]], ids=type)
def test_a_report_without_a_power_is_refused(rssi):
    with pytest.raises(InputError, match='no "rssi"'):
        read(OWN, {"id": "a", "rssi": rssi})


def test_the_nodes_own_wifi_is_no_report():
    telemetry = {"ip": "192.168.1.9", "rssi": -55, "ver": "v4.0.6"}
    assert read("espresense/rooms/hall/telemetry", telemetry) == News("hall", version="v4.0.6")


@given(st.sampled_from(TOPICS), VALUES | st.fixed_dictionaries({"id": VALUES, "name": VALUES, "rssi": st.just(-60)}))
def test_any_message_is_read_or_refused_and_no_secret_comes_out(topic, fields):
    try:
        said = repr(read(topic, fields))
    except InputError as error:
        said = str(error)
    assert SECRET[:6] not in said


@given(st.sampled_from(TOPICS), st.binary() | st.just(b"[" * 16_000))
def test_bytes_that_are_no_json_hold_no_report(topic, payload):
    with suppress(InputError):
        assert not getattr(read_message(topic, payload), "reports", ())


def test_a_device_is_found_under_its_alias_either_way_round_and_by_a_fixed_mac():
    def key_of(id, **more):
        return listed.key_of(read(OWN, {"id": id, "rssi": -60, **more}).reports[0])

    listed, keys = Listed(), [identify(id).key for id in (f"irk:{SECRET}", "watch:bo", "aabbccddeeff")]
    listed.follow(keys)
    for id, alias in {f"irk:{SECRET}": "phone:ann", "irk:0123": "watch:bo", "irk:4567": "guest"}.items():
        listed.note(read(f"espresense/settings/{id}/config", {"id": alias, "name": "A name"}))
    assert [key_of("phone:ann"), key_of("irk:0123"), key_of("tile:aabbccddeeff", mac="aabbccddeeff")] == keys
    assert key_of("guest") is None and str(identify("guest").key) not in repr(vars(listed))
    listed.note(read_message(f"espresense/settings/irk:{SECRET}/config", b""))
    assert (key_of("phone:ann"), key_of(f"irk:{SECRET}")) == (None, keys[0])


def test_a_node_is_the_router_whose_name_gives_its_slug():
    roster = Roster()
    roster.expect(
        ["Living Room", "Küche", "Bo's room", "hall 1", "hall1", "寝室", "den"], {"office": "den", "loft": "attic"}, 0
    )
    slugs = ["living_room", "k_che", "bo_s_room", "hall_1", "hall1", "寝室", "office", "", "attic"]
    names = ["Living Room", "Küche", "Bo's room", "hall 1", "hall1", "寝室", "den", None, None]
    assert [(node := roster.find(slug)) and node.name for slug in slugs] == names


def test_a_node_is_offline_by_its_will_or_after_a_long_silence():
    def states(now):
        return [report["state"] for report in roster.report(now, cut_off=False).values()]

    (roster := Roster()).expect(["a", "b", "c"], {}, 0)
    roster.find("a").hear(News("a"), 1)
    roster.find("b").hear(News("b", online=False), 1)
    assert states(2) == ["ok", "offline", "starting"]
    assert states(2 * QUIET_S) == ["ok", "offline", "offline"]
    assert states(1 + OFFLINE_S) == ["offline"] * 3
    assert (roster.listened_until(9), roster.listened_until(OFFLINE_S)) == (9, 1 + QUIET_S)


def test_few_strangers_are_remembered_and_not_for_long():
    roster = Roster()
    for number in range(10 * MAX_STRANGERS):
        roster.note_stranger(f"n{number}", 0)
    assert (len(roster.strangers(1)), roster.strangers(OFFLINE_S)) == (MAX_STRANGERS, [])
