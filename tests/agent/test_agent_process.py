"""`csiloc-agent` as a process on loopback."""

import re
import subprocess
import time

import numpy as np
import pytest

from edge import __version__
from edge.agent import cli
from edge.agent.backlog import MAX_AGE_S
from edge.agent.wire import Counters
from edge.hub.sources.nexmon.keys import add_key
from tests.support.radio.nexmon import DEVICE, START, packet, payload, pcap, pcapng, recording
from tests.support.router.collector import Sink, agent, agent_command
from tests.support.waiting import DEADLINE_S, free_port, wait_for


def contents(records):
    return [content[42:] for _, content in records]


def test_a_replay_waits_for_the_hub_loses_nothing_and_ends(tmp_path):
    ours = recording(20)
    (tmp_path / "hall.pcapng").write_bytes(pcapng(sorted(ours + recording(5, sender=DEVICE + 1))))
    address = f"tcp://127.0.0.1:{free_port()}"
    flags = "--pcap", tmp_path / "hall.pcapng", "--speed", 20, "--device", "2-0-0-0-0-1"
    with agent(tmp_path, address, *flags) as process:
        process.logged("does not answer")
        opened = time.monotonic()
        with Sink(address) as sink:
            assert process.process.wait(DEADLINE_S) == 0
            last = sink.beat(lambda heartbeat: heartbeat.counters.sent == 80)
    assert sink.payloads == contents(ours)
    assert (last.router, last.version, last.counters) == ("hall", __version__, Counters(100, unlisted=20, sent=80))
    assert {batch.boot for batch in sink.batches} == {last.boot}
    assert opened < sink.times[0] and all(np.frombuffer(batch.times).max() <= batch.clock for batch in sink.batches)
    assert sink.times - sink.times[0] == pytest.approx([(at - START) / 20 for at, _ in ours], abs=1e-6)


def test_a_replay_loses_nothing_to_a_slow_hub(tmp_path):
    records = recording(1) * 3000
    (tmp_path / "hall.pcap").write_bytes(pcap(records))
    with (
        Sink(rcvhwm=1, rcvbuf=1 << 16) as sink,
        agent(tmp_path, sink.address, "--pcap", tmp_path / "hall.pcap") as process,
    ):
        wait_for(lambda: sink.read(most=2) and process.process.poll() is not None, "the replay to end")
        assert process.process.returncode == 0
        assert sink.take(len(records)) == contents(records)


def test_a_pipe_that_ends_delivers_what_the_hub_has_yet_to_read():
    records = recording(1) * 700  # More than the kernel's buffers take, and less than the agent may hold.
    with Sink(rcvhwm=1, rcvbuf=1 << 12) as sink:
        command = agent_command(sink.address, "--pcap", "-")
        with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            sink.beat()
            process.stdin.buffer.write(pcap(records))
            process.stdin.close()
            wait_for(lambda: sink.read(most=1) and process.poll() is not None, "the agent to end")
            sent = int(re.search(r"(\d+) sent", process.stderr.read())[1])
        assert process.returncode == 0 and len(sink.take(sent)) == sent > 0


def test_while_the_hub_is_away_old_datagrams_are_dropped_and_then_the_agent_comes_back(tmp_path):
    address, state = f"tcp://127.0.0.1:{free_port()}", tmp_path / "agent"
    (tmp_path / "problem").write_text("the radio is off; turn it on\n")
    (tmp_path / "radio_boot").write_text("first\n")
    command = agent_command(address, "--pcap", "-", "--state", tmp_path)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, bufsize=0) as process:

        def capture(sequence):
            process.stdin.write(pcap([(START, packet(payload(sequence=sequence)))])[24 if sequence else 0 :])

        with Sink(address) as sink:
            first = sink.beat()
            capture(0)
            assert sink.take(1) == [payload(sequence=0)]
        assert (first.problems, first.radio_boot) == (("the radio is off; turn it on",), "first")
        wait_for(lambda: "hub connected" not in state.read_text())
        captured = time.monotonic()
        capture(1)
        wait_for(lambda: "expired 1" in state.read_text())
        assert time.monotonic() - captured > MAX_AGE_S
        (tmp_path / "problem").write_text("\n")
        with Sink(address) as sink:
            again = sink.beat()
            capture(2)
            assert sink.take(1) == [payload(sequence=2)]
        assert (again.boot, again.problems, sink.batches[0].first) == (first.boot, (), 2)
        process.terminate()
        assert process.wait(DEADLINE_S) == 0


GOOD = pcap(recording(1))


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (None, "", "hall.pcap: No such file"),
        (b"", "", "hall.pcap: holds no whole Nexmon datagram"),
        (b"12:00:00.1 IP 10.10.10.10.5500 > 255.255.255.255.5500: UDP", "", "byte 0: not a pcap.*given -w"),
        (pcap(recording(1), snaplen=96), "", "holds no whole Nexmon datagram"),
        (b"abc", "", "holds no whole Nexmon datagram"),
        (GOOD[:100], "", "holds no whole Nexmon datagram"),
        (pcap([], link=127), "", "link type 127"),
        (GOOD[:24] + b"\xff" * 40, "", "byte 24: a record claims"),
        (b"\x1f\x8b" + bytes(40), "", "compressed file is damaged"),
        (GOOD, "--speed 0", "--speed 0: out of range"),
        (GOOD, "--max-rate nan", "--max-rate nan: out of range"),
        (GOOD, "--start-at 5", "Unix seconds"),
        (GOOD, "--pcap - --speed 2", "only a file is replayed"),
        (GOOD, "--device 02:00", "not a MAC address"),
        (GOOD, "--hub 127.0.0.1:5555", "tcp://HOST:PORT"),
        (GOOD, "--hub tcp://127.0.0.1:65536", "tcp://HOST:PORT"),
        (GOOD, "--name=", "--name"),
        (GOOD, "--state absent", "no such folder"),
        (GOOD, "--key hall.pcap", "not a key file"),
        (GOOD, "--key keys/routers/hall.public", "not a router's secret"),
        (GOOD, "--key keys/hub.secret", "not a router's secret"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named_before_the_hub_is_dialled(tmp_path, monkeypatch, capsys, caplog, content, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(cli.signal, "signal", lambda *_: None)
    add_key("keys", "hall")
    if content is not None:
        (tmp_path / "hall.pcap").write_bytes(content)
    with Sink() as sink:
        assert cli.main(["--name", "hall", "--hub", sink.address, "--pcap", "hall.pcap", *flags.split()]) == 2
        assert not sink.read().heartbeats and not caplog.text
    assert re.fullmatch(f"csiloc-agent: .*{message}.*\n", capsys.readouterr().err)
