"""Takes of captures: which device, which routers, and their clocks."""

import gzip
import tracemalloc

import numpy as np
import pytest

from edge.csi import pcap as pcap_module
from edge.csi import pcap_header, pcap_records
from edge.csi.readings import FeatureSettings
from edge.errors import InputError
from edge.site import Router, Site, open_survey, open_take
from edge.site.takes import recordings as recordings_module
from edge.site.takes.clocks import Clock, corrections
from edge.site.takes.steps import steps_by_frames
from tests.support.radio.nexmon import DEVICE, START, payload, pcap, pcapng, recording, stacked

SITE = Site("lab", ((0, 0), (9, 0), (9, 8), (0, 8)), tuple(Router(name) for name in ("ap1", "ap2", "ap3")))
SETTINGS = FeatureSettings()
YEARS = 264_000_000.37


def write(folder, **recordings):
    folder.mkdir(exist_ok=True)
    for router, records in recordings.items():
        (folder / f"{router}.pcap").write_bytes(pcap(records))
    return folder


def frames_heard(take):
    """By router, the number of each frame on a true clock: exact only if the clocks were put right."""
    readings = take.readings(SETTINGS)
    assert (np.diff(readings.time) >= 0).all()
    numbers = np.round((readings.time - START) / 0.1, 2)
    return [numbers[readings.router == router].tolist() for router in range(3)]


TEN = list(range(10))


@pytest.mark.parametrize("offsets", [(0, 0, -YEARS), (YEARS, 0, 0), (-0.03, 0, 0.4), (0, 3600, 0), (-7, 0, 0)])
@pytest.mark.parametrize("first", [100, 4090])
def test_the_majoritys_clock_wins(tmp_path, caplog, offsets, first):
    heard = [TEN, [0, 1, 2, 5, 9], [3, 4, 7]]
    recordings = [
        recording(start=START + offset, heard=own, sequence=lambda k: first + k)
        for offset, own in zip(offsets, heard, strict=True)
    ]
    assert (
        frames_heard(open_take(write(tmp_path, **dict(zip(SITE.router_names, recordings, strict=True))), SITE)) == heard
    )
    assert len(caplog.messages) == (max(map(abs, offsets)) > 1)


def test_of_two_clocks_the_later_wins_and_the_other_is_named(tmp_path, caplog):
    take = open_take(write(tmp_path, ap1=recording(start=START - YEARS), ap3=recording(heard=[6])), SITE)
    assert frames_heard(take) == [TEN, [], [6]]
    assert "the clock of ap1 is 8.4 years behind" in caplog.text


def test_routers_are_linked_through_their_neighbours(tmp_path):
    heard = [[0, 1, 2], [2, 3, 4, 5], [5, 6, 7, 8, 9]]
    recordings = [recording(start=START - YEARS * (own[0] == 0), heard=own) for own in heard]
    assert (
        frames_heard(open_take(write(tmp_path, **dict(zip(SITE.router_names, recordings, strict=True))), SITE)) == heard
    )


@pytest.mark.parametrize("number", [0, 4095, 77])
def test_without_sequence_numbers_only_a_wild_clock_is_moved(tmp_path, number):
    def stuck(**changes):
        return recording(sequence=lambda k: number, **changes)

    take = open_take(write(tmp_path, ap1=stuck(), ap2=stuck(heard=[4, 5]), ap3=stuck(start=START + YEARS)), SITE)
    assert frames_heard(take) == [TEN, [4, 5], TEN]


@pytest.mark.parametrize(("offset", "late"), [(0.02, 0), (0.02, 9000), (-YEARS, 0), (-YEARS, 30), (12.3, 0)])
def test_numbers_that_wrap_many_times_at_a_steady_rate(offset, late):
    rng, clocks = np.random.default_rng(0), [Clock(), Clock(), Clock()]
    for clock, ahead, first in zip(clocks, (0, 0, offset), (0, 0, late), strict=True):
        frames = np.arange(first, 30_000)
        for block in np.array_split(frames[rng.random(len(frames)) > 0.05], 20):
            clock.add(START + ahead + block / 100, np.full(len(block), DEVICE), block % 4096)
    assert corrections(clocks) == pytest.approx([0, 0, -offset], abs=1e-3)


@pytest.mark.parametrize("step", [-YEARS, 500])
def test_a_clock_that_is_set_while_recording(tmp_path, caplog, step):
    stepped = recording(start=START + step, heard=range(3)) + recording(heard=range(3, 10))
    assert frames_heard(open_take(write(tmp_path, ap1=stepped), SITE))[0] == pytest.approx(TEN, abs=1)
    assert "ap1.pcap: the clock was set while recording" in caplog.text


