"""`csiloc inspect`: the figures, and each problem that it names."""

import json

import numpy as np
import pytest

from edge.cli import main
from edge.csi.summary import summarise
from tests.support.radio.nexmon import START, packet, payload, pcap, recording

FLAT = np.full(256, 1000 << 18, "<u4")


def healthy(**changes):
    return recording(**{"csi": FLAT.tobytes()} | changes)


def test_a_healthy_capture_in_words_and_as_json(tmp_path, capsys):
    path = tmp_path / "ap1.pcap"
    stranger = healthy(frames=2, start=START + 0.05, sender=0xEE, powers=(-70, -71, -72, -73))
    path.write_bytes(pcap(sorted([*healthy(), *stranger, (START, b"other")])))
    assert main(["inspect", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "chip": "4366c0",
        "bandwidth": 80,
        "header": "rssi",
        "datagrams": 48,
        "other_records": 1,
        "senders": 2,
        "frames": 12,
        "duplicates": 0,
        "start": START,
        "seconds": 0.903,
        "channels": ["157/80"],
        "cores": [0, 1, 2, 3],
        "streams": 1,
        "most_heard": [
            {"sender": "02:00:00:00:00:01", "frames": 10, "power_dbm": -48},
            {"sender": "00:00:00:00:00:ee", "frames": 2, "power_dbm": -70},
        ],
        "problems": [],
    }
    assert main(["inspect", str(path)]) == 0
    words = " ".join(capsys.readouterr().out.split())
    assert "channel 157/80 frames 12 in 0.9 s" in words
    assert words.endswith("00:00:00:00:00:ee 2 frames -70 dBm problems none")


PROBLEMS = {
    "holds no CSI": [],
    "gives no RSSI": healthy(header="old"),
    "no received power": healthy(rssi=0, powers=(0, 0, 0, 0)),
    "does not name its chip": recording(chip="4339", chip_id=0xDEAD, cores=[0]),
    "channel changed": healthy() + healthy(start=START + 1, chanspec=0xE02A),
    "only 2 of 4 cores": healthy(cores=[0, 2]),
    "25% of the frames' cores are missing": healthy() + healthy(start=START + 1, cores=[0, 1]),
    "first spatial stream": [(START, packet(payload(stream=1)))],
    "only zeros": healthy(csi=bytes(1024)),
    "fill less than 80 MHz": healthy(csi=(FLAT * (np.arange(256) < 64)).tobytes()),
    "weaker than -80 dBm": healthy(powers=(-88, -85, -90, -87)),
    "no sequence number": healthy(sequence=lambda k: 4095),
    "went back by 101 s": healthy() + healthy(start=START - 100),
    "nothing came for 59 s": healthy() + healthy(start=START + 60),
    "clock was probably not set": healthy(start=1_525_572_000),
}


@pytest.mark.parametrize("expected", PROBLEMS)
def test_each_problem_is_named_alone_with_a_remedy(tmp_path, capsys, expected):
    (tmp_path / "ap1.pcap").write_bytes(pcap(PROBLEMS[expected]))
    (problem,) = summarise(tmp_path / "ap1.pcap")["problems"]
    assert expected in problem.partition("; ")[0]
    assert problem.partition("; ")[2]
    assert main(["inspect", str(tmp_path / "ap1.pcap")]) == 0
    assert problem in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(("cores", "problems"), [([0, 1, 3], []), ([0, 1], ["only 2 of 3 cores are collected"])])
def test_at_2_4_ghz_three_cores_are_all_that_there_are(tmp_path, cores, problems):
    (tmp_path / "ap1.pcap").write_bytes(
        pcap(healthy(cores=cores, bandwidth=20, chanspec=0x1006, csi=FLAT[:64].tobytes()))
    )
    assert [problem.partition(",")[0] for problem in summarise(tmp_path / "ap1.pcap")["problems"]] == problems


def test_what_is_no_capture_ends_with_one_message(tmp_path, capsys):
    (tmp_path / "ap1.pcap").write_text("listening on eth6, link-type EN10MB (Ethernet)\n")
    assert main(["inspect", str(tmp_path / "ap1.pcap")]) == 2
    output, message = capsys.readouterr()
    assert (output, message.count("\n")) == ("", 1)
    assert "ap1.pcap: is tcpdump's text output" in message
