"""Takes whose routers are arrays: beside the plan, beside captures, from the manual's examples, and through a fit."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edge.cli import main as csiloc
from edge.csi import FeatureSettings
from edge.csi.subcarriers import SPACING_HZ
from edge.errors import InputError
from edge.site import Router, Site, open_take
from edge.site.takes import arrays as module
from tests.support.flat import CHEAP_FIT
from tests.support.locate.scoring import still_rmse
from tests.support.radio.arrays import as_arrays, channel, likeness, save
from tests.support.radio.nexmon import START, pcap, recording
from trainer.twin import simulate_survey

SITE = Site("lab", ((0, 0), (9, 0), (9, 8), (0, 8)), (Router("ap1"), Router("ap2")))
ROW = tuple((0.0, 0.03 * k, 0.0) for k in range(4))


def with_antennas(count, channel=157, bandwidth=80):
    routers = tuple(replace(router, antennas=ROW[:count]) for router in SITE.routers)
    return replace(SITE, routers=routers, channel=channel, bandwidth=bandwidth)


def read(folder, site=SITE, **changes):
    save(folder / "ap1.npz", **changes)
    return readings_of(folder, site)


def readings_of(folder, site=SITE):
    return open_take(folder, site).readings(FeatureSettings(bandwidth=site.bandwidth))


def cores(readings):
    return np.flatnonzero(readings.taps.any((0, 2))).tolist()


@pytest.mark.parametrize(
    "changes",
    [
        {"csi": lambda csi: csi * 1e-200},
        {"csi": lambda csi: csi * 1e200},
        {"csi": lambda csi: np.asfortranarray(csi).astype(">c8")},
        {"csi": lambda csi: csi[::-1], "time": lambda time: time[::-1]},
        {"csi": lambda csi: csi[..., ::-1], "frequency_hz": lambda hz: hz[::-1].astype(int)},
        {"time": lambda time: (time * 1000).round().astype("datetime64[ms]")},
        {"rssi": None, "RSSI": np.full(6, -50.0)},
        {"csi": lambda csi: np.where(np.random.default_rng(0).random(csi.shape) < 0.03, np.nan, csi)},
        {"csi": lambda csi: np.where(np.arange(123) % 9 == 4, [[[0]], [[np.inf]]] * 3, csi)},
    ],
)
def test_these_read_alike(tmp_path, caplog, changes):
    plain, changed = read(tmp_path), read(tmp_path, **changes)
    assert likeness(plain.taps, changed.taps) > 0.995
    assert changed.time == pytest.approx(plain.time, abs=1e-3, rel=0)
    assert changed.power_dbm == pytest.approx(plain.power_dbm, abs=0.3)
    assert not caplog.messages


def test_antennas_keep_their_strengths_with_any_rssi(tmp_path):
    levels_db = np.array([3, -3, 6, -6])
    for rssi in (None, np.full(6, -50), np.tile(levels_db - 50, (6, 1))):
        readings = read(tmp_path, csi=lambda csi: csi * 10 ** (levels_db[:, None] / 20), rssi=rssi)
        energy_db = 10 * np.log10((abs(readings.taps[0]) ** 2).sum(1))
        assert energy_db - energy_db.mean() == pytest.approx(levels_db, abs=0.5)
        assert readings.power_dbm[0] == pytest.approx(levels_db + (np.nan if rssi is None else -50), 0.01, nan_ok=True)


def test_each_frame_is_read_as_wide_as_it_was_measured_and_with_its_own_antennas(tmp_path, caplog):
    def spoil(csi):
        csi[1, :, 30:], csi[2, 1], csi[3] = 0, np.nan, np.nan
        return csi

    readings = read(tmp_path, csi=spoil)
    assert readings.width.tolist() == [80, 20, 80, 80, 80]
    assert readings.taps[2].any(1).tolist() == np.isfinite(readings.power_dbm[2]).tolist() == [True, False, True, True]
    assert "ap1.npz: 1 of 6 frames have no time or no CSI" in caplog.text


@pytest.mark.parametrize(
    ("antennas", "site", "expected", "warning"),
    [
        (1, SITE, [0], None),
        (2, with_antennas(2), [0, 1], None),
        (3, with_antennas(3, 6, 20), [0, 1, 2], None),
        (3, with_antennas(4), [0, 1, 2], "taken for the plan's cores 0, 1, 2; give ap1"),
        (3, replace(SITE, channel=6, bandwidth=20), [0, 1, 3], "taken for an RT-AC86U's cores 0, 1, 3"),
    ],
)
def test_which_core_each_antenna_is(tmp_path, caplog, antennas, site, expected, warning):
    assert cores(read(tmp_path, site, antennas=antennas, centre_hz=site.centre_hz)) == expected
    assert warning in caplog.text if warning else not caplog.messages


def test_only_a_lone_antenna_needs_its_rssi(tmp_path, caplog):
    assert len(read(tmp_path, rssi=None)) == 6 and not caplog.messages
    assert len(read(tmp_path, antennas=1, rssi=None)) == 6 and "has one antenna and no rssi" in caplog.text


def test_antennas_that_the_plan_lacks_are_refused_unless_they_are_blank(tmp_path):
    with pytest.raises(InputError, match=r"ap1.npz: has 4 antennas, but the plan has 2"):
        read(tmp_path, with_antennas(2))
    assert cores(read(tmp_path, with_antennas(2), csi=lambda csi: csi * [[1], [1], [0], [0]])) == [0, 1]


def test_another_band_is_read_with_a_warning(tmp_path, caplog):
    assert len(read(tmp_path, index=range(-26, 27), centre_hz=5745e6)) == 6 and not caplog.messages
    assert len(read(tmp_path, centre_hz=6145e6)) == 6
    assert "is centred on 6145 MHz, but the site is on 157/80, at 5775 MHz" in caplog.text


def test_arrays_beside_a_capture_and_on_another_clock(tmp_path, caplog):
    (tmp_path / "ap2.pcap").write_bytes(pcap(recording(6)))
    readings = read(tmp_path, time=lambda time: time - START + 80)
    assert sorted(readings.router) == [0] * 6 + [1] * 6 and (np.diff(readings.time) >= 0).all()
    assert readings.time[[0, -1]] == pytest.approx([START, START + 0.5], abs=0.01, rel=0)
    assert re.search(r"the clock of ap1 is 56\.\d years behind", caplog.text)


@pytest.mark.parametrize(("name", "content"), [("ap1.pcap", pcap(recording(3))), ("rssi.csv", b"time,ap1\n1,-50\n")])
def test_arrays_beside_the_routers_own_recording_are_not_read(tmp_path, caplog, name, content):
    (tmp_path / name).write_bytes(content)
    assert len(read(tmp_path)) < 6
    assert "'ap1.npz' is not read" in caplog.text


def test_the_limit_is_for_all_routers_together(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", 60_000)
    assert len(read(tmp_path)) == 6
    save(tmp_path / "ap2.npz")
    with pytest.raises(InputError, match="its arrays unpack to"):
        open_take(tmp_path, SITE)


def intel_record(csi, microseconds, order=(2, 0, 1)):
    """A report of the Linux 802.11n CSI Tool: for each subcarrier, 3 bits and then each chain's two bytes."""
    parts = np.stack([csi.real, csi.imag], -1)[list(order)].round().astype(np.int8).transpose(1, 0, 2).reshape(30, -1)
    bits = np.pad(np.unpackbits(parts.view(np.uint8), axis=1, bitorder="little"), [(0, 0), (3, 0)])
    chains = sum(antenna << 2 * chain for chain, antenna in enumerate(order))
    head = struct.pack("<IH2x5BbBBHH", microseconds % 2**32, 0, 3, 1, 40, 40, 40, -92, 50, chains, 192, 0x100)
    body = b"\xbb" + head + np.packbits(bits, bitorder="little").tobytes()
    return struct.pack(">H", len(body)) + body