@pytest.mark.parametrize("step", [5, 300, 10_800, -10_800, YEARS])
@pytest.mark.parametrize("was_right", [True, False])
@pytest.mark.parametrize("at", [1, 5, 9])
def test_shared_frames_show_any_step_exactly(tmp_path, caplog, step, was_right, at):
    before, after = (START, START + step) if was_right else (START - step, START)
    stepped = recording(start=before, heard=range(at)) + recording(start=after, heard=range(at, 10))
    assert (
        frames_heard(open_take(write(tmp_path, ap1=stepped, ap2=recording()), SITE))[:2]
        == [pytest.approx(TEN, abs=0.51)] * 2
    )
    (message,) = caplog.messages
    assert "ap1.pcap: the clock was set while recording" in message


def test_two_routers_may_each_be_set_and_one_twice(tmp_path):
    def stepped(*parts):
        return [record for ahead, heard in parts for record in recording(start=START + ahead, heard=heard)]

    ap1 = stepped((0, range(3)), (3600, range(3, 6)), (9000, range(6, 10)))
    ap2 = stepped((-500, range(5)), (0, range(5, 10)))
    assert frames_heard(open_take(write(tmp_path, ap1=ap1, ap2=ap2, ap3=recording()), SITE)) == [TEN] * 3


def test_a_step_shows_without_sequence_numbers_too(tmp_path, caplog):
    def stuck(**changes):
        return recording(sequence=lambda k: 0, **changes)

    take = open_take(
        write(tmp_path, ap1=stuck(heard=range(5)) + stuck(start=START + 7200, heard=range(5, 10)), ap2=stuck()), SITE
    )
    assert frames_heard(take)[0] == pytest.approx(TEN, abs=0.5)
    assert "was set while recording, ahead by 2.0 hours" in caplog.text


@pytest.mark.parametrize("again", [5, 0])
def test_a_device_that_falls_silent_is_no_step(tmp_path, caplog, again):
    records = recording(5, sequence=lambda k: k + 1) + recording(5, START + 7200, sequence=lambda k: k + 1 + again)
    take = open_take(write(tmp_path, ap1=records, ap2=records), SITE)
    assert frames_heard(take)[:2] == [[*range(5), *range(72_000, 72_005)]] * 2
    (message,) = caplog.messages
    assert "nothing is heard for 2.0 hours" in message


def test_a_router_out_of_range_of_a_steady_sender_is_no_step():
    clocks = [Clock(), Clock()]
    for clock, frames in zip(clocks, (np.r_[:2000, 14_000:30_000], np.arange(30_000)), strict=True):
        clock.add(START + frames / 100, np.full(len(frames), DEVICE), frames % 4096)
    assert len(clocks[0].gaps) == 1
    assert steps_by_frames(clocks[0], clocks[1:], []) == []


def test_a_router_that_comes_into_range_late_keeps_its_clock(tmp_path, caplog):
    late = recording(start=START + 100, sequence=lambda k: 1000 + k)
    assert frames_heard(open_take(write(tmp_path, ap1=recording(), ap2=late), SITE))[1] == list(range(1000, 1010))
    assert not caplog.messages


@pytest.mark.parametrize(
    "names",
    [
        ["ap1.pcap", "ap1.pcap1", "ap1.pcap2", "ap1.pcap10"],
        ["ap1.pcap2", "ap1.pcap3", "ap1.pcap0", "ap1.pcap1"],
        ["ap1.pcap.gz", "ap1.pcap1.gz", "ap1.pcap2.gz", "ap1.pcap3"],
        ["ap1.pcap.3", "ap1.pcap.2", "ap1.pcap.1", "ap1.pcap"],
        [f"ap1_0000{k}_2026101811151{k}.pcapng" for k in range(4)],
        [f"AP1-2026-10-18_11-1{k}.pcap" for k in range(4)],
    ],
)
def test_a_capture_goes_on_in_further_files(tmp_path, caplog, names):
    records = recording()
    for k, name in enumerate(names):  # Ten datagrams each, so that frames are split between files.
        (tmp_path / name).write_bytes((gzip.compress if name.endswith("gz") else bytes)(pcap(records[10 * k :][:10])))
    take = open_take(tmp_path, SITE)
    assert frames_heard(take)[0] == TEN
    assert np.isfinite(take.readings(SETTINGS).power_dbm).all()
    assert not caplog.messages


