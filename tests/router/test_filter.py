"""Whose frames, and which, the hooks have the firmware report; and what counts as heard."""

import base64
import sys

import pytest

from edge.agent.devicelist import EVERY_SENDER
from edge.csi.channels import chanspec
from edge.hub.sources.nexmon.keys import add_key, router_secret
from edge.router.bundle import Collector, make_bundle
from edge.router.params import QOS_DATA, parameter_block
from edge.site import parse_site
from tests.support.radio.nexmon import DEVICE
from tests.support.router.chain import HUB, pick_a_device
from tests.support.router.merlin import SITE, Merlin
from tests.support.waiting import wait_for

LISTED = frozenset([DEVICE.to_bytes(6)])


def params(senders, first_byte=None, channel=(157, 80), cores=0b1111):
    return base64.b64encode(parameter_block(chanspec(*channel), cores, 1, senders, first_byte)).decode()


def test_the_stall_probes_beacons_do_not_count_as_a_device(router):
    router.install(devices=(), all_devices=True).selection.follow(LISTED, 0)
    router.devices_send = False
    status = router.tick(8).hooks("status").stdout
    assert " 1 sent" in status and "collecting" not in status
    assert "no device was heard" in status and "Wi-Fi 6" in status
    router.devices_send = True
    assert "collecting from 1 of 1 devices" in router.tick().hooks("status").stdout
    router.devices_send = False
    assert "no device was heard" in router.tick(6).hooks("status").stdout


def test_the_hubs_list_reaches_the_firmware_without_waiting_for_a_tick(router):
    radio_boot = router.install(devices=(), frames="auto").says("radio_boot")
    assert "--follow-hub" in router.get("agent_words") and router.get("params") == params([0], QOS_DATA)
    many = frozenset((DEVICE + number).to_bytes(6) for number in range(5))
    for addresses, expected in [
        (LISTED | {EVERY_SENDER}, params([])),
        (LISTED, params([DEVICE])),
        (many, params([], QOS_DATA)),
        (frozenset(), params([0])),
    ]:
        router.selection.follow(addresses, router.now)
        wait_for(lambda expected=expected: router.report() or router.get("params") == expected, expected)
    assert router.says("radio_boot") == radio_boot and len(router.calls("wl up")) == 2


def test_a_device_is_picked_and_added_with_no_new_bundle(tmp_path):
    add_key(tmp_path / "keys", "hall")
    collector = Collector("hall", HUB, router_secret(tmp_path / "keys", "hall"))
    pick_a_device(tmp_path, make_bundle(parse_site(SITE, "site"), collector, {}), [sys.executable, "-P"])


def test_other_frames_are_collected_while_no_data_comes(router):
    router.install(frames="auto").devices_send = False
    assert router.tick().get("params") == params([DEVICE])
    router.devices_send = True
    assert router.tick().get("params") == params([DEVICE], QOS_DATA)
    assert "frames     data (auto)" in router.hooks("status").stdout


def test_a_bundle_for_any_frames_never_filters_them(router):
    assert router.install(frames="any").get("params") == router.tick().get("params") == params([DEVICE])


@pytest.mark.parametrize("said", ["any $(reboot)", "any AAAA", f"off {'A' * 38}==", f"any {'A' * 38}== -s2"])
def test_the_hooks_take_nothing_but_a_filter_from_the_agent(router, said):
    router.install().agent_beats = False
    calls = router.calls()
    (router.state / "agent").write_text(f"beats 1\nfilter {said}\n")
    assert router.tick().calls() == calls


@pytest.mark.parametrize("channel", [(6, 20), (11, 40)])
def test_a_site_at_2_4_ghz_uses_the_other_radio(tmp_path, channel):
    with Merlin(tmp_path / "router", "eth5") as router:
        router.install(site=SITE.replace("157", str(channel[0])).replace("80", str(channel[1])))
        status = router.tick().hooks("status")
        assert status.returncode == 0 and "collecting" in status.stdout and "less well attested" in status.stdout
        assert router.get("params") == params([DEVICE], QOS_DATA, channel, 0b1011)
        assert "--interface\neth5" in router.get("agent_words")
