"""From payloads to features: known paths must come back under each of the receiver's faults."""

import json
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.csi import FeatureSettings, Frames, Readings, assemble_frames, path_features, pool, read_capture, read_frames
from edge.csi.cir import LEAD, TAPS, path_taps
from edge.csi.readings import read_rssi, read_sounder
from edge.csi.subcarriers import SPACING_HZ, receiver_filter, subcarrier_indices
from tests.support.radio import air
from tests.support.radio.air import CORE_DBM, DELAYS, LEVELS_DB, PHASES, Faults, as_frames, received, sent

CSI = FeatureSettings()
SHARES_DB = LEVELS_DB - 10 * np.log10((10 ** (LEVELS_DB / 10)).sum())  # Each path's part of the received power.


def pooled(readings, features=CSI, routers=1):
    return pool(readings, np.zeros(len(readings), int), 1, routers, features)


def correlation(taps, others):
    """1 where two CIRs [..., core, tap] differ only by a common gain and phase."""
    a, b = (np.reshape(each, (*np.shape(each)[:-2], -1)) for each in (taps, others))
    return abs((a * b.conj()).sum(-1)) / np.linalg.norm(a, axis=-1) / np.linalg.norm(b, axis=-1)


def true_taps(width, cores=range(4), core_dbm=CORE_DBM):
    """The three paths' CIR [core, tap] in closed form."""
    gains = 10 ** ((LEVELS_DB[:, None] + core_dbm) / 20) * np.exp(1j * PHASES) * np.isin(range(4), cores)
    return gains.T @ path_taps(DELAYS / width / 1e6, width)


def assert_known_paths(frames, width, cores=range(4), core_dbm=CORE_DBM, total_dbm=None, min_correlation=0.985):
    readings = read_frames(frames, CSI)
    assert (readings.width == width).all()
    assert correlation(readings.taps, true_taps(width, cores, core_dbm)).min() > min_correlation

    fingerprint = pooled(readings)
    power_dbm, delay_ns = path_features(fingerprint, CSI).reshape(2, 3)
    total_dbm = core_dbm[list(cores)].mean() if total_dbm is None else total_dbm
    assert delay_ns * width / 1e3 == pytest.approx(DELAYS, abs=0.3)
    assert power_dbm == pytest.approx(total_dbm + SHARES_DB, abs=1.5)
    taps = fingerprint.taps[0, 0, list(cores)]
    assert (
        abs(np.angle(taps[:, LEAD] / taps[0, LEAD] / np.exp(1j * (PHASES[0, cores] - PHASES[0, cores[0]])))).max()
        < 0.15
    )
    share_db = 10 * np.log10((abs(taps) ** 2).sum(1))
    assert share_db - share_db[0] == pytest.approx(core_dbm[list(cores)] - core_dbm[cores[0]], abs=0.5)


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
@pytest.mark.parametrize("fault", ["none", *(field.name for field in fields(Faults)), "all"])
def test_known_paths_under_each_fault(bandwidth, fault):
    faults = {"none": Faults(), "all": replace(air.ALL_BUT_FLIPS, flips=True)}.get(fault) or Faults(**{fault: True})
    frames = as_frames(received(sent(bandwidth), bandwidth, faults))
    assert_known_paths(frames, bandwidth, min_correlation=0.9 if faults.flips else 0.985)


def test_a_lone_path_is_a_sinc_at_the_lead_tap():
    """What `true_taps` rests on, against the textbook: the faded band's edges cost a few percent."""
    for delay in (0, 3, 5.5):
        taps = path_taps(np.array(delay / 80e6), 80)
        assert correlation(taps[None], np.sinc(0.92 * (np.arange(len(taps)) - LEAD - delay))[None]) > 0.99
        assert np.linalg.norm(taps) == pytest.approx(1, abs=0.06)


def test_the_measured_filter_is_undone(shared):
    subcarrier, gain_db, phase = np.loadtxt(shared / "bench/filter_80mhz.csv", delimiter=",", skiprows=1).T
    response = np.ones(256, complex)
    response[subcarrier.astype(int)] = 10 ** (gain_db / 20) * np.exp(1j * phase)
    assert_known_paths(as_frames(received(sent(80), 80, response=response)), 80, min_correlation=0.97)


def test_the_filter_matters_and_is_not_undone_on_other_chips():
    flat = received(sent(80), 80, response=1)
    assert_known_paths(as_frames(flat, [0], chip="43455c0"), 80, [0])
    assert correlation(read_frames(as_frames(flat), CSI).taps, true_taps(80)).max() < 0.9


@pytest.mark.parametrize("bandwidth", [20, 80])
@pytest.mark.parametrize("cores", [[0], [2], [1, 3], [0, 1, 2]], ids=str)
def test_fewer_cores(bandwidth, cores):
    frames = as_frames(received(sent(bandwidth), bandwidth), cores)
    assert_known_paths(frames, bandwidth, cores)
    assert not np.delete(read_frames(frames, CSI).taps, cores, axis=1).any()


