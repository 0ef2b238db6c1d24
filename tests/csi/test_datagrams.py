"""Payloads of every chip and header, frames made of them, and the addresses and channels in them."""

import base64
import csv

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.csi import FrameAssembler, Frames, assemble_frames, parse_datagrams
from edge.csi.channels import centre_hz, chanspec, describe_chanspec, widths
from edge.csi.datagrams import sort_datagrams, why_refused
from edge.csi.mac import format_mac, parse_mac
from edge.errors import InputError
from tests.support.radio.nexmon import CHIP_IDS, DEVICE, payload, samples, stacked

KINDS = [(chip, header) for chip in CHIP_IDS for header in ("rssi", "old")] + [("4366c0", "ubilocate")]


def datagrams(payloads, gap=1e-3, router=0):
    return parse_datagrams(stacked(payloads), np.arange(len(payloads)) * gap, router)


def present(frames):
    return ["".join(map(str, np.flatnonzero(cores))) for cores in frames.cores]


@given(
    st.sampled_from(KINDS),
    st.sampled_from([20, 40, 80]),
    st.tuples(st.integers(0, 3), st.integers(0, 3), st.integers(0, 4095), st.integers(0, 2**48 - 1)),
    st.integers(0, 2**32),
)
def test_every_field_and_sample_comes_back_exactly(kind, bandwidth, fields, seed):
    chip, header = kind
    words, values = samples(chip, bandwidth, seed)
    read = datagrams([payload(*fields, chip=chip, bandwidth=bandwidth, header=header, csi=words)])
    assert read.kind == (chip, bandwidth, header)
    assert (read.core[0], read.stream[0], read.sequence[0], read.sender[0]) == fields
    assert describe_chanspec(read.chanspec[0]) == f"157/{bandwidth}"
    assert np.array_equal(read.rssi_dbm, [-50 if header == "rssi" else np.nan], equal_nan=True)
    status = np.arange(3) + 28 * (bandwidth == 20) if header == "rssi" else []
    assert np.array_equal(np.delete(read.csi[0], status), np.delete(values, status))


@pytest.mark.parametrize(("chip", "told"), [("4366c0", "4366c0"), ("4358", "4358"), ("4339", "4339/43455c0")])
def test_an_unnamed_chip_is_told_by_its_samples(chip, told):
    words, values = samples(chip)
    read = datagrams([payload(1, 2, chip=chip, header="old", chip_id=0xDEAD, csi=words)])
    assert (read.chip, read.core[0], read.stream[0]) == (told, 1, 2)
    assert np.array_equal(read.csi[0], values)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (payload(chip_id=0x1234), "chip 0x1234 is not known"),
        (payload(chip_id=0xDEAD, csi=np.random.default_rng(0).bytes(1024)), "samples fit none"),
        (payload(chanspec=0xD09D), "length of 80 MHz but the channel 157/20"),
        (payload(core=5), "core and stream"),
        (b"\x22" + payload()[1:], "does not begin"),
        (payload() + b"\0", "1043 bytes"),
    ],
    ids=range(6),
)
def test_payloads_that_are_not_understood_are_refused(content, message):
    with pytest.raises(InputError, match=f"datagram 1: .*{message}"):
        datagrams([content])


def test_routers_of_different_kinds_are_sorted_apart():
    mixed = [payload(), payload(header="old"), bytes(1042), payload(chip="43455c0"), payload(core=1)]
    mixed += [payload(chip=chip, header="old", chip_id=0xDEAD) for chip in ("4358", "4366c0")]
    tables, refused = sort_datagrams(stacked(mixed), 0.0, np.arange(7))
    assert refused.nonzero()[0].tolist() == [2]
    assert {(table.chip, table.header): table.router.tolist() for table in tables} == {
        ("4366c0", "rssi"): [0, 4],
        ("4366c0", "old"): [1, 6],
        ("43455c0", "rssi"): [3],
        ("4358", "old"): [5],
    }
    with pytest.raises(InputError, match="several chips"):
        datagrams(mixed[:2])


