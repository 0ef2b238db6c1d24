"""The agent's parts that need no socket: its capture parser, its sources, its filter and its backlog."""

import gzip
import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge.agent import backlog, filtering
from edge.agent.errors import AgentError
from edge.agent.filtering import DatagramFilter
from edge.agent.pcap import CaptureParser
from edge.agent.sources import Pipe, Replay
from edge.agent.wire import MAX_DATAGRAMS, Counters, decode
from edge.csi import parse_datagrams, read_capture
from tests.support.radio.nexmon import DEVICE, LINKS, START, packet, payload, pcap, pcapng, recording, stacked

PAYLOADS = [payload(core, bandwidth=20) for core in range(4)]
RECORDS = [(START + 0.25 * index, packet(content)) for index, content in enumerate(PAYLOADS)]


def played(source):
    found = []
    while not source.ended:
        found += source.read(1.0)
    return found


def test_importing_the_agent_loads_only_the_standard_library_and_pyzmq():
    program = (
        "import sys, zmq; before = set(sys.modules); import edge.agent.cli, edge.agent.forward, edge.agent.interface;"
        "print(*set(sys.modules) - before)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    foreign = {name for name in loaded if name.partition(".")[0] not in {*sys.stdlib_module_names, "zmq"}}
    assert {name for name in foreign if not name.startswith("edge.agent")} == {"edge"}


def test_every_real_capture_gives_what_the_hubs_reader_gives(shared):
    for name, expected in json.loads((shared / "captures/expected.json").read_text()).items():
        path = shared / "captures" / name
        times, payloads = zip(*CaptureParser(name).feed(path.read_bytes()), strict=True)
        assert len(payloads) == expected["datagrams"]
        assert np.array_equal(parse_datagrams(stacked(payloads), np.array(times)).csi, read_capture(path).csi)
        assert times == pytest.approx(read_capture(path).time, abs=1e-6)


@given(
    write=st.sampled_from([pcap, pcapng]),
    link=st.sampled_from(sorted(set(LINKS) - {"loopback"})),
    order=st.sampled_from("<>"),
    ticks=st.sampled_from([10**6, 10**9]),
    piece=st.integers(1, 700),
)
def test_any_wrapping_in_pieces_of_any_size_gives_the_same_datagrams(write, link, order, ticks, piece):
    others = [packet(PAYLOADS[0], link, **ip) for ip in ({"port": 53}, {"protocol": 6}, {"fragment": 0x2000})]
    others += [packet(b"not Nexmon's, though on its port", link), packet(PAYLOADS[0], link)[:96], b""]
    ours = [packet(content, link, options=bytes(4 * index)) + b"\xaa" * 4 for index, content in enumerate(PAYLOADS)]
    records = [(START + 0.25 * index, content) for index, content in enumerate(ours + others)]
    data, parser = write(records, LINKS[link][0], order, ticks), CaptureParser("file")
    found = [item for at in range(0, len(data), piece) for item in parser.feed(data[at : at + piece])]
    assert found == [(START + 0.25 * index, content) for index, content in enumerate(PAYLOADS)]
    assert not parser.mid_record


def test_pcapng_sections_may_differ_in_byte_order_resolution_and_offset():
    data = pcapng(RECORDS[:2], ticks=2**10, offset=1000) + pcapng(RECORDS[2:], order=">")
    assert [time for time, _ in CaptureParser("file").feed(data)] == [time for time, _ in RECORDS]


@given(st.sampled_from([pcap, pcapng]), st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), max_size=6))
def test_a_damaged_capture_is_refused_or_gives_only_bytes_that_it_holds(write, damage):
    data = bytearray(write(RECORDS))
    for at, value in damage:
        data[at] = value
    with suppress(AgentError):
        assert all(content in data and np.isfinite(at) for at, content in CaptureParser("file").feed(bytes(data)))


def test_a_replay_keeps_the_pace_and_the_offsets_but_not_a_step_of_the_clock(tmp_path):
    times = [START, START + 1, START + 1e8, START + 1e8 + 2]
    path = tmp_path / "hall.pcap.gz"
    path.write_bytes(gzip.compress(pcap([(at, content) for at, (_, content) in zip(times, RECORDS, strict=True)])))
    start, unix = time.monotonic(), time.time()
    stamps, payloads = zip(*played(Replay(path, speed=100, start_at=unix - 50, origin=START - 500)), strict=True)
    assert list(payloads) == PAYLOADS
    assert np.diff(stamps) == pytest.approx([0.01, 0, 0.02], abs=1e-6)
    assert stamps[0] == pytest.approx(start - 50 + 5, abs=1)


def test_a_replay_gives_nothing_early(tmp_path):
    (tmp_path / "hall.pcap").write_bytes(pcap(RECORDS))
    source = Replay(tmp_path / "hall.pcap", speed=10)
    while not source.ended:
        assert all(stamp <= time.monotonic() for stamp, _ in source.read(0.001))