def esp32_row(csi, microseconds, secondary):
    values = " ".join(f"{part:.0f}" for value in csi for part in (value.imag, value.real))
    control = f"-61,11,1,0,0,1,1,0,0,0,0,-93,0,6,{secondary},{microseconds % 2**32},0,101,0,0,1.5,128"
    return f"CSI_DATA,AP,02:00:00:00:00:01,{control},[{values} ]\n"


@pytest.mark.parametrize("secondary", [0, 1])
def test_the_manuals_examples_for_csiread(tmp_path, monkeypatch, caplog, secondary):
    monkeypatch.chdir(tmp_path)
    stamps = 2**32 - 250_000 + 100_000 * np.arange(6)  # Both receivers' clocks wrap.
    of_intel = 60 * channel(5180e6 + SPACING_HZ * np.r_[-28:0:2, -1, 1:28:2, 28], antennas=3)
    Path("ap1.dat").write_bytes(b"".join(map(intel_record, of_intel, stamps)))
    index = np.r_[-32:32] if secondary else np.r_[0:32, -32:0]
    of_esp32 = 40 * channel(2437e6 + SPACING_HZ * index)[:, 0] * (abs(index) <= 26) * (index != 0)
    of_esp32[:, :2] = 101 - 48j  # Its first four bytes are no CSI.
    Path("ap2.csv").write_text("".join(esp32_row(*frame, secondary) for frame in zip(of_esp32, stamps, strict=True)))
    (example,) = re.findall(r"(?s)```python\n(.*?)```", (Path(__file__).parents[3] / "docs/files.md").read_text())
    exec(example, {})

    for name, antennas, number, rssi in (("ap1", 3, 36, -49.2), ("ap2", 1, 6, -61)):
        site, take, ideal = with_antennas(antennas, number, 20), tmp_path / name, tmp_path / f"{name}-ideal"
        take.mkdir(), ideal.mkdir()
        Path(f"{name}.npz").rename(take / f"{name}.npz")
        readings = readings_of(take, site)
        expected = read(ideal, site, index=range(-28, 29), centre_hz=site.centre_hz, antennas=antennas)
        assert likeness(readings.taps, expected.taps) > 0.99
        assert readings.time == pytest.approx(START + np.arange(6) / 10, abs=1e-4, rel=0)
        assert np.nanmean(readings.power_dbm) == pytest.approx(rssi, abs=0.1)
    assert not caplog.messages


def test_every_second_subcarrier_locates_as_well_as_the_captures(flat, tmp_path, trainer, capsys):
    """A model is fitted to each form of the survey, and tested on that form of a later visit."""
    simulate_survey(flat.site, tmp_path / "again", 12, walk_s=4, held_out=tmp_path / "later", tests=30, track_s=1)
    survey = as_arrays(flat.survey, tmp_path / "survey", flat.site)
    later, model = as_arrays(tmp_path / "later", tmp_path / "arrays", flat.site), tmp_path / "model.onnx"
    assert trainer("fit", flat.site_path, survey, "--out", model, *CHEAP_FIT)[0] == 0
    assert still_rmse(model, later) < 1.3 * still_rmse(flat.default_model, tmp_path / "later") < 2
    assert trainer("evaluate", model, later)[0] == 0
    assert csiloc(["locate", str(model), str(survey / "walk")]) == 0
    assert capsys.readouterr().out.count("\nwalk,,") > 20
