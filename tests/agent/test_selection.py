"""Which kinds of frame the agent asks for, and the check of the hub's list."""

import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.agent.devicelist import EVERY_SENDER, MAX_ADDRESSES, decode_list, encode_list, list_endpoint
from edge.agent.packets import is_legacy
from edge.agent.pcap import CaptureParser
from edge.agent.selection import Selection
from edge.agent.uplink import MAX_INCOMING_BYTES
from edge.agent.wire import Counters, WireError
from edge.hub.config.settings import MAX_DEVICES
from tests.support.radio.nexmon import DEVICE, payload

LAPTOP, PHONE = DEVICE.to_bytes(6), (DEVICE + 1).to_bytes(6)
DATA = payload()
LEGACY = DATA[:18] + b"\1" + DATA[19:]


def sent_by(sender, content):
    return 0.0, content[:4] + sender + content[10:]


def run(selection, seconds, sends):
    """The kinds that are asked for in each second, when the firmware gives only those of `sends(second)`."""
    kinds = []
    for now in range(seconds):
        kinds.append(selection.frames(now))
        given = [sent_by(*it) for it in sends(now) if kinds[-1] == "any" or it[1] is DATA]
        selection.apply(given, Counters(), now)
    return kinds


@pytest.mark.parametrize(
    ("name", "legacy"),
    [
        ("pi_80_rssi_blockack", True),
        ("pi_20_rssi", True),
        ("pi_40_rssi", True),
        ("relaid_ac86u_80_rssi_4x1", False),
        ("ac86u_80_old_20in80", False),
        ("ac86u_80_ubi_4x1_routerA", False),
    ],
)
def test_legacy_frames_are_told_in_real_captures_that_say(shared, name, legacy):
    datagrams = CaptureParser(name).feed((shared / f"captures/{name}.pcap").read_bytes())
    assert {is_legacy(content) for _, content in datagrams} == {legacy}


def test_a_device_that_sends_data_is_collected_by_its_data_alone():
    kinds = run(Selection([LAPTOP], False, "auto", 0), 700, lambda _: [(LAPTOP, DATA), (LAPTOP, LEGACY)])
    assert set(kinds[1:]) == {"data"}


def test_a_wi_fi_6_phone_that_comes_home_is_found_and_kept_while_it_stays():
    def sends(second):
        return [(LAPTOP, DATA)] + [(PHONE, LEGACY)] * (100 <= second < 500)

    kinds = run(Selection([LAPTOP, PHONE], False, "auto", 0), 900, sends)
    assert [second for second in range(1, 900) if kinds[second] != kinds[second - 1]] == [10, 300, 559, 600, 610]


@pytest.mark.parametrize(("frames", "kept"), [("auto", 2), ("any", 3), ("data", 3)])
def test_other_frames_are_left_out_only_beside_their_own_devices_data(frames, kept):
    datagrams, counters = [sent_by(LAPTOP, DATA), sent_by(PHONE, LEGACY), sent_by(LAPTOP, LEGACY)], Counters()
    selection = Selection([LAPTOP, PHONE], False, frames, 0)
    assert selection.apply(datagrams, counters, 0) == datagrams[:kept] and counters.capped == 3 - kept
    assert selection.apply(datagrams[2:], counters, 2) == datagrams[2:]


def test_the_longest_list_fits():
    addresses = {(DEVICE + number).to_bytes(6) for number in range(MAX_DEVICES)} | {EVERY_SENDER}
    assert decode_list(message := encode_list(addresses)) == addresses and len(message) < MAX_INCOMING_BYTES - 100
    assert [list_endpoint(it) for it in ("tcp://hub:5555", "tcp://[::1]:65000")] == [
        "tcp://hub:6555",
        "tcp://[::1]:64000",
    ]


@pytest.mark.parametrize(
    "data",
    [
        b"",
        b"reboot; rm -rf",
        encode_list([PHONE])[:-1],
        encode_list([PHONE]) + LAPTOP,
        encode_list([PHONE]).replace(b"L\1", b"L\2"),
        encode_list([bytes(6)]),
        encode_list([bytes.fromhex("01005e000001")]),
        encode_list([PHONE] * (MAX_ADDRESSES + 1)),
    ],
    ids=len,
)
def test_what_is_not_a_list_of_addresses_is_refused(data):
    with pytest.raises(WireError):
        decode_list(data)


@given(st.integers(0, 8), st.binary(max_size=48))
def test_any_bytes_give_addresses_or_a_refusal(count, body):
    try:
        addresses = decode_list(b"CSIL\1\3" + struct.pack("<H", count) + body)
    except WireError:
        return
    assert len(body) == 6 * count and all(len(address) == 6 and address in body for address in addresses)