@pytest.mark.parametrize("pack", [bytes, lambda data: gzip.compress(data, 0)])
def test_a_cut_file_gives_what_it_has_with_a_warning(tmp_path, caplog, pack):
    (tmp_path / "hall.pcap").write_bytes(pack(pcap(RECORDS))[:-30])
    assert [content for _, content in played(Replay(tmp_path / "hall.pcap", 1000))] == PAYLOADS[:3]
    assert "cut short" in caplog.text


def test_a_pipe_is_stamped_with_the_present_whatever_its_clock_says():
    out, into = os.pipe()
    os.write(into, pcap(recording(1, start=86400.0)))
    os.close(into)
    before = time.monotonic()
    stamps = [stamp for stamp, _ in played(Pipe(out, "pipe"))]
    os.close(out)
    assert before <= stamps[-1] <= time.monotonic()
    assert np.diff(stamps) == pytest.approx([1e-3] * 3, abs=1e-6)


def frames(rate_hz, seconds, sender=DEVICE, sequence=lambda index: index):
    times = np.arange(0, seconds, 1 / rate_hz) + np.random.default_rng(0).uniform(0, 0.2 / rate_hz, rate_hz * seconds)
    return [
        (at + core * 1e-3, payload(core, 0, sequence(index), sender, csi=bytes(12)))
        for index, at in enumerate(times)
        for core in range(4)
    ]


def test_only_listed_devices_pass():
    counters, ours = Counters(), frames(10, 1)
    assert DatagramFilter([DEVICE.to_bytes(6)]).apply(sorted(ours + frames(20, 1, DEVICE + 1)), counters) == ours
    assert counters == Counters(captured=120, unlisted=80)


@pytest.mark.parametrize("sequence", [lambda index: index, lambda index: index // 3, lambda _: 0xFFF])
def test_the_cap_passes_whole_frames_of_each_device_and_spares_a_slower_one(sequence):
    counters, slow = Counters(), frames(10, 5, DEVICE + 1)
    passed = DatagramFilter(max_rate_hz=10).apply(sorted(frames(100, 5, sequence=sequence) + slow), counters)
    fast = [content[13] for _, content in passed if content[4:10] == DEVICE.to_bytes(6)]
    assert fast == [0, 1, 2, 3] * (len(fast) // 4) and 50 <= len(fast) // 4 <= 52
    assert set(slow) <= set(passed)
    assert counters.capped == 2000 - len(fast)


def test_the_cap_keeps_real_frames_whole(shared):
    datagrams = CaptureParser("file").feed((shared / "captures/ac86u_80_ubi_4x1_routerA.pcap").read_bytes())
    rate_hz = len(datagrams) / 4 / (datagrams[-1][0] - datagrams[0][0])
    cores = [content[12] >> 2 for _, content in DatagramFilter(max_rate_hz=rate_hz / 4).apply(datagrams, Counters())]
    assert cores == [0, 1, 2, 3] * (len(cores) // 4) and 0 < len(cores) < len(datagrams) / 3


def test_a_flood_of_senders_does_not_grow_the_filter():
    capped = DatagramFilter(max_rate_hz=10)
    capped.apply(
        [(0.0, payload(sender=sender, csi=bytes(12))) for sender in range(3 * filtering.MAX_SENDERS)], Counters()
    )
    assert len(capped._limits) == filtering.MAX_SENDERS


def sent_by(waiting, now):
    messages = []
    waiting.send(lambda message: messages.append(decode(message)) or True, now)
    return messages


def test_batches_hold_one_length_and_are_numbered():
    waiting = backlog.Backlog("hall", 1, Counters())
    waiting.add([(0.0, bytes(20))] * (MAX_DATAGRAMS + 1) + [(0.0, bytes(30))], 0.0)
    waiting.send(lambda _: False, 0.1)
    shapes = [(batch.first, batch.count, batch.size, batch.clock) for batch in sent_by(waiting, 0.2)]
    assert shapes == [(0, MAX_DATAGRAMS, 20, 0.2), (MAX_DATAGRAMS, 1, 20, 0.2), (MAX_DATAGRAMS + 1, 1, 30, 0.2)]


def test_the_oldest_are_dropped_by_age_and_by_bytes_and_leave_a_gap():
    waiting = backlog.Backlog("hall", 1, counters := Counters())
    for now in (0.0, 0.5, 1.0):
        waiting.add([(now, bytes(1000))] * 4, now)
    waiting.expire(0.25 + backlog.MAX_AGE_S)
    assert [batch.first for batch in sent_by(waiting, 2.0)] == [4, 8]
    assert counters == Counters(expired=4, sent=8)
    waiting.add([(2.0, bytes(1000))] * 10_000, 2.0)
    waiting.expire(2.0)
    kept = sent_by(waiting, 2.0)
    assert 0.9 * backlog.MAX_BYTES < sum(len(batch.payloads) for batch in kept) <= backlog.MAX_BYTES
    assert kept[-1].first + kept[-1].count == counters.expired + counters.sent == 10_012