def test_no_file_goes_unread_without_a_word(tmp_path, caplog):
    caplog.set_level("INFO")
    write(tmp_path, ap1=recording())
    (tmp_path / "ap1.pcap1").write_bytes(pcap(recording()))
    (tmp_path / "ap1.pcap2").write_bytes(b"\xd4\xc3")
    (tmp_path / "more").mkdir()
    for name in ("ap2.dat", "rssi (1).csv", "door.jpg"):
        (tmp_path / name).write_text("x")
    assert frames_heard(open_take(tmp_path, SITE))[0] == TEN
    for name in ("ap1.pcap1", "ap1.pcap2", "more", "ap2.dat", "rssi (1).csv", "door.jpg"):
        assert name in caplog.text


def test_the_device_is_the_one_most_heard_in_all_unless_named(tmp_path):
    stranger = recording(frames=12, start=START + 0.05, sender=0xEE, powers=(-80,) * 4)
    write(tmp_path, ap1=sorted(recording() + stranger), ap2=recording())
    take = open_take(tmp_path, SITE)
    assert (take.device, take.signal, take.bandwidth, take.routers) == ("02:00:00:00:00:01", "csi", 80, ("ap1", "ap2"))
    assert take.readings(SETTINGS).power_dbm.tolist() == [[-48, -49, -51, -52]] * 20
    assert open_take(tmp_path, SITE, 0xEE).readings(SETTINGS).power_dbm.tolist() == [[-80] * 4] * 12


def test_routers_that_heard_nothing_and_unknown_ones(tmp_path, caplog):
    write(tmp_path, ap1=recording(), ap2=[], ap33=recording())
    (tmp_path / "ap3.pcap").touch()
    assert frames_heard(open_take(tmp_path, SITE)) == [TEN, [], []]
    assert "'ap33' is not among the site's routers, and left out; did you mean 'ap3'?" in caplog.text
    assert "ap3.pcap: is empty" in caplog.text
    silent = open_take(tmp_path, SITE, device=5)
    assert (silent.routers, len(silent.readings(SETTINGS)), list(silent.stream(SETTINGS))) == ((), 0, [])
    assert "no router heard 00:00:00:00:00:05" in caplog.text


def test_a_router_on_another_channel_is_named(tmp_path, caplog):
    take = open_take(write(tmp_path, ap1=recording(), ap2=recording(), ap3=recording(bandwidth=20)), SITE)
    assert (take.bandwidth, frames_heard(take)) == (80, [TEN] * 3)
    assert "ap3.pcap: is on channel 157/20, but the site is on 157/80" in caplog.text


@pytest.mark.parametrize("name", ["ap2.pcapng", "AP2.CAP", "ap2.pcap.gz", "ap2.gz", "ap2.pcap.pcapng"])
def test_names_of_captures_among_litter(tmp_path, caplog, name):
    (tmp_path / name).write_bytes((gzip.compress if name.endswith("gz") else bytes)(pcapng(recording())))
    for litter in (".DS_Store", "._ap2.pcap", "Thumbs.db", "desktop.ini", "notes.txt", "ap2.pcap:Zone.Identifier"):
        (tmp_path / litter).write_bytes(b"\0\5\26\7")
    take = open_take(tmp_path, SITE)
    assert (frames_heard(take), take.problems) == ([[], TEN, []], ())


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ([], "holds no recording; a take holds"),
        (["p1/ap1.pcap"], "looks like a survey"),
        (["ap1.pcap", "AP1.pcapng"], "both of the router"),
        (["ap1.pcap", "rssi.csv"], "both rssi.csv and captures"),
        (["capture.pcap"], "'capture' is not among the site's routers; use one of ap1, ap2, ap3"),
    ],
)
def test_folders_that_are_no_take(tmp_path, names, message):
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(pcap(recording(1)))
    with pytest.raises(InputError, match=message):
        open_take(tmp_path, SITE)


def test_small_blocks_give_the_same_readings(tmp_path, monkeypatch):
    lossy = [record for k, record in enumerate(recording(30, START + 0.2)) if k % 7 != 6]
    take = open_take(write(tmp_path, ap1=recording(30), ap2=lossy, ap3=recording(heard=[25])), SITE)
    whole = take.readings(SETTINGS)
    monkeypatch.setattr(pcap_module, "_BLOCK_BYTES", 7000)
    monkeypatch.setattr(recordings_module, "_FRAMES_AT_ONCE", 0)
    assert len(list(take.stream(SETTINGS))) > 5
    pieces = take.readings(SETTINGS)
    assert (np.diff(pieces.time) >= 0).all()
    whole, pieces = (readings[np.lexsort((readings.router, readings.time))] for readings in (whole, pieces))
    assert len(whole) == 61
    assert np.allclose(pieces.taps, whole.taps, atol=1e-3)
    assert np.array_equal(pieces.time, whole.time)
    assert np.array_equal(pieces.power_dbm, whole.power_dbm, equal_nan=True)