@pytest.mark.parametrize(
    ("bandwidth", "width", "part"),
    [(40, 20, 0), (40, 20, 1), (80, 40, 0), (80, 40, 1), *((80, 20, part) for part in range(4))],
)
def test_narrow_frames_on_a_wide_channel(bandwidth, width, part):
    assert_known_paths(as_frames(received(sent(width), bandwidth, part=part)), width)


def test_frames_of_the_wrong_width_are_read_alone_and_left_out_of_the_pool():
    csi = received(sent(80), 80)
    csi[[2, 9]] = received(sent(20), 80, part=2, frames=2)
    readings = read_frames(as_frames(csi), CSI)
    assert np.flatnonzero(readings.width == 20).tolist() == [2, 9]
    assert correlation(readings.taps[[2, 9]], true_taps(20)).min() > 0.985
    fingerprint = pooled(readings)
    assert (fingerprint.width.item(), fingerprint.frames.item()) == (80, 17)
    assert correlation(fingerprint.taps, true_taps(80)) > 0.99


def test_a_deep_fade_is_not_taken_for_a_narrow_frame():
    """Two paths a third of a sample apart leave one subchannel 10 dB below the strongest."""
    channel = sent(80, [0, 0.33], [0, 0], [[0] * 4, [2.0] * 4])
    assert (read_frames(as_frames(received(channel, 80)), CSI).width == 80).all()


@pytest.mark.parametrize("bandwidth", [20, 80])
def test_firmware_without_rssi_gives_the_cores_equal_shares(bandwidth):
    frames = as_frames(received(sent(bandwidth), bandwidth), header="old")
    assert_known_paths(frames, bandwidth, core_dbm=np.zeros(4), total_dbm=-50)
    assert np.isnan(pooled(read_frames(frames, CSI)).power_dbm).all()


def test_the_status_in_a_trailer():
    assert_known_paths(as_frames(received(sent(80), 80), header="ubilocate"), 80)


def test_a_weaker_device_shifts_only_the_powers():
    csi = received(sent(80), 80)
    strong, weak = (pooled(read_frames(as_frames(csi, powers=CORE_DBM - down), CSI)) for down in (0, 12))
    assert (path_features(strong, CSI) - path_features(weak, CSI)).ravel() == pytest.approx(
        [12] * 3 + [0] * 3, abs=0.01
    )
    assert correlation(strong.taps, weak.taps) > 0.9999


@pytest.mark.parametrize("bandwidth", [40, 80])
def test_delays_count_from_the_first_path_even_if_it_is_not_the_strongest(bandwidth):
    frames = as_frames(received(sent(bandwidth, levels_db=[-6, 0, -10]), bandwidth))
    delay_ns = path_features(pooled(read_frames(frames, CSI)), CSI)[0, 0, 3:]
    assert delay_ns * bandwidth / 1e3 == pytest.approx(DELAYS[[1, 0, 2]], abs=0.3)


@pytest.mark.parametrize("shifts_ns", [(0, -400), (0, -400, -200), (0, -400, -200, -600)], ids=str)
def test_a_senders_cyclic_shifts_add_no_paths(shifts_ns):
    """Each of its antennas repeats the channel, shifted as 802.11 says. One copy is read, the same in every frame."""
    copies = [sent(80, DELAYS + shift * 0.08) * 0.9**k * np.exp(2j * k) for k, shift in enumerate(shifts_ns)]
    readings = read_frames(as_frames(received(sum(copies), 80)), CSI)
    assert correlation(readings.taps, true_taps(80)).min() > 0.95
    delay_ns = path_features(pooled(readings), CSI)[0, 0, 3:]
    assert delay_ns * 0.08 == pytest.approx(DELAYS, abs=0.3)


@pytest.mark.parametrize("kind", ["another channel", "noise", "zeros", "a spike in power"])
def test_abnormal_frames_are_dropped(kind):
    csi, powers, odd = received(sent(80), 80), np.tile(CORE_DBM, (air.FRAMES, 1)), [0, 11]
    usual = pooled(read_frames(as_frames(np.delete(csi, odd, 0)), CSI))
    if kind == "a spike in power":
        powers[odd] += 25
    else:
        other = received(sent(80, [0, 2, 6.5], [0, 0, 0], PHASES[::-1]), 80, frames=2)
        noise = np.random.default_rng(0).normal(size=other.shape)
        csi[odd] = {"another channel": other, "noise": noise, "zeros": 0}[kind]
    fingerprint = pooled(read_frames(as_frames(csi, powers=powers), CSI))
    assert fingerprint.frames.item() == 18
    assert correlation(fingerprint.taps, usual.taps) > 0.9999
    assert path_features(fingerprint, CSI) == pytest.approx(path_features(usual, CSI), abs=0.3)


