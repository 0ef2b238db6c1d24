"""The hub's list on its way to real agents, over real sockets on loopback."""

import os
import socket
import subprocess
import sys
import tarfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
import zmq

from edge.agent import devicelist
from edge.agent.devicelist import EVERY_SENDER, HubList, encode_list, list_endpoint
from edge.agent.wire import Heartbeat, encode
from edge.hub.sources.nexmon.keys import add_key, revoke_key, router_secret, secret_path
from edge.survey import Senders
from tests.support.flat import SITE, codes, running_hub
from tests.support.radio.nexmon import DEVICE, START, packet, payload, pcap
from tests.support.router.collector import agent_command, own_network
from tests.support.waiting import DEADLINE_S, wait_for

RELEASED = Path(__file__).parents[2] / "released/router/hall.tar.gz"
HUB = "tcp://127.0.0.1:5555"
PHONE, TAG, STRANGER = DEVICE, DEVICE + 1, DEVICE + 2


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """In a network of the test's own, so that both ports are free."""
    monkeypatch.setattr("edge.hub.daemon.TICK_S", 0.05)
    monkeypatch.setattr("edge.agent.devicelist.HEARTBEAT_INTERVAL_S", 0.02)
    monkeypatch.chdir(tmp_path)
    Path("site.toml").write_text(SITE)
    for router in "ab":
        add_key("keys", router)
    with own_network():
        yield


class Overheard(Senders):
    """The picker, on a clock that the test moves, which also notes every sender that reaches the hub."""

    def __init__(self):
        super().__init__(lambda: self.now)
        self.now, self.arrived = 0.0, []

    def on_heard(self, heard):
        self.arrived += heard.sender.tolist()


@contextmanager
def on_air(command, hub, **options):
    """An agent that reads a pipe. Yields a function that waits until just these senders get through to the hub."""

    def forwards(*expected):
        def round_passes():
            hub.arrived = []
            process.stdin.write(pcap([(START, packet(payload(sender=it))) for it in (STRANGER, TAG, PHONE)])[24:])
            time.sleep(0.1)
            return hub.arrived == list(expected)

        wait_for(round_passes, lambda: f"{expected}, not {hub.arrived}")

    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0, **options) as process:
        try:
            process.stdin.write(pcap([]))
            yield forwards
        finally:
            process.kill()


def test_a_router_forwards_the_hubs_devices_and_every_sender_only_while_one_is_picked():
    picker = Overheard()
    command = agent_command(HUB, "--pcap", "-", "--follow-hub", "--key", secret_path("keys", "a"), name="a")
    with (
        running_hub(Path("site.toml"), picker, listen=HUB, keys=Path("keys")) as (hub, _),
        on_air(command, picker) as forwards,
    ):
        forwards(PHONE)
        picker.heard()
        forwards(STRANGER, TAG, PHONE)
        hub.track("tag", TAG)
        picker.now += 60
        forwards(TAG, PHONE)
        hub.untrack("tag")
        forwards(PHONE)


def test_a_replay_that_follows_the_hub_waits_for_its_list():
    picker, senders = Overheard(), (STRANGER, PHONE, TAG, PHONE)
    Path("a.pcap").write_bytes(pcap([(START, packet(payload(sender=it))) for it in senders]))
    with running_hub(Path("site.toml"), picker, listen=HUB):
        subprocess.run(agent_command(HUB, "--pcap", "a.pcap", "--follow-hub", name="a"), check=True, timeout=DEADLINE_S)
        wait_for(lambda: picker.arrived == [PHONE, PHONE], lambda: picker.arrived)


def test_a_released_agent_works_with_this_hub_and_opens_no_second_port():
    with tarfile.open(RELEASED) as archive:
        archive.extractall()
    picker, released = Overheard(), {"PYTHONPATH": os.path.abspath("csiloc/lib")}
    found = subprocess.check_output(
        [sys.executable, "-c", "import edge; print(edge.__file__)"], env=released, text=True
    )
    assert found.startswith(released["PYTHONPATH"])
    command = agent_command(HUB, "--pcap", "-", "--key", secret_path("keys", "a"), name="a")
    with (
        running_hub(Path("site.toml"), picker, listen=HUB, keys=Path("keys")) as (_, seen),
        on_air(command, picker, env=released) as forwards,
    ):
        forwards(STRANGER, TAG, PHONE)
        report = seen.health(lambda health: health["routers"]["a"]["heard"])["routers"]["a"]
        assert report["state"] == "ok" and report["rate"] > report["heard"]
        socket.create_server(("127.0.0.1", 6555)).close()


@contextmanager
def following(key=None):
    """A heartbeat that has the hub open its second port."""
    with zmq.Context() as context, closing(devicelist.client_socket(context, zmq.PUSH, HUB, key)) as push:
        push.connect(HUB)
        push.send(encode(Heartbeat("a", 1, 0.0, "1", follows=True)))
        yield


def test_only_a_router_that_asks_under_its_own_key_is_told(caplog):
    key = router_secret("keys", "a")
    with (
        running_hub(Path("site.toml"), listen=HUB, keys=Path("keys")) as (hub, _),
        following(key),
        closing(HubList("a", HUB, key, 0)) as own,
        closing(HubList("b", HUB, key, 0)) as borrowed,
        closing(HubList("a", HUB, None, 0)) as keyless,
    ):

        def logged(text):
            for asker in (own, borrowed, keyless):
                asker.poll(time.monotonic(), True)
            return text in caplog.text

        wait_for(lambda: logged("as 'b' with the key of 'a'") and own.addresses)
        revoke_key("keys", "a")
        wait_for(lambda: logged("was revoked"))
        hub.track("tag", TAG)
        wait_for(lambda: logged("with a revoked key") or logged("unknown or revoked"))
        assert (own.addresses, borrowed.addresses, keyless.addresses) == ({PHONE.to_bytes(6)}, None, None)


def test_a_second_port_that_is_taken_is_named_and_tried_again():
    with running_hub(Path("site.toml"), listen=HUB) as (_, seen), closing(HubList("a", HUB, None, 0)) as asker:
        with socket.create_server(("127.0.0.1", 6555)), following():
            seen.health(lambda health: "device_list" in codes(health))
        wait_for(lambda: asker.poll(time.monotonic(), True) or asker.addresses)


def test_a_router_keeps_its_list_through_nonsense_and_silence_but_not_every_sender():
    listed = {PHONE.to_bytes(6)}
    with zmq.Context() as context, context.socket(zmq.ROUTER) as hub, closing(HubList("a", HUB, None, 0)) as asker:
        hub.bind(list_endpoint(HUB))

        def answer(now, message):
            wait_for(lambda: asker.poll(now, True) or hub.poll(0))
            hub.send_multipart([hub.recv_multipart()[0], message])

        answer(0, encode_list(listed | {EVERY_SENDER}))
        assert wait_for(lambda: asker.poll(0, True) or asker.addresses) == listed | {EVERY_SENDER}
        answer(1, b"reboot")
        wait_for(lambda: asker.poll(1, True) or asker._refusal)
        asker.poll(6, True)
        assert asker.addresses == listed and "was refused" in asker.problem
        asker.poll(12, False)
        assert (asker.addresses, asker.problem) == (listed, "")


def test_a_hub_that_gives_no_list_is_named():
    with closing(HubList("a", HUB, None, 0)) as asker:
        asker.poll(6, True)
        assert asker.addresses is None and "tcp://127.0.0.1:6555; let that port through" in asker.problem