def test_a_sample_is_bounded_and_fair_to_routers_and_times(tmp_path, monkeypatch):
    monkeypatch.setattr(pcap_module, "_BLOCK_BYTES", 20_000)
    monkeypatch.setattr(recordings_module, "_FRAMES_AT_ONCE", 0)
    records = recording(600, cores=[0], chip="43455c0", bandwidth=20)
    take = open_take(write(tmp_path, ap1=records, ap2=records), SITE)
    whole, sample = take.readings(SETTINGS), take.sample(SETTINGS, 400)
    assert np.array_equal(take.sample(SETTINGS).taps, whole.taps)
    assert (len(sample), sample.time[-1]) == (400, whole.time[-1])
    assert np.bincount(2 * sample.router + (sample.time > START + 30)) == pytest.approx([100] * 4, abs=25)


def test_memory_stays_flat(tmp_path, monkeypatch):
    monkeypatch.setattr(pcap_module, "_BLOCK_BYTES", 1 << 17)
    peaks = []
    for count in (5000, 25_000):
        payloads = np.repeat(stacked([payload(chip="43455c0", bandwidth=20)]), count, axis=0)
        payloads[:, 10:12] = (np.arange(count, dtype="<u2") << 4)[:, None].view(np.uint8)
        for router in ("ap1", "ap2"):
            (tmp_path / f"{router}.pcap").write_bytes(pcap_header() + pcap_records(payloads, START + np.arange(count)))
        tracemalloc.start()
        assert sum(map(len, open_take(tmp_path, SITE).stream(FeatureSettings("rssi")))) == 2 * count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


def test_two_real_routers_one_with_its_clock_set_back(shared, tmp_path):
    (tmp_path / "ap1.pcap").write_bytes((shared / "captures/ac86u_80_ubi_4x1_routerA.pcap").read_bytes())
    other = np.fromfile(shared / "captures/ac86u_80_ubi_4x1_routerB.pcap", "<u4")
    other[6 :: 1232 // 4] -= 200_000_000
    other.tofile(tmp_path / "ap2.pcap")
    readings = open_take(tmp_path, SITE).readings(SETTINGS)
    first, second = (readings.time[readings.router == router] for router in (0, 1))
    assert first[0] == pytest.approx(1620997276.540339, abs=1e-6)
    assert (abs(first[:, None] - second).min(axis=1) < 0.01).sum() == 96


def test_a_survey_leaves_out_what_is_not_usable_and_says_so_once(tmp_path, caplog):
    for name in ("door", "desk", "walk"):
        write(tmp_path / name, ap1=recording(2), ap2=recording(2, START - YEARS))
    write(tmp_path / "silent", ap1=[])
    write(tmp_path / "visitor", ap1=recording(2, sender=0xEE))
    for litter in ("__MACOSX", ".Trashes", "photos"):
        write(tmp_path / litter)
    assert open_survey(tmp_path, SITE, DEVICE).points == {}
    (tmp_path / "Points.CSV").write_text("point,x,y\ndoor,1,2\nsilent,3,4\n")
    caplog.clear()
    survey = open_survey(tmp_path, SITE)
    assert [take.name for take in survey.takes] == ["desk", "door", "visitor", "walk"]
    assert (survey.points, survey.signal) == ({"door": (1, 2)}, "csi")
    starts = ["desk, door, walk: the clock of ap2", "silent: no router", "photos: holds no", "visitor: the sender most"]
    assert all(start in message for start, message in zip(starts, caplog.messages, strict=True))


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([], "holds no take"),
        (["ap1.pcap"], "is a take itself"),
        (["survey/p1/ap1.pcap"], "did you mean .*survey"),
        (["p1/ap1.pcap", "p2/rssi.csv"], r"mixes the signals csi \(in p1\) and rssi \(in p2\)"),
        (["p1/ap1.pcap", "points.xlsx"], "has no points.csv, but 'points.xlsx'"),
        (["p1/ap1.pcap", "pionts.csv"], "has no points.csv, but 'pionts.csv'"),
        (["p1/ap1.cap"], "no router heard anything"),
    ],
)
def test_folders_that_are_no_survey(tmp_path, files, message):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True, parents=True)
        content = b"time,router,rssi\n1,ap1,-50" if name.endswith("csv") else pcap(recording(name.endswith("pcap")))
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        open_survey(tmp_path, SITE)