def test_windows_and_routers_are_pooled_apart_and_silent_ones_say_so():
    near = as_frames(received(sent(80), 80), router=2)
    far = as_frames(received(sent(80, DELAYS[:2], [0, -3], PHASES[:2]), 80), powers=CORE_DBM - 20, router=0)
    readings = read_frames(Frames.join([near, far]), CSI)
    window = np.where(readings.router == 2, np.arange(len(readings)) % 2 * 2, 0)
    order = np.random.default_rng(0).permutation(len(readings))
    fingerprints = pool(readings[order], window[order], 3, 3, CSI)
    assert fingerprints.frames.tolist() == [[18, 0, 9], [0, 0, 0], [0, 0, 9]]

    features, silent = path_features(fingerprints, CSI), ~fingerprints.heard
    assert np.isnan(features[silent]).all() and np.isnan(fingerprints.power_dbm[silent]).all()
    assert not fingerprints.taps[silent].any() and not fingerprints.profile[silent].any()
    for at, router in np.argwhere(~silent):
        alone = pooled(readings[(window == at) & (readings.router == router)], routers=3)
        assert features[at, router] == pytest.approx(path_features(alone, CSI)[0, router], abs=0.01)


def test_no_frames_at_all():
    fingerprints = pooled(read_frames(as_frames(received(sent(80), 80))[:0], CSI), routers=2)
    assert path_features(fingerprints, CSI).shape == (1, 2, 6)
    assert not fingerprints.heard.any()


def test_a_frame_reads_the_same_in_any_batch():
    csi = np.concatenate([received(sent(80), 80, frames=290), received(sent(40), 80, frames=10)])
    frames = as_frames(csi[np.random.default_rng(0).permutation(300)])
    parts = Readings.join([read_frames(frames[rows], CSI) for rows in np.split(np.arange(300), [1, 2, 9, 140])])
    whole = read_frames(frames, CSI)
    assert np.array_equal(parts.width, whole.width)
    assert abs(parts.taps - whole.taps).max() < 0.03  # Rounding may move a frame by one step of the fine shift.
    assert np.median(abs(parts.taps - whole.taps)) < 1e-6


def test_preprocessing_leaves_the_frames_as_they_were():
    frames = as_frames(received(sent(80), 80))
    before = frames.csi.copy()
    read_frames(frames, CSI)
    assert np.array_equal(frames.csi, before)


def test_without_preprocessing_the_faults_stay_in():
    raw = replace(CSI, clean=False)
    readings = read_frames(as_frames(received(sent(80), 80)), raw)
    assert np.median(correlation(readings.taps, readings.taps[0])) < 0.5
    assert pooled(readings, raw).frames.item() == air.FRAMES
    assert np.isfinite(path_features(pooled(readings, raw), raw)).all()


def test_raw_subcarriers_leave_a_second_look_empty():
    frames = as_frames(received(sent(80), 80))
    one, two = (read_frames(frames, replace(CSI, clean=False, looks=looks)).taps for looks in (1, 2))
    np.testing.assert_array_equal(two, np.concatenate([one, 0 * one], 2))


@settings(max_examples=25)
@given(st.sampled_from([20, 40, 80]), st.integers(0, 2**32), st.sampled_from([0.001, 0.1, 1]), st.booleans())
def test_corrupt_samples_give_finite_features(bandwidth, seed, share, clean):
    rng, frames = np.random.default_rng(seed), as_frames(received(sent(bandwidth), bandwidth, frames=4))
    hit = rng.random(frames.csi.shape) < share
    frames.csi[hit] = rng.choice([0, 2047 * 2.0**31, 2.0**-32], hit.sum())  # The extremes that a word can hold.
    features = replace(CSI, clean=clean)
    with np.errstate(all="raise", under="ignore"):
        fingerprint = pooled(read_frames(frames, features), features)
        assert np.isfinite(path_features(fingerprint, features)).all() and np.isfinite(fingerprint.taps).all()


def test_rssi_alone_is_the_mean_power_with_its_fading():
    rssi = FeatureSettings(signal="rssi")
    readings = read_rssi(np.arange(21.0), [0] * 20 + [2], np.array([-70] * 19 + [-50, -81]), rssi)
    features = path_features(pooled(readings, rssi, routers=3), rssi)
    assert features.ravel() == pytest.approx([-70 + 10 * np.log10(119 / 20), np.nan, -81], abs=0.01, nan_ok=True)


def test_captures_may_be_read_for_their_power_alone():
    rssi = FeatureSettings(signal="rssi")
    fingerprint = pooled(read_frames(as_frames(received(sent(80), 80)), rssi), rssi)
    assert path_features(fingerprint, rssi).ravel() == pytest.approx([CORE_DBM.mean()], abs=0.01)


