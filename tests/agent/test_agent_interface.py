"""Live capture, down a veth that has both ends in a network namespace of the test's own."""

import socket
import struct
import subprocess
import time

import pytest

from edge.agent.errors import AgentError
from edge.agent.interface import Interface
from edge.agent.pcap import CaptureParser
from edge.hub.background import running
from edge.hub.config.settings import Settings
from edge.hub.daemon import Hub
from edge.hub.outputs.listener import Listener
from edge.hub.sources.nexmon.keys import add_key
from tests.support.radio.nexmon import packet, payload
from tests.support.router.collector import ROUTER, Sink, add_veth, agent, agent_command, ip, own_network
from tests.support.tools import need
from tests.support.waiting import DEADLINE_S, wait_for

CSI = payload()
OTHER_TRAFFIC = [
    packet(CSI, port=5501),
    packet(CSI, protocol=6),
    packet(CSI, fragment=0x2000),
    packet(CSI, fragment=1),
    packet(b"not Nexmon's, though on its port"),
    packet(CSI[:17]),
    packet(CSI * 2),
    packet(CSI)[:12] + b"\x08\x06" + packet(CSI)[14:],
]


@pytest.fixture
def air():
    with own_network(), add_veth() as air:
        yield air


def frames_in(path):
    data, at = path.read_bytes(), 24
    while at < len(data):
        (length,) = struct.unpack_from("<I", data, at + 8)
        yield data[at + 16 : at + 16 + length]
        at += 16 + length


def read_all(interface):
    found = []
    while datagrams := interface.read(0.05):
        found += datagrams
    return found


def test_real_frames_reach_the_hub_byte_for_byte_among_other_traffic(shared, tmp_path, air):
    class Taken(Listener):
        def on_heard(self, heard):
            taken.extend((heard.router, row.tobytes()) for row in heard.payloads)

    taken, expected = [], []
    (tmp_path / "site.toml").write_text('name = "s"\noutline = [[0, 0], [4, 0], [4, 4]]\n[[router]]\nname = "hall"\n')
    key = add_key(tmp_path / "keys", "hall")
    settings = Settings(listen="tcp://127.0.0.1:5555", keys=tmp_path / "keys", max_age_s=DEADLINE_S)
    hub = Hub(settings, tmp_path / "site.toml", [Taken()])
    with running(hub), agent(tmp_path, hub.address, "--interface", ROUTER, "--key", key) as process:
        process.logged("connected")
        for name in ("ac86u_80_ubi_tof_mixed", "relaid_ac86u_80_rssi_4x1", "ac86u_80_old_20in80", "pi_40_rssi"):
            path = shared / "captures" / f"{name}.pcap"
            for index, frame in enumerate(frames_in(path)):
                air.send(frame)
                air.send(OTHER_TRAFFIC[index % len(OTHER_TRAFFIC)])
            expected.extend(("hall", content) for _, content in CaptureParser(name).feed(path.read_bytes()))
            wait_for(lambda: len(taken) >= len(expected), lambda: f"{len(expected)} datagrams; {len(taken)} came")
    assert len(taken) == 160 + 396 + 293 + 81
    assert taken == expected


def test_the_kernel_keeps_other_traffic_and_our_own_from_the_agent(air):
    interface = Interface(ROUTER)
    for frame in OTHER_TRAFFIC:
        air.send(frame)
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0) as outgoing:
        outgoing.sendto(packet(CSI), (ROUTER, 0))
    air.send(packet(CSI)[:500])
    air.send(packet(CSI) + b"more")
    assert [content for _, content in wait_for(lambda: read_all(interface))] == [CSI]


def test_a_stalled_agent_stamps_frames_with_their_arrival_and_counts_the_kernels_drops(air):
    def stamped_on_arrival():
        air.send(frame)
        return time.monotonic() > read_all(interface)[-1][0]

    interface, frame, count = Interface(ROUTER), packet(CSI), 15_000
    wait_for(stamped_on_arrival, "the kernel to turn its stamps on")
    before = time.monotonic()
    for _ in range(count):
        air.send(frame)
    after = time.monotonic()
    stamps = [stamp for stamp, _ in read_all(interface)]
    assert before - 1 < min(stamps) and max(stamps) < after
    assert interface.kernel_drops() == count - len(stamps) > 0
    assert interface.kernel_drops() == 0


def test_capture_goes_on_after_the_interface_went_down_or_away():
    def heard(air):
        air.send(packet(CSI))
        return read_all(interface)

    with own_network():
        with pytest.raises(AgentError, match="no such interface; choose one of lo"):
            Interface(ROUTER)
        interface = Interface(ROUTER, must_exist=False)
        for _ in range(2):
            assert not read_all(interface) and "no interface eth6" in interface.problem
            with add_veth() as air:
                wait_for(lambda: heard(air))
                assert not interface.problem
                ip(f"link set {ROUTER} down")
                assert not read_all(interface)
                ip(f"link set {ROUTER} up")
                wait_for(lambda: heard(air))
            ip(f"link delete {ROUTER}")
            read_all(interface)


def test_a_real_tcpdump_pipe(air):
    dump = [need("tcpdump"), "-i", ROUTER, "--immediate-mode", "-U", "-c", "4", "-w", "-", "udp", "port", "5500"]
    sent = [payload(core) for core in range(4)]
    with Sink() as sink, subprocess.Popen(dump, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as tcpdump:
        process = subprocess.Popen(agent_command(sink.address, "--pcap", "-"), stdin=tcpdump.stdout)
        try:
            assert b"listening" in tcpdump.stderr.readline()
            sink.beat()
            for content in sent:
                air.send(packet(content))
            assert sink.take(4) == sent
            assert process.wait(DEADLINE_S) == 0
        finally:
            process.kill()
            tcpdump.kill()
