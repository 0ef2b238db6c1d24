"""Capture files in every wrapping, real and built here, whole and damaged."""

import gzip
import json
import struct
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.csi import assemble_frames, pcap, pcap_header, pcap_records, read_capture, stream_capture
from edge.csi.summary import summarise
from edge.errors import InputError
from tests.support.radio import nexmon

PAYLOADS = [nexmon.payload(k % 4, 0, 1 + k // 4, header="old") for k in range(12)]
VALUES = np.array([nexmon.samples(seed=(1 + k // 4) * 16 + k % 4 * 4)[1] for k in range(12)])
TIMES = nexmon.START + np.arange(12) / 64
RECORDS = [(time, nexmon.packet(payload)) for time, payload in zip(TIMES, PAYLOADS, strict=True)]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("captures") / "ap1.pcap"

    def save(content):
        path.write_bytes(content)
        return path

    return save


def assert_exact(datagrams, count=12):
    assert datagrams.csi.dtype == np.complex64
    assert np.array_equal(datagrams.csi, VALUES[:count])
    assert np.array_equal(datagrams.time, TIMES[:count])


def test_real_captures_give_their_counts_and_samples(shared):
    answers = json.loads((shared / "captures/expected.json").read_text())
    assert answers
    for name, expected in answers.items():
        subcarriers = expected.pop("first_datagram_raw_tones")
        assert summarise(shared / "captures" / name).items() >= expected.items(), name
        csi = read_capture(shared / "captures" / name).csi
        assert csi.shape == (expected["datagrams"], expected["bandwidth"] * 16 // 5)
        assert {
            subcarrier: [csi[0, int(subcarrier)].real, csi[0, int(subcarrier)].imag] for subcarrier in subcarriers
        } == subcarriers, name


def test_real_status_gives_the_same_powers_in_both_layouts(shared):
    trailer, in_bins = (
        assemble_frames(read_capture(shared / "captures" / name))
        for name in ("ac86u_80_ubi_4x4_static.pcap", "relaid_ac86u_80_rssi_4x1.pcap")
    )
    assert trailer.power_dbm[0].tolist() == [-50, -48, -50, -52]
    assert np.array_equal(trailer.power_dbm, in_bins.power_dbm[: len(trailer)])
    assert np.array_equal(trailer.csi[..., 3:], in_bins.csi[: len(trailer), :, 3:])
    assert (trailer.streams == 4).all()


@pytest.mark.parametrize("name", ["ac86u_80_old_20in80", "nexus5_80_old_1x3", "pi_20_rssi", "pi_40_rssi"])
def test_real_samples_tell_their_format_when_the_chip_is_unnamed(shared, saved, name):
    path = shared / "captures" / f"{name}.pcap"
    named = read_capture(path)
    tail = struct.pack("<HH", named.chanspec[0], nexmon.CHIP_IDS[named.chip])
    unnamed = read_capture(saved(path.read_bytes().replace(tail, tail[:2] + b"\xad\xde")))
    assert unnamed.chip == ("4366c0" if named.chip == "4366c0" else "4339/43455c0")
    assert np.array_equal(unnamed.csi, named.csi)


@pytest.mark.parametrize("link", nexmon.LINKS)
@pytest.mark.parametrize("container", [nexmon.pcap, nexmon.pcapng])
def test_every_link_type(saved, link, container):
    records = [(time, nexmon.packet(payload, link)) for time, payload in zip(TIMES, PAYLOADS, strict=True)]
    assert_exact(read_capture(saved(container(records, nexmon.LINKS[link][0]))))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("container", "options"),
    [
        (nexmon.pcap, {"ticks": 10**9}),
        (nexmon.pcapng, {"ticks": 10**9}),
        (nexmon.pcapng, {"ticks": 2**20, "offset": 1_700_000_000}),
    ],
)
def test_byte_orders_clocks_and_gzip(saved, order, pack, container, options):
    datagrams = read_capture(saved(pack(container(RECORDS, order=order, **options))))
    assert np.array_equal(datagrams.csi, VALUES)
    assert abs(datagrams.time - TIMES).max() < 1e-6


def test_pcapng_sections_of_both_byte_orders(saved):
    both = nexmon.pcapng(RECORDS[:5], order=">", ticks=2**10) + nexmon.pcapng(RECORDS[5:], ticks=2**20)
    assert_exact(read_capture(saved(both)))


OTHERS = [
    b"\xff" * 12 + b"\x08\x06" + bytes(28),
    b"\x01",
    b"\xff" * 12 + b"\x86\xdd" + nexmon.ip_packet(PAYLOADS[0]),
    nexmon.packet(PAYLOADS[0], port=53),
    nexmon.packet(PAYLOADS[0], protocol=6),
    nexmon.packet(PAYLOADS[0], fragment=185),
]


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.lists(st.sampled_from(OTHERS), max_size=3), st.integers(0, 3)), min_size=12, max_size=12),
    st.sampled_from([nexmon.pcap, nexmon.pcapng]),
    st.integers(30, 20_000),
)
def test_other_traffic_and_the_size_of_blocks_change_nothing(saved, dressings, container, block_bytes):
    records = []
    for time, payload, (others, form) in zip(TIMES, PAYLOADS, dressings, strict=True):
        forms = {1: {"link": "vlan"}, 2: {"options": bytes(8)}}
        records += [(time, other) for other in others]
        records.append((time, nexmon.packet(payload, **forms.get(form, {})) + b"\1\2\3\4" * (form == 3)))
    path = saved(container(records))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(pcap, "_BLOCK_BYTES", block_bytes)
        assert_exact(read_capture(path))
        assert summarise(path)["other_records"] == len(records) - 12


@given(st.integers(24, 24 + 12 * 1100))
def test_a_cut_file_gives_its_whole_records(saved, size):
    path = saved(nexmon.pcap(RECORDS)[:size])
    count, rest = divmod(size - 24, 1100)
    assert_exact(read_capture(path), count)
    assert any(f"record {count + 1} is cut short" in problem for problem in summarise(path)["problems"]) == bool(rest)


@pytest.mark.parametrize(
    ("content", "count", "warning"),
    [
        (nexmon.pcapng(RECORDS)[:-100], 11, "record 12 is cut short"),
        (nexmon.pcap(RECORDS[:7]) + bytes(4096), 7, "record 8 is damaged"),
        (nexmon.pcap(RECORDS[:7]) + b"\xff" * 4096, 7, "record 8 is damaged"),
        (nexmon.pcapng(RECORDS[:7]) + nexmon.block(6, struct.pack("<5I", 9, 0, 0, 0, 0)), 7, "record 8 is damaged"),
        (gzip.compress(nexmon.pcap(RECORDS), 0)[:6000], 5, "record 6 is cut short"),
        (gzip.compress(nexmon.pcap(RECORDS))[:-4], 12, "gzip file is cut short"),
        (nexmon.pcap([*RECORDS, (0, nexmon.packet(b"hello"))]), 12, "record 13: it does not begin with"),
        (nexmon.pcap([*RECORDS, (0, nexmon.packet(nexmon.payload(bandwidth=20)))]), 12, "1 of 4366c0 at 20 MHz"),
    ],
    ids=range(8),
)
def test_damage_is_warned_of_and_the_rest_is_read(saved, caplog, content, count, warning):
    assert_exact(read_capture(saved(content)), count)
    (message,) = caplog.messages
    assert warning in message
    assert "ap1.pcap" in message


def fork(header_bytes):
    return nexmon.pcap([(0, nexmon.packet(PAYLOADS[0][:18].ljust(header_bytes, b"\0")[:header_bytes] + bytes(1024)))])


TCPDUMP_TEXT = "14:02:11.120034 IP 10.10.10.10.5500 > 255.255.255.255.5500: UDP, length 1042\n"
REFUSED = {
    "is empty": b"",
    "only 10 bytes": nexmon.pcap([])[:10],
    "tcpdump's text output": TCPDUMP_TEXT.encode(),
    "text output": TCPDUMP_TEXT.encode("utf-16"),
    "PowerShell": nexmon.pcap(RECORDS).decode("latin-1").encode("utf-16"),
    "Git LFS": b"version https://git-lfs.github.com/spec/v1\noid sha256:00\n",
    "archive": b"PK\x03\x04" + bytes(100),
    "not a pcap": b"\x89PNG" + bytes(100),
    "10-byte header": fork(10),
    "44-byte header": fork(44),
    "70-byte header": fork(70),
    "record 1: only 96 bytes .* -s 0": nexmon.pcap(RECORDS, snaplen=96),
    "Wi-Fi packets themselves": nexmon.pcap(RECORDS, link=127),
    "link type 9": nexmon.pcap(RECORDS, link=9),
    "carry no time": nexmon.pcapng([]) + nexmon.block(3, bytes(20)),
    "sections and interfaces": nexmon.pcapng([]) * 400,
    "gzip file is damaged": gzip.compress(nexmon.pcap(RECORDS))[:-8] + bytes(8),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_is_not_understood_is_refused_by_name(saved, message):
    with pytest.raises(InputError, match=f"ap1.pcap: .*{message}"):
        read_capture(saved(REFUSED[message]))


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    for path in (tmp_path / "absent.pcap", tmp_path):
        with pytest.raises(InputError, match=f"{path}: cannot be read"):
            read_capture(path)


def test_a_gzip_bomb_is_refused(saved):
    filler = gzip.compress(nexmon.pcap([(0, bytes(200_000))] * 5)[24:])
    with pytest.raises(InputError, match="over 100 times its size"):
        read_capture(saved(gzip.compress(nexmon.pcap([])) + filler * 1000))


@given(
    st.sampled_from([nexmon.pcap(RECORDS[:3]), nexmon.pcapng(RECORDS[:3])]),
    st.lists(st.tuples(st.integers(0, 220) | st.integers(0, 3300), st.integers(0, 255)), min_size=1, max_size=6),
)
def test_corrupt_bytes_are_read_or_refused(saved, content, changes):
    content = bytearray(content)
    for place, value in changes:
        content[place] = value
    try:
        summary = summarise(saved(content))
    except InputError as error:
        assert "ap1.pcap: " in str(error)
    else:
        assert summary["frames"] <= summary["datagrams"] <= 3
        json.dumps(summary, allow_nan=False)


def test_written_captures_are_what_a_router_writes(saved):
    written = pcap_header() + pcap_records(nexmon.stacked(PAYLOADS), TIMES)
    assert_exact(read_capture(saved(written)))
    assert written[40:82].hex() == (  # As in a real capture, checksum included.
        "ffffffffffff4e45584d4f4e08004500042e000100000111a1ab0a0a0a0affffffff157c157c041a0000"
    )
    late = pcap_header() + pcap_records(nexmon.stacked(PAYLOADS[:1]), np.array([5.9999999]))
    assert struct.unpack_from("<II", late, 24) == (6, 0)


@pytest.mark.parametrize("read", [summarise, lambda path: sum(len(block.csi) for block in stream_capture(path))])
def test_memory_stays_flat(saved, read):
    peaks = []
    for repeats in (250, 1500):
        path = saved(nexmon.pcap([]) + nexmon.pcap(RECORDS)[24:] * repeats)
        tracemalloc.start()
        read(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]