@pytest.mark.parametrize("bandwidth", [80, 160])
def test_a_sounders_taps_keep_their_true_delays(bandwidth):
    cir = FeatureSettings("cir", bandwidth)
    delay_ns = np.append(31 + DELAYS * 1e3 / bandwidth, [5, 4000])  # Then noise before the first path, and long after.
    rows = [(time, 1, *tap) for time in range(3) for tap in zip(delay_ns, [-60, -65, -70, -95, -95], strict=True)]
    readings = read_sounder(*np.random.default_rng(0).permutation(rows).T, cir)
    assert (readings.time.tolist(), readings.router.tolist()) == ([0, 1, 2], [1] * 3)
    features = path_features(pooled(readings, cir, routers=2), cir)[0]
    assert features[1] == pytest.approx([-60, -65, -70, *delay_ns[:3]], abs=0.2)
    assert np.isnan(features[0]).all()


def test_paths_that_are_not_there_have_the_floors_power():
    cir = FeatureSettings("cir", paths=20)
    readings = read_sounder(np.zeros(1), np.zeros(1), np.array([20.0]), np.array([-60.0]), cir)
    power_dbm, delay_ns = path_features(pooled(readings, cir), cir).reshape(2, 20)
    assert power_dbm == pytest.approx([-60] + [-100] * 19, abs=0.01)
    assert np.isfinite(delay_ns).all()


def test_every_real_capture_gives_finite_features(shared):
    for name in json.loads((shared / "captures/expected.json").read_text()):
        frames = assemble_frames(read_capture(shared / "captures" / name))
        readings = read_frames(frames, CSI)
        assert np.isfinite(readings.taps).all() and readings.taps.any((1, 2)).all(), name
        each = pool(readings, np.arange(len(readings)), len(readings), 1, CSI)
        assert np.isfinite(path_features(each, CSI)).all(), name
        assert np.isfinite(each.power_dbm).any() == (frames.header != "old"), name


STILL = {  # With the MHz that their frames fill.
    "ac86u_80_ubi_4x1_routerA": 80,
    "ac86u_80_ubi_4x1_routerB": 80,
    "ac86u_80_ubi_4x4_static": 80,
    "ac86u_80_ubi_tof_mixed": 80,
    "relaid_ac86u_80_rssi_4x1": 80,
    "ac86u_40_ubi_4x4": 40,
    "ac86u_80_old_20in80": 20,
}


@pytest.mark.parametrize("name", STILL)
def test_still_captures_give_steady_features(shared, name):
    readings = read_frames(assemble_frames(read_capture(shared / f"captures/{name}.pcap")), CSI)
    assert (readings.width == STILL[name]).all()
    thirds = pool(readings, np.arange(len(readings)) * 3 // len(readings), 3, 1, CSI)
    power_dbm, delay_ns = np.split(np.ptp(path_features(thirds, CSI)[:, 0], axis=0), 2)
    assert power_dbm[:2].max() < 1
    assert delay_ns[:2].max() * STILL[name] / 1e3 < 0.1
    assert correlation(thirds.taps, thirds.taps[0]).min() > 0.99
    assert np.median(correlation(readings.taps, thirds.taps[0, 0])) > 0.98


def test_the_filters_curve_is_the_measured_one(shared):
    subcarrier, gain_db, phase = np.loadtxt(shared / "bench/filter_80mhz.csv", delimiter=",", skiprows=1).T
    assert (
        correlation(
            receiver_filter(80)[None, subcarrier.astype(int)], (10 ** (gain_db / 20) * np.exp(1j * phase))[None]
        )
        > 0.99
    )


@pytest.mark.parametrize("bandwidth", [20, 40, 80])
@pytest.mark.parametrize(("shift_s", "second_gain"), [(200e-9, 0.6), (400e-9, 0.6), (200e-9, 1.6), (200e-9, 0)])
def test_a_second_antenna_is_a_second_look_whichever_is_stronger(bandwidth, shift_s, second_gain):
    first, second = np.exp(2j * np.pi * np.random.default_rng(0).random((2, 4, 1)))
    csi = first + second_gain * second * np.exp(-2j * np.pi * subcarrier_indices(bandwidth) * SPACING_HZ * shift_s)
    frames = as_frames(received(csi * sent(bandwidth, [0], [0], np.zeros((1, 4))), bandwidth))
    looks = read_frames(replace(frames, power_dbm=0 * frames.power_dbm), FeatureSettings(looks=2)).taps
    one, other = looks[..., LEAD, None], looks[..., TAPS + LEAD, None]
    assert correlation(one, first).min() > 0.98
    assert np.linalg.norm(other) / np.linalg.norm(one) == pytest.approx(second_gain, rel=0.1)
    assert not second_gain or correlation(other, second).min() > 0.98