@given(st.sampled_from([0, 1, 17, 274, 402, 1042, 1170]), st.lists(st.binary(max_size=18), min_size=1, max_size=4))
def test_any_bytes_are_sorted_or_refused(length, starts):
    good = payload(header="ubilocate" if length == 1170 else "rssi").ljust(length)
    rows = np.array([list((good[: 18 - len(start)] + start + good[18:])[:length]) for start in starts], np.uint8)
    tables, refused = sort_datagrams(rows, 0.0)
    assert sum(map(len, tables)) + refused.sum() == len(rows)
    assert all("; " in why_refused(row) for row in rows[refused])
    assert all(np.isfinite(assemble_frames(table).csi).all() for table in tables)


def test_a_frame_holds_the_first_stream_of_each_core():
    frames = assemble_frames(datagrams([payload(c, s, 7, header="old") for c in (0, 1, 3) for s in range(2)]))
    assert (frames.time.tolist(), frames.sender.tolist(), frames.sequence.tolist()) == ([0], [DEVICE], [7])
    assert (present(frames), frames.streams.tolist()) == (["013"], [2])
    assert np.array_equal(frames.csi[0], [samples(seed=7 * 16 + 4 * core)[1] * (core != 2) for core in range(4)])


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, [-48, -49, -51, np.nan]),
        ({"bandwidth": 20}, [-48, -49, -51, np.nan]),
        ({"header": "ubilocate"}, [-48, -49, -51, np.nan]),
        ({"powers": (-48, 0, -128, 0)}, [-48, -50, -50, np.nan]),
        ({"powers": (-48, 0, 17, 0), "rssi": 0}, [-48, np.nan, np.nan, np.nan]),
        ({"header": "old"}, [np.nan] * 4),
    ],
)
def test_power_is_the_status_else_the_rssi_else_unknown(fields, expected):
    frames = assemble_frames(datagrams([payload(core, **fields) for core in range(3)]))
    assert np.array_equal(frames.power_dbm, [expected], equal_nan=True)


def test_a_lost_first_datagram_leaves_ubilocates_power_unknown():
    assert np.isnan(assemble_frames(datagrams([payload(core, header="ubilocate") for core in (1, 2)])).power_dbm).all()


@pytest.mark.parametrize(
    ("sent", "sequence", "gap", "expected"),
    [
        ("01230123", 9, 1e-3, ["0123", "0123"]),  # A retry.
        ("1230123023", 0, 1e-3, ["123", "0123", "023"]),  # No numbers, and loss.
        ("1230", 4095, 1e-3, ["123", "0"]),
        ("3102", 9, 1e-3, ["0123"]),
        ("00112233", 9, 1e-5, ["0123"]),  # A bridge's copies.
        ("01", 9, 1.0, ["0", "1"]),
    ],
)
def test_where_frames_begin(sent, sequence, gap, expected):
    assert present(assemble_frames(datagrams([payload(int(core), 0, sequence) for core in sent], gap))) == expected


@pytest.mark.parametrize("by_stream", [False, True])
def test_streams_may_come_in_either_order_without_sequence_numbers(by_stream):
    slots = sorted(((c, s) for c in range(4) for s in range(2)), key=lambda slot: slot[::-1] if by_stream else slot)
    frames = assemble_frames(datagrams([payload(*slot, 0) for slot in slots] * 3))
    assert (present(frames), frames.streams.tolist()) == (["0123"] * 3, [2] * 3)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.booleans())
def test_batches_of_any_size_give_the_frames_that_were_sent(seed, numbered):
    rng, rows, sent = np.random.default_rng(seed), [], {}
    for router, sender, frame in np.ndindex(2, 2, 5):
        cores = [core for core in range(4) if frame == 0 or (core == 0 and not numbered) or rng.random() > 0.2]
        start = frame * 0.01 + rng.uniform(0, 0.004)
        rows += [(start + core * 1e-3, router, payload(core, 0, numbered * (frame + 1), sender)) for core in cores]
        if cores:
            sent[start + cores[0] * 1e-3] = (router, sender, "".join(map(str, cores)))
    time, router, payloads = zip(*sorted(rows), strict=True)
    read, assembler = parse_datagrams(stacked(payloads), np.array(time), np.array(router)), FrameAssembler()
    batches = np.split(np.arange(len(read)), np.sort(rng.integers(len(read), size=12)))
    streamed = Frames.join([*(assembler.push(read[batch]) for batch in batches), assembler.flush()])
    whole = assemble_frames(read)
    assert list(zip(whole.router, whole.sender, present(whole), strict=True)) == [sent[key] for key in sorted(sent)]
    assert np.array_equal(streamed.csi[streamed.time.argsort()], whole.csi)


def test_only_frames_that_may_be_incomplete_wait():
    assembler = FrameAssembler()
    assert len(assembler.flush()) == 0
    assert present(assembler.push(datagrams([payload(core) for core in range(4)]))) == ["0123"]
    assert present(assembler.push(datagrams([payload(core, 0, 2) for core in range(3)]))) == []
    assert present(assembler.flush(before_time=0.001)) == []
    assert present(assembler.flush(before_time=0.003)) == ["012"]
    # A router that collects one core shows so with its first frames.
    assert len(assembler.push(datagrams([payload(sequence=1), payload(sequence=2)], router=5))) == 1
    assert len(assembler.push(datagrams([payload(sequence=3)], router=5))) == 2


def test_a_flood_of_senders_is_not_held():
    flood = np.repeat(stacked([payload(bandwidth=20)]), 3000, axis=0)
    assembler, given_out = FrameAssembler(), 0
    for batch in range(4):
        flood[:, 4:8] = (np.arange(3000, dtype="<u4") + 3000 * batch)[:, None].view(np.uint8)
        given_out += len(assembler.push(parse_datagrams(flood, 0.0)))
        assert len(assembler) <= 4096
    assert given_out + len(assembler.flush()) == 12_000


@pytest.mark.parametrize(
    "text",
    ["02:0a:2b:3c:4d:5e", " 02-0A-2B-3C-4D-5E\t", "020a.2b3c.4d5e", "020A2B3C4D5E", "2:a:2b:3c:4d:5e",
     "02 0a 2b 3c 4d 5e", "020a2b-3c4d5e", "0x020a2b3c4d5e"],
)  # fmt: skip
def test_usual_spellings_of_a_mac_address(text):
    assert format_mac(parse_mac(text)) == "02:0a:2b:3c:4d:5e"


@pytest.mark.parametrize(
    "text", ["", "phone", "02:0a:2b:3c:4d", "02:0a:2b:3c:4d:5e:6f", "192.168.100.200", "02::2b:3c:4d:5e"]
)
def test_what_is_no_mac_address(text):
    with pytest.raises(InputError, match="is not a MAC address"):
        parse_mac(text)


def test_chanspecs_match_upstreams_tool(shared):
    with open(shared / "captures/makecsiparams.tsv") as file:
        cases = [(row[0].split()[1], row[1]) for row in csv.reader(file, delimiter="\t") if row[0].startswith("-c")]
    assert cases
    for channel, output in cases:
        if output == "refused":
            with pytest.raises(InputError, match=f"no channel {channel}"):
                chanspec(*map(int, channel.split("/")))
        else:
            assert chanspec(*map(int, channel.split("/"))).to_bytes(2, "little") == base64.b64decode(output)[:2]


def test_channels_and_their_frequencies():
    assert [centre_hz(*each) / 1e6 for each in ((157, 80), (36, 40), (6, 20), (14, 20))] == [5775, 5190, 2437, 2484]
    every = [(channel, bandwidth) for channel in range(256) for bandwidth in widths(channel)]
    assert sum(bandwidth == 80 for _, bandwidth in every) == 6 * 4
    assert all(describe_chanspec(chanspec(*each)) == "{}/{}".format(*each) for each in every)
